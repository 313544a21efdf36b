"""Hamiltonian Monte Carlo along the whole ridge at once.

A shear holds an entry near zero at the cost of the fit, so where sources are alike, or a background
could compensate for it, its moves are far shorter than the posterior is wide. These are not, but
they cost several times as much.
"""

import math

import attrs
import numpy as np

from gibbsframe.core.state import State
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.ridge.flow import Flow, draw_units, fit_metrics
from gibbsframe.samplers.ridge.surrogate import surrogate
from gibbsframe.samplers.tuning import adapted_steps
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES

# Half a turn about a Gaussian, in its sds, ends opposite the start.
_REACH, _MOST_STEPS = 3.0, 8
_FIRST_STEP, _ACCEPTANCE = 0.3, 0.65
_DAMPING, _MEMORY = 1e-4, 80


@attrs.frozen
class HamiltonianMove(JointMove):
    """Leapfrog steps along the flow, on the surrogate in `state.tuning`, and one exact check."""

    needs_gaussian = True

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        amounts = blocks["abundance"]
        has_scale = blocks.gamma_scale and amounts.prior.support == "simplex"
        if amounts.shape[0] == 1 or amounts.free is not None or blocks.has_known_sources:
            return "several sources, and no known values"
        if not (amounts.has_natural_form and blocks["source"].has_natural_form):
            return "priors with natural parameters"
        if blocks.has_other_additions or (blocks.effects[MULTIPLIES_ABUNDANCES] and not has_scale):
            return "no addition to the sources but a background, and no factor but a Gamma scale"
        return None

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        if state.warming_up:
            state.tuning["metrics"] = fit_metrics(state, self.blocks)
        return {"glided": _travel(self.flow(state, draw_units(state, self.blocks, rng)), rng)}

    def flow(self, state: State, units: np.ndarray) -> Flow:
        curves = self.blocks.background_curves
        return Flow(self.blocks, state, state.tuning["metrics"], units, surrogate(state), *curves)

    def _written(self) -> tuple[str, ...]:
        scale = self.blocks.gamma_scale
        return (*super()._written(), scale.variable) if scale else super()._written()


def _travel(flow: Flow, rng: np.random.Generator) -> float:
    """Move the flow's state or leave it; returns the chance that it had of moving."""
    state, start = flow.state, flow.start()
    tuning, path = state.tuning, [flow.slopes(start)]
    chance = 0.0
    if "whitener" in tuning:
        whitener, usual = tuning["whitener"], tuning.get("glide_step", _FIRST_STEP)
        step, momentum = usual * rng.uniform(0.6, 1.2), rng.standard_normal(len(whitener))
        point, gain = start, 0.5 * momentum @ momentum - flow.log_prior(start)
        for _ in range(min(round(_REACH / usual), _MOST_STEPS)):
            momentum = momentum + 0.5 * step * whitener @ path[-1]
            point, log_jacobian = flow.step(point, step * momentum @ whitener)
            gain += log_jacobian
            if not gain > -math.inf:
                break
            path.append(flow.slopes(point))
            momentum = momentum + 0.5 * step * whitener @ path[-1]
        else:
            trial = flow.state_at(point)
            gain += flow.log_prior(point) - 0.5 * momentum @ momentum
            # From the products that the steps before and after need anyway.
            gain -= state["source_likelihood"].log_density(state["sources"])
            gain += trial["abundance_likelihood"].log_density(trial["abundances"].T)
            chance = math.exp(min(float(gain), 0.0)) if gain > -math.inf else 0.0
        if is_kept := rng.random() < chance:
            state.adopt(trial)
        path = path if is_kept else path[:1]
        if state.warming_up:
            surplus = chance - _ACCEPTANCE
            tuning["glide_step"] = float(adapted_steps(state, usual, surplus, (0.4, 0.1), 1.5))
    if state.warming_up:
        _learn_whitener(state, np.array(path))
    return chance


def _learn_whitener(state: State, slopes: np.ndarray) -> None:
    """Take the mass matrix from the slopes' covariance, which is the density's mean curvature.

    It is learnt far sooner than the covariance of a slow chain.
    """
    tuning = state.tuning
    count = tuning["glides"] = int(tuning.get("glides", 0)) + 1
    share, gaps = max(1.0 / count, 1.0 / _MEMORY), slopes - tuning.get("slope", slopes[0])
    tuning["slope"] = tuning.get("slope", slopes[0]) + max(share, 0.1) * gaps.mean(axis=0)
    curvature = (1.0 - share) * tuning.get("curvature", 0.0) + share * gaps.T @ gaps / len(gaps)
    tuning["curvature"] = curvature
    if count % 4 == 0:
        # While there are few slopes, their correlations are not to be trusted.
        doubt = _DAMPING + min(0.2 * len(curvature) / count, 1.0) ** 2
        sds = np.sqrt(np.diag(curvature)) + 1e-100
        lower = np.linalg.cholesky(curvature / np.outer(sds, sds) + doubt * np.eye(sds.size))
        tuning["whitener"] = np.linalg.inv(lower) / sds
