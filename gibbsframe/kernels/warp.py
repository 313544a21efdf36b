"""Maps of positive numbers that act as a shift far from zero and fade out near it.

Each is a shift of φ(x) = x - w²/x. That warp needs no logarithm, so the loops vectorise, and it
stretches (0, ∞) over the whole line, so no entry can cross zero.
"""

import math

import numpy as np

from gibbsframe.kernels.compilation import TINY, kernel, vector_kernel


def _ratio_and_slope(x: float, width: float, shift: float) -> tuple[float, float]:
    """x'/x and dx'/dx, where φ(x') = φ(x) + shift. Safe down to x = 0."""
    x2, w2 = x * x, width * width
    b = x2 - w2 + shift * x
    root = math.sqrt(b * b + 4.0 * x2 * w2)
    ratio = (b + root if b > 0.0 else 2.0 * w2) / (2.0 * x2 if b > 0.0 else root - b)
    square = ratio * ratio
    return ratio, square * (x2 + w2) / (square * x2 + w2)


ratio_and_slope = kernel(_ratio_and_slope, inline="always")


@vector_kernel
def warp_entries(
    x: np.ndarray,
    gain: float,
    drive: np.ndarray,
    amount: float,
    width: float,
    spread: np.ndarray,
    changes: np.ndarray,
    ratios: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Away from zero, x ← gain x + √gain amount drive. In place.

    The shift sits between two halves of the scaling, so (1 / gain, -amount) undoes the map.
    """
    half = math.sqrt(gain)
    for j in range(x.size):
        ratio, slope = ratio_and_slope(half * x[j], width * spread[j], amount * drive[j])
        ratios[j], slopes[j] = gain * ratio, gain * slope
    for j in range(x.size):
        new = max(x[j] * ratios[j], TINY)
        changes[j], x[j] = new - x[j], new


@vector_kernel
def warp_pairs(
    giver: np.ndarray,
    taker: np.ndarray,
    gain: float,
    width: float,
    spread: np.ndarray,
    ratios: np.ndarray,
    shares: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Factors for giver ← giver / gain, with the taker keeping up their sum, away from zero.

    The giver's factor goes to `shares` and the taker's to `ratios`. Their odds undergo the map
    of `warp_entries` with a constant drive, so 1 / gain undoes it.
    """
    half = math.sqrt(gain)
    amount = (gain - 1.0) / half
    for i in range(giver.size):
        inverse = 1.0 / (giver[i] + taker[i])
        x, y = taker[i] * inverse, giver[i] * inverse
        reach = min(width * spread[i] * inverse, 1.0)
        ratio, slope = ratio_and_slope(half * x, reach * y, amount * y)
        share = 1.0 / (gain * ratio * x + y)
        ratios[i], shares[i], slopes[i] = gain * ratio * share, share, gain * slope * share * share


@vector_kernel
def rescale_pairs(
    giver: np.ndarray, taker: np.ndarray, ratios: np.ndarray, shares: np.ndarray, gains: np.ndarray
) -> None:
    """Apply the factors of `warp_pairs` in place, and note what the taker gains."""
    for i in range(giver.size):
        new = max(taker[i] * ratios[i], TINY)
        gains[i], taker[i] = new - taker[i], new
    for i in range(giver.size):
        giver[i] = max(giver[i] * shares[i], TINY)
