"""Spectra from a bare array."""

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import is_in_order
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.parsing.limits import check_size
from gibbsframe.io.parsing.messages import option
from gibbsframe.io.tables.grid import Grid
from gibbsframe.io.tables.hints import COLUMNS, ROWS, Hints
from gibbsframe.io.tables.layout import to_spectra
from gibbsframe.io.tables.long_form import from_long_form

# Enough of a large array to judge its edges without touching the rest.
_SAMPLE = 2000


def check_conversion(array: np.ndarray, max_bytes: int) -> None:
    """Refuse an array that is too large to become a contiguous array of floats."""
    is_narrow = array.dtype.itemsize <= 2 or array.dtype == np.float32
    check_size(array.size * (4 if is_narrow else 8), max_bytes)


def from_array(array: np.ndarray, hints: Hints) -> Spectra:
    """A spectrum is a row, as in `unmix`, unless the array plainly starts with an axis."""
    if array.dtype.kind not in "fiub":
        raise InputError(f"The array holds {array.dtype}, not real numbers. Save it as floats.")
    if array.ndim == 1:
        array, hints = array[np.newaxis], attrs.evolve(hints, orientation=ROWS)
    is_table = hints.axis or hints.labels or hints.keep or hints.drop
    if array.ndim == 2 and array.size:
        if 1 in array.shape and hints.orientation is None:
            return Spectra(array.reshape(1, -1))
        sample = Grid.from_array(array[:_SAMPLE, :_SAMPLE].astype(float))
        with np.errstate(over="ignore", invalid="ignore"):
            across, down = (
                min(array.shape) > 1 and _is_margin(g) for g in (sample, sample.transposed)
            )
        if hints.orientation == COLUMNS:
            across, down = down, across
        if is_table or (across and hints.axis is None) or (down and hints.labels is None):
            check_conversion(array, hints.max_bytes)
            if hints.orientation and hints.axis is None and not across:
                hints = attrs.evolve(hints, axis=False)
            if hints.orientation and hints.labels is None and not down:
                hints = attrs.evolve(hints, labels=False)
            return to_spectra(Grid.from_array(Spectra(array).values), hints)
        may_be_long = array.shape[1] == 3 and array.nbytes <= hints.max_bytes
        if may_be_long and hints.orientation is None:
            return from_long_form(Grid.from_array(array.astype(float)), hints) or Spectra(array)
    elif is_table:
        raise InputError(
            f"An image has no rows or columns for its axis or labels, or for {option('drop')}. "
            f"Save the axis and the labels beside it, in .npz."
        )
    return Spectra(np.moveaxis(array, 0, -1) if hints.orientation == COLUMNS else array)


def _is_margin(grid: Grid) -> bool:
    return len(grid.first_row) >= 5 and bool(grid.top_stands_out) and _is_steady(grid.top.numbers)


def _is_steady(numbers: np.ndarray) -> bool:
    """Unlike the flank of a band, an axis has steps of one order of magnitude."""
    steps = np.diff(numbers)
    if is_in_order(numbers):  # the joins of a stitched axis do not count
        steps = steps[steps * np.median(steps) > 0]
    steps = np.abs(steps)
    return bool(steps.max() <= 20 * np.median(steps) and np.median(steps) <= 20 * steps.min())
