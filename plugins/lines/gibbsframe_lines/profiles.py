"""Pseudo-Voigt lines of unit height, and their derivatives.

With z = (axis - position) / width, a line is share / (1 + 4 z²) + (1 - share) exp(-4 ln 2 z²), so
`width` is its full width at half maximum whatever its Lorentzian share.

`shapes` is always (3, lines): the positions, the logarithms of the widths, and the shares.
"""

import functools

import numpy as np

import gibbsframe as gf

_DECAY = 4.0 * np.log(2.0)
# This many widths away a Gaussian is below 1e-10, and not worth an exponential.
_REACH = 3.0

_compiled = functools.partial(gf.kernel, fastmath={"reassoc", "contract"})


def as_shapes(position: np.ndarray, width: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.array([position, np.log(width), share], dtype=float)


def profiles(axis: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The lines, as (lines, bands)."""
    # Fresh arrays are all of one type, so the loop is compiled only once.
    return compiled_profiles(np.array(axis), np.array(shapes, order="C"))


def slopes(axis: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The derivative of each line by each of its shapes, as (3, lines, bands)."""
    position, log_width, share = shapes[:, :, None]
    z = (axis - position) * np.exp(-log_width)
    lorentz, gauss = 1.0 / (1.0 + 4.0 * z * z), np.exp(-_DECAY * np.minimum(z * z, _REACH**2))
    fall = z * (8.0 * share * lorentz**2 + 2.0 * _DECAY * (1.0 - share) * gauss)
    return np.array([fall * np.exp(-log_width), fall * z, lorentz - gauss])


@_compiled
def _core(axis: np.ndarray, position: float, narrowness: float) -> tuple[int, int]:
    """A range that holds all the bands within the Gaussian's reach, in whatever order they are."""
    first, stop = axis.size, 0
    for j in range(axis.size):
        is_near = abs(axis[j] - position) * narrowness < _REACH
        first, stop = min(first, j if is_near else axis.size), max(stop, j + 1 if is_near else 0)
    return first, stop


@_compiled
def compiled_profiles(axis: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    found = np.empty((shapes.shape[1], axis.size))
    for k in range(shapes.shape[1]):
        position, narrowness, share = shapes[0, k], np.exp(-shapes[1, k]), shapes[2, k]
        for j in range(axis.size):
            z = (axis[j] - position) * narrowness
            found[k, j] = share / (1.0 + 4.0 * z * z)
        first, stop = _core(axis, position, narrowness)
        for j in range(first, stop):
            z = (axis[j] - position) * narrowness
            found[k, j] += (1.0 - share) * np.exp(-_DECAY * z * z)
    return found


@_compiled
def weighted_slopes(axis: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`(slopes(axis, shapes) * weights).sum(axis=2)`, many times faster."""
    found = np.empty(shapes.shape)
    for k in range(shapes.shape[1]):
        position, narrowness, share = shapes[0, k], np.exp(-shapes[1, k]), shapes[2, k]
        by_position = by_width = by_share = 0.0
        for j in range(axis.size):
            z = (axis[j] - position) * narrowness
            lorentz = 1.0 / (1.0 + 4.0 * z * z)
            fall = weights[k, j] * z * 8.0 * share * lorentz * lorentz
            by_position += fall
            by_width += fall * z
            by_share += weights[k, j] * lorentz
        first, stop = _core(axis, position, narrowness)
        for j in range(first, stop):
            z = (axis[j] - position) * narrowness
            gauss = weights[k, j] * np.exp(-_DECAY * z * z)
            fall = z * 2.0 * _DECAY * (1.0 - share) * gauss
            by_position += fall
            by_width += fall * z
            by_share -= gauss
        found[0, k], found[1, k], found[2, k] = by_position * narrowness, by_width, by_share
    return found
