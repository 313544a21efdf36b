"""The parts that new spectra need, as plain values from which they can be made again."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.model.description import plain
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.preparation import part_with
from gibbsframe.parts.part import BuiltIn, Part
from gibbsframe.samplers.variable import ADDS_TO_DATA, MULTIPLIES_ABUNDANCES, MULTIPLIES_NOISE


def store_parts(posterior: Posterior) -> Iterator[dict[str, Any]]:
    """Parts that only shape the sources are left out: the draws of the sources say it all."""
    declared, on_mixtures = (
        posterior.declared,
        (ADDS_TO_DATA, MULTIPLIES_ABUNDANCES, MULTIPLIES_NOISE),
    )
    owners = [declared.owners[name] for own in on_mixtures for name in declared.with_effect(own)]
    for part in posterior.parts:
        if part is not part_with("screen", posterior.parts) and not any(
            part is owner for owner in owners
        ):
            continue
        cls: Any = type(part)
        while issubclass(cls, BuiltIn) and not cls.__module__.startswith("gibbsframe."):
            cls = cls.__base__  # a subclass of a built-in part can only set its options
        options = {key: getattr(part, key, None) for key in registry.options_of(cls)}
        yield {
            "kind": "noise" if part is posterior.parts[0] else "part",
            "name": registry.name_of(cls),
            "options": {key: _encoded(v) for key, v in options.items() if _is_storable(v)},
            "others": {key: plain(v) for key, v in options.items() if not _is_storable(v)},
        }


def restore_parts(stored: list[dict[str, Any]], at_hand: Iterable[Part]) -> Iterator[Part]:
    """A part that is at hand is used as it is, and otherwise one is made through the registry."""
    by_name = {registry.name_of(part): part for part in at_hand}
    for entry in stored:
        name, known = (
            entry["name"],
            registry.registered("part") | registry.registered(entry["kind"]),
        )
        if name in by_name:
            yield by_name[name]
            continue
        cure = "give an instance of it to apply, in parts=[...]"
        if name not in known:
            raise InputError(
                f"New spectra need the part {name!r} of the fit, which is not registered. Install "
                f"its plugin or import its module, or {cure}."
            )
        try:
            part = known[name](**{key: _decoded(v) for key, v in entry["options"].items()})
        except TypeError as error:
            raise InputError(f"Cannot make the part {name!r} again ({error}); {cure}.") from error
        if lost := [k for k, v in entry["others"].items() if plain(getattr(part, k, None)) != v]:
            raise InputError(
                f"A file cannot hold the option {lost[0]} of the part {name!r}; {cure}."
            )
        yield part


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
