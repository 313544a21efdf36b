"""The likelihood as a quadratic function of the modelled sources."""

from collections.abc import Iterator

import numpy as np

import gibbsframe as gf


def pull(state: gf.State, modelled: np.ndarray) -> np.ndarray:
    """The gradient of the log likelihood, as (sources, bands)."""
    gram, projection, weights = state["source_likelihood"]
    if "known_sources" not in state:
        return weights * (projection - gram @ modelled)
    # The data see a known value in place of the modelled one.
    is_free = np.isnan(known := state["known_sources"])
    of_data = weights * (projection - gram @ np.where(is_free, modelled, known))
    return np.where(is_free, of_data, state["known_precision"] * (known - modelled))


def band_precision(state: gf.State) -> np.ndarray:
    """Minus the second derivative in each band, as (sources, sources, bands)."""
    gram, _, weights = state["source_likelihood"]
    precision = gram[:, :, None] * weights
    if "known_sources" in state:
        is_free = np.isnan(state["known_sources"])
        precision = precision * is_free * is_free[:, None]
        precision += state["known_precision"] * np.eye(len(gram))[:, :, None] * ~is_free
    return np.ascontiguousarray(precision)


def curvatures(state: gf.State, curves: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs (among sources, among curves) whose Kronecker products add up to the precision.

    That is the precision of the amount of each of the `curves` in each source.
    """
    gram, _, weights = state["source_likelihood"]
    if "known_sources" not in state:
        yield gram, _overlaps(curves, weights)
        return
    is_free = np.isnan(state["known_sources"])
    for pattern in {own.tobytes(): own for own in is_free.T}.values():
        bands = (pattern == is_free.T).all(axis=1)
        yield gram * np.outer(pattern, pattern), _overlaps(curves[:, bands], weights[bands])
        yield (
            np.diag(state["known_precision"] * ~pattern),
            _overlaps(curves[:, bands], np.ones(bands.sum())),
        )


def _overlaps(curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = curves * np.sqrt(weights)
    return weighted @ weighted.T
