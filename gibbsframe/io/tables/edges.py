"""What the first row or column of a table looks like: names, an axis, a counter, or data."""

import attrs
import numpy as np

from gibbsframe.data.headings import LONG, band_positions, is_in_order, role


@attrs.frozen(eq=False)
class Edge:
    """The first row or column, apart from the corner. `unit` is set for cells such as "400 nm"."""

    corner: float
    texts: list[str]
    numbers: np.ndarray
    is_text: bool
    unit: str | None = None

    @classmethod
    def of(cls, cells: list[str], numbers: np.ndarray, is_word: np.ndarray) -> "Edge":
        texts, count = cells[1:], np.isfinite(numbers[1:]).sum()
        # However many conditions stand beside them, numbers are still an axis.
        words = sum(count < 3 or role(texts[i]) != "condition" for i in np.flatnonzero(is_word[1:]))
        is_text = words > 0 and words >= count
        if is_text and (found := band_positions(texts)):
            whole = band_positions(cells)
            corner = whole.numbers[0] if whole else numbers[0]
            return cls(corner, texts, found.numbers, False, found.unit)
        return cls(numbers[0], texts, numbers[1:], bool(is_text))

    @property
    def is_ordered(self) -> bool:
        """Rising or falling, but for the odd tie or splice."""
        return not self.is_text and np.isfinite(self.numbers).any() and _order(self.numbers) >= 0.9

    @property
    def includes_corner(self) -> bool:
        """Whether the corner is the first of these numbers rather than a placeholder."""
        steps = np.diff([self.corner, *self.numbers[:LONG]])
        if len(steps) < 2:
            return bool(np.isfinite(self.corner))
        return bool(steps[0] * steps[1] > 0 and abs(steps[0]) <= 5 * np.abs(steps[1:]).max())


def is_counter(numbers: np.ndarray) -> bool:
    return numbers[0] in (0, 1) and np.array_equal(numbers, numbers[0] + np.arange(len(numbers)))


def starts_near_zero(numbers: np.ndarray) -> bool:
    """As times and counters do, and band positions seldom do."""
    numbers = numbers[np.isfinite(numbers)]
    return len(numbers) > 1 and bool(abs(numbers[0]) <= 2 * np.median(np.diff(numbers)))


def stands_out_as_axis(line: np.ndarray, others: np.ndarray) -> bool | None:
    """Whether a line is in order as the lines beside it are not. None when that is unclear."""
    present = np.isfinite(line)
    line, others = line[present], others[:LONG, present]
    if _order(line) < 0.9:
        return False
    if len(line) < 3:
        return None
    is_apart = (line.min() > 2 * np.abs(others[np.isfinite(others)])).all()
    if _is_even(line) and (is_apart or (len(line) > 3 and not all(map(_is_even, others)))):
        return True
    if len(line) >= LONG and is_in_order(line) and all(_order(other) < 0.9 for other in others):
        return True
    return None


def _order(numbers: np.ndarray) -> float:
    """The share of the steps, ties aside, that go the commoner way."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not len(steps):
        return 1.0
    return max(rises, falls) / max(rises + falls, len(steps) / 2)


def _is_even(numbers: np.ndarray) -> bool:
    """Evenly spaced, but for the odd gap or misprint."""
    steps = np.diff(numbers)
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < 0.02 * abs(usual)) >= 0.9)
