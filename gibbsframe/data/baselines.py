"""Baselines from pybaselines, across missing values and gaps in the axis."""

import inspect
from collections.abc import Callable

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.libraries import import_library
from gibbsframe.core.registry import parse_options

# Mazet's polynomial, of the paper's order.
DEFAULT_BASELINE = "penalized_poly:poly_order=5"
# A step of the axis is a gap if it is this many times its neighbours.
_GAP = 2.5


def remove_baseline(
    values: np.ndarray, axis: np.ndarray, method: str | None, rules: int
) -> np.ndarray:
    """Subtract a pybaselines baseline, `NAME:key=value`, from each spectrum."""
    if method is None:
        return values
    order = np.argsort(axis, kind="stable")
    positions, corrected = axis[order], np.empty(values.shape, values.dtype)
    grid, places = closed_up(positions) if rules > 1 else (positions, np.arange(axis.size))
    fit = _baseline_function(grid, method)
    for spectrum, target in zip(values, corrected, strict=True):
        ordered = spectrum[order].astype(float)
        present = ~np.isnan(ordered)
        if (size := np.abs(ordered[present]).max(initial=0.0)) > 0:
            bridged = np.interp(grid, positions[present], ordered[present])
            bridged[places[present]] = ordered[present]
            # The default has no option in the data's units, and scaled it works in any of them.
            size = size if method == DEFAULT_BASELINE or rules == 1 else 1.0
            ordered -= size * fit(bridged / size)[places]
        target[order] = ordered
    return corrected


def closed_up(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axis with its gaps filled in, and where its own bands then lie.

    Many methods count bands and not distances, and would take the two sides for neighbours.
    """
    from scipy.ndimage import median_filter

    steps = np.diff(positions)
    usual = median_filter(steps, 9, mode="mirror") if steps.size else steps
    is_gap = (usual > 0) & (steps > _GAP * usual)
    counts = np.where(
        is_gap, np.minimum(steps / np.where(is_gap, usual, 1.0), 4 * positions.size), 1
    )
    places = np.concatenate([[0], np.cumsum(np.round(counts).astype(int))])
    return np.interp(np.arange(places[-1] + 1), places, positions), places


def _baseline_function(positions: np.ndarray, method: str) -> Callable[[np.ndarray], np.ndarray]:
    fitter = import_library("pybaselines").Baseline
    name, options = parse_options(method)
    known = [key for key, _ in inspect.getmembers(fitter, inspect.isfunction) if key[0] != "_"]
    if name not in known:
        raise InputError(f"Unknown baseline method {name!r}. Known names: {', '.join(known)}.")
    function = getattr(fitter(x_data=positions), name)

    def fit(spectrum: np.ndarray) -> np.ndarray:
        try:
            baseline = function(spectrum, **options)[0]
        except (TypeError, ValueError, IndexError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"The baseline method {method!r} failed: {error}. Check its options in the "
                f"pybaselines manual, or choose another."
            ) from error
        if not np.isfinite(baseline).all():
            raise InputError(f"The baseline method {method!r} gave no number; choose another.")
        return baseline

    return fit
