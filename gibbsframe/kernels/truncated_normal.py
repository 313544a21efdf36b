"""Exact draws from a normal distribution on an interval."""

import math

import numpy as np

from gibbsframe.kernels.compilation import MAX_TRIALS, inline_kernel
from gibbsframe.kernels.variates import exponential, normal, uniform


@inline_kernel
def truncated_normal(rng: np.ndarray, shift: float, precision: float, width: float) -> float:
    """A draw from exp(shift x - precision x²/2) on [0, width].

    In this form the precision may be 0 and the width infinite, and far tails lose no digits.
    Every branch accepts about half of its proposals or more.
    """
    if not (math.isfinite(shift) and 0.0 <= precision < math.inf and width >= 0.0):
        raise FloatingPointError("a truncated normal got a parameter that is not finite")
    if shift <= 0.0:
        return _falling(rng, -shift, precision, width)
    if precision == 0.0 or shift >= precision * width:
        return width - _falling(rng, shift - precision * width, precision, width)
    mean, spread = shift / precision, 1.0 / math.sqrt(precision)
    for _ in range(MAX_TRIALS):
        if width > 2.5 * spread:
            x = mean + spread * normal(rng)
            if 0.0 <= x <= width:
                return x
        else:
            x = width * uniform(rng)
            if exponential(rng) >= 0.5 * precision * (x - mean) ** 2:
                return x
    raise FloatingPointError("a truncated normal draw was never accepted")


@inline_kernel
def _falling(rng: np.ndarray, rate: float, precision: float, width: float) -> float:
    """The case whose mode is at 0, by Robert's (1995) exponential proposal or a uniform one."""
    nearly_flat = width * (rate + 0.5 * precision * width) < 1.0
    scale = 2.0 / (rate + math.sqrt(rate * rate + 4.0 * precision))
    for _ in range(MAX_TRIALS):
        if nearly_flat:
            x = width * uniform(rng)
            if exponential(rng) >= x * (rate + 0.5 * precision * x):
                return x
        else:
            x = scale * exponential(rng)
            if x <= width and exponential(rng) >= 0.5 * precision * (x - scale) ** 2:
                return x
    raise FloatingPointError("a truncated normal draw was never accepted")
