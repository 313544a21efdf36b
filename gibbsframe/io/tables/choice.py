"""Leaves rows and columns out of a table as the user asks, or else openly and reversibly."""

from collections.abc import Iterable

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import names_axis, role
from gibbsframe.io.parsing.messages import listing, note, option, quoted
from gibbsframe.io.tables.cells import clean_label
from gibbsframe.io.tables.grid import Grid
from gibbsframe.io.tables.hints import Hints


@attrs.frozen
class Lines:
    """The rows of a grid. Each answers to its heading, and to its place, such as "column 2"."""

    grid: Grid
    headings: list[str]
    keep: tuple[str, ...] = ()

    def named(self, names: tuple[str, ...]) -> np.ndarray:
        return np.array(
            [text in names or self._place(i) in names for i, text in enumerate(self.headings)], bool
        )

    def leave_out(self, is_stray: np.ndarray, reason: str) -> np.ndarray:
        """Reports these lines, and returns the indices of the others and of those to be kept."""
        is_stray = is_stray & ~self.named(self.keep)
        if len(strays := np.flatnonzero(is_stray)):
            cure = self.option("keep", strays[0])
            note(f"Left out {self.describe(strays)}, as {reason}. To read one, give {cure}.")
        return np.flatnonzero(~is_stray)

    def omit(self, indices: list[int], reason: str) -> None:
        """Reports lines that cannot be read at all, so that `keep` is no cure."""
        if indices:
            cure = self.option("drop", indices[0])
            note(f"Left out {self.describe(indices)}, as {reason}. Settle each, as in {cure}.")

    def doubt(self, is_odd: np.ndarray, reason: str) -> None:
        """Reports lines that are read, since only their numbers speak against them."""
        if len(odd := np.flatnonzero(is_odd & ~self.named(self.keep))):
            note(
                f"Read {self.describe(odd)}, which may be {reason}. Settle each, as in "
                f"{self.option('drop', odd[0])} or {self.option('keep', odd[0])}."
            )

    def describe(self, indices: Iterable[int]) -> str:
        named = ((self._place(index), self.headings[index]) for index in indices)
        texts = (f"{place}, {quoted(heading)}" if heading else place for place, heading in named)
        return listing(texts, joint=" and ")

    def option(self, name: str, index: int) -> str:
        heading = self.headings[index]
        is_unique = heading and self.headings.count(heading) == 1
        return option(name, heading if is_unique else self._place(index))

    def _place(self, index: int) -> str:
        return f"{self.grid.along} {self.grid.rows[index]}"


def without_dropped(grid: Grid, hints: Hints) -> Grid:
    if not hints.keep and not hints.drop:
        return grid
    across, down = ([*map(clean_label, side)] for side in (grid.first_row, grid.first_column))
    # The corner heads its column, unless the band positions lie to its right.
    if (names_axis(grid.corner) or role(grid.corner) == "counter") and grid.left.is_text:
        across[0] = ""
    else:
        down[0] = ""
    rows, columns = Lines(grid, down), Lines(grid.transposed, across)
    for name in (*hints.keep, *hints.drop):
        if not name or not (rows.named((name,)).any() or columns.named((name,)).any()):
            raise InputError(
                f"No row or column is headed {name!r}. Give a heading as it is written, or a "
                f"place such as 'column 2'."
            )
    grid = grid.take(~rows.named(hints.drop), ~columns.named(hints.drop))
    if not grid.numbers.size:
        raise InputError(f"{option('drop')} leaves nothing of the table. Drop less.")
    return grid
