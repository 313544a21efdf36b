"""The sampler for abundances that are a function of a few parameters, such as rate constants."""

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import splines
from gibbsframe.kernels.compilation import TINY, readonly
from gibbsframe.kernels.warp import shift_rows
from gibbsframe.samplers.joint import JointMove


@register("sampler", "derived-metropolis")
@attrs.frozen
class DerivedMetropolis(JointMove):
    """A random walk on the logarithms of the latent variables of a "derived" abundance prior.

    The sources follow their least-squares fit, through the warp near zero; held still, they would
    pin the parameters down far more tightly than the data do.
    """

    proposals: int = attrs.field(default=2, validator=attrs.validators.ge(1))

    def __attrs_post_init__(self) -> None:
        if self.blocks and self.blocks["abundance"].prior.support != "derived":
            raise InputError("The sampler 'derived-metropolis' needs a derived abundance prior.")

    @property
    def writes(self) -> tuple[str, ...]:
        if not self.blocks:
            return ()
        return (self.blocks["source"].variable, "abundances", *self._names)

    @property
    def _names(self) -> tuple[str, ...]:
        block = self.blocks["abundance"]
        return tuple(map(block.name, block._latents))

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        tuning = state.tuning
        position = np.log(np.concatenate([np.ravel(state[name]) for name in self._names]))
        if state.warming_up:
            self._observe(state, position)
        if "root" not in tuning:
            return None
        current, accepted = state, 0
        density, fitted = self._log_target(state), _least_squares(state)
        for _ in range(self.proposals):
            step = tuning["step"] * tuning["root"] @ rng.standard_normal(position.size)
            trial = current.copy()
            self._set_parameters(trial, rng, position + step)
            new_fitted = _least_squares(trial)
            log_jacobian = step.sum() + self._shift_sources(trial, new_fitted - fitted)
            target = self._log_target(trial)
            keep = bool(rng.standard_exponential() > density - target - log_jacobian)
            if keep:
                current, density, fitted, position = trial, target, new_fitted, position + step
            accepted += keep
            if state.warming_up:
                pace = 0.4 if state.warmup_progress < 0.85 else 0.08
                tuning["step"] = min(tuning["step"] * np.exp(pace * (keep - 0.3)), 1.0)
        for name in self.writes if accepted else ():
            state[name] = current[name]
        return {"acceptance": accepted / self.proposals}

    def _observe(self, state: State, position: np.ndarray) -> None:
        """Learn the shape of the proposal from recent positions, and the width of the warp."""
        tuning, identity = state.tuning, np.eye(position.size)
        deviation = position - tuning.get("mean", position)
        covariance = 0.98 * tuning.get("covariance", 0.0) + 0.02 * np.outer(deviation, deviation)
        shape = covariance / (np.trace(covariance) + 1e-300) + 0.01 * identity
        gram, _, weights = state["source_likelihood"]
        if (basis := self.blocks["source"]._layout.basis) is not None:
            weights = splines.gather(basis, weights[None])[0]
        tuning.update(
            mean=position - 0.9 * deviation,
            covariance=covariance,
            root=np.linalg.cholesky(shape),
            step=tuning.get("step", 0.05),
            widths=1.0 / np.sqrt(np.outer(np.diag(gram), weights) + 1e-12),
        )

    def _set_parameters(self, state: State, rng: np.random.Generator, position: np.ndarray) -> None:
        block, first = self.blocks["abundance"], 0
        for name in self._names:
            old = state[name]
            state[name] = np.exp(position[first : first + old.size]).reshape(old.shape)
            first += old.size
        size = block.values(state).shape
        block.assign(
            state,
            np.maximum(block.prior.draw(rng, size, **block.arguments(state)), TINY, order="C"),
        )

    def _shift_sources(self, state: State, change: np.ndarray) -> float:
        block = self.blocks["source"]
        if "known_sources" in state:
            change = np.where(np.isnan(state["known_sources"]), change, 0.0)
        if block._layout.basis is not None:
            change = splines.local_means(block._layout.basis, change)
        moved, log_jacobian = shift_rows(
            block.values(state), readonly(change), readonly(state.tuning["widths"])
        )
        block.assign(state, moved)
        return log_jacobian

    def _log_target(self, state: State) -> float:
        with np.errstate(all="ignore"):
            priors = sum(self.blocks[role].log_prior(state) for role in ("source", "abundance"))
        return priors + state["source_likelihood"].log_density(state["sources"])


def _least_squares(state: State) -> np.ndarray:
    """The sources that fit best, held back where the abundances say next to nothing of them."""
    gram, projection, weights = state["source_likelihood"]
    return np.linalg.solve(
        gram + np.eye(len(gram)) * (0.01 / weights.mean() + 1e-12 * np.trace(gram)), projection
    )
