"""Evolving factor analysis (Maeder 1987): when each component appears in a series, and goes."""

from typing import NamedTuple

import numpy as np

from gibbsframe.data.experiments import rows_by_experiment
from gibbsframe.data.sampling import spread_of
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.survey import Survey, noise_edge

_LEAST_SPECTRA, _MOST_SPECTRA, _MOST_WINDOWS, _MOST_EXPERIMENTS = 5, 200, 50, 6
# Without times, spectra are a series if neighbours differ by less than this share of any two.
_SMOOTH = 0.5


class Evolution(NamedTuple):
    """Singular values of the spectra up to each of the `places`, and of those from there on.

    Both tables have a column for each component, in units of the most that noise would give. The
    places are times if `is_timed`, and otherwise row numbers.
    """

    experiment: str
    places: np.ndarray
    is_timed: bool
    forward: np.ndarray
    backward: np.ndarray


def evolving_factors(
    data: Spectra, rows: np.ndarray, survey: Survey, count: int
) -> list[Evolution]:
    """For the first few experiments that are series. The survey is of those `rows` of the data."""
    rows, found = rows[survey.rows], []
    for name, own in {} if data.image_shape else rows_by_experiment(data.experiments[rows]).items():
        own = own[spread_of(own.size, _MOST_SPECTRA)]
        times, numbers = data.times[rows[own]], rows[own] + 1.0
        # Labels that only number the rows say nothing of time.
        is_timed = bool(np.isfinite(times).all() and np.ptp(times) and np.any(times != numbers))
        places = times if is_timed else numbers
        order = np.argsort(places, kind="stable")
        values = survey.whitened[own[order]]
        if own.size >= _LEAST_SPECTRA and (is_timed or _is_smooth(values)):
            found.append(_evolution(name, places[order], is_timed, values, count))
        if len(found) == _MOST_EXPERIMENTS:
            break
    return found


def _is_smooth(values: np.ndarray) -> bool:
    return bool(np.mean(np.diff(values, axis=0) ** 2) < _SMOOTH * 2.0 * values.var(axis=0).mean())


def _evolution(
    name: str, places: np.ndarray, is_timed: bool, values: np.ndarray, count: int
) -> Evolution:
    gram = values @ values.T

    def strengths(window: slice) -> np.ndarray:
        squares = np.linalg.eigvalsh(gram[window, window])[::-1][: min(count, values.shape[1])]
        found = np.sqrt(np.maximum(squares, 0.0)) / noise_edge(values[window])
        return np.pad(found, (0, count - found.size), constant_values=np.nan)

    ends = np.unique(np.linspace(0, len(values) - 1, _MOST_WINDOWS).round().astype(int))
    forward = np.array([strengths(slice(end + 1)) for end in ends])
    backward = np.array([strengths(slice(end, None)) for end in ends])
    return Evolution(name, places[ends], is_timed, forward, backward)
