"""The mass matrix of a Hamiltonian step: the mean curvature of its target in warm-up.

It is banded, as wide as trial shows it must be, and kept as LAPACK keeps a lower triangle.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gibbsframe.samplers.any_variable import spread

Gradient = Callable[[np.ndarray], np.ndarray]

_EVERY = 6  # sweeps between looks at the curvature
_MOST_NUMBERS = 250_000
_NUDGE = 0.2  # of a finite difference, in sds
_NEGLIGIBLE = 1e-3  # as a correlation
# No direction is taken to be more than this many times as wide as the chain has found it.
_MOST_WIDTH = 2.0


def learn(tuning: dict[str, Any], u: np.ndarray, gradient: Gradient) -> None:
    spread.observe(tuning, u, correlations=False)
    if (count := tuning["observed"]) % _EVERY and count > 2:
        return
    old = tuning.get("curvature", np.zeros((1, u.size)))
    sds = 1.0 / tuning["masses"][0] if "masses" in tuning else 1e-3 * np.maximum(np.abs(u), 1.0)
    nudges = _NUDGE * sds * (-1.0) ** (count // _EVERY)
    width = max(_width(u, gradient, nudges), len(old))
    new = _curvature(u, gradient, nudges, width)
    if not np.isfinite(new).all():
        return
    share = 1.0 if count <= 2 else 3.0 / (count / _EVERY + 3.0)
    mean = share * new + (1.0 - share) * np.pad(old, ((0, width - len(old)), (0, 0)))
    tuning["curvature"] = mean
    tuning["masses"] = _factor(mean, 1.0 / (_MOST_WIDTH**2 * tuning["spread"]))


def solver(tuning: dict[str, Any], size: int) -> tuple[Gradient, Gradient]:
    """With the mass matrix as L Lᵀ, the functions that multiply by the inverses of L and of Lᵀ."""
    from scipy.linalg.blas import dtbsv

    factor = np.asfortranarray(tuning.get("masses", np.ones((1, size))))
    width = len(factor) - 1
    return (
        lambda v: dtbsv(width, factor, v, lower=1),
        lambda v: dtbsv(width, factor, v, lower=1, trans=1),
    )


def _width(u: np.ndarray, gradient: Gradient, nudges: np.ndarray) -> int:
    """The number of diagonals, from how far the effect of a few coordinates reaches."""
    most = int(np.clip(_MOST_NUMBERS // u.size, 1, u.size))
    if u.size <= spread.MOST_CORRELATED:
        return most
    base, reach = gradient(u), 0
    for place in np.linspace(0, u.size - 1, 7).astype(int):
        effects = np.abs((gradient(u + nudges * (np.arange(u.size) == place)) - base) * nudges)
        distances = np.abs(np.flatnonzero(effects > _NEGLIGIBLE * _NUDGE**2) - place)
        reach = max(reach, distances[distances < most].max(initial=0))
    return reach + 1


def _curvature(u: np.ndarray, gradient: Gradient, nudges: np.ndarray, width: int) -> np.ndarray:
    """Coordinates that are too far apart to meet are nudged together."""
    stride, places, base = min(2 * width - 1, u.size), np.arange(u.size), gradient(u)
    changes = np.array(
        [base - gradient(u + nudges * (places % stride == k)) for k in range(stride)]
    )
    found = np.zeros((width, u.size))
    for lag in range(width):
        one, other = places[: u.size - lag], places[lag:]
        both = (
            changes[one % stride, other] / nudges[one]
            + changes[other % stride, one] / nudges[other]
        )
        found[lag, one] = 0.5 * both
    return found


def _factor(curvature: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Where the target curves the wrong way, the diagonal grows until it is positive definite."""
    from scipy.linalg.lapack import dpbtrf

    matrix, diagonal = curvature.copy(), np.abs(curvature[0]) + least
    for extra in (0.0, *0.01 * 2.0 ** np.arange(12)):
        matrix[0] = diagonal * (1.0 + extra)
        if dpbtrf(matrix, lower=1)[1] == 0:
            # Twice what is just enough, or some direction would be left with hardly any mass.
            matrix[0] = diagonal * (1.0 + 2.0 * extra) + least
            return dpbtrf(matrix, lower=1)[0]
    return np.sqrt(diagonal)[None]
