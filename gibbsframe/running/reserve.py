"""Samplers' costlier moves: a slow run calls them up, and stands them down unless they pay.

Nothing that is known beforehand tells whether they will. Their orders are kept in the samplers'
tuning, and so in a checkpoint.
"""

from collections.abc import Mapping

import attrs
import numpy as np

from gibbsframe.core.schedule import Schedule
from gibbsframe.running.chain import Chain
from gibbsframe.running.diagnostics import Diagnostics, lack_of_draws
from gibbsframe.samplers.tuning import IS_SLOW

# They make a sweep about so many times as long, and stay for a gain of nearly as much.
COST, _LEAST_GAIN = 2.5, 2.0
# They are called up if a run looks set to need this many draws in all, and this many times those
# that it has.
_SLOW_DRAWS, _SLOW_GROWTH = 12_000, 3.0
_SLOWEST_VALUES = 8
_EFFORT_BEFORE = "effort_before"

Orders = Mapping[str, object]
STAND_DOWN: Orders = {IS_SLOW: 0}


def orders_of(chain: Chain) -> Orders:
    """Those that stand; none before a call-up."""
    memory = next((own for own in chain.tuning.values() if IS_SLOW in own), {})
    return {key: memory[key] for key in (IS_SLOW, _EFFORT_BEFORE) if key in memory}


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


def call_up(effort: np.ndarray) -> Orders:
    return {IS_SLOW: 1, _EFFORT_BEFORE: effort}


def has_paid(chain: Chain, effort: np.ndarray) -> bool:
    before = orders_of(chain).get(_EFFORT_BEFORE, np.inf)
    return bool(np.any(before >= _LEAST_GAIN * effort))


def effort(checks: Diagnostics, length: int, stride: int) -> np.ndarray:
    """Two measures that grow with the sweeps that chains of this length need to converge.

    The ESS gives one, but is alike for all chains that have hardly mixed. Those still differ in
    the other: the variance of their slowest values over their mean squared jump.
    """
    ratios = []
    for name in ("abundances", "sources"):
        trace = checks.traces[name].reshape(*checks.traces[name].shape[:2], -1)
        pairs = trace[:, :-1:2] + trace[:, 1::2]  # or swinging to and fro would pass for progress
        jumps = np.mean(np.diff(pairs, axis=1) ** 2, axis=(0, 1))
        ratios += list(pairs.var(axis=(0, 1))[jumps > 0.0] / jumps[jumps > 0.0])
    slowness = stride * sum(sorted(ratios)[-_SLOWEST_VALUES:])
    return np.array([length * lack_of_draws(checks), slowness])


def _steps(schedule: Schedule) -> list[str]:
    return [step.name for step in schedule.steps if getattr(step.sampler, "_has_reserve", False)]
