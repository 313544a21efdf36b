"""The cells of the data on which models are compared."""

from collections.abc import Iterator, Sequence

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.sampling import spread_of
from gibbsframe.results.contents import Contents
from gibbsframe.results.fit import evenly_kept

# Results hold their data in single precision, each in a unit of its own.
_ROUNDING = 1e-6
_CURE = "give to_arviz the other results in against=, to compare all on the same cells"


def compared_cells(results: Sequence[Contents], most: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows that all the results have fitted, and a mask of such cells in the first one's bands.

    The rows hold up to `most` cells, but there is at least one.
    """
    first = results[0]
    rows, bands = _even_rows(first), np.array(first.notes.bands)
    for other in results[1:]:
        if (other.labels.size, other.notes.whole_axis) != (
            first.labels.size,
            first.notes.whole_axis,
        ):
            raise InputError("These results are of different data, so they cannot be compared.")
        if other.notes.is_of_counts != first.notes.is_of_counts:
            raise InputError(
                "Counts have a probability and other values a density, so these results cannot be "
                "compared by their likelihoods. Check each with arviz.plot_loo_pit instead."
            )
        rows, bands = (
            np.intersect1d(rows, _even_rows(other)),
            np.intersect1d(bands, other.notes.bands),
        )
    rows = rows[spread_of(rows.size, max(int(most / max(bands.size, 1)), 1))]
    values = np.array([_values(own, rows, bands) for own in results])
    is_shared = ~np.isnan(values).any(axis=0)
    if not is_shared.any():
        raise InputError("These results have no cell in common. Fit them to the same data.")
    if not np.allclose(values[:, is_shared], values[0, is_shared], rtol=_ROUNDING, atol=0.0):
        raise InputError(
            "These results were fitted to different values, so they cannot be compared. Give all "
            "the same data and the same baseline=, or take drift=True in place of a baseline."
        )
    mask = np.zeros((rows.size, first.axis.size), bool)
    mask[:, np.searchsorted(first.notes.bands, bands)] = is_shared
    return rows, mask


def doubts_of_cells(contents: Contents, rows: np.ndarray, is_matched: bool) -> Iterator[str]:
    """`arviz.compare` sees only how many cells two models have, and not which."""
    if rows.size < (count := _fitted_rows(contents).size):
        kept = _even_rows(contents).size
        yield f"These are {rows.size} of the {count} spectra, evenly spread."
        if rows.size < kept and not is_matched:
            yield f"A larger memory= gives up to {kept}."
    if is_matched:
        return
    if contents.notes.outliers and contents.notes.outliers[0]:
        yield f"The model has set cells aside; {_CURE}."
    elif rows.size < count and contents.notes.zero_rows:
        yield f"Which spectra they are depends on those that were left out; {_CURE}."
    if contents.notes.model["baseline"]:
        yield "A baseline was subtracted, so compare only with models that have the same one."


def _fitted_rows(contents: Contents) -> np.ndarray:
    """Without those that were left out, or the copies, which have their original's residual."""
    residuals, firsts = np.unique(contents.fit.mixture_residuals, return_index=True)
    return np.union1d(firsts[~np.isnan(residuals)], contents.fit.rows)


def _even_rows(contents: Contents) -> np.ndarray:
    """Of large data `fit` also keeps the spectra that fit worst, which differ among models."""
    rows = _fitted_rows(contents)
    return np.intersect1d(rows[evenly_kept(rows.size, contents.axis.size)], contents.fit.rows)


def _values(contents: Contents, rows: np.ndarray, bands: np.ndarray) -> np.ndarray:
    places = np.searchsorted(contents.fit.rows, rows), np.searchsorted(contents.notes.bands, bands)
    return contents.fit.observed[np.ix_(*places)]
