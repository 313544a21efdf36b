"""The stages of a quick run: short at first, and longer for as long as the answer has not settled.

What has settled is judged on a result, so the caller does that between the stages.
"""

import attrs
import numpy as np

from gibbsframe.running.chain import Chain
from gibbsframe.running.costly_moves import ENABLED
from gibbsframe.running.diagnostics import APART_RHAT, Diagnostics
from gibbsframe.running.plan import PILOT, WARMUP, Lengths, Plan
from gibbsframe.running.spectral.planning import NARROW_DEFICIT, SpectralPlanner

QUICK = Lengths(pilot=30, warmup=50, draws=50, spare_pilots=0)

# Each chain may have about a second's work in its kernels, within these numbers of sweeps.
_NANOSECONDS, _LEAST_SWEEPS, _MOST_SWEEPS = 1e9, 1000, 4000


@attrs.frozen
class QuickPlanner(SpectralPlanner):
    lengths = QUICK
    most_deficit = NARROW_DEFICIT  # a rival must stay, to agree or to show that the answer is open

    def needs_diagnostics(self, plan: Plan) -> bool:
        return False

    def after(self, plan: Plan, diagnostics: Diagnostics | None) -> Plan | None:
        """Every start gets to draw once, since one that scores lower may give the same answer."""
        if plan.stage == PILOT:
            chains = plan.chains
            if len(chains) == self.run.chains:
                chains = [attrs.evolve(chain, scores=()) for chain in chains]
            return super().after(attrs.evolve(plan, chains=chains), None)
        return self.start_draws(plan) if plan.stage == WARMUP else None

    def lengthened(self, plan: Plan, checks: Diagnostics) -> Plan | None:
        """What follows draws that have not settled; None if the run has no budget for more."""
        run, length = self.run, plan.length
        budget = np.clip(_NANOSECONDS / self.nanoseconds(plan), _LEAST_SWEEPS, _MOST_SWEEPS)
        # Each earlier warm-up was followed by as many draws.
        room = run.max_draws or int(budget) - sum(plan.warmups) - sum(plan.warmups[:-1])
        # Chains that are far apart are still drifting, or were tuned in the wrong place.
        if checks.worst_rhat > APART_RHAT and run.warmup is None:
            if 5 * length > room:
                return None
            return self.warm_up(plan, plan.chains, 2 * length, ENABLED)
        return self.extend(plan, min(3 * length, room)) if room > length else None

    def ranked(self, chains: list[Chain]) -> tuple[list[Chain], list[Chain]]:
        """A second start always goes on, since copies of one agree whatever the truth."""
        leaders, losers = super().ranked(chains)
        others = [own for own in (*leaders, *losers) if own.ancestor != leaders[0].ancestor]
        if others and others[0] in losers:
            return [*leaders, others[0]], [own for own in losers if own is not others[0]]
        return leaders, losers
