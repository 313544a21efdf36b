"""Errors of an estimate against a reference."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.running.spectral.rivalry import unit_rows


@attrs.frozen
class Comparison:
    """Attributes:
    order: The estimated source that matches each reference source.
    nmse_sources: Squared error over squared norm, summed over sources, as in the paper.
    nmse_abundances: The same, summed over mixtures; None without reference abundances.
    rmse_abundances: Root mean square error; None likewise.
    dissimilarity: The mean of sqrt(1 - correlation²) over the sources.
    spectral_angle: The mean angle between matched sources, in degrees.
    """

    order: tuple[int, ...]
    nmse_sources: float
    nmse_abundances: float | None
    rmse_abundances: float | None
    dissimilarity: float
    spectral_angle: float


def compare(estimate: Any, sources: Any, abundances: Any = None) -> Comparison:
    """Match the components of a result, or of a pair (sources, abundances), to a reference."""
    from scipy.optimize import linear_sum_assignment

    found = estimate if isinstance(estimate, tuple) else (estimate.sources, estimate.abundances)
    estimated, reference = np.asarray(found[0], dtype=float), np.asarray(sources, dtype=float)
    for what, own, other in (("sources", estimated, sources), ("abundances", found[1], abundances)):
        if other is not None and np.shape(own) != np.shape(other):
            raise InputError(
                f"The estimated {what} have the shape {np.shape(own)} but the reference "
                f"{np.shape(other)}; crop or transpose the reference to match."
            )
    order = linear_sum_assignment(-unit_rows(reference) @ unit_rows(estimated).T)[1]
    estimated = estimated[order]
    cosines = np.sum(unit_rows(estimated) * unit_rows(reference), axis=1)
    centred = (unit_rows(x - x.mean(axis=1, keepdims=True)) for x in (estimated, reference))
    correlations = np.sum(np.multiply(*centred), axis=1)
    nmse = rmse = None
    if abundances is not None:
        truth = np.asarray(abundances, dtype=float)
        errors = np.asarray(found[1])[:, order] - truth
        nmse, rmse = _nmse(errors, truth), float(np.sqrt(np.mean(errors**2)))
    return Comparison(
        tuple(order.tolist()),
        _nmse(estimated - reference, reference),
        nmse,
        rmse,
        float(np.mean(np.sqrt(np.maximum(1.0 - correlations**2, 0.0)))),
        float(np.degrees(np.arccos(np.clip(cosines, -1.0, 1.0))).mean()),
    )


def _nmse(errors: np.ndarray, reference: np.ndarray) -> float:
    return float(np.sum(np.sum(errors**2, axis=1) / np.sum(reference**2, axis=1)))
