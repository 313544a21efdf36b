"""A plan as a file: a zip of plain arrays and one JSON text, with no pickles."""

import json
import os
import re
import zipfile
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.files import replacing
from gibbsframe.running.chain import Chain
from gibbsframe.running.plan import Plan, Planner

FORMAT, VERSION = "gibbsframe checkpoint", 2
Path = str | os.PathLike[str]

# Samplers that have gained steps since a release, which leaves the posterior as it is; and the
# names of samplers that now do the work of others.
_ADDED_SAMPLERS = ("=offsetting ×1", "=trade ×1", "=mixture-trade ×1")
_RENAMED = {
    "=drift-exchange ": "=trade ",
    "=drift-trade ": "=mixture-trade ",
    "=hamiltonian-or-group-slice ": "=group-slice ",
}
_NUMPY_FLOAT = re.compile(r"np\.float64\((.*?)\)")  # as released versions spell one in a tuple
_STORES, _CHAINS = ("draws", "traces"), ("chains", "spares", "origins")


def write(path: Path, identity: dict[str, Any], plan: Plan) -> None:
    """`identity` holds all that must be the same for a run to go on from the file."""
    arrays: dict[str, np.ndarray] = {}
    fields = attrs.asdict(plan, recurse=False)
    for name in _CHAINS:
        fields[name] = [attrs.asdict(chain, recurse=False) for chain in fields[name]]
    for name in _STORES:
        if store := fields[name]:
            kept = [rows[:count] for rows, count in zip(store.rows, store.counts, strict=True)]
            fields[name] = {"stride": store.stride, "rows": kept}
    header = {"format": FORMAT, "version": VERSION, "identity": identity}
    text = json.dumps({**header, "campaign": _flatten(fields, arrays)})
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr("header.json", text)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def read_identity(path: Path) -> dict[str, Any]:
    """Format 1 names no parts, and of what was chosen it has only the number of sources."""
    saved = _read(path, lambda header, _: header["identity"])
    return {"parts": [], "absent": [], "chosen": {"n_sources": saved.get("n_sources")}, **saved}


def read_plan(path: Path, planner_for: Any) -> tuple[Plan, Planner]:
    """`planner_for(chain)` makes the planner, which sizes the stores."""

    def build(header: dict[str, Any], archive: zipfile.ZipFile) -> tuple[Plan, Planner]:
        fields = header["campaign"]
        stored = [fields.pop(name) for name in _STORES]
        fields = _restore(fields, archive)
        fields |= {name: [Chain(**chain) for chain in fields.get(name, ())] for name in _CHAINS}
        planner = planner_for(fields["chains"][0])
        if stored[0] is not None:
            # Format 1 traced fewer values, which left room for more draws.
            stores = planner.empty_stores([-(-fields["length"] // own["stride"]) for own in stored])
            for name, store, saved in zip(_STORES, stores, stored, strict=True):
                store.stride = saved["stride"]
                for chain, rows in enumerate(saved["rows"]):
                    store.append(chain, _widened(_restore(rows, archive), store.rows.shape[2]))
                fields[name] = store
        return Plan(**fields), planner

    return _read(path, build)


def differences(saved: Any, current: Any, name: str = "") -> list[str]:
    """What differs between two identities. Entries that only one of them has are passed over."""
    if name == "steps":
        for old, new in _RENAMED.items():
            saved, current = ([step.replace(old, new) for step in own] for own in (saved, current))
        current = [step for step in current if step in saved or not step.endswith(_ADDED_SAMPLERS)]
    if isinstance(saved, dict) and isinstance(current, dict):
        shared = (key for key in saved if key in current)
        return [line for key in shared for line in differences(saved[key], current[key], key)]
    if saved == current or _NUMPY_FLOAT.sub(r"\1", repr(saved)) == repr(current):
        return []
    return (
        ["the data differ"] if name == "data" else [f"{name} was {saved!r} and is now {current!r}"]
    )


def _read(path: Path, use: Any) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            if header["format"] != FORMAT:
                raise ValueError("it is another kind of file")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}, but this gibbsframe reads up "
                    f"to {VERSION}. Upgrade gibbsframe."
                )
            return use(header, archive)
    except InputError:
        raise
    except (OSError, zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise InputError(
            f"Cannot read the checkpoint {path}: {error}. Start afresh, without resuming."
        ) from error


def _widened(rows: np.ndarray, width: int) -> np.ndarray:
    """With NaN for the values at the end of a trace that format 1 did not keep."""
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=np.nan)


def _flatten(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays[name := f"{len(arrays)}.npy"] = value
        return {"__array__": name}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _flatten(member, arrays) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_flatten(member, arrays) for member in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(
        f"A sampler keeps {value!r} in state.tuning, which cannot be saved; keep numbers and "
        f"arrays there, under names that are text."
    )


def _restore(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, dict) and "__array__" in value:
        with archive.open(value["__array__"]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    if isinstance(value, dict):
        return {key: _restore(member, archive) for key, member in value.items()}
    return [_restore(member, archive) for member in value] if isinstance(value, list) else value
