"""Maps a kind and a name to a class, and builds components from `NAME:key=value` text."""

import ast
import difflib
import importlib
import inspect
import pkgutil
import re
import threading
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any, TypeVar

from gibbsframe.core.errors import InputError, PluginWarning

KINDS = ("prior", "part", "likelihood", "sampler", "schedule", "reader")
WIRED_FIELDS = ("block", "blocks", "steps")
ENTRY_POINT_GROUP = "gibbsframe.plugins"

# Packages whose files register the built-in components; the front door fills it.
builtin_packages: list[str] = []

_classes: dict[str, dict[str, type]] = {kind: {} for kind in KINDS}
_classes["noise"] = _classes["likelihood"]  # as in `noise=`; either name will do
# Programs may have used these names before they were built in, and must keep working. Such a
# program gets its own class by the name, and ours goes by "gibbsframe.NAME".
_NEWER_NAMES = {
    *("adaptive-metropolis", "column-metropolis", "elliptical-slice", "entry-slice", "hamiltonian"),
    *("hamiltonian-or-group-slice", "poisson", "signal", "uncertainties", "blanks", "mixing"),
    *("perkinelmer", "rosetta"),
}
_OURS = "gibbsframe."
_discovery_lock = threading.RLock()
_discovery_started = False

ClassT = TypeVar("ClassT", bound=type)


def register(kind: str, name: str) -> Callable[[ClassT], ClassT]:
    """Class decorator that makes a component available by name.

    `kind` is "prior", "part", "likelihood", "sampler", "schedule" or "reader". A name that
    another class holds is an error; defining the same class again, as a notebook does, replaces it.
    """
    _check_kind(kind)
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"{name!r} cannot name a {kind}: use letters, digits, '-', '_' and '.'.")

    def decorate(cls: ClassT) -> ClassT:
        if not is_built_in(cls):
            _import_builtins()  # so that a clash is blamed on the newcomer
        holder = _classes[kind].get(name)
        if holder and is_built_in(holder) and not is_built_in(cls) and name in _NEWER_NAMES:
            _classes[kind][_OURS + name] = holder
        elif holder is not None and full_name(holder) != full_name(cls):
            raise InputError(
                f"The {kind} name {name!r} is taken by {full_name(holder)}; "
                f"register {full_name(cls)} under another name."
            )
        _classes[kind][name] = cls
        return cls

    return decorate


def registered(kind: str) -> dict[str, type]:
    """The classes of one kind by name, those of installed plugins included."""
    _check_kind(kind)
    _discover()
    return dict(sorted(_classes[kind].items()))


def look_up(kind: str, name: str) -> type:
    known = registered(kind)
    name = name if name in known else name.removeprefix(_OURS)
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"Unknown {kind} {name!r}.{hint} Known names: {', '.join(known)}.")
    return known[name]


def create(kind: str, component: Any) -> Any:
    """An instance from `"NAME"`, `"NAME:key=value,key=value"`, a class, or an instance."""
    if isinstance(component, type):
        return component()
    if not isinstance(component, str):
        return component
    name, options = parse_options(component)
    cls = look_up(kind, name)
    try:
        inspect.signature(cls).bind(**options)
        return cls(**options)
    except (TypeError, ValueError) as error:
        accepted = ", ".join(options_of(cls)) or "none"
        reason = str(error.args[0] if error.args else error).rstrip(".")
        raise InputError(
            f"Cannot make the {kind} {component!r}: {reason}. Its options are: {accepted}."
        ) from error


def options_of(cls: type) -> list[str]:
    """The arguments of a component that are its user's to give, and not a model's to fill in."""
    names = inspect.signature(cls).parameters
    return [name for name in names if name not in WIRED_FIELDS and not name.startswith("_")]


def parse_options(text: str) -> tuple[str, dict[str, Any]]:
    """Split `NAME:key=value,key=value`. Values that read as Python literals are converted."""
    name, _, rest = text.partition(":")
    options: dict[str, Any] = {}
    # A comma ends a value only where a new `key=` follows, so values may be lists.
    for item in re.split(r",\s*(?=[A-Za-z_][\w-]*\s*=)", rest) if rest.strip() else ():
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"Cannot read {item!r} in {text!r}: write NAME:key=value,key=value.")
        options[key.strip().replace("-", "_")] = _literal(value.strip())
    return name.strip(), options


def name_of(component: object) -> str:
    """The name under which a component's class is registered, or else the class's own name."""
    own = component if isinstance(component, type) else type(component)
    names = (name for classes in _classes.values() for name, cls in classes.items() if cls is own)
    return next(names, own.__name__)


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith(_OURS)


def _literal(text: str) -> Any:
    if text.lower() in ("true", "false", "none"):
        text = text.capitalize()
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _check_kind(kind: str) -> None:
    if kind not in _classes:
        raise InputError(f"Unknown kind of component {kind!r}. Known kinds: {', '.join(KINDS)}.")


def full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _import_builtins() -> None:
    for package in builtin_packages:
        folders = importlib.import_module(package).__path__
        for module in pkgutil.walk_packages(folders, f"{package}."):
            importlib.import_module(module.name)


def _discover() -> None:
    global _discovery_started
    with _discovery_lock:
        if _discovery_started:
            return
        _discovery_started = True
        _import_builtins()
        for entry_point in metadata.entry_points(group=ENTRY_POINT_GROUP):
            try:
                entry_point.load()
            except Exception as error:
                warnings.warn(
                    f"The plugin {entry_point.name!r} ({entry_point.value}) failed to import and "
                    f"is left out: {type(error).__name__}: {error}",
                    PluginWarning,
                    stacklevel=2,
                )
