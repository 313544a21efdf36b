"""Draws of each mixture's loadings along directions that the likelihood makes independent."""

import math

import numpy as np

from gibbsframe.kernels.compilation import TINY, kernel, scalar_kernel, vector_kernel
from gibbsframe.kernels.truncated_normal import truncated_normal
from gibbsframe.kernels.variates import exponential, opened, shuffle


@kernel
def draw_along_lines(
    words: np.ndarray,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
    total_prior: tuple[float, float],
    keep_sums: bool,
    movable: np.ndarray,
    trials: int = 1,
) -> np.ndarray:
    """Update the columns of `x` under the prior Π x^powers · t^a exp(-b t), with t = Σ x.

    (a, b) is `total_prior`. A truncated normal from the likelihood is accepted by the prior. With
    more `trials` it is a slice step: each refusal cuts off the line beyond it.
    """
    rng = opened(words)
    result, scratch = x.copy(), np.empty((4, x.shape[1]))
    shifts, backs, widths, totals = scratch[0], scratch[1], scratch[2], scratch[3]
    is_flat = not np.any(powers)
    directions = conjugate_directions(rng, gram, keep_sums)
    for number in range(int(keep_sums), x.shape[0]):
        direction, pull = directions[number], np.zeros(x.shape[0])
        curvature = growth = 0.0
        for m in range(x.shape[0]):
            for k in range(x.shape[0]):
                pull[m] += gram[m, k] * direction[k]
            curvature, growth = curvature + pull[m] * direction[m], growth + direction[m]
        curvature = max(curvature, 1e-100)
        segments(result, projection, direction, pull, scratch)
        for i in range(x.shape[1]):
            precision, slope = weights[i] * curvature, shifts[i]
            back, width, level = backs[i], widths[i], 0.0
            shifts[i] = 0.0
            for trial in range(trials if movable[i] else 0):
                shift = weights[i] * (slope + curvature * back)
                step = truncated_normal(rng, shift, precision, width) - back
                if keep_sums and is_flat:
                    shifts[i] = step
                    break
                if trial == 0:
                    level = exponential(rng)
                slack = level - total_prior[1] * growth * step
                for m in range(0 if is_flat else x.shape[0]):
                    ratio = max(result[m, i] + step * direction[m], TINY) / result[m, i]
                    slack += powers[m] * math.log(ratio)
                if _affords(slack, total_prior[0], growth * step / totals[i]):
                    shifts[i] = step
                    break
                if step > 0.0:
                    width = back + step
                else:
                    back, width = -step, max(width - back, 0.0) - step
        take_steps(result, direction, shifts)
    return result


@scalar_kernel
def _affords(slack: float, power: float, change: float) -> bool:
    """Whether slack + power log(1 + change) > 0; mostly settled without the logarithm."""
    if abs(change) < 0.5 and slack + power * change > abs(power) * change * change:
        return True
    return change > -1.0 and slack + power * math.log1p(change) > 0.0


@kernel
def conjugate_directions(rng: np.ndarray, gram: np.ndarray, keep_sums: bool) -> np.ndarray:
    """Components in random order, each offset as well as can be by those before it.

    A mixture inside the simplex then gets an independent draw, and one on a face gets its best
    moves whenever the absent component comes last. To keep sums, row 0 is left unused.
    """
    size = gram.shape[0]
    order = np.arange(size)
    shuffle(rng, order, range(size - 1, 0, -1))
    directions, pulls = np.zeros((size, size)), np.zeros((size, size))
    for number in range(int(keep_sums), size):
        own = directions[number]
        own[order[0]] = -1.0 if keep_sums else 0.0
        own[order[number]] = 1.0
        for earlier in range(int(keep_sums), number):
            share = 0.0
            for m in range(size):
                share += pulls[earlier, m] * own[m]
            for m in range(size):
                own[m] -= share * directions[earlier, m]
        curvature = 0.0
        for m in range(size):
            for k in range(size):
                pulls[number, m] += gram[m, k] * own[k]
            curvature += pulls[number, m] * own[m]
        for m in range(size):
            # Sources that coincide leave a direction with no curvature to offset by.
            pulls[number, m] /= (
                max(curvature, 0.0) + 1e-9 * gram[order[number], order[number]] + 1e-100
            )
    return directions


@vector_kernel
def segments(
    x: np.ndarray, projection: np.ndarray, direction: np.ndarray, pull: np.ndarray, out: np.ndarray
) -> None:
    """For each column: the likelihood's slope, the room behind, the room in all, and the sum."""
    shifts, backs, widths, totals = out[0], out[1], out[2], out[3]
    for i in range(shifts.size):
        shifts[i], backs[i], widths[i], totals[i] = 0.0, math.inf, math.inf, 0.0
    for m in range(x.shape[0]):
        own, target, along, against = x[m], projection[m], direction[m], pull[m]
        for i in range(shifts.size):
            shifts[i] += along * target[i] - against * own[i]
            totals[i] += own[i]
        if along != 0.0:
            room, reach = (backs if along > 0.0 else widths), 1.0 / abs(along)
            for i in range(shifts.size):
                room[i] = min(room[i], own[i] * reach)
    for i in range(shifts.size):
        widths[i] += backs[i]


@vector_kernel
def take_steps(x: np.ndarray, direction: np.ndarray, steps: np.ndarray) -> None:
    for m in range(x.shape[0]):
        own, along = x[m], direction[m]
        for i in range(own.size):
            own[i] = max(own[i] + along * steps[i], TINY)


@vector_kernel
def split_loadings(x: np.ndarray) -> np.ndarray:
    """Divide each column by its sum, in place, and return the sums."""
    totals = np.zeros(x.shape[1])
    for m in range(x.shape[0]):
        for i in range(totals.size):
            totals[i] += x[m, i]
    for m in range(x.shape[0]):
        for i in range(totals.size):
            x[m, i] = max(x[m, i] / totals[i], TINY)
    return totals
