"""Pilots from several kinds of start, and the contest among their solutions."""

import math
from typing import ClassVar

import attrs
import numpy as np

from gibbsframe.core.engine import Engine, StepRunner
from gibbsframe.data.case import Case
from gibbsframe.data.subspace import Subspace
from gibbsframe.model import starts
from gibbsframe.model.posterior import Posterior
from gibbsframe.running import costly_moves
from gibbsframe.running.chain import Chain, generator
from gibbsframe.running.diagnostics import (
    Diagnostics,
)
from gibbsframe.running.plan import FULL, MOST_DRAWS, PILOT, WARMUP, Lengths, Plan, Planner
from gibbsframe.running.run import Run
from gibbsframe.running.spectral.recording import SpectralRecorder
from gibbsframe.running.spectral.rivalry import deficits, most_diverse_first
from gibbsframe.schedules.paper import PaperScan

_USUAL_CHAINS = 4
# Chains start their warm-up under this many times the noise variance, which spreads them out.
_DISPERSION = 4.0
# Scores are approximate, so a solution that scores lower by less than this may have as much mass.
NARROW_DEFICIT = 2.0


@attrs.frozen
class SpectralPlanner(Planner):
    """Only the chains that compete for the main mode go on."""

    posterior: Posterior
    recorder: SpectralRecorder
    run: Run
    most_deficit: ClassVar[float] = 1.0  # of a chain that still competes

    def nanoseconds(self, plan: Plan) -> float:
        """A rough guess at what a sweep takes on one core of today."""
        (count, bands), size = self.posterior.data.shape, self.posterior.n_sources
        plain = size * (0.5 * count * bands + (100.0 + 25.0 * size) * (count + bands))
        return plain * (costly_moves.COST if costly_moves.are_enabled(plan.chains[0]) else 1.0)

    def max_draws(self, plan: Plan) -> int:
        """By default, some twenty minutes' work at most."""
        affordable = round(5e10 / self.nanoseconds(plan), -3)
        return self.run.max_draws or int(np.clip(affordable, 1000, MOST_DRAWS))

    def after(self, plan: Plan, diagnostics: Diagnostics | None) -> Plan | None:
        if plan.stage == PILOT:
            chains = [attrs.evolve(chain, tuning={}) for chain in plan.chains]
            length = self.lengths.warmup * plan.length // self.lengths.pilot
            return self._dispersed(plan, chains, length)
        if plan.stage == WARMUP and self.may_warm_up(plan):
            is_short = np.count_nonzero(deficits(plan.chains) <= 1.0) < self.run.chains
            if is_short and _has_pilots(self.posterior, self.run):
                return self._dispersed(plan, plan.chains, 2 * plan.length)
        return super().after(plan, diagnostics)

    def _dispersed(self, plan: Plan, chains: list[Chain], length: int) -> Plan:
        annealing = (_DISPERSION * plan.noise_variance, plan.noise_variance)
        return attrs.evolve(self.warm_up(plan, chains, length), annealing=annealing)

    def ranked(self, chains: list[Chain]) -> tuple[list[Chain], list[Chain]]:
        behind = deficits(chains)
        ranked = [chains[number] for number in np.argsort(behind, kind="stable")]
        count = np.count_nonzero(behind <= self.most_deficit)
        leaders = most_diverse_first(
            ranked[:count], self.recorder.watched_rows, self.recorder.kinds
        )
        return leaders, ranked[count:]

    def without(self, plan: Plan, chains: list[Chain], dropped: list[Chain]) -> Plan:
        narrow = [
            chain.variables["abundances"][self.recorder.watched_rows]
            for chain, deficit in zip(chains, deficits(chains), strict=True)
            if chain in dropped and deficit <= NARROW_DEFICIT and plan.stage != PILOT
        ]
        return attrs.evolve(
            plan, dropped=plan.dropped + len(dropped), rivals=[*plan.rivals, *narrow]
        )


def begin(posterior: Posterior, case: Case, run: Run, lengths: Lengths = FULL) -> Plan:
    """The first stage of a run whose seed is set."""
    assert run.seed is not None
    space = Subspace.of(
        case._rough_observations(), min(posterior.n_sources, posterior.data.shape[0])
    )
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
        return attrs.evolve(Plan.warming(chains, run), noise_variance=noise)
    hottest = starts.hottest_variance(space)
    # Cleaner data take longer to cool, and more sources have further to slide while they do.
    difficulty = max(math.log10(hottest / noise) / 2, 1.0) * max(posterior.n_sources / 3, 1.0)
    length = (
        round(lengths.pilot * difficulty)
        if run.warmup is None
        else min(max(run.warmup // 3, 5), 300)
    )
    return Plan(PILOT, length, chains, noise, (hottest, noise))


def _has_pilots(posterior: Posterior, run: Run) -> bool:
    """The paper's start with the paper's schedule runs as published."""
    return run.start == "data" or not isinstance(posterior.schedule, PaperScan)


def _fit_priors(
    posterior: Posterior, variables: dict[str, np.ndarray], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Let parameters catch up with a start, before they can spoil it."""
    names = {name for block in posterior.blocks.values() for name in block.parameter_names}
    owners = posterior.declared.owners
    names.update(posterior.declared.added, (k for k in owners if owners[k] is posterior.likelihood))
    if "source" in posterior.blocks and posterior.blocks["source"].is_derived:
        names.add(posterior.blocks["source"].variable)
    steps = [step for step in posterior.schedule.steps if names.issuperset(step.writes)]
    engine = Engine(posterior.schedule, posterior.state(variables), rng)
    StepRunner("the start").run(steps * 15, engine.state, rng, 0.0)
    return engine.state.variables
