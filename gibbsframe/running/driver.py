"""Carries a campaign through its stages, in short batches, saving it along the way."""

import time
from collections.abc import Callable

import attrs

from gibbsframe.core.errors import SamplingError
from gibbsframe.core.interrupts import reliable_interrupts, uninterrupted
from gibbsframe.running.campaign import DRAWS, PILOT, Campaign, Planner
from gibbsframe.running.chain import Batch, advance
from gibbsframe.running.diagnostics import Diagnostics
from gibbsframe.running.placement import open_workers
from gibbsframe.running.preloading import preload
from gibbsframe.running.workers import Workers

_BATCH_SECONDS = 0.25
_LEAST_DRAWS = 10
# Checkpoints come at least this many seconds apart, and take at most this share of the time.
_CHECKPOINT_SECONDS, _CHECKPOINT_SHARE = 1.0, 0.03
# Unless all are to be kept, draws stay out of a checkpoint while making them again would take less
# than this many seconds of one worker: the first during a run, the second once it has finished.
_CHEAP_SECONDS, _AFFORDABLE_SECONDS = 10.0, 600.0
_REMAKING = "earlier draws, made again"


@attrs.define
class Driver:
    """`campaign` is consistent between batches, so it can be saved whenever the run stops."""

    planner: Planner
    campaign: Campaign
    diagnose: Callable[[Campaign], Diagnostics]
    save: Callable[[Campaign], None] | None
    began: float
    diagnostics: Diagnostics | None = None
    out_of_time: bool = False
    _batch_sweeps: float = 2.0
    _next_save: float = 0.0

    def run(self) -> None:
        planner, run = self.planner, self.planner.run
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
                ) as workers,
            ):
                self._finish_stage(workers)
                while self._next_stage():
                    self._finish_stage(workers)
        except (KeyboardInterrupt, SamplingError):
            self._save()
            raise
        if self.out_of_time:
            self._save()
        else:
            self.campaign.made = self.campaign.length
            self._save(wind_back=True)

    def _next_stage(self) -> bool:
        campaign = self.campaign
        if self.out_of_time and campaign.stage == DRAWS:
            return False
        self.diagnostics = None
        if campaign.stage == DRAWS and self.planner.run.draws is None:
            self.diagnostics = self.diagnose(campaign)
        with uninterrupted():
            if self.out_of_time:
                # A few draws still give a result, but a resumed run must finish its warm-up.
                self._save()
                self.save = None
            if self.out_of_time and campaign.stage != PILOT:
                done = [*campaign.warmups[:-1], min(chain.done for chain in campaign.chains)]
                following: Campaign | None = self.planner.start_draws(
                    attrs.evolve(campaign, warmups=done)
                )
            else:
                following = self.planner.after(campaign, self.diagnostics)
            self.campaign = following or campaign
        return following is not None

    def _finish_stage(self, workers: Workers) -> None:
        campaign, run = self.campaign, self.planner.run
        chains = campaign.chains
        running: dict[int, tuple[int, float]] = {}
        self._note_origins()
        workers.tidy()
        while True:
            end = self._end_of_stage(running)
            idle = [n for n, chain in enumerate(chains) if chain.done < end and n not in running]
            # Serving the chain that is furthest behind first makes them all finish together.
            for number in sorted(idle, key=lambda n: chains[n].done)[
                : workers.width - len(running)
            ]:
                left = end - chains[number].done
                sweeps = -(-left // max(round(left / self._batch_sweeps), 1))
                running[number] = (chains[number].done + sweeps, time.perf_counter())
                workers.submit(number, advance, self._batch(number, sweeps))
            if not running:
                return
            number, (chain, draws, traces) = workers.next_finished()
            seconds = time.perf_counter() - running.pop(number)[1]
            pace = (chain.done - chains[number].done) / seconds
            self._batch_sweeps = max(min(_BATCH_SECONDS * pace, 8 * self._batch_sweeps), 4.0)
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
        """The stage's length or, once time is up, the least that leaves the chains level."""
        campaign, limit = self.campaign, self.planner.run.max_seconds
        self.out_of_time |= limit is not None and time.perf_counter() - self.began > limit
        if not self.out_of_time:
            return campaign.length
        if campaign.stage != DRAWS:
            return 0
        reached = [chain.done for chain in campaign.chains] + [to for to, _ in running.values()]
        return min(max(*reached, _LEAST_DRAWS, campaign.made), campaign.length)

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
