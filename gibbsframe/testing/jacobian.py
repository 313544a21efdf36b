"""Jacobians by finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

_STEP, _TOLERANCE = 1e-6, 1e-3


def check_jacobian(move: Callable[[np.ndarray], tuple[Any, float]], x: Any) -> None:
    """`move(x)` returns new values and the log Jacobian that it claims, which must be right.

    `x` is an array of free real numbers, at which the move is smooth.
    """
    x = np.array(x, dtype=float)
    sizes = np.where(x == 0.0, 1.0, np.abs(x))

    def at(offsets: np.ndarray) -> np.ndarray:
        return np.ravel(move(x + sizes * offsets.reshape(x.shape))[0])

    if (found := log_determinant(at, x.size)) is None:
        raise AssertionError("The move is not smooth and one-to-one at these values.")
    found -= float(np.log(sizes).sum())
    if not abs((claimed := float(move(x.copy())[1])) - found) <= _TOLERANCE:
        raise AssertionError(
            f"The move claims a log Jacobian of {claimed:.6g}, but finite differences give "
            f"{found:.6g}."
        )


def log_determinant(function: Callable[[np.ndarray], np.ndarray], size: int) -> float | None:
    """That of the derivative at zero, or None if differences on its two sides disagree."""
    centre, steps = function(np.zeros(size)), _STEP * np.eye(size)
    if centre.size != size:
        return None
    ahead, behind = (
        np.array([function(sign * step) - centre for step in steps]) for sign in (1, -1)
    )
    with np.errstate(all="ignore"):
        one, other, both = (
            np.linalg.slogdet(changes / _STEP)[1]
            for changes in (ahead, behind, (ahead - behind) / 2)
        )
        return float(both) if abs(one - other) < _TOLERANCE else None
