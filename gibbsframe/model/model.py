"""What is assumed about the data."""

import functools
import numbers
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior
from gibbsframe.core.schedule import Schedule
from gibbsframe.data.absence import as_absences
from gibbsframe.data.baselines import DEFAULT_BASELINE
from gibbsframe.data.known import Table, as_table
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.standards import as_standards
from gibbsframe.data.uncertainties import as_uncertainties
from gibbsframe.model.gaps import Gaps
from gibbsframe.model.known import KnownValues
from gibbsframe.model.likelihoods.stated import StatedNoise
from gibbsframe.model.noise import MixtureNoise, SharedNoise
from gibbsframe.model.part import Part
from gibbsframe.model.splines import SmoothSources
from gibbsframe.model.wrappers import unwrapped


def _created(kind: str, base: type, given: Any) -> Any:
    component = registry.create(kind, given)
    if not isinstance(component, base):
        names = ", ".join(registry.registered(kind))
        raise InputError(f"Expected a {kind}, or one of the names {names}, not {given!r}.")
    return component


def _component(kind: str, base: type, default: str) -> Any:
    return attrs.field(default=default, converter=functools.partial(_created, kind, base))


def as_parts(given: Any) -> tuple[Part, ...]:
    several = given if isinstance(given, list | tuple) else [given]
    return tuple(_created("part", Part, part) for part in several)


def _as_range(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    try:
        low, high = sorted(float(limit) for limit in limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise InputError(f"range must be two positions on the axis, not {limits!r}.")
    return low, high


def _as_ranges(given: Any) -> tuple[Any, ...]:
    try:
        several = [] if given is None else list(given)
        is_one = len(several) == 2 and not np.iterable(several[0])
        return tuple(_as_range(list(own)) for own in ([several] if is_one else several))
    except (TypeError, InputError):
        raise InputError(
            f"exclude must be pairs of positions on the axis, not {given!r}."
        ) from None


def _number(name: str, least: float) -> Any:
    def convert(value: Any) -> float | None:
        if value is not None and not (
            isinstance(value, numbers.Real) and least < float(value) < np.inf
        ):
            bound = f" above {least:g}" if np.isfinite(least) else ""
            raise InputError(f"{name} must be a number{bound}, not {value!r}.")
        return None if value is None else float(value)

    return attrs.field(default=None, converter=convert)


def _as_baseline(method: str | bool | None) -> str | None:
    return DEFAULT_BASELINE if method is True else str(method) if method else None


def _as_swaps(swaps: Any) -> dict[str, Any]:
    return dict(swaps)


def _flag() -> Any:
    def check(_: Any, field: Any, value: Any) -> None:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} must be True or False, not {value!r}.")

    return attrs.field(default=False, validator=check)


@attrs.frozen(kw_only=True, eq=False)
class Model:
    """The assumptions of an analysis, and the samplers that serve them.

    Wherever a component is taken, an instance or a `"NAME:key=value"` will do.

    Attributes:
        prior: The prior of the sources.
        abundance_prior: "dirichlet" makes rows sum to one; "gamma" (BPSS) does not.
        noise: A variance for each "mixture", one that is "shared", or one for each "band";
            "poisson" for counts; "signal" for noise that grows with it; or any `Likelihood`.
        uncertainties: The sd of each value, laid out as the data are. A factor is learnt.
        scale: Give each mixture its own intensity factor.
        background: Add a smooth background to each source.
        smooth: Put the sources on a spline basis.
        spikes: Set aside spikes, such as cosmic rays, and codes for missing values.
        drift: Give each mixture its own smooth baseline, sampled with the rest.
        range: Use only the bands between two positions on the axis.
        exclude: Leave out the bands between each of these pairs of positions.
        saturation: Leave out values at or above this level.
        baseline: Subtract one from each mixture first: True, or a pybaselines method.
        pure_samples: Find the purest mixtures and take them to be pure.
        known_abundances: (N, M) with NaN where unknown, a DataFrame, a `read_known` table, or a
            mapping from labels to rows.
        known_error: The sd of those values, in their own unit, for the error bars to allow for.
        known_sources: The same for the sources, (M, L), or `Spectra` of standards.
        resample: Interpolate the known sources onto the data's axis.
        free_intensity: Let the data set the intensity of each known source.
        absent: Experiments mapped to the sources that they lack, by name or by number from 1.
        parts: Further pieces of the model. The switches above and the known values
            are short for built-in ones.
        schedule: The order of the steps.
        samplers: Step names mapped to the samplers that replace the default ones.
    """

    prior: Prior = _component("prior", Prior, "gamma")
    abundance_prior: Prior = _component("prior", Prior, "dirichlet")
    noise: Part = _component("likelihood", Part, "mixture")
    uncertainties: Spectra | None = attrs.field(default=None, converter=as_uncertainties)
    scale: bool = _flag()
    background: bool = _flag()
    smooth: bool = _flag()
    spikes: bool = _flag()
    drift: bool = _flag()
    range: tuple[float, float] | None = attrs.field(default=None, converter=_as_range)
    exclude: tuple[tuple[float, float], ...] = attrs.field(default=(), converter=_as_ranges)
    saturation: float | None = _number("saturation", -np.inf)
    baseline: str | None = attrs.field(default=None, converter=_as_baseline)
    pure_samples: bool = _flag()
    known_abundances: Table | None = attrs.field(default=None, converter=as_table)
    known_error: float | None = _number("known_error", 0.0)
    known_sources: Table | None = attrs.field(default=None, converter=as_standards)
    resample: bool = _flag()
    free_intensity: bool = _flag()
    absent: tuple[str, ...] = attrs.field(default=(), converter=as_absences)
    parts: tuple[Part, ...] = attrs.field(default=(), converter=as_parts)
    schedule: Schedule = _component("schedule", Schedule, "systematic")
    samplers: Mapping[str, Any] = attrs.field(factory=dict, converter=_as_swaps)

    def __attrs_post_init__(self) -> None:
        if self.uncertainties is not None and self.noise in (MixtureNoise(), SharedNoise()):
            object.__setattr__(self, "noise", StatedNoise())


SWITCHES = ("smooth", "background", "scale", "spikes", "drift")


def flag_of(part: Part | str) -> str:
    """How a user asks for this part."""
    name = part if isinstance(part, str) else registry.name_of(part)
    return f"--{name}" if name in SWITCHES else f"--part {name}"


def parts_of(model: Model, has_gaps: bool) -> tuple[Prior, list[Part]]:
    """The prior of the sources' coefficients, and every part that the model asks for."""
    prior, wrapped = unwrapped(model.prior)
    flagged = [name for name in SWITCHES if getattr(model, name)]
    parts = [model.noise, *wrapped, *as_parts(flagged), *model.parts]
    if model.known_abundances or model.known_sources or model.pure_samples or model.absent:
        tables = (model.known_abundances, model.known_sources)
        options: Any = (model.pure_samples, model.resample, model.free_intensity, model.absent)
        parts.append(KnownValues(*tables, *options))
    if model.known_error is not None and not model.known_abundances:
        raise InputError("--known-error is that of known amounts; give --known-abundances too.")
    if model.free_intensity and not model.known_sources:
        raise InputError("--free-intensity is for standards; give them with --known-sources.")
    names = ["smooth" if isinstance(own, SmoothSources) else registry.name_of(own) for own in parts]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"The model has two {twice[0].removesuffix('s')}s. Ask for {flag_of(twice[0])} once "
            f"only, and by no other flag or prior."
        )
    if has_gaps and not any(isinstance(part, Gaps) for part in parts):
        parts.append(Gaps())
    return prior, parts
