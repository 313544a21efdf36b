"""Carries a campaign through its stages, in short batches, saving it along the way."""

import time
from collections.abc import Callable

import attrs

from gibbsframe.core.errors import SamplingError
from gibbsframe.core.interrupts import reliable_interrupts, uninterrupted
from gibbsframe.running.budget import Budget
from gibbsframe.running.campaign import DRAWS, PILOT, WARMUP, Campaign, Planner
from gibbsframe.running.chain import Batch, advance
from gibbsframe.running.diagnostics import Diagnostics
from gibbsframe.running.pacing import Pace
from gibbsframe.running.placement import open_workers
from gibbsframe.running.preloading import preload
from gibbsframe.running.workers import Workers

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
class Driver:
    """`campaign` is consistent between batches, so it can be saved whenever the run stops."""

    planner: Planner
    campaign: Campaign
    diagnose: Callable[[Campaign], Diagnostics]
    save: Callable[[Campaign], None] | None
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
        values, tasks = planner.posterior.data.values.size, len(self.campaign.chains)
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
            self.campaign.made = self.campaign.length
            self._save(wind_back=True)

    def has_time_for(self, following: Campaign) -> bool:
        """A further warm-up that could not be finished would only undo the last one."""
        if following.stage == WARMUP and len(following.warmups) > 1:
            return self._pace.has_time_for(following)
        return True

    def _next_stage(self) -> bool:
        campaign, planner = self.campaign, self.planner
        if self.out_of_time:
            return False
        self.diagnostics = None
        if planner.needs_diagnostics(campaign):
            self.diagnostics = self.diagnose(campaign)
        with uninterrupted():
            following = planner.after(campaign, self.diagnostics)
            if following and not self.has_time_for(following):
                if campaign.stage == DRAWS:
                    self.out_of_time = True
                    return False
                self._hurry()
                following = planner.start_draws(campaign)
            self.campaign = following or campaign
        return following is not None

    def _hurry(self) -> None:
        """The run departs from its plan, and a resumed one must go on from where it did."""
        self._save()
        self.save, self.is_hurried = None, True
        self._pace.budget.note_cut(_HURRIED)

    def _finish_stage(self, workers: Workers) -> None:
        campaign, run = self.campaign, self.planner.run
        chains = campaign.chains
        running: dict[int, tuple[int, float]] = {}
        self._note_origins()
        self._pace.begin(campaign.stage)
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
                if campaign.draws and campaign.traces:
                    campaign.draws.append(number, draws)
                    campaign.traces.append(number, traces)
            del chain, draws
            campaign.seconds += seconds
            if campaign.seconds > _AFFORDABLE_SECONDS:
                campaign.origins = ()
            if run.progress:
                done = sum(chain.done for chain in chains)
                stage = _REMAKING if done < campaign.made * len(chains) else campaign.stage
                run.progress(stage, done, campaign.length * len(chains))
            if time.perf_counter() > self._next_save:
                self._save(wind_back=campaign.seconds < _CHEAP_SECONDS)

    def _note_origins(self) -> None:
        campaign = self.campaign
        if campaign.stage != DRAWS:
            campaign.origins, campaign.made = (), 0
        elif not any(chain.done for chain in campaign.chains):
            campaign.origins = () if self.planner.run.keep_draws else list(campaign.chains)
            campaign.seconds = 0.0

    def _end_of_stage(self, running: dict[int, tuple[int, float]]) -> int:
        """The stage's length, or as much as there is time for with the chains left level."""
        campaign = self.campaign
        reached = max([own.done for own in campaign.chains] + [to for to, _ in running.values()])
        if campaign.stage == DRAWS:
            end = max(reached, _LEAST_DRAWS, campaign.made)
            self.out_of_time |= self._pace.budget.is_spent and end < campaign.length
            return end if self.out_of_time else campaign.length
        # One sweep more gives every chain a score at the new end.
        if (most := max(self._pace.affordable_length(campaign), reached + 1)) < campaign.length:
            self._hurry()
            campaign.length = int(most)
            if campaign.stage == WARMUP:
                campaign.warmups = (*campaign.warmups[:-1], campaign.length)
        return campaign.length

    def _batch(self, number: int, sweeps: int) -> Batch:
        campaign = self.campaign
        label = f"{'pilot chain' if campaign.stage == PILOT else 'chain'} {number + 1}"
        chain = campaign.chains[number]
        if campaign.draws and campaign.traces:
            return Batch(chain, label, sweeps, 0, (), campaign.draws.stride, campaign.traces.stride)
        return Batch(chain, label, sweeps, campaign.length, campaign.annealing)

    def _save(self, wind_back: bool = False) -> None:
        began, campaign = time.perf_counter(), self.campaign
        if self.save:
            wind_back &= bool(campaign.origins) and not self.planner.run.keep_draws
            self.save(campaign.wound_back() if wind_back else campaign)
        ended = time.perf_counter()
        self._next_save = ended + max(_CHECKPOINT_SECONDS, (ended - began) / _CHECKPOINT_SHARE)
