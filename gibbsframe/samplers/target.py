"""What a sampler aims at: a variable, its likelihood and its prior."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, hyperparameters, is_shared, provides
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State, Statistic
from gibbsframe.kernels import sums
from gibbsframe.kernels.compilation import TINY, readonly
from gibbsframe.samplers.block import Block
from gibbsframe.samplers.groups import Group
from gibbsframe.samplers.likelihood import BlockLikelihood, Gaussian

# What kernels take in place of `free` when no value is known.
ALL_FREE = np.empty((0, 0), dtype=bool)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Target(Block):
    """A block with all that the built-in samplers need; only `Block`'s members are promised.

    Attributes:
        dimensions, stored_shape: Of the variable in the state.
        shape: Of `values`, whose columns are the mixtures, or else the last dimension.
        likelihood: None unless the signal is linear in it.
        effects: What the variable does to the signal, itself or through computed ones.
        follows_source: Whether a row is measured in the same unit as its source.
        is_coupled: Whether the prior needs the whole matrix at once.
        takes_whole_rows: Whether it can be given one row at a time all the same.
        groups: Columns that can move at once, once a sampler has asked for them.
    """

    dimensions: tuple[str, ...]
    stored_shape: tuple[int, ...]
    shape: tuple[int, int]
    likelihood: BlockLikelihood | None = None
    effects: tuple[str, ...] = ()
    follows_source: bool = False
    latents: tuple[str, ...] = ()
    is_coupled: bool = False
    takes_whole_rows: bool = False
    has_atoms: bool = False
    groups: tuple[Group, ...] = ()

    def values(self, state: State) -> np.ndarray:
        return self.as_rows(state[self.variable])

    def assign(self, state: State, x: np.ndarray) -> None:
        state[self.variable] = self.as_stored(x)

    def arguments(self, state: State) -> dict[str, Any]:
        found: dict[str, Any] = dict(self.fixed)
        for parameter, name in self.sampled.items():
            found[parameter] = state[name][()] if parameter in self.shared else state[name][:, None]
        for parameter in self.latents:
            found[parameter] = state[self.name(parameter)]
        return found

    def log_prior(self, state: State) -> float:
        tie = self.likelihood.log_tie(state) if self.likelihood else 0.0
        return self.log_own_prior(state) + tie

    def log_own_prior(self, state: State) -> float:
        """`log_prior` without the tie to known sources."""
        if self.has_natural_form:
            normalise = self.prior.support != "simplex"
            own = sums.log_power_density(
                state[self.name("sums")], self.natural_parameters(state), normalise
            )
        else:
            own = self.log_values(self.values(state), self.arguments(state))
        return own + state[self.name("log_hyperprior")]

    def as_rows(self, stored: np.ndarray) -> np.ndarray:
        if not self.is_per_mixture:
            return stored if stored.ndim == 2 else stored.reshape(self.shape)
        x = stored.T if stored.ndim == 2 else stored.reshape(len(stored), -1).T
        return x if x.flags.c_contiguous else readonly(x, x.dtype)

    def as_stored(self, x: np.ndarray) -> np.ndarray:
        x = np.asarray(x)
        stored = x.T if self.is_per_mixture else x
        # Values of a wrong shape go on as they are, for the state to refuse.
        is_ready = stored.shape == self.stored_shape or x.shape != self.shape
        return stored if is_ready else stored.reshape(self.stored_shape)

    @functools.cached_property
    def is_per_mixture(self) -> bool:
        return "mixture" in self.dimensions

    @functools.cached_property
    def free_or_all(self) -> np.ndarray:
        return np.ones(self.shape, dtype=bool) if self.free is None else self.free

    @property
    def is_derived(self) -> bool:
        return self.prior.support == "derived"

    @property
    def is_gaussian(self) -> bool:
        """Whether `gaussian` is its likelihood, and no mere approximation."""
        return self.likelihood is not None and self.likelihood.is_exact

    @property
    def is_entrywise(self) -> bool:
        """Whether the prior gives each entry a density of its own."""
        return not self.is_coupled and self.prior.support not in ("simplex", "derived")

    @functools.cached_property
    def fixed(self) -> dict[str, float]:
        return {k: v for k, v in hyperparameters(self.prior).items() if not isinstance(v, Prior)}

    @functools.cached_property
    def sampled(self) -> dict[str, str]:
        """The state's name for each sampled hyperparameter."""
        return {k: self.name(k) for k in hyperparameters(self.prior) if k not in self.fixed}

    @functools.cached_property
    def shared(self) -> frozenset[str]:
        """The sampled hyperparameters that have one value for all rows."""
        return frozenset(name for name in self.sampled if is_shared(self.prior, name))

    @functools.cached_property
    def hyperpriors(self) -> list[tuple[str, Prior, dict[str, Any]]]:
        priors = {name: getattr(self.prior, key) for key, name in self.sampled.items()}
        return [(name, prior, hyperparameters(prior)) for name, prior in priors.items()]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.sampled.values(), *map(self.name, self.latents))

    @functools.cached_property
    def has_natural_form(self) -> bool:
        """Whether the prior is x^(a-1) exp(-bx - cx²/2), which compiled loops handle."""
        return (
            provides(self.prior, "natural_parameters") and not self.latents and not self.is_coupled
        )

    def gaussian(self, state: State) -> Gaussian:
        assert self.likelihood
        return state[self.likelihood.name]

    def natural_parameters(self, state: State) -> np.ndarray:
        """(a, b, c), a row for each component."""
        return state[self.name("natural_parameters")]

    def natural_parameters_at(self, *sampled: Any) -> np.ndarray:
        found = np.empty((self.shape[0], 3))
        given = dict(zip(self.sampled, sampled, strict=True))
        found[:, 0], found[:, 1], found[:, 2] = self.prior.natural_parameters(**self.fixed, **given)
        return found

    def log_entries(self, x: np.ndarray, arguments: dict[str, Any]) -> np.ndarray:
        """The prior's log density, without the entries that are known."""
        if self.has_atoms:
            x = np.where(x == TINY, 0.0, x)  # as which zero is stored
        density = self.prior.log_density(x, **arguments)
        if self.free is not None and self.is_entrywise:
            return np.where(self.free, density, 0.0)
        return density

    def log_values(self, x: np.ndarray, arguments: dict[str, Any]) -> float:
        return float(np.add.reduce(self.log_entries(x, arguments), None))

    def with_values(self, state: State, x: np.ndarray) -> State:
        trial = state.copy()
        self.assign(trial, x.copy())
        return trial

    def likelihood_terms(self, trial: State) -> np.ndarray:
        """Terms of the log likelihood, of whatever form it is: one for each mixture or band."""
        own = trial["mixture_terms" if self.is_per_mixture else "band_terms"]
        return np.concatenate([own, trial["tie_terms"]]) if "tie_terms" in trial else own

    def conditionals(self, state: State, x: np.ndarray) -> Iterator[tuple[int, Any, Any, Any]]:
        """(row, columns, mean, precision) for groups of free entries that the data keep apart."""
        assert self.likelihood
        for m, (columns, mean, precision) in self.likelihood.conditionals(state, x):
            if self.free is not None:
                columns = np.flatnonzero(self.free[m])
                mean, precision = mean[columns], precision[columns]
            yield m, columns, mean, precision

    def derive(self, state: State, rng: np.random.Generator) -> None:
        """Bring the values of a derived prior into line with its latent variables."""
        x = self.prior.draw(rng, self.shape, **self.arguments(state))
        self.assign(state, np.maximum(x, TINY, order="C"))

    def statistics(self) -> dict[str, Statistic]:
        """The log hyperprior, and what compiled loops need of the built-in priors."""
        sampled = tuple(self.sampled.values())
        found = {self.name("log_hyperprior"): Statistic(sampled, self._log_hyperprior)}
        if self.has_natural_form:
            found[self.name("natural_parameters")] = Statistic(sampled, self.natural_parameters_at)
            found[self.name("sums")] = Statistic((self.variable,), self._power_sums)
        return found

    def _log_hyperprior(self, *sampled: np.ndarray) -> float:
        pairs = zip(self.hyperpriors, sampled, strict=True)
        return float(
            sum(
                sum(prior.log_density(x.ravel(), **fixed).tolist())
                for (_, prior, fixed), x in pairs
            )
        )

    def _power_sums(self, stored: np.ndarray) -> np.ndarray:
        x = readonly(self.as_rows(stored))
        if self.free is None:
            return sums.power_sums(x)
        rows = [readonly(row[free][None]) for row, free in zip(x, self.free, strict=True)]
        return np.concatenate([sums.power_sums(row) for row in rows])


def check_block(sampler: Any, _: Any, block: Target | None) -> None:
    """Refuses a block that the sampler's `_objection` speaks against."""
    if block is not None and (reason := sampler._objection(block)):
        raise InputError(
            f"The sampler {registry.name_of(sampler)!r} cannot work on the {block.role} prior "
            f"{registry.name_of(block.prior)!r}: {reason}."
        )


@attrs.frozen
class BlockSampler(ConditionalSampler):
    """A sampler of a block's values, or of something else that hangs on its prior."""

    block: Target = attrs.field(default=None, kw_only=True, repr=False, validator=check_block)

    def _objection(self, block: Target) -> str | None:
        """Why this sampler would be wrong for a block, if it would."""
        if block.is_coupled:
            return "it couples entries, which needs the sampler 'group-slice'"
        return None if block.is_gaussian else "its likelihood is not Gaussian; use 'group-slice'"

    @property
    def reads(self) -> tuple[str, ...]:
        return self.block.parameter_names if self.block else ()

    @property
    def writes(self) -> tuple[str, ...]:
        return (self.block.variable,) if self.block else ()

    def log_density(self, state: State) -> float:
        return state["log_likelihood"] + self.block.log_own_prior(state)


@attrs.frozen
class HyperparameterSampler(BlockSampler):
    """A sampler of a prior's sampled hyperparameters, which see no likelihood."""

    @classmethod
    def step_for(cls, block: Target) -> dict[str, ConditionalSampler]:
        """As `Prior.samplers` gives it; empty if this sampler does not suit the block."""
        return {} if cls()._objection(block) else {block.name("hyperparameters"): cls(block=block)}

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.block.variable,) if self.block else ()

    @property
    def writes(self) -> tuple[str, ...]:
        return tuple(self.block.sampled.values()) if self.block else ()

    def log_density(self, state: State) -> float:
        return self.block.log_prior(state)

    def _objection(self, block: Target) -> str | None:
        return None if block.sampled else "it has no hyperparameters to sample"
