"""The compiled leapfrog. It only proposes: the model itself judges where it ends."""

from typing import NamedTuple

import numpy as np

import gibbsframe as gf
from gibbsframe_lines.profiles import compiled_profiles, weighted_slopes

_MOST_BOUNCES = 1000


class Landscape(NamedTuple):
    """The log density along some lines' shapes, then each source's heights and spline weights.

    The likelihood's gradient along the sources is `pull`, less `precision` (sources, sources,
    bands) times what those lines and splines add to them. The priors' gradient is `slope`, less
    `stiffness` times the coordinates.
    """

    axis: np.ndarray
    splines: np.ndarray
    pull: np.ndarray
    precision: np.ndarray
    slope: np.ndarray
    stiffness: np.ndarray


@gf.kernel
def gradient(x: np.ndarray, land: Landscape) -> np.ndarray:
    size = len(land.pull)
    count = (x.size - size * len(land.splines)) // (3 + size)
    shapes, amounts = x[: 3 * count].reshape(3, count), x[3 * count :].reshape(size, -1)
    curves = np.vstack((compiled_profiles(land.axis, shapes), land.splines))
    added, pull = amounts @ curves, land.pull.copy()
    for m in range(size):
        for n in range(size):
            for j in range(land.axis.size):
                pull[m, j] -= land.precision[m, n, j] * added[n, j]
    by_shapes = weighted_slopes(land.axis, shapes, amounts[:, :count].copy().T @ pull)
    by_amounts = pull @ curves.T
    return np.concatenate((by_shapes.ravel(), by_amounts.ravel())) + land.slope - land.stiffness * x


@gf.kernel
def leapfrog(
    x: np.ndarray,
    velocity: np.ndarray,
    land: Landscape,
    covariance: np.ndarray,
    moving: np.ndarray,
    limits: np.ndarray,
    step: float,
    steps: int,
) -> bool:
    """Changes `x[moving]` and its velocity in place. False if the trajectory is lost."""
    for turn in range(steps + 1):
        kick = step if 0 < turn < steps else 0.5 * step
        velocity += kick * (covariance @ gradient(x, land)[moving])
        if turn < steps:
            place = x[moving]
            if not _drift(place, velocity, step, covariance, limits[0], limits[1]):
                return False
            x[moving] = place
    return True


@gf.kernel
def _drift(
    x: np.ndarray,
    velocity: np.ndarray,
    time: float,
    covariance: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> bool:
    """Moves in place, with elastic bounces off the limits. False if it gets nowhere."""
    for _ in range(_MOST_BOUNCES):
        flight, wall = time, -1
        for i in range(x.size):
            until = ((high[i] if velocity[i] > 0.0 else low[i]) - x[i]) / velocity[i]
            if velocity[i] != 0.0 and until < flight:
                flight, wall = until, i
        is_inside = True
        for i in range(x.size):
            x[i] += flight * velocity[i]
            is_inside &= low[i] < x[i] < high[i]
        if wall < 0:
            return is_inside
        time -= flight
        kick = 2.0 * velocity[wall] / covariance[wall, wall]
        for i in range(x.size):
            velocity[i] -= kick * covariance[wall, i]
    return False
