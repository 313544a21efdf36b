"""What is done to spectra before they are unmixed: what is left out, and the baseline."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.baselines import remove_baseline
from gibbsframe.data.case import Case, Cleaning, LeftOut, Limits, Recipe
from gibbsframe.data.observations import row_chunks
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.uncertainties import check_uncertainties

# Spectra with fewer different values than this could be equal by chance.
_LEAST_LEVELS = 12


def prepare(data: Spectra, recipe: Recipe | None = None) -> Case:
    """The rows and the bands that take part in a fit, before any part has cleaned them."""
    recipe = recipe or Recipe()
    inside = _bands_inside(data.axis, recipe)
    has_row, has_band, is_zero = find_values(data, inside, recipe)
    if not has_row.any():
        raise InputError(
            "Every value in the data is zero or missing, so there is nothing to unmix."
            + ("" if recipe.saturation is None else " Is --saturation too low?")
        )
    is_table = data.image_shape is None and recipe.rules > 1
    copies = find_copies(data.values, has_row, has_band) if is_table else {}
    has_row[list(copies)] = False
    empty = int(inside.sum() - has_band.sum())
    left_out = LeftOut(zero_rows=np.flatnonzero(is_zero), copies=copies, empty_bands=empty)
    return select(data, has_row, has_band, recipe, left_out)


def select(
    data: Spectra, has_row: np.ndarray, has_band: np.ndarray, recipe: Recipe, left_out: LeftOut
) -> Case:
    """The marked rows and bands, with NaN for their saturated values."""
    rows, bands = np.flatnonzero(has_row), np.flatnonzero(has_band)
    # With no copy if that is all of them.
    is_whole = has_row.all() and has_band.all()
    values = data.values if is_whole else data.values[np.ix_(has_row, has_band)]
    if recipe.saturation is None:
        left_out = attrs.evolve(left_out, flat_top=_flat_top(values))
    elif (is_over := values >= recipe.saturation).any():
        values = np.where(is_over, np.nan, values)
        left_out = attrs.evolve(left_out, saturated=int(is_over.sum()))
    # Without some of its pixels, an image is no longer a grid.
    shape = data.image_shape if has_row.all() else None
    spectra = attrs.evolve(
        data, values=values, axis=data.axis[bands], labels=data.labels[rows], image_shape=shape
    )
    case = Case(spectra, original=data, rows=rows, bands=bands, _recipe=recipe, _left_out=left_out)
    if case.uncertainties is not None:
        check_uncertainties(case.uncertainties, spectra)
    return case


def find_values(
    data: Spectra, inside: np.ndarray, recipe: Recipe, first_row: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which mixtures and which bands `inside` have a value to fit, and which mixtures are zeros."""
    (has_row, is_zero) = np.zeros((2, len(data.values)), bool)
    has_band = np.zeros(inside.size, bool)
    for rows in row_chunks(data.values):
        chunk = data.values[rows]
        present = ~np.isnan(chunk) & inside
        if recipe.saturation is not None:
            present &= chunk < recipe.saturation
        if (infinite := np.isinf(chunk) & present).any():
            row, band = np.argwhere(infinite)[0] + (rows.start, 0)
            raise InputError(
                f"The value in row {first_row + row + 1} (mixture {str(data.labels[row])!r}), "
                f"column {band + 1} (channel {data.axis[band]:g}) is infinite. Correct it, or set "
                f"it to NaN to have it left out."
            )
        has_row[rows] = present.any(axis=1)
        if recipe.rules > 1:
            is_zero[rows] = has_row[rows] & ~np.any(
                (chunk != 0) & ~np.isnan(chunk) & inside, axis=1
            )
        has_band |= present[~is_zero[rows]].any(axis=0)
    return has_row & ~is_zero, has_band, is_zero


def set_aside(case: Case, cleaning: Cleaning) -> Case:
    """Without the cells and the blanks that a part has found. A spectrum with no cell left goes."""
    is_blank = np.zeros(case.rows.size, bool)
    if cleaning.blanks is not None:
        is_blank[cleaning.blanks] = True
    if cleaning.cells is not None:
        case, touched = _without_cells(case, cleaning.cells)
        is_blank[touched] |= np.isnan(case.spectra.values[touched]).all(axis=1)
    blanks, left_out = case.rows[is_blank].tolist(), case._left_out
    copies = {copy: first for copy, first in left_out.copies.items() if first not in blanks}
    blanks += [*left_out.blanks, *(left_out.copies.keys() - copies)]
    left_out = attrs.evolve(left_out, blanks=np.array(sorted(blanks), int), copies=copies)
    if is_blank.all():
        raise NothingLeft("it sets every spectrum aside")
    return attrs.evolve(case, _left_out=left_out)._with_rows(np.flatnonzero(~is_blank))


class NothingLeft(InputError):
    """That is no error in a chunk of new spectra."""


def _without_cells(case: Case, cells: Any) -> tuple[Case, np.ndarray]:
    """And the places of the spectra that have lost any."""
    values, is_marked = case.spectra.values, np.zeros(case.spectra.values.shape, bool)
    is_marked[cells] = True
    rows, bands = np.nonzero(is_marked)
    is_present = ~np.isnan(values[rows, bands])
    rows, bands = rows[is_present], bands[is_present]
    found: tuple[np.ndarray, ...] = (case.rows[rows], bands, values[rows, bands])
    if earlier := case._left_out.cells:
        found = tuple(map(np.concatenate, zip(earlier, found, strict=True)))
    case = attrs.evolve(case, _left_out=attrs.evolve(case._left_out, cells=found))
    if rows.size:
        values = values.copy()
        values[rows, bands] = np.nan
        case = case._with_values(values)
    return case, np.unique(rows)


def without_empty_bands(case: Case) -> Case:
    """Those of which parts have left no value, and about which a fit would know nothing."""
    left_out, spectra = case._left_out, case.spectra
    if left_out.cells is None:
        return case
    is_kept = np.ones(case.bands.size, bool)
    for band in np.unique(left_out.cells[1]):
        is_kept[band] = not np.isnan(spectra.values[:, band]).all()
    if is_kept.all():
        return case
    rows, bands, values = (own[is_kept[left_out.cells[1]]] for own in left_out.cells)
    left_out = attrs.evolve(
        left_out,
        cells=(rows, np.cumsum(is_kept)[bands] - 1, values),
        empty_bands=left_out.empty_bands + int(np.sum(~is_kept)),
    )
    spectra = attrs.evolve(spectra, values=spectra.values[:, is_kept], axis=spectra.axis[is_kept])
    return attrs.evolve(
        case, spectra=spectra, bands=case.bands[is_kept], _left_out=left_out, _memory={}
    )


def without_baseline(case: Case) -> Case:
    """The cells that were set aside lose theirs too."""
    values, recipe, left_out = case.spectra.values, case._recipe, case._left_out
    if recipe.baseline is None:
        return case
    corrected = remove_baseline(values, case.spectra.axis, recipe.baseline, recipe.rules)
    if left_out.cells is not None:
        rows, bands, given = left_out.cells
        baselines = np.zeros(rows.size)
        for number, row in enumerate(np.searchsorted(case.rows, rows)):
            seen = np.flatnonzero(~np.isnan(values[row]))
            baselines[number] = np.interp(bands[number], seen, (values[row] - corrected[row])[seen])
        left_out = attrs.evolve(left_out, cells=(rows, bands, given - baselines))
    return case._with_values(corrected, _left_out=left_out)


def _bands_inside(axis: np.ndarray, recipe: Recipe) -> np.ndarray:
    def within(limits: Limits, what: str) -> np.ndarray:
        if not (marked := (axis >= min(limits)) & (axis <= max(limits))).any():
            raise InputError(
                f"No channel lies in the {what} {limits[0]:g} to {limits[1]:g}; the axis runs from "
                f"{axis[0]:g} to {axis[-1]:g}."
            )
        return marked

    inside = np.ones(axis.size, bool) if recipe.range is None else within(recipe.range, "range")
    for limits in recipe.exclude:
        inside &= ~within(limits, "excluded range")
    if not inside.any():
        raise InputError("Every channel is excluded; narrow --exclude, or widen --range.")
    return inside


def _flat_top(values: np.ndarray) -> float | None:
    """The largest value, if neighbouring bands have exactly that, as noise would never do."""
    top, pairs, coincidences = np.nanmax(values), 0, 0.0
    for rows in row_chunks(values):
        if (is_top := values[rows] == top).any():
            pairs += int(np.sum(is_top[:, 1:] & is_top[:, :-1]))
            own = values[rows][is_top.any(axis=1)]
            # Coarse or noise-free numbers repeat anywhere.
            repeats = (own[:, 1:] == own[:, :-1]) & (own[:, 1:] > 0) & (own[:, 1:] < top)
            coincidences += repeats.sum() / own.size * is_top.sum()
    return float(top) if pairs >= 2 + 5.0 * coincidences else None


def find_copies(values: np.ndarray, has_row: np.ndarray, has_band: np.ndarray) -> dict[int, int]:
    """Each copy's row, with that of its original. Only the marked rows and bands count."""
    bands = np.flatnonzero(has_band)
    probes = bands[:: -(-bands.size // _LEAST_LEVELS)]
    rows = np.flatnonzero(has_row)
    sample = np.nan_to_num(np.asarray(values[np.ix_(rows, probes)], dtype=float))
    _, groups, counts = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    firsts: dict[bytes, int] = {}
    copies = {}
    for row in rows[counts[groups.ravel()] > 1].tolist():
        own = values[row, bands]
        first = firsts.setdefault(own.tobytes(), row)
        if first != row and np.unique(own).size >= _LEAST_LEVELS:
            copies[row] = first
    return copies
