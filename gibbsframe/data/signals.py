"""Signals as HyperSpy holds them and RosettaSciIO reads them: an array and a list of its axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import meaning
from gibbsframe.data.units import value_unit_in

Axis = Mapping[str, Any]


def as_dictionary(signal: Any) -> dict[str, Any]:
    """A HyperSpy signal in the form that RosettaSciIO gives."""
    manager = signal.axes_manager
    axes = sorted((*manager.navigation_axes, *manager.signal_axes), key=lambda a: a.index_in_array)
    keys = ("name", "units", "navigate", "axis")
    return {
        "data": signal.data,
        "axes": [{key: getattr(axis, key) for key in keys} for axis in axes],
        "metadata": signal.metadata.as_dictionary(),
    }


def spectral_side(signal: Mapping[str, Any]) -> int | None:
    """The side of the array that the spectra run along, if they are a list or an image of them."""
    axes = _in_order(signal["axes"])
    sides = [side for side, axis in enumerate(axes) if not axis.get("navigate")]
    if len(sides) == 2 and len(axes) == 3:  # a picture at each energy or wavelength will do too
        sides = [side for side in range(3) if side not in sides and _is_spectral(axes[side])]
    return sides[0] if len(sides) == 1 and len(axes) == signal["data"].ndim <= 3 else None


def spectra_fields(signal: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Spectra`."""
    side, shape = spectral_side(signal), signal["data"].shape
    if side is None:
        raise InputError(
            f"A signal of the shape {shape} needs one signal axis and at most two navigation axes. "
            f"Transpose it, or take a part of it."
        )
    axes = _in_order(signal["axes"])
    bands, values = axes.pop(side), np.moveaxis(np.asanyarray(signal["data"]), side, -1)
    quantity = signal.get("metadata", {}).get("Signal", {}).get("quantity", "")
    fields = {
        "values": np.atleast_2d(values),
        "axis": _positions(bands, shape[side]),
        "axis_name": _text(bands, "name"),
        "axis_unit": _text(bands, "units"),
        "value_unit": value_unit_in(quantity),
    }
    if len(axes) == 1:
        name, unit = _text(axes[0], "name"), _text(axes[0], "units")
        fields["labels"] = [f"{place:.10g}" for place in _positions(axes[0], len(values))]
        fields["label_name"] = (f"{name} ({unit})" if name and unit else name) or "mixture"
    return fields


def _is_spectral(axis: Axis) -> bool:
    return meaning(_text(axis, "name")) == "axis" or _text(axis, "units").endswith("eV")


def _in_order(axes: Sequence[Axis]) -> list[Axis]:
    return sorted(axes, key=lambda axis: axis.get("index_in_array") or 0)


def _positions(axis: Axis, size: int) -> np.ndarray:
    if axis.get("axis") is not None:
        return np.asarray(axis["axis"])
    if "expression" in axis:
        raise InputError("The axis is a formula. Load it with HyperSpy, and pass on the signal.")
    return axis.get("offset", 0.0) + axis.get("scale", 1.0) * np.arange(size)


def _text(axis: Axis, key: str) -> str:
    """HyperSpy marks what is not set with an object of its own."""
    return axis[key] if isinstance(axis.get(key), str) else ""
