"""The stages of a quick run: short at first, and longer for as long as the answer has not settled.

What has settled is judged on a result, so the caller does that between the stages.
"""

import attrs
import numpy as np

from gibbsframe.running.campaign import NARROW_LAG, PILOT, WARMUP, Campaign, Lengths, Planner
from gibbsframe.running.chain import Chain
from gibbsframe.running.diagnostics import APART_RHAT, Diagnostics
from gibbsframe.samplers.tuning import IS_SLOW

QUICK = Lengths(pilot=30, warmup=50, draws=50, spare_pilots=0)

# Each chain may have about a second's work in its kernels, within these numbers of sweeps.
_NANOSECONDS, _LEAST_SWEEPS, _MOST_SWEEPS = 1e9, 1000, 4000


@attrs.frozen
class QuickPlanner(Planner):
    lengths = QUICK
    most_lag = NARROW_LAG  # a rival must stay, to agree or to show that the answer is open

    def needs_diagnostics(self, campaign: Campaign) -> bool:
        return False

    def after(self, campaign: Campaign, diagnostics: Diagnostics | None) -> Campaign | None:
        """Every start gets to draw once, since one that scores lower may give the same answer."""
        if campaign.stage == PILOT:
            chains = campaign.chains
            if len(chains) == self.run.chains:
                chains = [attrs.evolve(chain, scores=()) for chain in chains]
            return super().after(attrs.evolve(campaign, chains=chains), None)
        return self.start_draws(campaign) if campaign.stage == WARMUP else None

    def lengthened(self, campaign: Campaign, checks: Diagnostics) -> Campaign | None:
        """What follows draws that have not settled; None if the run has no budget for more."""
        run, length = self.run, campaign.length
        budget = np.clip(_NANOSECONDS / self.nanoseconds(campaign), _LEAST_SWEEPS, _MOST_SWEEPS)
        # Each earlier warm-up was followed by as many draws.
        room = run.max_draws or int(budget) - sum(campaign.warmups) - sum(campaign.warmups[:-1])
        # Chains that are far apart are still drifting, or were tuned in the wrong place.
        if checks.worst_rhat > APART_RHAT and run.warmup is None:
            if 5 * length > room:
                return None
            return self.warm_up(campaign, campaign.chains, 2 * length, False, {IS_SLOW: 1})
        return self.extend(campaign, min(3 * length, room)) if room > length else None

    def ranked(self, chains: list[Chain]) -> tuple[list[Chain], list[Chain]]:
        """A second start always goes on, since copies of one agree whatever the truth."""
        leaders, laggards = super().ranked(chains)
        others = [own for own in (*leaders, *laggards) if own.ancestor != leaders[0].ancestor]
        if others and others[0] in laggards:
            return [*leaders, others[0]], [own for own in laggards if own is not others[0]]
        return leaders, laggards
