"""An sd for each cell, as the user states it."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.data.case import Case
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.likelihood import Likelihood
from gibbsframe.priors.hyperpriors import Normal
from gibbsframe.samplers.variable import Variable


@register("likelihood", "uncertainties")
@attrs.frozen
class StatedNoise(Likelihood):
    """Gaussian noise with the sds of --uncertainties, times one factor that is learnt.

    The factor's logarithm is normal around 0, with the sd `spread`.
    """

    spread: float = attrs.field(default=2.0, validator=attrs.validators.gt(0))

    def variables(self, data: Spectra, n_sources: int) -> dict[str, Variable]:
        return {
            "noise_log_factor": Variable((), Normal(0.0, self.spread), nuisance=True),
            "noise_factor": Variable(
                compute=lambda noise_log_factor: np.exp(noise_log_factor), nuisance=True
            ),
        }

    def log_density(self, data: Any, signal: Any, uncertainties: Any, noise_factor: Any) -> Any:
        sd = noise_factor * uncertainties
        return -0.5 * ((data - signal) / sd) ** 2 - np.log(sd)

    def draw(self, rng: Any, signal: Any, uncertainties: Any, noise_factor: Any) -> np.ndarray:
        return rng.normal(signal, noise_factor * uncertainties)

    def precision(self, uncertainties: np.ndarray, noise_factor: np.ndarray) -> np.ndarray:
        return noise_factor**-2.0 / np.square(uncertainties)

    def rough_sd(self, case: Case, signal: np.ndarray) -> np.ndarray:
        stated = case.uncertainties
        if stated is None:  # which is refused once the model is put together
            return np.ones(signal.shape)
        return np.where(np.isnan(case.spectra.values), np.nanmedian(stated[stated > 0]), stated)

    def samplers(self, blocks: Any) -> dict[str, ConditionalSampler]:
        return {"noise_factor": FactorSampler(self.spread)}

    def summary(self, result: Any) -> Iterator[str]:
        yield f"The noise is taken to be {result.mean('noise_factor'):.3g} times the uncertainties."


@attrs.frozen
class FactorSampler(ConditionalSampler):
    """Proposes the factor from its likelihood, and accepts by its prior."""

    spread: float
    reads = ("cell_terms", "data")
    writes = ("noise_log_factor",)

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        old, data = state["noise_log_factor"], state["data"]
        count = data.values.size - data.missing_rows.size
        squares = max(-2.0 * state["cell_terms"].sum(), 1e-100)  # at the present factor
        new = old + 0.5 * np.log(squares / rng.chisquare(count))
        accepted = rng.standard_exponential() > 0.5 * (new**2 - old**2) / self.spread**2
        if accepted:
            state["noise_log_factor"] = new
        return {"acceptance": accepted}
