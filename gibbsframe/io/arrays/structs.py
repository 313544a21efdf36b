"""What lies within MATLAB's structs, struct arrays and cells."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gibbsframe.data.headings import LONG, meaning
from gibbsframe.io.arrays.named import as_texts

# These cells of a DataSet hold long vectors, but never spectra.
_OF_DATASETS = ("axisscale", "include", "includ", "class", "imageaxisscale")


def flatten(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Structs, struct arrays, and the arrays and numbers in structs, by their full names."""
    for name, value in variables.items():
        if isinstance(value, dict | list | np.ndarray | np.number | int | float):
            yield prefix + name, value
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}.")


def arrays_in(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    return {key: _as_array(v) for key, v in variables.items() if not isinstance(v, dict | list)}


def elements_of(value: Any) -> list[Any]:
    """What a struct array or a cell array holds."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if not isinstance(value, list):
        return []
    return [element for item in value for element in elements_of(item) or [item]]


def offered_by(name: str, elements: list[Any]) -> dict[str, np.ndarray]:
    """The fields that could be spectra, in the shape that they would have if they were stacked."""
    if name.rpartition(".")[2] in _OF_DATASETS:
        return {}
    offered = {}
    for element in elements:
        for key, array in arrays_in(dict(flatten({name: element}))).items():
            field = key.rpartition(".")[2]
            if array.size >= LONG and field.lower() != "x" and meaning(field) != "axis":
                offered[key] = np.broadcast_to(array, (len(elements), *array.shape))
    return offered


def labels_of(elements: list[Any], beside: dict[str, np.ndarray]) -> tuple[str, list[str]]:
    """The name and the texts of a field, or of a vector beside them, that tells elements apart."""
    found = {
        key: vector
        for key, vector in beside.items()
        if vector.shape == (len(elements),) and vector.dtype != object
    }
    if all(isinstance(element, dict) for element in elements):
        for key in elements[0]:
            entries = [np.asarray(element.get(key)) for element in elements]
            if all(entry.ndim == 0 and entry.dtype != object for entry in entries):
                found[key] = np.array(entries)
    for key in sorted(found, key=lambda key: meaning(key) != "name"):
        if found[key].dtype.kind == "U" or meaning(key) in ("name", "series"):
            texts = as_texts(found[key])
            if len(set(texts)) == len(texts):
                return key, texts
    return "", [str(number + 1) for number in range(len(elements))]


def _as_array(value: Any) -> np.ndarray:
    array = np.asarray(value)
    is_text = array.dtype == object and all(isinstance(item, str) for item in array.flat)
    return array.astype(str) if is_text else array
