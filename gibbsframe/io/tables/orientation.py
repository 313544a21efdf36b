"""Decides whether the spectra of a table are its rows or its columns, or admits that it cannot."""

import re

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import LONG, is_in_order, names_axis, numberings, role
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.units import value_unit_in
from gibbsframe.io.parsing.messages import either, preview
from gibbsframe.io.tables.choice import Lines
from gibbsframe.io.tables.edges import Edge, is_counter, starts_near_zero
from gibbsframe.io.tables.grid import Grid
from gibbsframe.io.tables.hints import COLUMNS, ROWS, Hints
from gibbsframe.io.tables.strays import text_columns

_SAMPLE = 200
# Instruments number their bands so; programs also name any variable V1 or X1.
_BAND = re.compile(r"(?i)(b|ch|px)[ _]?\d+")
_VARIABLE = re.compile(r"(?i)(v|x|var|b|band|ch|px)[ _.]?\d+")


def in_rows(grid: Grid, hints: Hints) -> Grid:
    """The grid with a spectrum in each row, and any axis in the first."""
    grid = _axis_first(_without_remarks(grid), hints)
    grid = _axis_first(grid.transposed, hints).transposed
    orientation = hints.orientation or _find_orientation(grid)
    if orientation is None:
        raise InputError(
            f"Cannot tell whether the spectra are the rows or the columns of this "
            f"{len(grid.rows)} × {len(grid.columns)} table, whose first row is "
            f"{preview(grid.first_row)} and first column {preview(grid.first_column)}. "
            + either("orientation", ROWS, COLUMNS)
        )
    return grid.transposed if orientation == COLUMNS else grid


def seems_turned(spectra: Spectra) -> bool:
    """Whether spectra without band positions are smooth from one to the next but not along."""
    values, axis = spectra.values[:_SAMPLE], spectra.axis
    if len(axis) == 1:
        return len(values) > 1
    if len(values) < 5 or (is_in_order(axis) and not starts_near_zero(axis)):
        return False
    return _is_smooth(values.T) and not _is_smooth(values)


def _is_smooth(lines: np.ndarray) -> bool:
    """Whether, in most lines, a value is nearer to its neighbour than to the mean."""
    steps, spreads = (np.diff(lines) ** 2).mean(axis=1), lines.var(axis=1)
    return bool(2 * np.sum(steps < spreads) > np.sum(spreads > 0))


def _without_remarks(grid: Grid) -> Grid:
    """Without the named columns, after the first, that hold words and no numbers."""
    if not grid.top.is_text or len(grid.rows) < 3:
        return grid
    remarks = text_columns(grid)
    Lines(grid.transposed, grid.first_row).omit(remarks, "columns of text")
    return grid.take(columns=np.delete(np.arange(len(grid.columns)), remarks)) if remarks else grid


def _axis_first(grid: Grid, hints: Hints) -> Grid:
    """Moves the first column that is named as an axis to the front, unless one is there."""
    if not grid.top.is_text or len(grid.rows) < 3 or grid.heading == "axis":
        return grid
    counts = is_counter(grid.left.numbers)
    is_other = counts or grid.heading == "series" or value_unit_in(grid.corner)
    if not is_other and grid.transposed.top_stands_out:
        return grid
    for column, name in enumerate(grid.first_row):
        if column and names_axis(name) and is_in_order(grid.numbers[1:, column]):
            others = np.arange(int(counts), len(grid.columns))
            if counts and grid.corner:  # unnamed row numbers are not worth a note
                lines = Lines(grid.transposed, grid.first_row, hints.keep)
                others = lines.leave_out(grid.columns == grid.columns[0], "a mere count")
            return grid.take(columns=[column, *others[others != column]])
    return grid


def _find_orientation(grid: Grid) -> str | None:
    """ROWS, COLUMNS, or None where the table would make sense either way."""
    height, width = grid.numbers.shape
    top, left, heading = grid.top, grid.left, grid.heading
    # One line of values is one spectrum, with or without an axis beside it.
    if width == 1 or (width == 2 < height and left.is_ordered):
        return COLUMNS
    if height == 1 or (height == 2 < width and top.is_ordered):
        return ROWS
    by_headings = _either(_heads_bands(grid), _heads_bands(grid.transposed))
    if by_headings == COLUMNS or (by_headings and heading != "axis"):
        return by_headings
    if left.is_text and not top.is_text:
        return ROWS
    if top.is_text and left.is_ordered:
        return COLUMNS if _is_axis_under_names(grid) else None
    if not top.is_text and np.isfinite(grid.numbers[0, 0]):
        return _all_numbers(grid)
    if heading != "axis" and _names_variables(left) and not _names_variables(top):
        return None  # the corner may just as well head the names across the top
    if not (heading or top.is_ordered or left.is_ordered):
        return _by_shape(grid)
    # A corner may head its row as well as its column, so the numbers must not contradict it.
    across = heading in ("name", "series") or _is_likelier_axis(grid)
    return _either(across, heading == "axis" or _is_likelier_axis(grid.transposed))


def _either(across: bool, down: bool) -> str | None:
    """The orientation, if the bands seem to run one way only."""
    return None if across == down else ROWS if across else COLUMNS


def _heads_bands(grid: Grid) -> bool:
    """Whether the first row shows by itself that it heads bands, whatever the corner says."""
    top, left = grid.top, grid.left
    runs = numberings(top.texts[:_SAMPLE])
    if not runs or len(runs[0].own) < 3:
        return False
    ends = top.texts[:_SAMPLE] + top.texts[-LONG:]
    starts_with_condition = role(grid.corner) == "condition" and names_axis(top.texts[0])
    if starts_with_condition or any(role(text) == "condition" for text in ends):
        could_be_axis = left.is_ordered and not starts_near_zero(left.numbers)
        return runs[0].is_positions or not could_be_axis or grid.heading == "series"
    return runs[0].is_measurement


def _is_axis_under_names(grid: Grid) -> bool:
    """Whether the ordered first column is surely an axis, and not times beside named bands."""
    height, width = grid.numbers.shape
    if grid.heading == "axis" or grid.left.unit is not None:
        return True
    if grid.heading == "series" or (grid.heading == "name" and width > height):
        return False
    if starts_near_zero(grid.left.numbers) and grid.corner.lower() not in ("x", "pixel"):
        return False
    return not all(map(_BAND.fullmatch, grid.top.texts))


def _names_variables(edge: Edge) -> bool:
    count = sum(bool(_VARIABLE.fullmatch(name)) for name in edge.texts)
    return edge.is_text and count >= max(LONG, 0.8 * len(edge.texts))


def _is_likelier_axis(grid: Grid) -> bool:
    """Whether the first row is more like band positions than the first column is."""
    top, left = grid.top, grid.left
    if top.unit is not None or not (top.is_ordered and left.is_ordered):
        return top.is_ordered
    if left.unit is not None or starts_near_zero(top.numbers):
        return False
    if grid.heading and starts_near_zero(left.numbers):
        return True
    is_longer = len(top.texts) > len(left.texts)
    if role(grid.corner) == "condition" and "time" not in grid.corner.lower():
        # Temperatures are fewer and lower than band positions.
        return is_longer and np.nanmin(top.numbers) > np.nanmax(left.numbers)
    return is_longer and not grid.heading and is_counter(left.numbers)


def _all_numbers(grid: Grid) -> str | None:
    """With no headings, an axis must stand out, and must not look like the times of a series."""
    height, width = grid.numbers.shape
    top, left = grid.top, grid.left
    across, down = grid.top_stands_out, grid.transposed.top_stands_out
    if not across and not down:
        return _by_shape(grid)
    has_axis_column = down and left.includes_corner
    if across and top.includes_corner and not has_axis_column:
        could_be_times = starts_near_zero(top.numbers) and not is_counter(top.numbers)
        return None if could_be_times and height > width else ROWS
    if has_axis_column and not across:
        is_falling = left.numbers[0] < left.corner
        if is_falling or (height >= 2 * width and not starts_near_zero(left.numbers)):
            return COLUMNS
    return None


def _by_shape(grid: Grid) -> str | None:
    """A wide table has a spectrum in each row, unless it is plainly smoother down the columns."""
    height, width = grid.numbers.shape
    steps = (np.abs(np.diff(grid.numbers[1:_SAMPLE, 1:2000], axis=axis)) for axis in (1, 0))
    across, down = (np.nansum(step) / np.isfinite(step).sum() for step in steps)
    return ROWS if width > height and not (height >= 20 and 2 * down < across) else None
