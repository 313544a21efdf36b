"""Data drawn from a likelihood, which needs to give only its density."""

from collections.abc import Mapping

import numpy as np

from gibbsframe.model.likelihood import Likelihood, gives

# Distances from the signal: even below the first, and then about 2% apart up to a million.
_OFFSETS = 1e-4 * np.sinh(np.linspace(-24.0, 24.0, 2401))[:, None, None]
_MOST_COUNTS = 20_000


def draw_data(
    likelihood: Likelihood,
    rng: np.random.Generator,
    signal: np.ndarray,
    parameters: Mapping[str, np.ndarray],
) -> np.ndarray:
    """By its own `draw`, or else by inverting its density on a grid."""
    if gives(likelihood, "draw"):
        return np.asarray(likelihood.draw(rng, signal, **parameters), dtype=float)
    if likelihood.support == "counts":
        edges = (
            np.arange(min(200.0 + 20.0 * signal.max(), _MOST_COUNTS))[:, None, None] + 0 * signal
        )
        points = edges[:-1]
    else:
        edges = signal + _OFFSETS
        if likelihood.support == "positive":
            edges = (np.abs(signal) + 1e-9) * np.exp(_OFFSETS[np.abs(_OFFSETS[:, 0, 0]) < 200.0])
        points = 0.5 * (edges[1:] + edges[:-1])
    logs = likelihood.log_density(points, signal, **parameters) + np.log(np.diff(edges, axis=0))
    totals = np.cumsum(np.exp(np.nan_to_num(logs - np.nanmax(logs, axis=0), nan=-np.inf)), axis=0)
    places = np.argmax(totals >= rng.random(signal.shape) * totals[-1], axis=0)[None]
    low, high = (np.take_along_axis(edges, places + end, 0)[0] for end in (0, 1))
    return low if likelihood.support == "counts" else rng.uniform(low, high)
