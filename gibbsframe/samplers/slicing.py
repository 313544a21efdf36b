"""A vectorised slice sampler, and the maps that carry each support to the real line."""

from collections.abc import Callable

import numpy as np

from gibbsframe.kernels.compilation import TINY

LogDensity = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A window that has not found its slice by then has shrunk to the starting point.
MOST_SHRINKS = 120


def window(
    rng: np.random.Generator, start: np.ndarray, width: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its two ends. In place of stepping out, which costs evaluations, widths have a heavy tail."""
    length = width * (1.0 + rng.pareto(1.0 / 0.7, start.size))
    low = start - length * rng.random(start.size)
    return low, low + length


def slice_step(
    rng: np.random.Generator, start: np.ndarray, log_density: LogDensity, width: float | np.ndarray
) -> np.ndarray:
    """One slice update (Neal 2003) of many independent real numbers.

    `log_density(values, which)` evaluates the entries numbered in `which`.
    """
    result, which = start.copy(), np.arange(start.size)
    with np.errstate(all="ignore"):
        level = log_density(start, which) - rng.standard_exponential(start.size)
        if np.isnan(level).any() or (level == np.inf).any():
            raise FloatingPointError("the log density is not finite at the current value")
        low, high = window(rng, start, width)
        for _ in range(MOST_SHRINKS):
            if not which.size:
                break
            trial = low + (high - low) * rng.random(which.size)
            inside = log_density(trial, which) >= level
            result[which[inside]] = trial[inside]
            again = ~inside
            which, trial, level = which[again], trial[again], level[again]
            below = trial < start[which]
            low, high = np.where(below, trial, low[again]), np.where(below, high[again], trial)
    return result


def to_real(x: np.ndarray, support: str) -> np.ndarray:
    if support == "real":
        return x
    return np.log(x) if support == "positive" else np.log(x) - np.log1p(-x)


def from_real(u: np.ndarray, support: str) -> tuple[np.ndarray, np.ndarray | float]:
    """The value and the log Jacobian, which is -inf where the value leaves the support."""
    if support == "real":
        return u, 0.0
    if support == "positive":
        x = np.exp(u)
        return x, np.where((x >= 0.5 * TINY) & (x < np.inf), u, -np.inf)
    x = 1.0 / (1.0 + np.exp(-u))
    return x, np.log(x) + np.log1p(-x)
