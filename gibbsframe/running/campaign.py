"""The stages of a run, and the decisions between them.

Pilots from several kinds of start, then a warm-up of the best, then draws, with a return to
warm-up if the chains disagree. Decisions depend on the draws alone, never on the clock or the
workers, so a run repeats exactly.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.subspace import Subspace
from gibbsframe.model import starts
from gibbsframe.model.posterior import Posterior
from gibbsframe.running.chain import Batch, Chain, engine_for, generator
from gibbsframe.running.diagnostics import LEAST_ESS, Diagnostics, shortfalls
from gibbsframe.running.recording import Recorder
from gibbsframe.running.run import Run
from gibbsframe.running.store import Store

PILOT, WARMUP, DRAWS = "pilot runs", "warm-up", "draws"

_PILOT_SWEEPS, _WARMUP_SWEEPS, _FIRST_DRAWS = 60, 200, 300
_MOST_WARMUPS = 4
# Chains start their warm-up under this many times the noise variance, which spreads them out.
_DISPERSION = 4.0


@attrs.define
class Campaign:
    """Where a run stands: every chain is to do `length` sweeps of the `stage`."""

    stage: str
    length: int
    chains: list[Chain]
    noise_variance: float
    annealing: Sequence[float] = ()
    warmups: Sequence[int] = ()
    dropped: int = 0
    draws: Store | None = None
    traces: Store | None = None


@attrs.frozen
class Planner:
    """Decides a campaign's stages. `run.seed` is set."""

    posterior: Posterior
    recorder: Recorder
    run: Run

    @property
    def max_draws(self) -> int:
        """By default, a few minutes' work at most on one core of today."""
        (count, bands), size = self.posterior.data.shape, self.posterior.n_sources
        nanoseconds = size * (0.5 * count * bands + (100.0 + 25.0 * size) * (count + bands))
        return self.run.max_draws or int(np.clip(round(5e10 / nanoseconds, -3), 1000, 32_000))

    def after(self, campaign: Campaign, diagnostics: Diagnostics | None) -> Campaign | None:
        """The stage that follows a finished one, or None at the end of the run."""
        if campaign.stage == PILOT:
            chains = [attrs.evolve(chain, tuning={}) for chain in campaign.chains]
            return self._warm_up(
                campaign, chains, _WARMUP_SWEEPS * campaign.length // _PILOT_SWEEPS
            )
        may_warm_up = self.run.warmup is None and len(campaign.warmups) < _MOST_WARMUPS
        if campaign.stage == WARMUP:
            if (
                may_warm_up
                and self.run.start == "data"
                and len(_leaders(campaign.chains)) < self.run.chains
            ):
                return self._warm_up(campaign, campaign.chains, 2 * campaign.length)
            return self.start_draws(campaign)
        if self.run.draws is not None or diagnostics is None:
            return None
        if not shortfalls(diagnostics) or campaign.length >= self.max_draws:
            return None
        least = max(diagnostics.least_ess, 1.0)
        # Chains this far apart are still drifting, or were tuned in the wrong place.
        longer = 3 * max(campaign.warmups[-1], _WARMUP_SWEEPS) if campaign.warmups else 0
        if may_warm_up and diagnostics.worst_rhat > 1.3 and longer <= self.max_draws // 2:
            chains = [attrs.evolve(chain, scores=()) for chain in campaign.chains]
            return self._warm_up(campaign, chains, longer, disperse=False)
        growth = float(np.clip(1.15 * LEAST_ESS / least, 1.25, 3.0))
        return self.extend(
            campaign, min(50 * math.ceil(campaign.length * growth / 50), self.max_draws)
        )

    def resumed(self, campaign: Campaign) -> Campaign:
        """A saved campaign, lengthened if more draws are asked for."""
        if campaign.stage != DRAWS or self.run.draws is None:
            return campaign
        if self.run.draws < (done := max(chain.done for chain in campaign.chains)):
            raise InputError(
                f"The saved run has {done} draws already; ask for at least as many, not "
                f"{self.run.draws}."
            )
        return self.extend(campaign, self.run.draws)

    def start_draws(self, campaign: Campaign) -> Campaign:
        chains = [attrs.evolve(chain, done=0) for chain in campaign.chains]
        draws, traces = self.empty_stores()
        first = max(_FIRST_DRAWS, campaign.warmups[-1] if campaign.warmups else 0)
        begun = attrs.evolve(
            campaign, stage=DRAWS, chains=chains, annealing=(), draws=draws, traces=traces
        )
        return self.extend(begun, self.run.draws or min(first, self.max_draws))

    def extend(self, campaign: Campaign, length: int) -> Campaign:
        assert campaign.draws and campaign.traces
        campaign.draws.make_room(length)
        campaign.traces.make_room(length)
        return attrs.evolve(campaign, length=length)

    def empty_stores(self) -> tuple[Store, Store]:
        chains, draw, trace = self.run.chains, self.recorder.draw.width, self.recorder.trace.width
        # The running means and variances come out of the budget first.
        room = max(self.run.memory * 1e6 / 8 / chains - 2 * draw, 0.0)
        traced = int(np.clip(room / 4 / trace, 512, 2048))
        kept = max(int(min(room / (draw + trace), (room - traced * trace) / draw)), 1)
        return Store.empty(chains, kept, draw), Store.empty(chains, max(kept, traced), trace)

    def _warm_up(
        self, campaign: Campaign, chains: list[Chain], length: int, disperse: bool = True
    ) -> Campaign:
        """A warm-up of the chains that compete for the main mode, and of copies if too few do."""
        leaders = _leaders(chains)
        dropped = campaign.dropped + len(chains) - len(leaders)
        if campaign.stage != PILOT:
            leaders.sort(key=chains.index)
        chosen = [
            attrs.evolve(
                leaders[number % len(leaders)],
                generator=_fresh(self.run, 1 + len(campaign.warmups), number),
                done=0,
                scores=(),
                totals={},
                moments=None,
            )
            for number in range(self.run.chains)
        ]
        length = length if self.run.warmup is None else self.run.warmup
        noise = campaign.noise_variance
        annealing = (_DISPERSION * noise, noise) if disperse else ()
        return Campaign(
            WARMUP, length, chosen, noise, annealing, (*campaign.warmups, length), dropped
        )


def begin(posterior: Posterior, run: Run) -> Campaign:
    """The first stage of a run whose seed is set."""
    assert run.seed is not None
    space = Subspace.of(posterior.data, posterior.n_sources)
    space.check_rank()
    noise = space.noise_variance
    if run.start == "prior":
        rngs = [generator(run.seed, 0, number) for number in range(run.chains)]
        chains = [_chain(starts.start_from_prior(posterior, rng), rng) for rng in rngs]
        length = _WARMUP_SWEEPS if run.warmup is None else run.warmup
        return Campaign(WARMUP, length, chains, noise, warmups=(length,))
    chains = []
    for kind in range(max(run.chains + 2, 6)):
        rng = generator(run.seed, 0, kind)
        chains.append(
            _fit_priors(posterior, _chain(starts.start_from_data(posterior, space, rng, kind), rng))
        )
    hottest = starts.hottest_variance(space)
    # Cleaner data take longer to cool, and more sources have further to slide while they do.
    difficulty = max(math.log10(hottest / noise) / 2, 1.0) * max(posterior.n_sources / 3, 1.0)
    length = (
        round(_PILOT_SWEEPS * difficulty)
        if run.warmup is None
        else min(max(run.warmup // 3, 5), 300)
    )
    return Campaign(PILOT, length, chains, noise, (hottest, noise))


def _chain(variables: dict[str, np.ndarray], rng: np.random.Generator) -> Chain:
    return Chain(variables, dict(rng.bit_generator.state))


def _fit_priors(posterior: Posterior, chain: Chain) -> Chain:
    """Let parameters catch up with a start, before they can spoil it."""
    names = {name for block in posterior.blocks.values() for name in block.parameter_names}
    names.update(posterior.declared.added)
    if "source" in posterior.blocks and posterior.blocks["source"].is_derived:
        names.add(posterior.blocks["source"].variable)
    steps = [step for step in posterior.schedule.steps if names.issuperset(step.writes)]
    engine = engine_for(posterior, Batch(chain, "the start", 0))
    engine._runner.run(steps * 15, engine.state, engine.rng, 0.0)
    return _chain(engine.state.variables, engine.rng)


def _fresh(run: Run, *purpose: int) -> dict:
    assert run.seed is not None
    return dict(generator(run.seed, *purpose).bit_generator.state)


def _leaders(chains: list[Chain]) -> list[Chain]:
    """The chains whose score cannot be told from the best one's, best first."""
    if not all(chain.scores for chain in chains):
        return list(chains)
    means = np.array([np.mean(chain.scores) for chain in chains])
    if not np.isfinite(means).any():
        return list(chains)
    scores = [chain.scores for chain, mean in zip(chains, means, strict=True) if np.isfinite(mean)]
    error = np.median([np.std(own) / math.sqrt(max(len(own) - 1, 1)) for own in scores])
    return [
        chains[at] for at in np.argsort(-means) if means[at] >= means.max() - 8.0 * error - 10.0
    ]
