"""A model as plain values: stored in results, and compared before a run is resumed."""

import hashlib
import inspect
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.schedule import Schedule
from gibbsframe.data.known import Table
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.model import Model


def describe_model(model: Model) -> dict[str, Any]:
    return {name: plain(value) for name, value in attrs.asdict(model, recurse=False).items()}


def describe_schedule(schedule: Schedule) -> list[str]:
    return [f"{step.name}={_component(step.sampler)} ×{step.repeats}" for step in schedule.steps]


def spelled(component: Any) -> str:
    """The `NAME:key=value` that makes it again."""
    parameters, options = inspect.signature(type(component)).parameters, []
    for key in registry.options_of(type(component)):
        if (text := repr(plain(getattr(component, key)))) != repr(plain(parameters[key].default)):
            options.append(f"{key}={text}")
    return ":".join(filter(None, [registry.name_of(component), ",".join(options)]))


def plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Table):
        count = np.count_nonzero(~np.isnan(value.values))
        content = value.values.tobytes() + repr((value.labels, value.columns)).encode()
        return f"{count} values (fingerprint {_digest(content)})"
    if isinstance(value, Spectra):
        return f"{value.values.size} values (fingerprint {plain(value.values)})"
    if isinstance(value, np.ndarray):
        return _digest(np.ascontiguousarray(value).tobytes())
    if isinstance(value, Mapping):
        return {str(key): plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return getattr(value, "__qualname__", None) or _component(value)


def _component(component: Any) -> str:
    """Its name with its options, as `NAME(key=value, ...)`."""
    options = getattr(component, "__dict__", {})
    if attrs.has(type(component)):
        options = attrs.asdict(component, recurse=False, filter=_is_told)
    texts = [
        f"{key}={plain(value)}"
        for key, value in options.items()
        if key not in registry.WIRED_FIELDS
    ]
    return registry.name_of(component) + (f"({', '.join(texts)})" if texts else "")


def _is_told(field: Any, value: Any) -> bool:
    """A field that a component gained later is left out at its default, so old runs resume."""
    if field.alias.startswith("_"):  # what it has worked out, and no option
        return False
    return not (field.metadata.get("added_later") and plain(value) == plain(field.default))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
