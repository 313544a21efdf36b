"""Carries a plan through its stages, in short batches and within its time, saving it on the way."""

import math
import time
from collections.abc import Callable

import attrs

from gibbsframe.core.errors import SamplingError
from gibbsframe.core.interrupts import reliable_interrupts, uninterrupted
from gibbsframe.running.budget import Budget
from gibbsframe.running.chain import Batch, advance
from gibbsframe.running.diagnostics import Diagnostics
from gibbsframe.running.plan import DRAWS, PILOT, WARMUP, Plan, Planner
from gibbsframe.running.preloading import preload
from gibbsframe.running.workers.local import Workers
from gibbsframe.running.workers.placement import open_workers

_BATCH_SECONDS, _LEAST_BATCHES = 0.25, 25
# Of the time that is left when the stage begins.
_SHARES = {PILOT: 0.35, WARMUP: 0.5}
# A stage keeps to its plan for this much of its share, since only that work can be resumed.
_PATIENCE = 0.6
_LEAST_DRAWS = 10
# Checkpoints come at least this many seconds apart, and take at most this share of the time.
_CHECKPOINT_SECONDS, _CHECKPOINT_SHARE = 1.0, 0.03
# Unless all are to be kept, draws stay out of a checkpoint while making them again would take less
# than this many seconds of one worker: the first during a run, the second once it has finished.
_CHEAP_SECONDS, _AFFORDABLE_SECONDS = 10.0, 600.0
_REMAKING = "earlier draws, made again"
STOPPED_EARLY = "The draws were stopped early."
_HURRIED = "The search for the best start and the warm-up were shortened."


@attrs.define
class Pace:
    """`sweeps_a_second` are those of all the workers together, and are infinite until measured."""

    budget: Budget
    batch_sweeps: float = 2.0
    sweeps_a_second: float = math.inf
    _share: Budget = attrs.field(factory=Budget)
    _patience: Budget = attrs.field(factory=Budget)
    _began: float = 0.0
    _sweeps: int = 0

    def begin(self, stage: str) -> None:
        self._share = self.budget.share(_SHARES.get(stage, 1.0))
        self._patience = self._share.share(_PATIENCE)
        self._began, self._sweeps = time.perf_counter(), 0

    def note_batch(self, sweeps: int, seconds: float) -> None:
        wanted = min(_BATCH_SECONDS, self.budget.left / _LEAST_BATCHES)
        self.batch_sweeps = max(min(wanted * sweeps / seconds, 8 * self.batch_sweeps), 4.0)
        self._sweeps += sweeps
        self.sweeps_a_second = self._sweeps / (time.perf_counter() - self._began)

    def affordable_length(self, plan: Plan) -> float:
        """For the pilots or the warm-up that is under way."""
        if not self._patience.is_spent:
            return math.inf
        more = self._share.left * self.sweeps_a_second if self._sweeps else 0.0
        return (sum(chain.done for chain in plan.chains) + more) // len(plan.chains)

    def has_time_for(self, warmup: Plan) -> bool:
        seconds = warmup.length * len(warmup.chains) / self.sweeps_a_second
        return seconds < _SHARES[WARMUP] * self.budget.left


@attrs.define
class Driver:
    """`plan` is consistent between batches, so it can be saved whenever the run stops."""

    planner: Planner
    plan: Plan
    diagnose: Callable[[Plan], Diagnostics]
    save: Callable[[Plan], None] | None
    diagnostics: Diagnostics | None = None
    out_of_time: bool = False
    is_hurried: bool = False
    _pace: Pace = attrs.field(factory=lambda: Pace(Budget()))
    _next_save: float = 0.0

    def run(self, budget: Budget) -> None:
        planner, run = self.planner, self.planner.run
        self._pace.budget = budget
        shared = (planner.posterior, planner.recorder)
        self._save()
        values, tasks = planner.posterior.size, len(self.plan.chains)
        try:
            with (
                reliable_interrupts(),
                open_workers(
                    shared,
                    run.jobs,
                    run.scheduler,
                    tasks,
                    values,
                    lambda: preload(shared, self._batch(0, 1), run.jobs),
                    budget,
                ) as workers,
            ):
                self._finish_stage(workers)
                while self._next_stage():
                    self._finish_stage(workers)
        except (KeyboardInterrupt, SamplingError):
            self._save()
            raise
        if self.out_of_time:
            budget.note_cut(STOPPED_EARLY)
            self._save()
        else:
            self.plan.made = self.plan.length
            self._save(wind_back=True)

    def has_time_for(self, following: Plan) -> bool:
        """A further warm-up that could not be finished would only undo the last one."""
        if following.stage == WARMUP and len(following.warmups) > 1:
            return self._pace.has_time_for(following)
        return True

    def _next_stage(self) -> bool:
        plan, planner = self.plan, self.planner
        if self.out_of_time:
            return False
        self.diagnostics = None
        if planner.needs_diagnostics(plan):
            self.diagnostics = self.diagnose(plan)
        with uninterrupted():
            following = planner.after(plan, self.diagnostics)
            if following and not self.has_time_for(following):
                if plan.stage == DRAWS:
                    self.out_of_time = True
                    return False
                self._hurry()
                following = planner.start_draws(plan)
            self.plan = following or plan
        return following is not None

    def _hurry(self) -> None:
        """The run departs from its plan, and a resumed one must go on from where it did."""
        self._save()
        self.save, self.is_hurried = None, True
        self._pace.budget.note_cut(_HURRIED)

    def _finish_stage(self, workers: Workers) -> None:
        plan, run = self.plan, self.planner.run
        chains = plan.chains
        running: dict[int, tuple[int, float]] = {}
        self._note_origins()
        self._pace.begin(plan.stage)
        workers.tidy()
        while True:
            end = self._end_of_stage(running)
            idle = [n for n, chain in enumerate(chains) if chain.done < end and n not in running]
            # Serving the chain that is furthest behind first makes them all finish together.
            for number in sorted(idle, key=lambda n: chains[n].done)[
                : workers.width - len(running)
            ]:
                left = end - chains[number].done
                sweeps = -(-left // max(round(left / self._pace.batch_sweeps), 1))
                running[number] = (chains[number].done + sweeps, time.perf_counter())
                workers.submit(number, advance, self._batch(number, sweeps))
            if not running:
                return
            number, (chain, draws, traces) = workers.next_finished()
            seconds = time.perf_counter() - running.pop(number)[1]
            self._pace.note_batch(chain.done - chains[number].done, seconds)
            with uninterrupted():
                chains[number] = chain
                if plan.draws and plan.traces:
                    plan.draws.append(number, draws)
                    plan.traces.append(number, traces)
            del chain, draws
            plan.seconds += seconds
            if plan.seconds > _AFFORDABLE_SECONDS:
                plan.origins = ()
            if run.progress:
                done = sum(chain.done for chain in chains)
                stage = _REMAKING if done < plan.made * len(chains) else plan.stage
                run.progress(stage, done, plan.length * len(chains))
            if time.perf_counter() > self._next_save:
                self._save(wind_back=plan.seconds < _CHEAP_SECONDS)

    def _note_origins(self) -> None:
        plan = self.plan
        if plan.stage != DRAWS:
            plan.origins, plan.made = (), 0
        elif not any(chain.done for chain in plan.chains):
            plan.origins = () if self.planner.run.keep_draws else list(plan.chains)
            plan.seconds = 0.0

    def _end_of_stage(self, running: dict[int, tuple[int, float]]) -> int:
        """The stage's length, or as much as there is time for with the chains left level."""
        plan = self.plan
        reached = max([own.done for own in plan.chains] + [to for to, _ in running.values()])
        if plan.stage == DRAWS:
            end = max(reached, _LEAST_DRAWS, plan.made)
            self.out_of_time |= self._pace.budget.is_spent and end < plan.length
            return end if self.out_of_time else plan.length
        # One sweep more gives every chain a score at the new end.
        if (most := max(self._pace.affordable_length(plan), reached + 1)) < plan.length:
            self._hurry()
            plan.length = int(most)
            if plan.stage == WARMUP:
                plan.warmups = (*plan.warmups[:-1], plan.length)
        return plan.length

    def _batch(self, number: int, sweeps: int) -> Batch:
        plan = self.plan
        label = f"{'pilot chain' if plan.stage == PILOT else 'chain'} {number + 1}"
        chain = plan.chains[number]
        if plan.draws and plan.traces:
            return Batch(chain, label, sweeps, 0, (), plan.draws.stride, plan.traces.stride)
        return Batch(chain, label, sweeps, plan.length, plan.annealing)

    def _save(self, wind_back: bool = False) -> None:
        began, plan = time.perf_counter(), self.plan
        if self.save:
            wind_back &= bool(plan.origins) and not self.planner.run.keep_draws
            self.save(plan.wound_back() if wind_back else plan)
        ended = time.perf_counter()
        self._next_save = ended + max(_CHECKPOINT_SECONDS, (ended - began) / _CHECKPOINT_SHARE)
