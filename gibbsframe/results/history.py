"""What the course of a run says about its verdict, which the draws alone cannot show."""

from typing import Any

import numpy as np

from gibbsframe.running.plan import Plan
from gibbsframe.running.spectral.planning import SpectralPlanner
from gibbsframe.running.spectral.rivalry import distance

# A rival lies this many times further from the mean than any of a sample of the draws, and at
# least at this angle.
_APART, _LEAST_ANGLE, _SAMPLED_DRAWS = 3.0, 0.02, 25


def course_of(planner: SpectralPlanner, plan: Plan, abundances: np.ndarray) -> dict[str, Any]:
    """As fields of `Notes`. `abundances` are the traces of the chains of the main solution."""
    assert plan.draws and plan.traces
    return {
        "draws": min(chain.done for chain in plan.chains),
        "warmups": list(plan.warmups),
        "thinning": plan.draws.stride,
        "trace_thinning": plan.traces.stride,
        "is_ess_sampled": not planner.recorder.keeps_enough,
        "ancestors": [chain.ancestor for chain in plan.chains],
        "dropped_starts": plan.dropped,
        "spare_starts": len(plan.spares),
        "rivals": _count_rivals(plan, abundances, planner.recorder.kinds),
        "idle_steps": _idle_steps(planner, plan),
        "figures": plan.figures,
    }


def _count_rivals(plan: Plan, abundances: np.ndarray, kinds: np.ndarray) -> int:
    if not plan.rivals:
        return 0
    draws = abundances.reshape(-1, *abundances.shape[2:])
    mean, sample = draws.mean(axis=0), draws[:: -(-len(draws) // _SAMPLED_DRAWS)]
    reach = max(_APART * max(distance(mean, own, kinds) for own in sample), _LEAST_ANGLE)
    return sum(distance(mean, rival, kinds) > reach for rival in plan.rivals)


def _idle_steps(planner: SpectralPlanner, plan: Plan) -> dict[str, list[str]]:
    """The steps that changed nothing in some chain, with the unknown variables that they write."""
    posterior = planner.posterior
    amounts = posterior.blocks["abundance"]
    free = np.ones(amounts.shape) if amounts.free is None else amounts.free
    is_settled = not amounts.is_derived and free.sum(axis=0).max() <= posterior.sums_to_one
    found = plan.idle_steps(posterior.schedule)
    return {k: own for k, own in found.items() if not (is_settled and "abundances" in own)}
