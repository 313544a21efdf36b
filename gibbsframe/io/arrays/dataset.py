"""The DataSet objects of Eigenvector's PLS_Toolbox, which describe each side of their array."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import meaning
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.arrays.bare import check_conversion
from gibbsframe.io.arrays.named import as_texts
from gibbsframe.io.parsing.messages import note, option
from gibbsframe.io.tables.hints import COLUMNS, EXCLUDED, Hints


@attrs.frozen(eq=False)
class _Mode:
    """One side of the array. The scale and the labels are empty where they are not given."""

    scale: np.ndarray
    name: str
    labels: np.ndarray
    is_included: np.ndarray


def is_dataset(fields: dict[str, Any]) -> bool:
    return any(np.asarray(fields.get(key, 0)).dtype == object for key in ("axisscale", "include"))


def from_dataset(fields: dict[str, Any], hints: Hints) -> Spectra:
    if hints.axis or hints.labels or hints.drop or set(hints.keep) - {EXCLUDED}:
        raise InputError(
            f"A DataSet has its own axis, labels and included rows. Leave out {option('axis')}, "
            f"{option('labels')}, {option('drop')} and any but {option('keep', EXCLUDED)}."
        )
    if hints.keep:
        fields = {**fields, "include": ()}
    check_conversion(fields["data"], hints.max_bytes)
    data = np.atleast_2d(fields["data"])
    modes = [_mode(fields, side, size) for side, size in enumerate(data.shape)]
    starts_with_axis = meaning(modes[0].name) == "axis" != meaning(modes[-1].name)
    if hints.orientation == COLUMNS or (hints.orientation is None and starts_with_axis):
        data, modes = np.moveaxis(data, 0, -1), [*modes[1:], modes[0]]
    rows, bands = modes[0], modes[-1]
    values = data[np.ix_(*(mode.is_included for mode in modes))]
    if values.shape != data.shape:
        kept, whole = (" × ".join(map(str, array.shape)) for array in (values, data))
        note(
            f"Read {kept} of the {whole} values; the DataSet's include field leaves out the rest. "
            f"To read all, give {option('keep', EXCLUDED)}."
        )
    has_axis = len(bands.scale) and hints.axis is None
    axis = bands.scale if has_axis else np.arange(data.shape[-1])
    labels, label_name = None, "mixture"
    image = np.ravel(fields.get("imagesize", ())).astype(int)
    if data.ndim == len(image) == 2 and image.prod() == len(data):
        # An image keeps its shape, so the pixels that are left out become missing values.
        pixels = np.where(rows.is_included[:, np.newaxis], data[:, bands.is_included], np.nan)
        values = pixels.reshape((*image, -1), order="F")
    elif data.ndim == 2 and hints.labels is None:
        names = next((v for v in (rows.labels, rows.scale) if len(v)), np.arange(len(data)) + 1)
        labels = as_texts(names[rows.is_included])
        if names is rows.scale and rows.name:
            label_name = rows.name
    name = bands.name if has_axis else ""
    is_named = len(bands.labels) and not has_axis
    return Spectra(
        values,
        axis[bands.is_included],
        labels,
        label_name=label_name,
        axis_name=name,
        band_names=as_texts(bands.labels[bands.is_included]) if is_named else None,
    )


def _mode(fields: dict[str, Any], side: int, size: int) -> _Mode:
    def entry(field: str, column: int = 0) -> np.ndarray:
        """Cells have a row for each side (its values, then their name) and a page for each set."""
        cells = np.asarray(fields.get(field, ()))
        if cells.dtype != object or side >= len(cells):
            return np.array([])
        row = cells.reshape((len(cells), -1), order="F")[side]
        return np.ravel(np.asarray(row[column]).tolist() if column < len(row) else [])

    scale, name, labels = entry("axisscale"), entry("axisscale", 1), entry("label")
    included = entry("include" if "include" in fields else "includ")
    if len(scale) not in (0, size) or not np.isin(included, np.arange(size) + 1).all():
        raise InputError(
            f"The DataSet's axisscale or include does not fit the {size} entries along side "
            f"{side + 1} of its data. Save it again."
        )
    return _Mode(
        scale,
        "".join(map(str, name)).strip(),
        labels if len(labels) == size else labels[:0],
        np.isin(np.arange(size) + 1, included) | (not len(included)),
    )
