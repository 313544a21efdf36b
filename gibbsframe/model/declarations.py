"""Collects what the parts declare, and refuses what cannot be sampled rightly."""

import contextlib
import inspect
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import SUPPORT_LIMITS
from gibbsframe.core.state import Statistic
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.basis import expanded, fault_of_basis
from gibbsframe.model.gaps import Gaps
from gibbsframe.model.likelihood import Likelihood, parameters_of
from gibbsframe.model.noise import Noise
from gibbsframe.model.part import Part
from gibbsframe.samplers.variable import (
    ADDS_TO_SOURCES,
    EFFECTS,
    MULTIPLIES_NOISE,
    TRANSFORMS_SIGNAL,
    Variable,
    is_constant,
    unit_of,
)

_GEOMETRY = ("axis", "labels")


@attrs.define
class Declarations:
    """`variables` are in the order in which they are recorded; `owners` gives each one's part."""

    sizes: dict[str, int]
    variables: dict[str, Variable] = attrs.field(factory=dict)
    owners: dict[str, Part] = attrs.field(factory=dict)

    def declare(self, parts: Iterable[Part], data: Spectra, holds_sources: bool) -> None:
        for part in parts:
            with blamed_on(f"The part {registry.name_of(part)!r}"):
                if isinstance(found := part.variables(data, self.sizes["source"]), Variable):
                    raise InputError('variables must return a dict, as {"name": Variable(...)}')
                own = dict(found)
            if "noise_variance" in own and "noise_variance" in self.variables:
                raise InputError(
                    f"The part {registry.name_of(part)!r} declares `noise_variance`, so it "
                    f"replaces the noise model. Give it as `noise=`, not among the parts."
                )
            for name, variable in own.items():
                if not isinstance(variable, Variable) or variable.basis is None:
                    self.add(name, variable, part)
                    continue
                _refuse(name, part, fault_of_basis(variable, self.sizes["band"]))
                if not (holds_sources and variable.effect == ADDS_TO_SOURCES):
                    for key, member in expanded(name, variable).items():
                        self.add(key, member, part)
            for name, variable in own.items():
                _refuse(name, part, self._fault(name, part) if variable.basis is None else None)

    def add(self, name: str, variable: Variable, part: Part | None = None) -> None:
        if not (isinstance(variable, Variable) and name.isidentifier()):
            raise InputError(f"Parts map identifiers to Variables, not {name!r} to {variable!r}.")
        check_names([name], self.variables)
        for dimension, size in variable.sizes.items():
            if self.sizes.setdefault(dimension, size) != size:
                raise InputError(
                    f"The dimension {dimension!r} has the length {self.sizes[dimension]}, but "
                    f"{name!r} gives it {size}. Use another name for one of them."
                )
        self.variables[name] = variable
        if part is not None:
            self.owners[name] = part

    @property
    def added(self) -> list[str]:
        """The variables of parts, without the nuisances."""
        return [name for name in self.owners if not self.variables[name].nuisance]

    @property
    def has_gaussian_noise(self) -> bool:
        """With variances that factor by mixture and band."""
        return "noise_variance" in self.with_effect(MULTIPLIES_NOISE)

    @property
    def is_gaussian(self) -> bool:
        """Whether the two products with the data are all that samplers need of them."""
        return self.has_gaussian_noise and not self.with_effect(TRANSFORMS_SIGNAL)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in self.variables[name].dimensions)

    def with_effect(self, effect: str) -> tuple[str, ...]:
        return tuple(name for name, own in self.variables.items() if own.effect == effect)

    def effects_of(self, name: str) -> tuple[str, ...]:
        """Those of the variable itself, then of all that are computed from it."""
        reached = [name, *(k for k in self.variables if name in self._ancestors(k))]
        return tuple(effect for k in reached if (effect := self.variables[k].effect))

    def statistics(self) -> dict[str, Statistic]:
        found = {
            name: own.compute
            if isinstance(own.compute, Statistic)
            else Statistic(self._arguments(name), _Computed(name, own.compute, self.shape(name)))
            for name, own in self.variables.items()
            if own.compute
        }
        # Each transform acts on what the one before it gives.
        for before, name in itertools.pairwise(self.with_effect(TRANSFORMS_SIGNAL)):
            depends = [before if own == "signal" else own for own in found[name].depends]
            found[name] = attrs.evolve(found[name], depends=depends)
        return found

    def _arguments(self, name: str) -> tuple[str, ...]:
        compute = self.variables[name].compute if name in self.variables else None
        if isinstance(compute, Statistic):
            return tuple(compute.depends)
        parameters = inspect.signature(compute).parameters.values() if compute else ()
        return tuple(own.name for own in parameters if own.default is own.empty)

    def _ancestors(self, name: str) -> set[str]:
        found, frontier = set(), {name}  # type: ignore[var-annotated]
        while frontier:
            frontier = {k for own in frontier for k in self._arguments(own)} - found
            found |= frontier
        return found

    def _fault(self, name: str, part: Part) -> str | None:
        own = self.variables[name]
        if unsized := [d for d in own.dimensions if not self.sizes.get(d)]:
            return (
                f"needs a length of 1 or more for its dimension, as in sizes={{{unsized[0]!r}: 5}}"
            )
        if own.known is not None and own.known.shape != self.shape(name):
            return (
                f"has known values of the shape {own.known.shape}, not {self.shape(name)}. If they "
                f"are of each mixture, look them up by `data.labels`, so that they suit new spectra"
            )
        if isinstance(part, Noise | Gaps):  # whose priors the model knows
            return None
        has_values = own.prior is not None or is_constant(own)
        if has_values == (own.compute is not None) or (own.compute and own.known is not None):
            return "needs either a prior, or `compute`, or a known value for every entry"
        if own.prior and (own.prior.support not in SUPPORT_LIMITS or not own.recorded):
            return "is sampled, so it must be recorded, and have a real, positive or unit support"
        if name in (ancestors := self._ancestors(name)):
            return "is computed from itself"
        taken = parameters_of(part) if isinstance(part, Likelihood) else ()
        if name in taken and not set(own.dimensions) <= {"mixture", "band"}:
            return (
                "is taken by its log_density, so its dimensions must be among ('mixture', 'band')"
            )
        is_taken = any(name == k or name in self._ancestors(k) for k in taken)
        if own.prior and not (self.effects_of(name) or is_taken):
            return "does nothing to the signal; give `effect=` to it, or to one computed from it"
        if own.effect is None:
            return None
        if own.effect not in (public := list(EFFECTS)[:-1]):
            return f"has the effect {own.effect!r}, which is none of: {', '.join(public)}"
        allowed, unit = EFFECTS[own.effect], 2 if name == "noise_variance" else unit_of(own.effect)
        if own.unit != unit:
            return f"{own.effect}, so it must have unit={unit}"
        if not set(own.dimensions) <= set(allowed):
            return f"{own.effect}, so its dimensions must be among {allowed}"
        if own.effect == MULTIPLIES_NOISE and len(own.dimensions) > 1:
            return f"{own.effect}, so it is of each mixture or of each band; declare one for each"
        if own.effect == TRANSFORMS_SIGNAL:
            if own.dimensions != allowed or "signal" not in self._arguments(name):
                return f"{own.effect}, so it must be computed from `signal`, with its dimensions"
            ancestors.remove("signal")
        if foreign := [
            k for k in ancestors if self.owners.get(k) is not part and k not in _GEOMETRY
        ]:
            return (
                f"{own.effect}, so it can be computed from its part's own variables, `axis` and "
                f"`labels` only, and not from {foreign[0]!r}"
            )
        return None


def _refuse(name: str, part: Part, fault: str | None) -> None:
    if fault:
        raise InputError(f"The variable {name!r} of the part {registry.name_of(part)!r} {fault}.")


@contextlib.contextmanager
def blamed_on(culprit: str) -> Iterator[None]:
    """Options or data that a part cannot take, as an error that names it."""
    try:
        yield
    except (TypeError, ValueError, IndexError) as error:
        reason = str(error).rstrip(".")
        if isinstance(error, InputError):
            raise type(error)(f"{culprit}: {reason}.") from error
        raise InputError(f"{culprit} failed: {reason}. Check its options and the data.") from error


def check_names(names: Iterable[str], taken: Any) -> None:
    if clashes := [name for name in names if name in taken]:
        raise InputError(
            f"The name {clashes[0]!r} is taken in this model; give the variable another."
        )


@attrs.frozen
class _Computed:
    """A variable's `compute`, held to its declared shape."""

    name: str
    compute: Any
    shape: Sequence[int]

    def __call__(self, *values: Any) -> np.ndarray:
        try:
            found = np.asarray(self.compute(*values), dtype=float)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"The variable {self.name!r} cannot be computed: {type(error).__name__}: {error}"
            ) from error
        if found.shape != self.shape:
            raise InputError(
                f"The variable {self.name!r} was computed with the shape {found.shape}, but its "
                f"dimensions give it {self.shape}."
            )
        return found
