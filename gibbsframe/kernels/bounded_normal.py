"""The truncated normal draw, for authors of priors and samplers."""

import math
from typing import Any

import numpy as np

from gibbsframe.kernels import truncated_normal as scalar
from gibbsframe.kernels.compilation import kernel
from gibbsframe.kernels.variates import normal, opened, stream

_NEVER = 40.0  # sds, beyond which no draw falls


def truncated_normal(
    rng: np.random.Generator, mean: Any, sd: Any, lower: Any = 0.0, upper: Any = math.inf
) -> np.ndarray:
    """Exact draws from normal distributions between bounds, however far out in a tail those lie.

    The four arguments broadcast against each other, and there is one draw for each entry.
    """
    given = np.array(np.broadcast_arrays(mean, sd, lower, upper), dtype=float)
    if not (np.isfinite(given[:2]).all() and (given[1] > 0).all() and (given[2] < given[3]).all()):
        raise ValueError(
            "truncated_normal needs a finite mean, a finite sd > 0, and lower < upper."
        )
    return _draw(stream(rng), given.reshape(4, -1)).reshape(given.shape[1:])


@kernel
def _draw(words: np.ndarray, given: np.ndarray) -> np.ndarray:
    rng, found = opened(words), np.empty(given.shape[1])
    for place in range(found.size):
        mean, sd, lower, upper = given[:, place]
        # Measured from the nearer bound, a draw loses no digits.
        bound, sign = (lower, 1.0) if mean - lower <= upper - mean else (upper, -1.0)
        inside = sign * (mean - bound) / sd
        if inside > _NEVER:
            found[place] = mean + sd * normal(rng)
        else:
            distance = scalar.truncated_normal(rng, inside, 1.0, (upper - lower) / sd)
            found[place] = min(max(bound + sign * sd * distance, lower), upper)
    return found
