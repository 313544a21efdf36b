"""A tiny version of a model, from whose joint distribution states and data can be drawn."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

import attrs
import numpy as np

from gibbsframe.core.engine import StepRunner, check_step
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import provides
from gibbsframe.core.registry import name_of
from gibbsframe.core.schedule import Schedule, Step
from gibbsframe.core.state import State
from gibbsframe.data.case import Recipe
from gibbsframe.data.observations import Observations
from gibbsframe.data.preprocessing import prepare
from gibbsframe.data.spectra import Spectra
from gibbsframe.model import prior_draws
from gibbsframe.model.cells import Measured
from gibbsframe.model.data_draws import draw_data
from gibbsframe.model.likelihood import parameters_of
from gibbsframe.model.model import Model
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.suiting import is_gaussian
from gibbsframe.model.wiring import wire
from gibbsframe.priors.structured import AbundancePrior
from gibbsframe.samplers.likelihood import KNOWN_PRECISION
from gibbsframe.samplers.variable import (
    ADDS_TO_DATA,
    FILLS_GAPS,
    MULTIPLIES_ABUNDANCES,
    MULTIPLIES_NOISE,
    TRANSFORMS_SIGNAL,
    aligned,
)

MIXTURES, BANDS = 4, 8
# Of the sources' spread: noise at which both the prior and the data shape the posterior.
NOISE_SHARE = 0.3


@attrs.frozen(eq=False)
class TinyModel:
    """`noise` is the typical noise sd, and `gaps` marks the values that are missing."""

    posterior: Posterior = attrs.field(repr=False)
    noise: float
    gaps: np.ndarray = attrs.field(repr=False)

    @classmethod
    def of(
        cls,
        model: Model,
        missing: bool,
        shape: tuple[int, ...],
        noise_share: float = NOISE_SHARE,
        labels: Sequence[str] | None = None,
    ) -> "TinyModel":
        """`shape` is (mixtures, bands, sources), or of an image (rows, columns, bands, sources)."""
        *grid, bands, size = shape
        count = max(math.prod(grid), size)
        rng = np.random.default_rng(0)
        # Smooth dummy values, from which a prior may choose such things as its knots.
        values = (
            1.0
            + rng.random((count, 1)) * np.linspace(0, 1, bands)
            + 0.1 * rng.random((count, bands))
        )
        gaps = np.zeros(values.shape, dtype=bool)
        gaps[[0, 0, -1], [0, -1, 1]] = missing
        times = labels or [f"{0.5 * row:g}" for row in range(count)]
        recipe = Recipe()
        if not is_gaussian(likelihood := cast(Any, model.noise)):
            values = np.ceil(3.0 * values) if likelihood.support == "counts" else values
            if "uncertainties" in parameters_of(likelihood):
                recipe = Recipe(uncertainties=0.03 * 30.0 ** rng.random(values.shape))
        values = np.where(gaps, np.nan, values)
        is_image = len(grid) == 2
        spectra = (
            Spectra(values.reshape(*grid, bands)) if is_image else Spectra(values, labels=times)
        )
        posterior = wire(model, prepare(spectra, recipe), size, unit=1.0)
        for block in posterior.blocks.values():
            if block.is_coupled and not provides(block.prior, "draw"):
                raise InputError(
                    f"The checks need exact draws from the prior {name_of(block.prior)!r}, and "
                    f"cannot make them of a density that couples entries. Give it a `draw`."
                )
            if isinstance(block.prior, AbundancePrior) and not block.prior.draws_exactly(
                block.shape
            ):
                raise InputError(
                    f"The checks need exact draws from the prior {name_of(block.prior)!r}, which "
                    f"it cannot make for {count} mixtures. Give them a smaller `shape`."
                )
        states = [posterior.state(prior_draws.draw_variables(posterior, rng)) for _ in range(15)]
        spread = np.median(
            [np.std(own["peaks" if "peaks" in own else "sources"]) for own in states]
        )
        noise = float(np.clip(noise_share * spread, 1e-3, 1e3))
        if posterior.noise:
            parts = (posterior.noise.for_testing(noise), *posterior.parts[1:])
            owners = posterior.declared.owners
            owners |= {name: parts[0] for name in owners if owners[name] is posterior.noise}
            posterior = attrs.evolve(posterior, parts=parts)
        return cls(posterior, noise, gaps)

    @property
    def schedule(self) -> Schedule:
        return self.posterior.schedule

    def draw(self, rng: np.random.Generator) -> State:
        """Variables from the prior, with data from the likelihood."""
        for _ in range(200):
            with np.errstate(all="ignore"):
                posterior, variables = self.with_data(self.draw_variables(rng), rng)
            # Choosing by the data alone leaves the posterior as it is.
            if posterior.data.row_squares.max() < (1e3 * self.noise) ** 2:
                return posterior.state(variables)
        raise InputError(
            "The prior's draws are too extreme to test with; give it narrower hyperpriors."
        )

    def draw_variables(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        variables = prior_draws.draw_variables(self.posterior, rng)
        for block in self.posterior.blocks.values():
            # Under another prior, the values drawn at the known places count as known.
            if block.has_natural_form or block.is_entrywise:
                x = prior_draws.with_known(
                    self.posterior, block, block.as_rows(variables[block.variable])
                )
                variables[block.variable] = block.as_stored(x)
        return variables

    def with_data(
        self, variables: dict[str, np.ndarray], rng: np.random.Generator
    ) -> tuple[Posterior, dict[str, np.ndarray]]:
        """The posterior for data simulated from the variables, which gain the missing values."""
        posterior = self.posterior
        if (known := posterior.known.sources) is not None:
            told = posterior.state(variables)["modelled_sources"] + 0.0 * known
            told += rng.standard_normal(told.shape) / np.sqrt(KNOWN_PRECISION)
            posterior = attrs.evolve(posterior, known=attrs.evolve(posterior.known, sources=told))
        state = posterior.state(variables)
        values = np.nan_to_num(self._expected(state), nan=1e30).clip(-1e30, 1e30)
        if measured := posterior.measured:
            values = draw_data(posterior.likelihood, rng, values, self._parameters(state))
            measured = Measured.of(np.where(self.gaps, np.nan, values), 1.0, measured.uncertainties)
        else:
            values += rng.standard_normal(values.shape) / np.sqrt(self._precision(state))
        variables = variables | dict.fromkeys(
            posterior.blocks.effects[FILLS_GAPS], values[self.gaps]
        )
        data = Observations.of(np.where(self.gaps, np.nan, values), unit=1.0)
        return attrs.evolve(posterior, data=data, measured=measured), variables

    def features(self, state: State) -> dict[str, float]:
        """The terms of the joint log density, from the residuals and with no cached product."""
        mean, noise = self._expected(state), self.posterior.noise
        if likelihood := self.posterior.likelihood:
            fits = likelihood.log_density(state["measured"].values, mean, **self._parameters(state))
            terms = {"the fit to the data": np.sum(fits, where=~self.gaps)}
        else:
            precision, misses = self._precision(state), state["filled_data"].dense() - mean
            terms = {
                "the fit to the data": -0.5 * np.sum(precision * misses**2),
                "the likelihood's volume": 0.5 * np.sum(np.log(precision)),
            }
        terms |= {
            "the tie to known sources": self.posterior.blocks.sources.log_tie(state),
            "the noise's log prior": noise.log_prior(state) if noise else 0.0,
        }
        for role, block in self.posterior.blocks.items():
            total = block.log_values(block.values(state), block.arguments(state))
            for name, prior, fixed in block.hyperpriors:
                total += np.sum(prior.log_density(state[name], **fixed))
            terms[f"the {role} log prior"] = total
        return {name: float(value) for name, value in terms.items()}

    def _expected(self, state: State) -> np.ndarray:
        """The mean of every data value, straight from the variables' effects."""
        factor = math.prod(self._having(state, MULTIPLIES_ABUNDANCES))
        signals = [state["abundances"] @ state["sources"] * factor]
        signals += self._having(state, TRANSFORMS_SIGNAL)
        return signals[-1] + sum(self._having(state, ADDS_TO_DATA))

    def _precision(self, state: State) -> np.ndarray:
        variance = math.prod(self._having(state, MULTIPLIES_NOISE))
        return 1.0 / np.broadcast_to(variance, self.gaps.shape)

    def _parameters(self, state: State) -> dict[str, np.ndarray]:
        """What the likelihood takes. The data's unit is 1 here, as the state's is."""
        given = {"axis": state["axis"][None], "uncertainties": state["measured"].uncertainties}
        names = parameters_of(self.posterior.likelihood)
        return {k: given[k] if k in given else self._by_cell(state, k) for k in names}

    def _having(self, state: State, effect: str) -> list[np.ndarray]:
        return [self._by_cell(state, name) for name in self.posterior.blocks.effects[effect]]

    def _by_cell(self, state: State, name: str) -> np.ndarray:
        dimensions = self.posterior.declared.variables[name].dimensions
        return aligned(np.asarray(state[name]), dimensions, ("mixture", "band"))


def default_size(model: Model) -> int:
    names = model.abundance_prior.component_names() or model.prior.component_names()
    concentration = getattr(model.abundance_prior, "concentration", ())
    return len(names) if names else len(concentration) if np.size(concentration) > 1 else 3


def run_steps(
    steps: Iterable[Step],
    state: State,
    rng: np.random.Generator,
    tuning: dict[str, dict[str, Any]],
    warmup_progress: float = 1.0,
) -> None:
    """Update `state` and the steps' `tuning` in place."""
    steps = list(steps)
    for step in steps:
        check_step(step, state)
    StepRunner("the test", tuning).run(steps, state, rng, warmup_progress)
