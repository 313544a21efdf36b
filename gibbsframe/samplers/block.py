"""A matrix of the model together with its prior, and the base of samplers that work on one."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, hyperparameters, provides
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.kernels import entries, splines, sums
from gibbsframe.kernels.compilation import readonly
from gibbsframe.samplers.layout import KNOWN_PRECISION, Layout


class Gaussian(NamedTuple):
    """The likelihood as a function of a matrix x with a row for each component.

    Its logarithm is Σ_j weights[j] (projection[:, j] · x[:, j] - x[:, j] · gram · x[:, j] / 2).
    """

    gram: np.ndarray
    projection: np.ndarray
    weights: np.ndarray

    def log_density(self, x: np.ndarray) -> float:
        return -0.5 * float(self.weights @ sums.misfits(readonly(x), self.gram, self.projection))


@attrs.frozen(eq=False, slots=False)
class Block:
    """The sources, the abundances or the scale factors, as their prior sees them.

    A model hands one to `Prior.samplers`, and fills it in for any sampler that has an attrs
    field named `block`.
    """

    role: str
    prior: Prior
    variable: str
    _latents: tuple[str, ...] = ()
    _free: np.ndarray | None = None
    _layout: Layout = attrs.field(factory=Layout)

    def name(self, parameter: str) -> str:
        """The state's name for a hyperparameter or latent variable, such as "source_shape"."""
        return f"{self.role}_{parameter}"

    def values(self, state: State) -> np.ndarray:
        """The values that the prior describes, with a row for each component."""
        x = state[self.variable]
        if self.role == "abundance":
            return x.T if x.flags.f_contiguous else readonly(x.T)
        return x if x.ndim == 2 else x[None]

    def assign(self, state: State, x: np.ndarray) -> None:
        """Store new values, given with a row for each component."""
        state[self.variable] = x.T if self.role == "abundance" else x[0] if self._is_flat else x

    def arguments(self, state: State) -> dict[str, Any]:
        """The keyword arguments for the prior's methods."""
        found: dict[str, Any] = dict(self._fixed)
        for parameter, name in self._sampled.items():
            found[parameter] = state[name][:, None]
        for parameter in self._latents:
            found[parameter] = state[self.name(parameter)]
        return found

    def log_prior(self, state: State) -> float:
        """Log prior density of the values, the latent variables and the hyperparameters."""
        if self._has_form:
            normalise = self.prior.support != "simplex"
            total = sums.log_power_density(state[self.name("sums")], self._form(state), normalise)
        else:
            total = self._log_values(self.values(state), self.arguments(state))
        total += state[self.name("log_hyperprior")]
        return total if self._layout.is_plain else total + self._log_layout(state)

    def _compute_log_hyperprior(self, *sampled: np.ndarray) -> float:
        pairs = zip(self._hyperpriors, sampled, strict=True)
        return float(
            sum(sum(prior.log_density(x, **fixed).tolist()) for (_, prior, fixed), x in pairs)
        )

    def _log_layout(self, state: State) -> float:
        """Log prior of the background, and of the tie to known values."""
        total = 0.0
        if self._layout.background_basis is not None:
            total += self._layout.log_background_prior(state["background_weights"])
        if self._layout.has_known:
            misfit = state["modelled_sources"] - state["known_sources"]
            total -= 0.5 * KNOWN_PRECISION * np.nansum(misfit**2)
        return float(total)

    @property
    def _is_flat(self) -> bool:
        return self.role == "scale"

    @property
    def _parameter_names(self) -> tuple[str, ...]:
        return (*self._sampled.values(), *map(self.name, self._latents))

    @functools.cached_property
    def _likelihood_name(self) -> str:
        return self.name("likelihood")

    @functools.cached_property
    def _fixed(self) -> dict[str, float]:
        return {k: v for k, v in hyperparameters(self.prior).items() if not isinstance(v, Prior)}

    @functools.cached_property
    def _sampled(self) -> dict[str, str]:
        return {k: self.name(k) for k in hyperparameters(self.prior) if k not in self._fixed}

    @functools.cached_property
    def _hyperpriors(self) -> list[tuple[str, Prior, dict[str, Any]]]:
        priors = {name: getattr(self.prior, key) for key, name in self._sampled.items()}
        return [(name, prior, hyperparameters(prior)) for name, prior in priors.items()]

    @functools.cached_property
    def _has_form(self) -> bool:
        return provides(self.prior, "_power_form") and not self._latents

    @functools.cached_property
    def _is_compiled(self) -> bool:
        """Whether the entries can be drawn in one compiled loop."""
        return self._has_form and self._layout.is_plain and self._free is None

    def _form(self, state: State) -> np.ndarray:
        return state[self.name("form")]

    def _compute_form(self, size: int, *sampled: np.ndarray) -> np.ndarray:
        """(a, b, c) of `Prior._power_form`, a row for each component."""
        form = np.empty((size, 3))
        terms = self.prior._power_form(**self._fixed, **dict(zip(self._sampled, sampled)))  # noqa: B905
        form[:, 0], form[:, 1], form[:, 2] = terms
        return form

    def _compute_sums(self, stored: np.ndarray) -> np.ndarray:
        """`power_sums` of the entries that are not known."""
        x = readonly(stored.T if self.role == "abundance" else stored.reshape(-1, stored.shape[-1]))
        if self._free is None:
            return sums.power_sums(x)
        rows = [readonly(row[free][None]) for row, free in zip(x, self._free, strict=True)]
        return np.concatenate([sums.power_sums(row) for row in rows])

    def _log_entries(self, x: np.ndarray, arguments: dict[str, Any]) -> np.ndarray:
        """The prior's log density, without the entries that are known."""
        density = self.prior.log_density(x, **arguments)
        if self._free is not None and self.prior.support == "positive":
            return np.where(self._free, density, 0.0)
        return density

    def _log_values(self, x: np.ndarray, arguments: dict[str, Any]) -> float:
        return float(np.add.reduce(self._log_entries(x, arguments), None))

    def _entry_gaussian(self, state: State, whole: np.ndarray, m: int) -> tuple[Any, Any]:
        """Mean and precision of each entry of row m of `whole`, given its other rows."""
        gram, projection, weights = state[self._likelihood_name]
        diagonal = max(gram[m, m], 1e-100)
        mean = entries.unexplained(whole, gram, projection, m) / diagonal
        precision = weights * diagonal
        if self._layout.has_known:
            known = state["known_sources"][m]
            unknown = np.isnan(known)
            return np.where(unknown, mean, known), np.where(unknown, precision, KNOWN_PRECISION)
        return mean, precision

    def _compose(self, state: State, m: int, modelled: np.ndarray) -> np.ndarray:
        if not self._layout.has_known:
            return modelled
        known = state["known_sources"][m]
        return np.where(np.isnan(known), modelled, known)

    def _conditionals(self, state: State, x: np.ndarray) -> Iterator[tuple[int, Any, Any, Any]]:
        """Yield (row, columns, mean, precision) for groups of independent entries.

        The caller writes its draws into `x` before it asks for the next group.
        """
        layout = self._layout
        whole = x if layout.is_plain else state["sources"].copy()
        for m in range(len(x)):
            mean, precision = self._entry_gaussian(state, whole, m)
            offset = 0.0 if layout.background_basis is None else state["background"][m]
            mean = mean - offset
            if layout.basis is None:
                columns = slice(None) if self._free is None else np.flatnonzero(self._free[m])
                yield m, columns, mean[columns], precision[columns]
                peaks = x[m]
            else:
                precision = readonly(precision)
                for colour in range(4):
                    own = splines.weight_gaussians(layout.basis, x[m], mean, precision, colour)
                    yield m, slice(colour, None, 4), own[0], own[1]
                peaks = splines.evaluate(layout.basis, readonly(x[m : m + 1]))[0]
            whole[m] = self._compose(state, m, peaks + offset)


def select(arguments: dict[str, Any], rows: Any, columns: Any, width: int) -> dict[str, Any]:
    """A prior's arguments for some rows and columns of values that are `width` columns wide."""
    chosen = {}
    for name, value in arguments.items():
        if np.ndim(value) == 2:
            value = value[rows]
            value = value[:, columns] if value.shape[1] == width > 1 else value
        chosen[name] = value
    return chosen


@attrs.frozen
class BlockSampler(ConditionalSampler):
    """A sampler of a block's values, or of something else that hangs on its prior."""

    block: Block = attrs.field(default=None, kw_only=True, repr=False)

    @block.validator
    def _check_block(self, _: Any, block: Block | None) -> None:
        if block is not None and (reason := self._objection(block)):
            raise InputError(
                f"The sampler {registry.name_of(self)!r} cannot work on the {block.role} prior "
                f"{registry.name_of(block.prior)!r}: {reason}."
            )

    def _objection(self, block: Block) -> str | None:
        """Why this sampler would be wrong for a block, if it would."""
        return None

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.block._likelihood_name, *self.block._parameter_names) if self.block else ()

    @property
    def writes(self) -> tuple[str, ...]:
        return (self.block.variable,) if self.block else ()

    def log_density(self, state: State) -> float:
        block = self.block
        whole = block.values(state) if block._layout.is_plain else state["sources"]
        return state[block._likelihood_name].log_density(whole) + block.log_prior(state)
