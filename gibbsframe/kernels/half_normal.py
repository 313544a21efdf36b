"""Exact draws from the modified half-normal, x^(shape-1) exp(shift x - precision x²/2).

After scaling to unit precision the density is z^(shape-1) exp(-(z - mean)²/2). Below shape 1 it
has a pole at 0 and, for a large mean, a second mode. Each region of (shape, mean) has its own
rejection scheme, chosen so that the acceptance rate is bounded below everywhere.
"""

import math

import numpy as np

from gibbsframe.kernels.compilation import MAX_TRIALS, TINY, inline_kernel, scalar_kernel
from gibbsframe.kernels.truncated_normal import truncated_normal
from gibbsframe.kernels.variates import exponential, gamma, normal, uniform

_NEVER_ACCEPTED = "a modified half-normal draw was never accepted"

# For t >= -3/4, -log(1 + t) <= -t + _CURVE t².
_CURVE = 1.1312


@scalar_kernel
def shape_constants(shape: float) -> tuple[float, float]:
    """What `half_normal` needs of the shape alone, so that a row of draws works it out once.

    They are the mean above which the pole holds little mass, and the ratio of the first two
    weights of the series.
    """
    if shape >= 1.0:
        return 0.0, 0.0
    far = math.sqrt(math.log(6.0 / shape) / 0.28125)
    ratio = math.exp(math.lgamma(0.5 * shape + 0.5) - math.lgamma(0.5 * shape))
    return max(far, 3.0), math.sqrt(2.0) * ratio


@inline_kernel
def half_normal(
    rng: np.ndarray, shape: float, shift: float, precision: float, constants: tuple[float, float]
) -> float:
    """One draw, no smaller than TINY. `constants` is `shape_constants(shape)`."""
    if shape == 1.0:
        return max(truncated_normal(rng, shift, precision, math.inf), TINY)
    spread = 1.0 / math.sqrt(max(precision, 1e-200))
    mean = shift * spread
    if not (abs(mean) < 1e150 and 0.0 < shape < math.inf and 0.0 <= precision < math.inf):
        raise FloatingPointError("a modified half-normal got a parameter that is not finite")
    if shape > 1.0:
        z = _log_concave(rng, shape, mean)
    elif mean < 1.3:
        z = _near_pole(rng, shape, mean)
    elif mean < constants[0]:
        z = _by_series(rng, shape, mean, constants[1])
    else:
        z = _far_from_pole(rng, shape, mean)
    return max(z * spread, TINY)


@scalar_kernel
def _log_concave(rng: np.ndarray, shape: float, mean: float) -> float:
    """Shape above 1: a normal proposal at the mode, or a Gamma one if the mean is negative."""
    if mean > 0.0:
        mode = 0.5 * (mean + math.sqrt(mean * mean + 4.0 * (shape - 1.0)))
        for _ in range(MAX_TRIALS):
            t = normal(rng) / mode
            if t > -1.0:
                slack = exponential(rng) / (shape - 1.0)
                if slack * (1.0 + t) >= t * t or slack >= t - math.log1p(t):
                    return mode * (1.0 + t)
    else:
        rate = 0.5 * (math.sqrt(mean * mean + 4.0 * shape) - mean)
        for _ in range(MAX_TRIALS):
            z = gamma(rng, shape) / rate
            if exponential(rng) >= 0.5 * (z - shape / rate) ** 2:
                return z
    raise FloatingPointError(_NEVER_ACCEPTED)


@inline_kernel
def _near_pole(rng: np.ndarray, shape: float, mean: float) -> float:
    """A power law up to the point where the Gaussian has fallen by 1/e, an exponential beyond."""
    if mean > 0.0:
        rate = math.sqrt(2.0)
        cut, peak = mean + rate, 0.5 * mean * mean
    else:
        rate = math.sqrt(mean * mean + 2.0)
        cut, peak = 2.0 / (rate - mean), 0.0
    tail = shape / (math.e * cut * rate)  # mass of the exponential over that of the power law
    for _ in range(MAX_TRIALS):
        if uniform(rng) * (1.0 + tail) < 1.0:
            z = cut * math.exp(-exponential(rng) / shape)
            excess = peak + z * (0.5 * z - mean)
        else:
            step = exponential(rng) / rate
            z = cut + step
            excess = 0.5 * step * step + (1.0 - shape) * math.log1p(step / cut)
        if excess < 1e-17 or exponential(rng) >= excess:
            return z
    raise FloatingPointError(_NEVER_ACCEPTED)


@scalar_kernel
def _by_series(rng: np.ndarray, shape: float, mean: float, first_ratio: float) -> float:
    """Expanding exp(mean z) makes z² a mixture of Gammas, of shapes (shape + k)/2.

    The weights are summed in pairs until a geometric series bounds the rest; a term picked from
    that bound is thinned to its true weight.
    """
    square = mean * mean
    even, odd, total, last = 1.0, mean * first_ratio, 0.0, 0
    while True:
        total += even + odd
        even *= square * (shape + last) / ((last + 1.0) * (last + 2.0))
        odd *= square * (shape + last + 1.0) / ((last + 2.0) * (last + 3.0))
        last += 2
        decay = square / (last + 2.0)  # no later pair shrinks more slowly than this
        if decay < 0.9 and even + odd < 0.1 * total * (1.0 - decay):
            break
    rest = (even + odd) / (1.0 - decay)
    for _ in range(MAX_TRIALS):
        target = uniform(rng) * (total + rest)
        even, odd, k = 1.0, mean * first_ratio, 0
        room = even + odd
        while target >= room and room > 0.0:
            target -= room
            even *= square * (shape + k) / ((k + 1.0) * (k + 2.0))
            odd *= square * (shape + k + 1.0) / ((k + 2.0) * (k + 3.0))
            k += 2
            room = even + odd if k <= last else room * decay
        if target < even + odd:
            power = shape + k + (target >= even)
            if power >= 2.0:
                return math.sqrt(2.0 * gamma(rng, 0.5 * power))
            # Shrinking z rather than z² keeps it from underflowing early.
            shrink = math.exp(-exponential(rng) / power)
            return shrink * math.sqrt(2.0 * gamma(rng, 0.5 * power + 1.0))
    raise FloatingPointError(_NEVER_ACCEPTED)


@inline_kernel
def _far_from_pole(rng: np.ndarray, shape: float, mean: float) -> float:
    """A slightly widened normal above a quarter of the mean, and a power law below it."""
    power, inverse = 1.0 - shape, 1.0 / mean
    variance = 1.0 / (1.0 - 2.0 * _CURVE * power * inverse * inverse)
    spread, offset = math.sqrt(variance), -power * inverse * variance
    # Mass of the power law over that of the normal. Past 30 it is below any uniform's last digit.
    pole = 0.0
    gain = 0.5 * offset * offset / variance
    if mean < 30.0:
        pole = mean * math.exp(-0.28125 * mean * mean - gain)
        pole /= shape * spread * math.sqrt(2.0 * math.pi)
    for _ in range(MAX_TRIALS):
        if pole > 1e-17 and uniform(rng) * (1.0 + pole) < pole:
            z = 0.25 * mean * math.exp(-exponential(rng) / shape)
            excess = 0.5 * (z - mean) ** 2 - 0.28125 * mean * mean + shape * math.log(4.0)
            if exponential(rng) >= excess:
                return z
        else:
            t = (offset + spread * normal(rng)) * inverse
            if t > -0.75:
                slack = exponential(rng) / power
                if slack >= _CURVE * t * t or slack >= _CURVE * t * t - t + math.log1p(t):
                    return mean * (1.0 + t)
    raise FloatingPointError(_NEVER_ACCEPTED)
