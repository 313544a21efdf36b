"""Samplers' costlier moves: a slow run calls them up, and stands them down if they do not pay.

Nothing that is known beforehand tells whether they will. Their orders are kept in the samplers'
tuning, and so in a checkpoint.
"""

from collections.abc import Mapping

import attrs

from gibbsframe.core.schedule import Schedule
from gibbsframe.running.chain import Chain
from gibbsframe.running.diagnostics import APART_RHAT, Diagnostics, lack_of_draws
from gibbsframe.samplers.tuning import IS_SLOW

# They make a sweep about so many times as long, and stay for a gain of nearly as much.
COST, _LEAST_GAIN = 2.5, 2.0
# They are called up if a run looks set to need this many draws in all, and this many times those
# that it has.
_SLOW_DRAWS, _SLOW_GROWTH = 12_000, 3.0
_DRAWS_TO_BEAT = "draws_to_beat"

Orders = Mapping[str, float]
STAND_DOWN: Orders = {IS_SLOW: 0}


def orders_of(chain: Chain) -> Orders:
    """Those that stand; none before a call-up."""
    memory = next((own for own in chain.tuning.values() if IS_SLOW in own), {})
    return {key: memory[key] for key in (IS_SLOW, _DRAWS_TO_BEAT) if key in memory}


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


def call_up(checks: Diagnostics, length: int) -> Orders:
    """The ESS of chains that are far apart says nothing of their need, so it sets no mark."""
    if checks.worst_rhat > APART_RHAT:
        return {IS_SLOW: 1}
    return {IS_SLOW: 1, _DRAWS_TO_BEAT: length * lack_of_draws(checks) / _LEAST_GAIN}


def has_failed(chain: Chain, checks: Diagnostics, length: int) -> bool:
    mark = orders_of(chain).get(_DRAWS_TO_BEAT)
    return mark is not None and length * lack_of_draws(checks) > mark


def _steps(schedule: Schedule) -> list[str]:
    return [step.name for step in schedule.steps if getattr(step.sampler, "_has_reserve", False)]
