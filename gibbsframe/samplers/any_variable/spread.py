"""The mean and the covariance that a chain has shown in warm-up. They live in its tuning."""

from typing import Any

import numpy as np

# Of more coordinates than this, a warm-up can learn only the variances.
MOST_CORRELATED = 50


def observe(tuning: dict[str, Any], u: np.ndarray, correlations: bool = True) -> None:
    """Later positions weigh far more, so that the start and the first guess are soon forgotten."""
    count = tuning["observed"] = tuning.get("observed", 0) + 1
    share, deviation = 4.0 / (count + 5.0), u - tuning.get("centre", u)
    is_full = correlations and u.size <= MOST_CORRELATED
    squares = np.outer(deviation, deviation) if is_full else deviation**2
    before = tuning.get("spread", np.eye(u.size) if is_full else 1.0)
    tuning["centre"] = u - (1.0 - share) * deviation
    tuning["spread"] = (1.0 - share) * (before + share * squares)


def root(tuning: dict[str, Any], size: int) -> np.ndarray:
    """The Cholesky factor of the covariance, or just the sds."""
    spread = tuning.get("spread", np.ones(size))
    if spread.ndim == 1:
        return np.sqrt(spread)
    # Few positions leave some directions unexplored, which must not be shut for good.
    extra = size / tuning["observed"] ** 2 + 1e-9
    return np.linalg.cholesky(spread + np.diag(extra * np.diag(spread) + 1e-200))


def scaled(factor: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Standard normals, given the covariance of which `factor` is a `root`."""
    return normals @ factor.T if factor.ndim == 2 else normals * factor
