"""Data drawn from a likelihood, which needs to give only its density."""

from collections.abc import Mapping

import numpy as np

from gibbsframe.model.likelihood import Likelihood, gives

# Distances from the signal: even below the first, and then about 2% apart up to a million.
_OFFSETS = 1e-4 * np.sinh(np.linspace(-24.0, 24.0, 2401))[:, None, None]


def draw_data(
    likelihood: Likelihood,
    rng: np.random.Generator,
    signal: np.ndarray,
    parameters: Mapping[str, np.ndarray],
    offsets: np.ndarray = _OFFSETS,
) -> np.ndarray:
    """By its own `draw`, or else by inverting its density on a grid."""
    if gives(likelihood, "draw"):
        return np.asarray(likelihood.draw(rng, signal, **parameters), dtype=float)
    edges, logs = grid_of(likelihood, signal, parameters, offsets)
    totals = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
    places = np.argmax(totals >= rng.random(signal.shape) * totals[-1], axis=0)[None]
    drawn = rng.uniform(*(np.take_along_axis(edges, places + end, 0)[0] for end in (0, 1)))
    return np.floor(drawn) if likelihood.support == "counts" else drawn


def grid_of(
    likelihood: Likelihood,
    signal: np.ndarray,
    parameters: Mapping[str, np.ndarray],
    offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The edges of bins around each cell's signal, along a first axis, and their log masses."""
    edges = signal + offsets
    if likelihood.support == "positive":
        level = np.abs(signal) + 1e-100
        edges = level * np.exp(np.clip(offsets / level, -200.0, 200.0))
    elif likelihood.support == "counts":
        edges = np.floor(np.maximum(edges, 0.0))
        edges[-1] += 1.0  # so that some bin holds a count, however faint the signal
    middles = 0.5 * (edges[1:] + edges[:-1])
    with np.errstate(all="ignore"):
        if likelihood.support == "counts":  # the middle may lie between two of them
            sides = np.maximum(np.ceil(middles - 1.0), 0.0), np.floor(middles)
            logs = np.logaddexp(*(likelihood.log_density(x, signal, **parameters) for x in sides))
            logs -= np.log(2.0)
        else:
            logs = likelihood.log_density(middles, signal, **parameters)
        logs = logs + np.log(np.diff(edges, axis=0))
    return edges, np.where(np.isnan(logs), -np.inf, logs)
