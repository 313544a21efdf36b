"""The stages of a run, and the decisions between them.

Any pilots, then a warm-up, then draws, with a return to warm-up if the chains disagree. Decisions
depend on the draws alone, never on the clock or the workers, so a run repeats exactly.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.schedule import Schedule
from gibbsframe.running import costly_moves
from gibbsframe.running.chain import Chain, Sampled, generator
from gibbsframe.running.diagnostics import (
    APART_RHAT,
    Diagnostics,
    frozen,
    has_separate_modes,
    lack_of_draws,
    shortfalls,
)
from gibbsframe.running.recording import ENOUGH_DRAWS, Recorder, Store
from gibbsframe.running.run import Run
from gibbsframe.samplers.tuning import IS_SLOW

PILOT, WARMUP, DRAWS = "pilot runs", "warm-up", "draws"

_WARMUP_SWEEPS, _FIRST_DRAWS, MOST_DRAWS = 200, 300, 32_000
_MOST_WARMUPS = 4
# What has not moved by now, in any chain or between their modes, will not within any budget.
_HOPELESS_DRAWS = 900


class Lengths(NamedTuple):
    """Of the first stages, in sweeps, and how many more pilots there are than chains."""

    pilot: int
    warmup: int
    draws: int
    spare_pilots: int


FULL = Lengths(pilot=60, warmup=_WARMUP_SWEEPS, draws=_FIRST_DRAWS, spare_pilots=2)


@attrs.define
class Plan:
    """Where a run stands: every chain is to do `length` sweeps of the `stage`.

    `spares` compete as well, but there is no room for them. `dropped` counts those that fell
    behind, and `rivals` has the abundances of any that did so narrowly, after a warm-up.

    `origins`, if any, are the chains as their draws began, which have taken `seconds` since. A
    plan that was wound back to them had `made` so many draws before.
    """

    stage: str
    length: int
    chains: list[Chain]
    noise_variance: float = 0.0
    annealing: Sequence[float] = ()
    warmups: Sequence[int] = ()
    dropped: int = 0
    draws: Store | None = None
    traces: Store | None = None
    spares: Sequence[Chain] = ()
    rivals: Sequence[np.ndarray] = ()
    origins: Sequence[Chain] = ()
    seconds: float = 0.0
    made: int = 0

    @classmethod
    def warming(cls, chains: list[Chain], run: Run) -> "Plan":
        """The first stage of a run without pilots."""
        length = _WARMUP_SWEEPS if run.warmup is None else run.warmup
        return cls(WARMUP, length, chains, warmups=(length,))

    @property
    def figures(self) -> dict[str, dict[str, float]]:
        """The means of what each step has reported, over all chains."""
        totals: dict[str, dict[str, np.ndarray]] = {}
        for chain in self.chains:
            for step, figures in chain.totals.items():
                for name, pair in figures.items():
                    own = totals.setdefault(step, {})
                    own[name] = own.get(name, 0) + np.array(pair)
        return {
            step: {name: float(total / count) for name, (total, count) in figures.items()}
            for step, figures in totals.items()
        }

    def idle_steps(self, schedule: Schedule) -> dict[str, list[str]]:
        """Those that should have changed something but did not in some chain, with their writes."""
        idle = {name for chain in self.chains for name in chain.idle}
        steps = (step for step in schedule.steps if not step.sampler.may_stand_still)
        return {step.name: list(step.writes) for step in steps if step.name in idle}

    def wound_back(self) -> "Plan":
        """Without its draws, which going on from here makes again exactly."""
        assert self.draws and self.traces
        return attrs.evolve(
            self,
            chains=list(self.origins),
            origins=(),
            seconds=0.0,
            draws=self.draws.emptied(),
            traces=self.traces.emptied(),
        )

    def copy(self) -> "Plan":
        """With draws and moments of its own, for a result to use up."""
        assert self.draws
        chains = [attrs.evolve(own, moments=np.array(own.moments)) for own in self.chains]
        draws = attrs.evolve(self.draws, rows=self.draws.kept.copy())
        return attrs.evolve(self, chains=chains, draws=draws)


@attrs.frozen
class Planner:
    """Decides the next stage of a plan. `run.seed` is set."""

    posterior: Sampled
    recorder: Recorder
    run: Run
    lengths: ClassVar[Lengths] = FULL

    def needs_diagnostics(self, plan: Plan) -> bool:
        return plan.stage == DRAWS and self.run.draws is None

    def max_draws(self, plan: Plan) -> int:
        return self.run.max_draws or MOST_DRAWS

    def may_warm_up(self, plan: Plan) -> bool:
        return self.run.warmup is None and len(plan.warmups) < _MOST_WARMUPS

    def after(self, plan: Plan, diagnostics: Diagnostics | None) -> Plan | None:
        """The stage that follows a finished one, or None at the end of the run."""
        if plan.stage == WARMUP:
            return self.start_draws(plan)
        if self.run.draws is not None or diagnostics is None:
            return None
        budget, may_warm_up = self.max_draws(plan), self.may_warm_up(plan)
        if not shortfalls(diagnostics) or plan.length >= budget:
            return None
        chains = [attrs.evolve(chain, scores=()) for chain in plan.chains]
        if may_warm_up and max(plan.warmups, default=np.inf) < _WARMUP_SWEEPS:
            # A quick run's warm-up has hardly tuned the samplers.
            return self.warm_up(plan, chains, _WARMUP_SWEEPS)
        # The least of many noisy estimates overstates the lack, the more so the larger it is.
        growth = 1.1 * lack_of_draws(diagnostics) ** 0.75
        setting = self._new_setting(plan, diagnostics, min(growth * plan.length, budget))
        if setting.get(IS_SLOW):
            return self.warm_up(plan, chains, _WARMUP_SWEEPS, setting=setting)
        # Chains this far apart are still drifting, or were tuned in the wrong place.
        longer = 3 * max(plan.warmups[-1], _WARMUP_SWEEPS) if plan.warmups else 0
        is_apart = may_warm_up and diagnostics.worst_rhat > APART_RHAT and longer <= budget // 2
        if is_apart or setting:
            sweeps = longer if is_apart else _WARMUP_SWEEPS
            return self.warm_up(plan, chains, sweeps, setting=setting)
        is_divided = self.run.max_draws is None and has_separate_modes(diagnostics)
        if (is_divided or frozen(diagnostics)) and plan.length >= _HOPELESS_DRAWS:
            return None
        growth = float(np.clip(growth, 1.2, 3.0))
        return self.extend(plan, min(50 * math.ceil(plan.length * growth / 50), budget))

    def resumed(self, plan: Plan) -> Plan:
        """A saved plan, lengthened if more draws are asked for."""
        if plan.stage != DRAWS or self.run.draws is None:
            return plan
        if self.run.draws < (done := max(plan.made, *(c.done for c in plan.chains))):
            raise InputError(
                f"The saved run has {done} draws already; ask for at least as many, not "
                f"{self.run.draws}."
            )
        return self.extend(plan, self.run.draws)

    def start_draws(self, plan: Plan) -> Plan:
        leaders, losers = self.ranked(plan.chains)
        kept, steps = (leaders + losers)[: self.run.chains], self.posterior.schedule.steps
        chains = [
            attrs.evolve(chain, done=0, idle=[step.name for step in steps])
            for chain in plan.chains
            if chain in kept
        ]
        plan = self.without(plan, plan.chains, [c for c in losers if c not in kept])
        plan.spares = [*leaders[self.run.chains :], *plan.spares]
        draws, traces = self.empty_stores()
        first = max(self.lengths.draws, plan.warmups[-1] if plan.warmups else 0)
        begun = attrs.evolve(
            plan, stage=DRAWS, chains=chains, annealing=(), draws=draws, traces=traces
        )
        return self.extend(begun, self.run.draws or min(first, self.max_draws(plan)))

    def extend(self, plan: Plan, length: int) -> Plan:
        assert plan.draws and plan.traces
        plan.draws.make_room(length)
        plan.traces.make_room(length)
        return attrs.evolve(plan, length=length)

    def empty_stores(self, least: Sequence[int] = (1, 1)) -> tuple[Store, Store]:
        """For the draws and the traces, with room for the `least` rows of each."""
        chains, draw, trace = self.run.chains, self.recorder.draw.width, self.recorder.trace.width
        # The running means and variances come out of the budget first.
        room = max(self.run.memory * 1e6 / 8 / chains - 2 * draw, 0.0)
        room /= 2 if self.run.quick else 1  # which judges a copy of its draws
        traced = int(np.clip(room / 4 / trace, max(ENOUGH_DRAWS // chains, 32), ENOUGH_DRAWS))
        kept = max(int(min(room / (draw + trace), (room - traced * trace) / draw)), least[0])
        return Store.empty(chains, kept, draw), Store.empty(
            chains, max(kept, traced, least[1]), trace
        )

    def _new_setting(self, plan: Plan, checks: Diagnostics, needed: float) -> costly_moves.Setting:
        """Costly moves are enabled once at most, and judged by the first draws that follow."""
        chain, length, count = plan.chains[0], plan.length, self.run.chains
        if self.run.warmup is not None:
            return {}
        if not costly_moves.setting_of(chain):
            is_slow = costly_moves.are_needed(
                self.posterior.schedule, count * length, count * needed
            )
            return costly_moves.on_trial(checks, length) if is_slow else {}
        is_on_trial = costly_moves.are_enabled(chain) and length <= _FIRST_DRAWS
        has_failed = is_on_trial and costly_moves.have_failed(chain, checks, length)
        return costly_moves.DISABLED if has_failed else {}

    def warm_up(
        self,
        plan: Plan,
        chains: list[Chain],
        length: int,
        setting: costly_moves.Setting | None = None,
    ) -> Plan:
        """A warm-up of the chains that compete for the main mode, or of copies if too few do.

        The best of the other pilots come along, since they may be heading for another solution.
        """
        leaders, losers = self.ranked(chains)
        leaders += plan.spares
        is_first = plan.stage == PILOT and self.run.warmup != 0
        challengers = self.lengths.spare_pilots if is_first else 0
        taken = [leaders[number % len(leaders)] for number in range(self.run.chains)]
        setting = setting or costly_moves.setting_of(chains[0])
        chosen = [
            attrs.evolve(
                costly_moves.with_setting(chain, self.posterior.schedule, setting),
                generator=_fresh(self.run, 1 + len(plan.warmups), number),
                done=0,
                scores=(),
                totals={},
                moments=None,
                idle=(),
            )
            for number, chain in enumerate([*taken, *losers[:challengers]])
        ]
        length = length if self.run.warmup is None else self.run.warmup
        return attrs.evolve(
            self.without(plan, chains, losers[challengers:]),
            stage=WARMUP,
            length=length,
            chains=chosen,
            annealing=(),
            warmups=(*plan.warmups, length),
            draws=None,
            traces=None,
            spares=leaders[self.run.chains :],
        )

    def ranked(self, chains: list[Chain]) -> tuple[list[Chain], list[Chain]]:
        """Those that compete, the best and the most diverse first; then the rest, best first."""
        return list(chains), []

    def without(self, plan: Plan, chains: list[Chain], dropped: list[Chain]) -> Plan:
        """With a record of those of the chains that are dropped."""
        return plan


def _fresh(run: Run, *purpose: int) -> dict:
    assert run.seed is not None
    return dict(generator(run.seed, *purpose).bit_generator.state)
