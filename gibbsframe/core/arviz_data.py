"""Draws of any model, in the form that ArviZ takes."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

from gibbsframe.core.libraries import how_to_install, import_library

_WITHOUT_DRAWS = ("observed_data", "constant_data")


def import_arviz() -> ModuleType:
    try:
        return import_library("arviz")
    except ImportError as error:
        raise ImportError(f"to_arviz needs ArviZ. {how_to_install('arviz')}") from error


def arviz_data(
    groups: Mapping[str, Mapping[str, Any]],
    dims: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any],
    attrs: Mapping[str, Any],
) -> Any:
    """An `InferenceData`, or from ArviZ 1 on a `DataTree`. The arrays are not copied.

    `dims` names each variable's axes after chain and draw; by default they are numbered. `coords`
    has a dimension's marks, or `(dimension, marks)` under a further name. All groups get `attrs`.
    """
    arviz = import_arviz()
    import xarray

    datasets = {}
    for group, arrays in groups.items():
        lead = () if group in _WITHOUT_DRAWS else ("chain", "draw")
        found = xarray.Dataset(attrs=dict(attrs))
        for name, values in arrays.items():
            numbered = [f"{name}_dim_{axis}" for axis in range(values.ndim - len(lead))]
            found[name] = ((*lead, *dims.get(name, numbered)), values)
        marks: dict[Any, Any] = {name: range(size) for name, size in found.sizes.items()}
        for name, own in coords.items():
            if (own[0] if isinstance(own, tuple) else name) in found.dims:
                marks[name] = own
        datasets[group] = found.assign_coords(marks)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=dict(attrs), **datasets)
    return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=dict(attrs)), **datasets})


def describe_thinning(made: int, kept: int, spacing: float) -> dict[str, Any]:
    """Attributes that say how many draws each chain has made, and which of them are there."""
    sentence = f"Not thinned: these are all {made} draws of each chain."
    if kept < made:
        sentence = (
            f"Thinned: these are {kept} of the {made} draws of each chain, one in {spacing:.4g}, "
            f"so their effective sample sizes may be below those of the run."
        )
    return {"draws_made": made, "draw_spacing": float(spacing), "thinning": sentence}
