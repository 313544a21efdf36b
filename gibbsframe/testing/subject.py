"""Finds the model and the steps in which a component is put to the test."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.schedule import Schedule, Step
from gibbsframe.model.basis import spline_basis
from gibbsframe.model.likelihood import Likelihood
from gibbsframe.model.likelihoods.poisson import Poisson
from gibbsframe.model.model import Model
from gibbsframe.model.part import Part
from gibbsframe.priors.gamma import FixedMeanGamma, Gamma
from gibbsframe.priors.hyperpriors import InverseGamma, Normal
from gibbsframe.priors.one_scale import Exponential
from gibbsframe.priors.spatial import Spatial
from gibbsframe.priors.structured import AbundancePrior
from gibbsframe.samplers.variable import (
    ADDS_TO_DATA,
    ADDS_TO_SOURCES,
    MULTIPLIES_ABUNDANCES,
    Variable,
)
from gibbsframe.testing.own_model import LogDensity, OwnModel, Simulate, schedule_of
from gibbsframe.testing.tiny_model import BANDS, MIXTURES, NOISE_SHARE, TinyModel, default_size

# Unlike the default hyperpriors, these often give shapes below 1, where samplers go wrong.
PEAKY = Gamma(shape=Gamma(4.0, 5.0), rate=Gamma(6.0, 6.0))
_IMAGE = (2, 3, BANDS)

# What the checks draw their states from.
Bed = TinyModel | OwnModel


@attrs.frozen
class _Decay(Prior):
    """A derived prior, for samplers of those: components that decay at multiples of a rate."""

    support = "derived"

    def draw_latents(self, rng: np.random.Generator, size: Any) -> dict[str, np.ndarray]:
        return {"rate": np.array(rng.gamma(3.0, 0.2))}

    def log_density(self, x: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return 2.0 * np.log(rate) - rate / 0.2

    def draw(self, rng: np.random.Generator, size: Any, rate: np.ndarray) -> np.ndarray:
        amounts = np.exp(-rate * np.outer(np.arange(size[0]), np.arange(size[1])))
        return amounts / amounts.sum(axis=0)


class _Curves(Part):
    """A part with weights of each mixture or of each source, for samplers that need one."""

    def __init__(self, side: str) -> None:
        self.side = side

    def variables(self, data: Any, n_sources: int) -> dict[str, Variable]:
        basis, weights = spline_basis(data.axis.size, data.axis.size), Normal(0.0, Gamma(4.0, 8.0))
        effect = ADDS_TO_DATA if self.side == "mixture" else ADDS_TO_SOURCES
        return {"curve": Variable((self.side, "band"), weights, basis=basis, effect=effect)}


class _Factor(Part):
    def variables(self, data: Any, n_sources: int) -> dict[str, Variable]:
        return {"factor": Variable("mixture", FixedMeanGamma(), effect=MULTIPLIES_ABUNDANCES)}


class _Offset(Part):
    """A part, for samplers that need one."""

    def variables(self, data: Any, n_sources: int) -> dict[str, Variable]:
        return {"offset": Variable("mixture", Normal(0.0, 0.5), effect=ADDS_TO_DATA)}


@attrs.frozen(eq=False, slots=False)
class Subject:
    """A model, and the one step of it that is under test, or None for its whole schedule.

    A model that is not about spectra is `own`, and then takes the place of `model`.
    """

    model: Model
    step: str | None = None
    missing: bool = False
    shape: tuple[int, ...] = (MIXTURES, BANDS)
    labels: Sequence[str] | None = None
    own: OwnModel | None = None

    @property
    def has_density(self) -> bool:
        return self.own is None or self.own.log_density is not None

    def bed(self, noise_share: float = NOISE_SHARE) -> Bed:
        return self.own or self.tiny(noise_share=noise_share)

    def tiny(
        self, shape: tuple[int, ...] | None = None, noise_share: float = NOISE_SHARE
    ) -> TinyModel:
        return TinyModel.of(
            self.model,
            self.missing,
            shape or (*self.shape, self.n_sources),
            noise_share,
            self.labels,
        )

    @functools.cached_property
    def n_sources(self) -> int:
        """The first number that the model takes, since a prior or a part may be for one only."""
        for size in (usual := default_size(self.model), 2, 4, 5, 6):
            with contextlib.suppress(InputError):
                self.tiny((*self.shape, size))
                return size
        return usual

    def steps(self, bed: Bed) -> tuple[Step, ...]:
        return tuple(step for step in bed.schedule.steps if self.step in (None, step.name))


def instances(component: Any) -> list[Any]:
    """The component itself, or one of each kind that is registered under its name."""
    if not isinstance(component, str):
        return [component() if isinstance(component, type) else component]
    name = registry.parse_options(component)[0]
    kinds = [kind for kind in registry.KINDS if kind != "reader"]
    if found := [registry.create(k, component) for k in kinds if name in registry.registered(k)]:
        return found
    known = sorted({name for kind in kinds for name in registry.registered(kind)})
    raise InputError(f"Unknown component {name!r}. Known names: {', '.join(known)}.")


def subject_of(
    component: Any,
    model: Model | None,
    step: str | None,
    missing: bool,
    shape: tuple[int, ...] | None = None,
    simulate: Simulate | None = None,
    log_density: LogDensity | None = None,
    supports: Mapping[str, str] | None = None,
) -> Subject:
    if isinstance(component, Subject):
        return component
    if simulate:
        schedule, step = schedule_of(instances(component)[0], step)
        return Subject(Model(), step, own=OwnModel(schedule, simulate, log_density, supports or {}))
    if log_density or supports:
        raise InputError(
            "log_density and supports describe a model of your own; give simulate too."
        )
    if shape is not None and (len(shape) not in (2, 3) or min(shape) < 2):
        raise InputError(f"shape is (mixtures, bands) or (rows, columns, bands), not {shape!r}.")
    component = instances(component)[0]
    priors = (getattr(own, "abundance_prior", own) for own in (component, model))
    usual = _IMAGE if any(isinstance(own, Spatial) for own in priors) else (MIXTURES, BANDS)
    bed = Subject(Model(), step, missing, shape or usual)
    if isinstance(component, ConditionalSampler):
        return _place(component, model, bed)
    base = model or Model(prior=PEAKY)
    if isinstance(component, Model):
        base = component
    elif isinstance(component, Prior) and all(
        component is not p for p in (base.prior, base.abundance_prior)
    ):
        base = _with_prior(base, component)
    elif isinstance(component, Schedule):
        base = attrs.evolve(base, schedule=component)
    elif isinstance(component, Likelihood):
        base = attrs.evolve(base, noise=component)
    elif isinstance(component, Part):
        base = _with_part(base, component, model is None)
    elif not isinstance(component, Prior):
        raise InputError(
            f"Expected a prior, likelihood, part, sampler, schedule or model, not {component!r}."
        )
    subject = attrs.evolve(bed, model=base)
    if step is not None:
        subject.tiny().posterior.schedule[step]
    return subject


def _with_part(model: Model, part: Part, is_default: bool) -> Model:
    """Among the parts if the model takes it there; else as the noise, or in place of the prior."""
    others = [own for own in model.parts if type(own) is not type(part)]
    added = attrs.evolve(model, parts=[*others, part])
    places = [added, attrs.evolve(model, noise=part)]
    for place in [*places, attrs.evolve(added, prior=Gamma())] if is_default else places:
        with contextlib.suppress(InputError):
            Subject(place).tiny()
            return place
    return added


def _with_prior(model: Model, prior: Prior) -> Model:
    """A derived prior describes the abundances, unless it can make only sources."""
    of_sources = attrs.evolve(model, prior=prior)
    of_abundances = attrs.evolve(model, abundance_prior=prior)
    if prior.support == "derived":
        try:
            Subject(of_abundances).tiny()
        except InputError:
            return of_sources
    is_of_sources = prior.support == "positive" and not isinstance(prior, AbundancePrior)
    return of_sources if is_of_sources else of_abundances


def _place(sampler: ConditionalSampler, model: Model | None, bed: Subject) -> Subject:
    """In the named step, else in that of its own kind, else in one that writes the same."""
    step = bed.step
    sized = (attrs.evolve(own, shape=bed.shape) for own in _hosts(model, bed.missing))
    hosts = [(host, host.tiny().posterior.schedule) for host in sized]
    refusal: InputError | None = None
    for is_strict in (True, False):
        for host, schedule in hosts:
            for own in schedule.steps:
                is_kin = isinstance(sampler, type(own.sampler))
                if own.name != step if step else is_strict and not is_kin:
                    continue
                swapped = attrs.evolve(
                    host.model, samplers={**host.model.samplers, own.name: sampler}
                )
                subject = attrs.evolve(host, model=swapped, step=own.name)
                try:
                    placed = subject.steps(subject.tiny())[0].sampler
                except InputError as error:
                    refusal = error
                    continue
                if step or is_kin or set(placed.writes) == set(own.sampler.writes):
                    return subject
    if refusal and step:
        raise refusal
    host, schedule = hosts[0]
    name = step or "under test"
    added = attrs.evolve(host.model, schedule=schedule.add(name, sampler))
    return attrs.evolve(host, model=added, step=name)


def _hosts(model: Model | None, missing: bool) -> Iterator[Subject]:
    yield Subject(model or Model(prior=PEAKY), missing=missing)
    if model is None:
        yield Subject(Model(prior=Exponential(InverseGamma(4.0, 3.0))), missing=missing)
        yield Subject(Model(prior=PEAKY, abundance_prior=_Decay()), missing=missing)
        yield Subject(Model(prior=PEAKY, parts=[_Curves("source"), _Factor()]), missing=True)
        yield Subject(Model(prior=_Decay(), abundance_prior=PEAKY), missing=missing)
        yield Subject(Model(prior=PEAKY, parts=[_Offset()]), missing=missing)
        yield Subject(Model(prior=PEAKY, parts=[_Curves("mixture")]), missing=missing)
        yield Subject(Model(prior=PEAKY, abundance_prior=PEAKY), missing=missing)
        yield Subject(Model(prior=PEAKY, noise=Poisson()), missing=missing)
