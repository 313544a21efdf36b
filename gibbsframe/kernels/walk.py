"""A reversible walk along the ridge, made of the moves in `ridge`."""

import math

import numpy as np

from gibbsframe.kernels.compilation import kernel, scalar_kernel
from gibbsframe.kernels.ridge import Extras, Factor, Walker, log_likelihood, move, settle
from gibbsframe.kernels.variates import exponential, normal, opened, uniform

_LONGEST_SLICE = 12


@kernel
def walk(
    words: np.ndarray,
    walker: Walker,
    left: Factor,
    right: Factor,
    extras: Extras,
    directions: np.ndarray,
    steps: np.ndarray,
    turns: np.ndarray,
    reflect: bool,
) -> tuple[np.ndarray, float]:
    """Move along the directions numbered in `turns`, by Metropolis steps or by reflections.

    Returns each turn's acceptance, and the change in the stand-in's log likelihood.
    """
    rng = opened(words)
    before = log_likelihood(walker.sums[1])
    accepted = np.zeros(turns.size)
    for number in range(turns.size):
        direction, length = directions[turns[number]], random_length(rng, steps[turns[number]])
        if reflect:
            accepted[number] = _reflect(rng, walker, left, right, extras, direction, length)
        else:
            keep = exponential(rng) > -move(walker, left, right, extras, direction, length)
            settle(walker, keep)
            accepted[number] = keep
    return accepted, log_likelihood(walker.sums[1]) - before


@kernel
def shuffled_turns(words: np.ndarray, count: int, total: int) -> np.ndarray:
    """`total` turns that go through the directions in random order, so the walk is reversible."""
    rng = opened(words)
    turns = np.empty(total + count, np.int64)
    for first in range(0, total, count):
        for turn in range(count):
            place = first + int(uniform(rng) * (turn + 1))
            turns[first + turn] = turns[place]
            turns[place] = turn
    return turns[:total]


@scalar_kernel
def random_length(rng: np.ndarray, step: float) -> float:
    """Near ± step, which wastes no proposals on tiny moves (Yang and Rodríguez 2013)."""
    return math.copysign(step * math.exp(0.25 * normal(rng)), uniform(rng) - 0.5)


@scalar_kernel
def _reflect(
    rng: np.ndarray,
    walker: Walker,
    left: Factor,
    right: Factor,
    extras: Extras,
    direction: np.ndarray,
    length: float,
) -> float:
    """Jump to the mirror image within the slice, on the lattice that repeated moves make.

    That is its own inverse. It goes twice as far as a fresh draw would, which halves the
    autocorrelation when the draw of the sources keeps pulling the chain back.
    """
    slack, ahead, behind = exponential(rng), 0, 0
    for sign in (1.0, -1.0):
        height, count = slack, 0
        while ahead + count <= _LONGEST_SLICE:
            height += move(walker, left, right, extras, direction, sign * length)
            if not height > 0.0:
                break
            count += 1
        settle(walker, False)
        ahead, behind = (count, 0) if sign > 0.0 else (ahead, count)
    if ahead + behind <= _LONGEST_SLICE:
        for _ in range(abs(ahead - behind)):
            move(walker, left, right, extras, direction, length if ahead > behind else -length)
        settle(walker, True)
    return 0.5 * (min(ahead, 1) + min(behind, 1))
