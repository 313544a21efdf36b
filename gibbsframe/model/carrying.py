"""The components of a fit that carry over to new spectra, and how a file holds them."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.model.description import plain
from gibbsframe.model.model import Model
from gibbsframe.model.part import Part, defines
from gibbsframe.model.posterior import Posterior
from gibbsframe.samplers import variable as effect

_ON_MIXTURES = (
    effect.ADDS_TO_DATA,
    effect.MULTIPLIES_ABUNDANCES,
    effect.MULTIPLIES_NOISE,
    effect.TRANSFORMS_SIGNAL,
    effect.FILLS_GAPS,
)


class Carried(NamedTuple):
    """`kind` is as in the registry. A sampler has its `step`."""

    kind: str
    component: Any
    step: str | None = None


def carried_over(model: Model, posterior: Posterior) -> Iterator[Carried]:
    """What only shapes the sources is left out: their draws say it all."""
    declared, amounts = posterior.declared, posterior.blocks["abundance"]
    owners = [declared.owners[name] for own in _ON_MIXTURES for name in declared.with_effect(own)]
    for part in posterior.parts:
        if (
            defines(part, "clean")
            or defines(part, "arrange")
            or any(part is own for own in (posterior.parts[0], *owners))
        ):
            yield Carried("noise" if part is posterior.parts[0] else "part", part)
    # A plain prior does for those with natural parameters, and for any that needs the other
    # mixtures. So it does for amounts of a free scale, which a result gives in other units.
    is_separate = not (amounts.is_coupled or amounts.latents or amounts.has_natural_form)
    if is_separate and (posterior.sums_to_one or posterior.known_scales.all()):
        yield Carried("prior", model.abundance_prior)
    # Other samplers and schedules may suit the fit's model only, and would draw from the same.
    swaps = {step.name: step.sampler for step in model.schedule.steps} | dict(model.samplers)
    for step, given in swaps.items():
        if _extends_a_built_in("sampler", sampler := registry.create("sampler", given)):
            yield Carried("sampler", sampler, step)
    if _extends_a_built_in("schedule", model.schedule):
        yield Carried("schedule", model.schedule)


def store(carried: Carried) -> dict[str, Any]:
    """As plain values, from which it can be made again."""
    kind, component, step = carried
    cls: Any = type(component)
    while cls.__base__ in registry.registered(kind).values() and _only_sets_options(cls):
        cls = cls.__base__
    options = {key: getattr(component, key, None) for key in registry.options_of(cls)}
    return {
        "kind": kind,
        "name": registry.name_of(cls),
        "class": registry.full_name(cls),
        "step": step,
        "options": {key: _encoded(v) for key, v in options.items() if _is_storable(v)},
        "others": {key: plain(v) for key, v in options.items() if not _is_storable(v)},
    }


def restore(
    stored: list[dict[str, Any]],
    at_hand: Sequence[Carried],
    given: Sequence[Part],
    caller: str = "apply",
) -> Iterator[Carried]:
    """From a result's own components if it has them, unless a part of that name is `given`."""
    by_name = {registry.name_of(part): part for part in given}
    if stray := by_name.keys() - {entry["name"] for entry in stored}:
        raise InputError(f"The fit has no part {min(stray)!r} that {caller} needs; leave it out.")
    for entry, own in itertools.zip_longest(stored, at_hand):
        kind, name = entry["kind"], entry["name"]
        is_part = kind in ("noise", "part")
        if is_part and name in by_name:
            own = Carried(kind, by_name[name])
        try:
            yield own or Carried(kind, _made_again(entry, caller), entry.get("step"))
        except InputError as error:
            if is_part:
                raise InputError(
                    f"{error}, or give an instance of it to {caller}, in parts=[...]."
                ) from error
            warnings.warn(f"{error}. They get the default {kind} in its place.", stacklevel=5)


def _made_again(entry: dict[str, Any], caller: str) -> Any:
    kind, name = entry["kind"].replace("noise", "part"), entry["name"]
    known = registry.registered(entry["kind"])
    if kind == "part":
        known = registry.registered("noise") | registry.registered("part") | known
    # A subclass of a registered class needs no name of its own, if it has been defined.
    defined = {registry.full_name(cls): cls for cls in _subclasses(known.values())}
    cls = known.get(name) or defined.get(entry.get("class", ""))
    needs = "New spectra need" if caller == "apply" else f"{caller} needs"
    cure = f"{needs} the {kind} {name!r} of the fit"
    if cls is None:
        raise InputError(
            f"{cure}, which is not registered. Install its plugin or import its module"
        )
    try:
        component = cls(**{key: _decoded(v) for key, v in entry["options"].items()})
    except TypeError as error:
        raise InputError(f"{cure}, which cannot be made again ({error}). Fit it afresh") from error
    if lost := [k for k, v in entry["others"].items() if plain(getattr(component, k, None)) != v]:
        raise InputError(
            f"{cure}, but a file cannot hold the option {lost[0]}. Make it the default"
        )
    return component


def _subclasses(classes: Iterable[type]) -> Iterator[type]:
    for cls in classes:
        yield from cls.__subclasses__()
        yield from _subclasses(cls.__subclasses__())


def _extends_a_built_in(kind: str, component: Any) -> bool:
    built_in = tuple(filter(registry.is_built_in, registry.registered(kind).values()))
    return isinstance(component, built_in) and not registry.is_built_in(type(component))


def _only_sets_options(cls: Any) -> bool:
    """Such a subclass is stored as its parent, so that a file needs no code of it."""
    own = {name for name in vars(cls) if not name.startswith(("__", "_abc"))}
    return len(cls.__bases__) == 1 and own <= set(registry.options_of(cls.__base__))


def _is_storable(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_storable, value))
    if isinstance(value, dict):
        return _is_storable(list(value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    return value is None or isinstance(value, int | float | str)


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, dict):
        return {"items": _encoded(list(value.items()))}
    return (
        [_encoded(member) for member in value] if isinstance(value, list | tuple) else plain(value)
    )


def _decoded(value: Any) -> Any:
    if isinstance(value, dict):
        return np.array(value["array"]) if "array" in value else dict(_decoded(value["items"]))
    return tuple(map(_decoded, value)) if isinstance(value, list) else value
