"""What the course of a run says about its verdict, which the draws alone cannot show."""

from typing import Any

import numpy as np

from gibbsframe.running.campaign import Campaign, Planner
from gibbsframe.running.rivalry import distance

# A rival lies this many times further from the mean than any of a sample of the draws, and at
# least at this angle.
_APART, _LEAST_ANGLE, _SAMPLED_DRAWS = 3.0, 0.02, 25


def history(planner: Planner, campaign: Campaign, abundances: np.ndarray) -> dict[str, Any]:
    """As plain values. `abundances` are the traces of the chains of the main solution."""
    return {
        "ancestors": [chain.ancestor for chain in campaign.chains],
        "spare_starts": len(campaign.spares),
        "rivals": _count_rivals(campaign, abundances, planner.recorder.kinds),
        "idle_steps": _idle_steps(planner, campaign),
    }


def _count_rivals(campaign: Campaign, abundances: np.ndarray, kinds: np.ndarray) -> int:
    if not campaign.rivals:
        return 0
    draws = abundances.reshape(-1, *abundances.shape[2:])
    mean, sample = draws.mean(axis=0), draws[:: -(-len(draws) // _SAMPLED_DRAWS)]
    reach = max(_APART * max(distance(mean, own, kinds) for own in sample), _LEAST_ANGLE)
    return sum(distance(mean, rival, kinds) > reach for rival in campaign.rivals)


def _idle_steps(planner: Planner, campaign: Campaign) -> dict[str, list[str]]:
    """The steps that changed nothing in some chain, with the unknown variables that they write."""
    posterior, found = planner.posterior, {}
    amounts = posterior.blocks["abundance"]
    free = np.ones(amounts.shape) if amounts.free is None else amounts.free
    is_settled = not amounts.is_derived and free.sum(axis=0).max() <= posterior.sums_to_one
    idle = {name for chain in campaign.chains for name in chain.idle}
    for step in posterior.schedule.steps:
        if step.name in idle and not getattr(step.sampler, "_may_rest", False):
            found[step.name] = list(step.writes)
    return {k: own for k, own in found.items() if not (is_settled and "abundances" in own)}
