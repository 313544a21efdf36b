"""The sd of each value of the data, as a user states it."""

from typing import Any

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.band_names import band_labels
from gibbsframe.data.spectra import Spectra, as_spectra


def as_uncertainties(given: Any) -> Spectra | None:
    if given is None:
        return None
    is_single = not isinstance(given, Spectra) and np.ndim(given) == 1
    return as_spectra(np.asarray(given)[None] if is_single else given)


def matched(stated: Spectra, data: Spectra) -> np.ndarray:
    """Their values. They need no labels or axis, but any that both have must agree."""
    own, wanted = ((*(x.image_shape or x.labels.shape), x.axis.size) for x in (stated, data))
    if stated.values.shape != data.values.shape or (len(own) == len(wanted) and own != wanted):
        (count, bands), lack = stated.values.shape, ""
        if count < len(data.values) or bands < data.axis.size:
            first = (0, bands) if bands < data.axis.size else (count, 0)
            lack = f", so {name_of_cell(data, *first)} has none"
        raise InputError(
            f"The uncertainties have the shape {own}, but the data {wanted}{lack}. Give one for "
            f"each value, laid out as the data are."
        )
    for what, mine, theirs in zip(
        ("spectrum", "channel"), *map(_headings, (stated, data)), strict=True
    ):
        if mine is not None and theirs is not None and (mine != theirs).any():
            place = int(np.argmax(mine != theirs))
            raise InputError(
                f"The {what} number {place + 1} is {str(mine[place])!r} in the uncertainties, but "
                f"{str(theirs[place])!r} in the data. Give both the same headings, in one order."
            )
    return stated.values


def _headings(spectra: Spectra) -> list[np.ndarray | None]:
    """Of the rows and of the columns; None for those that are only numbered by default."""
    bare = Spectra(spectra.values, image_shape=spectra.image_shape)
    own, plain = ((x.labels, band_labels(x.axis, x.band_names)) for x in (spectra, bare))
    return [None if (a == b).all() else a for a, b in zip(own, plain, strict=True)]


def check_uncertainties(stated: np.ndarray, data: Spectra) -> None:
    """Those of missing values do not count."""
    if (is_wrong := ~((stated > 0) & (stated < np.inf)) & ~np.isnan(data.values)).any():
        row, band = np.argwhere(is_wrong)[0]
        found = "missing" if np.isnan(stated[row, band]) else f"{stated[row, band]:g}"
        raise InputError(
            f"The uncertainty of {name_of_cell(data, row, band)} is {found} ({is_wrong.sum()} such "
            f"in all), but must be a number above zero. Correct it, or leave that value empty."
        )


def name_of_cell(data: Spectra, row: int, band: int) -> str:
    channel = band_labels(data.axis, data.band_names)[band]
    return f"the value of {str(data.labels[row])!r} at {channel}"
