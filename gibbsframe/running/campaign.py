"""The stages of a run, and the decisions between them.

Pilots from several kinds of start, then a warm-up of the best, then draws, with a return to
warm-up if the chains disagree. Decisions depend on the draws alone, never on the clock or the
workers, so a run repeats exactly.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from gibbsframe.core.engine import Engine, StepRunner
from gibbsframe.core.errors import InputError
from gibbsframe.data.subspace import Subspace
from gibbsframe.model import starts
from gibbsframe.model.posterior import Posterior
from gibbsframe.running import reserve
from gibbsframe.running.chain import Chain, generator
from gibbsframe.running.diagnostics import (
    APART_RHAT,
    Diagnostics,
    frozen,
    has_separate_modes,
    lack_of_draws,
    shortfalls,
)
from gibbsframe.running.recording import ENOUGH_DRAWS, Recorder
from gibbsframe.running.rivalry import lags, most_diverse_first
from gibbsframe.running.run import Run
from gibbsframe.running.store import Store
from gibbsframe.samplers.tuning import IS_SLOW
from gibbsframe.schedules.paper import PaperScan

PILOT, WARMUP, DRAWS = "pilot runs", "warm-up", "draws"

_WARMUP_SWEEPS, _FIRST_DRAWS, _USUAL_CHAINS = 200, 300, 4
_MOST_WARMUPS = 4
# What has not moved by now, in any chain or between their modes, will not within any budget.
_HOPELESS_DRAWS = 900
# Chains start their warm-up under this many times the noise variance, which spreads them out.
_DISPERSION = 4.0
# Scores are approximate, so a solution that lags by less than this may have as much mass.
NARROW_LAG = 2.0


class Lengths(NamedTuple):
    """Of the first stages, in sweeps, and how many more pilots there are than chains."""

    pilot: int
    warmup: int
    draws: int
    spare_pilots: int


FULL = Lengths(pilot=60, warmup=_WARMUP_SWEEPS, draws=_FIRST_DRAWS, spare_pilots=2)


@attrs.define
class Campaign:
    """Where a run stands: every chain is to do `length` sweeps of the `stage`.

    `spares` compete as well, but there is no room for them. `dropped` counts those that fell
    behind, and `rivals` has the abundances of any that did so narrowly, after a warm-up.

    `origins`, if any, are the chains as their draws began, which have taken `seconds` since. A
    campaign that was wound back to them had `made` so many draws before.
    """

    stage: str
    length: int
    chains: list[Chain]
    noise_variance: float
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

    def wound_back(self) -> "Campaign":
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

    def copy(self) -> "Campaign":
        """With draws and moments of its own, for a result to use up."""
        assert self.draws
        chains = [attrs.evolve(own, moments=np.array(own.moments)) for own in self.chains]
        draws = attrs.evolve(self.draws, rows=self.draws.kept.copy())
        return attrs.evolve(self, chains=chains, draws=draws)


@attrs.frozen
class Planner:
    """Decides a campaign's stages. `run.seed` is set."""

    posterior: Posterior
    recorder: Recorder
    run: Run
    lengths: ClassVar[Lengths] = FULL
    most_lag: ClassVar[float] = 1.0  # of a chain that still competes

    def needs_diagnostics(self, campaign: Campaign) -> bool:
        return campaign.stage == DRAWS and self.run.draws is None

    def nanoseconds(self, campaign: Campaign) -> float:
        """A rough guess at what a sweep takes on one core of today."""
        (count, bands), size = self.posterior.data.shape, self.posterior.n_sources
        plain = size * (0.5 * count * bands + (100.0 + 25.0 * size) * (count + bands))
        return plain * (reserve.COST if reserve.is_in_use(campaign.chains[0]) else 1.0)

    def max_draws(self, campaign: Campaign) -> int:
        """By default, some twenty minutes' work at most."""
        affordable = round(5e10 / self.nanoseconds(campaign), -3)
        return self.run.max_draws or int(np.clip(affordable, 1000, 32_000))

    def after(self, campaign: Campaign, diagnostics: Diagnostics | None) -> Campaign | None:
        """The stage that follows a finished one, or None at the end of the run."""
        if campaign.stage == PILOT:
            chains = [attrs.evolve(chain, tuning={}) for chain in campaign.chains]
            length = self.lengths.warmup * campaign.length // self.lengths.pilot
            return self.warm_up(campaign, chains, length)
        may_warm_up = self.run.warmup is None and len(campaign.warmups) < _MOST_WARMUPS
        if campaign.stage == WARMUP:
            is_short = np.count_nonzero(lags(campaign.chains) <= 1.0) < self.run.chains
            if is_short and may_warm_up and _has_pilots(self.posterior, self.run):
                return self.warm_up(campaign, campaign.chains, 2 * campaign.length)
            return self.start_draws(campaign)
        if self.run.draws is not None or diagnostics is None:
            return None
        budget = self.max_draws(campaign)
        if not shortfalls(diagnostics) or campaign.length >= budget:
            return None
        chains = [attrs.evolve(chain, scores=()) for chain in campaign.chains]
        if may_warm_up and max(campaign.warmups, default=np.inf) < _WARMUP_SWEEPS:
            # A quick run's warm-up has hardly tuned the samplers.
            return self.warm_up(campaign, chains, _WARMUP_SWEEPS, disperse=False)
        # The least of many noisy estimates overstates the lack, the more so the larger it is.
        growth = 1.1 * lack_of_draws(diagnostics) ** 0.75
        orders = self._new_orders(campaign, diagnostics, min(growth * campaign.length, budget))
        if orders.get(IS_SLOW):
            return self.warm_up(campaign, chains, _WARMUP_SWEEPS, disperse=False, orders=orders)
        # Chains this far apart are still drifting, or were tuned in the wrong place.
        longer = 3 * max(campaign.warmups[-1], _WARMUP_SWEEPS) if campaign.warmups else 0
        is_apart = may_warm_up and diagnostics.worst_rhat > APART_RHAT and longer <= budget // 2
        if is_apart or orders:
            sweeps = longer if is_apart else _WARMUP_SWEEPS
            return self.warm_up(campaign, chains, sweeps, disperse=False, orders=orders)
        is_divided = self.run.max_draws is None and has_separate_modes(diagnostics)
        if (is_divided or frozen(diagnostics)) and campaign.length >= _HOPELESS_DRAWS:
            return None
        growth = float(np.clip(growth, 1.2, 3.0))
        return self.extend(campaign, min(50 * math.ceil(campaign.length * growth / 50), budget))

    def resumed(self, campaign: Campaign) -> Campaign:
        """A saved campaign, lengthened if more draws are asked for."""
        if campaign.stage != DRAWS or self.run.draws is None:
            return campaign
        if self.run.draws < (done := max(campaign.made, *(c.done for c in campaign.chains))):
            raise InputError(
                f"The saved run has {done} draws already; ask for at least as many, not "
                f"{self.run.draws}."
            )
        return self.extend(campaign, self.run.draws)

    def start_draws(self, campaign: Campaign) -> Campaign:
        leaders, laggards = self.ranked(campaign.chains)
        kept, steps = (leaders + laggards)[: self.run.chains], self.posterior.schedule.steps
        chains = [
            attrs.evolve(chain, done=0, idle=[step.name for step in steps])
            for chain in campaign.chains
            if chain in kept
        ]
        campaign = self._without(campaign, campaign.chains, [c for c in laggards if c not in kept])
        campaign.spares = [*leaders[self.run.chains :], *campaign.spares]
        draws, traces = self.empty_stores()
        first = max(self.lengths.draws, campaign.warmups[-1] if campaign.warmups else 0)
        begun = attrs.evolve(
            campaign, stage=DRAWS, chains=chains, annealing=(), draws=draws, traces=traces
        )
        return self.extend(begun, self.run.draws or min(first, self.max_draws(campaign)))

    def extend(self, campaign: Campaign, length: int) -> Campaign:
        assert campaign.draws and campaign.traces
        campaign.draws.make_room(length)
        campaign.traces.make_room(length)
        return attrs.evolve(campaign, length=length)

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

    def _new_orders(self, campaign: Campaign, checks: Diagnostics, needed: float) -> reserve.Orders:
        """The reserve is called up once at most, and judged by the first draws that follow."""
        chain, length, count = campaign.chains[0], campaign.length, self.run.chains
        if self.run.warmup is not None:
            return {}
        if not reserve.orders_of(chain):
            is_slow = reserve.is_needed(self.posterior.schedule, count * length, count * needed)
            return reserve.call_up(checks, length) if is_slow else {}
        is_on_trial = reserve.is_in_use(chain) and length <= _FIRST_DRAWS
        has_failed = is_on_trial and reserve.has_failed(chain, checks, length)
        return reserve.STAND_DOWN if has_failed else {}

    def warm_up(
        self,
        campaign: Campaign,
        chains: list[Chain],
        length: int,
        disperse: bool = True,
        orders: reserve.Orders | None = None,
    ) -> Campaign:
        """A warm-up of the chains that compete for the main mode, or of copies if too few do.

        The best pilots that lag come along, since they may be on their way to another solution.
        """
        leaders, laggards = self.ranked(chains)
        leaders += campaign.spares
        is_first = campaign.stage == PILOT and self.run.warmup != 0
        challengers = self.lengths.spare_pilots if is_first else 0
        taken = [leaders[number % len(leaders)] for number in range(self.run.chains)]
        orders = orders or reserve.orders_of(chains[0])
        chosen = [
            attrs.evolve(
                reserve.given(chain, self.posterior.schedule, orders),
                generator=_fresh(self.run, 1 + len(campaign.warmups), number),
                done=0,
                scores=(),
                totals={},
                moments=None,
                idle=(),
            )
            for number, chain in enumerate([*taken, *laggards[:challengers]])
        ]
        length = length if self.run.warmup is None else self.run.warmup
        noise = campaign.noise_variance
        return attrs.evolve(
            self._without(campaign, chains, laggards[challengers:]),
            stage=WARMUP,
            length=length,
            chains=chosen,
            annealing=(_DISPERSION * noise, noise) if disperse else (),
            warmups=(*campaign.warmups, length),
            draws=None,
            traces=None,
            spares=leaders[self.run.chains :],
        )

    def ranked(self, chains: list[Chain]) -> tuple[list[Chain], list[Chain]]:
        """Those that compete, the best and the most diverse first; then the rest, best first."""
        behind = lags(chains)
        ranked = [chains[number] for number in np.argsort(behind, kind="stable")]
        count = np.count_nonzero(behind <= self.most_lag)
        leaders = most_diverse_first(
            ranked[:count], self.recorder.watched_rows, self.recorder.kinds
        )
        return leaders, ranked[count:]

    def _without(self, campaign: Campaign, chains: list[Chain], dropped: list[Chain]) -> Campaign:
        """With a record of those of the chains that are dropped."""
        narrow = [
            chain.variables["abundances"][self.recorder.watched_rows]
            for chain, lag in zip(chains, lags(chains), strict=True)
            if chain in dropped and lag <= NARROW_LAG and campaign.stage != PILOT
        ]
        return attrs.evolve(
            campaign, dropped=campaign.dropped + len(dropped), rivals=[*campaign.rivals, *narrow]
        )


def begin(posterior: Posterior, run: Run, lengths: Lengths = FULL) -> Campaign:
    """The first stage of a run whose seed is set."""
    assert run.seed is not None
    space = Subspace.of(posterior.rough_data(), min(posterior.n_sources, posterior.data.shape[0]))
    space.check_rank(posterior.n_sources - int(posterior.known.whole_sources.sum()))
    noise = space.noise_variance
    has_pilots, chains = _has_pilots(posterior, run), []
    pilots = max(run.chains, _USUAL_CHAINS) + lengths.spare_pilots
    for number in range(pilots if has_pilots else run.chains):
        rng = generator(run.seed, 0, number)
        if not has_pilots:
            variables = starts.start_from_prior(posterior, rng)
        elif run.start == "prior":
            variables = _fit_priors(posterior, starts.start_at_random(posterior, space, rng), rng)
        else:
            variables = starts.start_from_data(posterior, space, rng, number)
            variables = _fit_priors(posterior, variables, rng)
        chains.append(Chain(variables, dict(rng.bit_generator.state), ancestor=number))
    if not has_pilots:
        length = _WARMUP_SWEEPS if run.warmup is None else run.warmup
        return Campaign(WARMUP, length, chains, noise, warmups=(length,))
    hottest = starts.hottest_variance(space)
    # Cleaner data take longer to cool, and more sources have further to slide while they do.
    difficulty = max(math.log10(hottest / noise) / 2, 1.0) * max(posterior.n_sources / 3, 1.0)
    length = (
        round(lengths.pilot * difficulty)
        if run.warmup is None
        else min(max(run.warmup // 3, 5), 300)
    )
    return Campaign(PILOT, length, chains, noise, (hottest, noise))


def _has_pilots(posterior: Posterior, run: Run) -> bool:
    """The paper's start with the paper's schedule runs as published."""
    return run.start == "data" or not isinstance(posterior.schedule, PaperScan)


def _fit_priors(
    posterior: Posterior, variables: dict[str, np.ndarray], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Let parameters catch up with a start, before they can spoil it."""
    names = {name for block in posterior.blocks.values() for name in block.parameter_names}
    names.update(posterior.declared.added)
    if "source" in posterior.blocks and posterior.blocks["source"].is_derived:
        names.add(posterior.blocks["source"].variable)
    steps = [step for step in posterior.schedule.steps if names.issuperset(step.writes)]
    engine = Engine(posterior.schedule, posterior.state(variables), rng)
    StepRunner("the start").run(steps * 15, engine.state, rng, 0.0)
    return engine.state.variables


def _fresh(run: Run, *purpose: int) -> dict:
    assert run.seed is not None
    return dict(generator(run.seed, *purpose).bit_generator.state)
