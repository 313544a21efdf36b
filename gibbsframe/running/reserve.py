"""Samplers' costlier moves: a slow run calls them up, and stands them down unless they pay.

Nothing that is known beforehand tells whether they will. Their orders are kept in the samplers'
tuning, and so in a checkpoint.
"""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from gibbsframe.core.schedule import Schedule
from gibbsframe.running.chain import Chain
from gibbsframe.running.diagnostics import APART_RHAT, Diagnostics, lack_of_draws
from gibbsframe.samplers.tuning import IS_SLOW

# They make a sweep about so many times as long, and stay for a gain of nearly as much.
COST, _LEAST_GAIN = 2.5, 2.0
# They are called up if a run looks set to need this many draws in all, and this many times those
# that it has.
_SLOW_DRAWS, _SLOW_GROWTH = 12_000, 3.0
_SLOWEST_VALUES = 8
_NEED, _SLOWNESS = "need_before", "slowness_before"

Orders = Mapping[str, float]
STAND_DOWN: Orders = {IS_SLOW: 0}


def orders_of(chain: Chain) -> Orders:
    """Those that stand; none before a call-up."""
    memory = next((own for own in chain.tuning.values() if IS_SLOW in own), {})
    return {key: memory[key] for key in (IS_SLOW, _NEED, _SLOWNESS) if key in memory}


def is_in_use(chain: Chain) -> bool:
    return bool(orders_of(chain).get(IS_SLOW))


def given(chain: Chain, schedule: Schedule, orders: Orders) -> Chain:
    """The chain with these orders for each step that has a reserve."""
    steps = _steps(schedule) if orders else []
    changed = {step: {**chain.tuning.get(step, {}), **orders} for step in steps}
    return attrs.evolve(chain, tuning=chain.tuning | changed)


def is_needed(schedule: Schedule, draws: int, needed: float) -> bool:
    """Whether to call it up in a run of `draws` in all, which looks set to make `needed`."""
    return bool(_steps(schedule)) and needed >= max(_SLOW_DRAWS, _SLOW_GROWTH * draws)


def call_up(checks: Diagnostics, length: int, stride: int) -> Orders:
    """With a record of the draws so far: `length` in each chain, traced at that `stride`."""
    # The ESS is the better measure, but is alike for all chains that have hardly mixed.
    slowness = _slowness(checks, stride) if checks.worst_rhat > APART_RHAT else 0.0
    return {IS_SLOW: 1, _NEED: length * lack_of_draws(checks), _SLOWNESS: slowness}


def has_paid(chain: Chain, checks: Diagnostics, length: int, stride: int) -> bool:
    before = orders_of(chain)
    return before.get(_NEED, math.inf) > _LEAST_GAIN * length * lack_of_draws(checks) or before[
        _SLOWNESS
    ] > _LEAST_GAIN * _slowness(checks, stride)


def _slowness(checks: Diagnostics, stride: int) -> float:
    """The variance of the slowest values over their mean squared jump in a sweep."""
    ratios = []
    for name in ("abundances", "sources"):
        trace = checks.traces[name].reshape(*checks.traces[name].shape[:2], -1)
        pairs = trace[:, :-1:2] + trace[:, 1::2]  # or swinging to and fro would pass for progress
        jumps = np.mean(np.diff(pairs, axis=1) ** 2, axis=(0, 1))
        ratios += list(pairs.var(axis=(0, 1))[jumps > 0.0] / jumps[jumps > 0.0])
    return float(stride * sum(sorted(ratios)[-_SLOWEST_VALUES:]))


def _steps(schedule: Schedule) -> list[str]:
    return [step.name for step in schedule.steps if getattr(step.sampler, "_has_reserve", False)]
