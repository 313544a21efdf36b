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
    shapes = [(*(own.image_shape or own.labels.shape), own.axis.size) for own in (stated, data)]
    is_other_image = len(shapes[0]) == len(shapes[1]) and shapes[0] != shapes[1]
    if stated.values.shape != data.values.shape or is_other_image:
        count, bands = np.minimum(stated.values.shape, data.values.shape)
        row, band = (count, 0) if count < len(data.values) else (0, bands)
        lack = (
            ""
            if band == data.axis.size or is_other_image
            else f", so {name_of_cell(data, row, band)} has none"
        )
        raise InputError(
            f"The uncertainties have the shape {shapes[0]}, but the data {shapes[1]}{lack}. Give "
            f"one for each value, laid out as the data are."
        )
    for what, (own, theirs), (own_plain, their_plain) in zip(
        ("spectrum", "channel"),
        zip(*map(_headings, (stated, data)), strict=True),
        zip(
            *(_headings(Spectra(x.values, image_shape=x.image_shape)) for x in (stated, data)),
            strict=True,
        ),
        strict=True,
    ):
        if (own != own_plain).any() and (theirs != their_plain).any() and (own != theirs).any():
            place = int(np.argmax(own != theirs))
            raise InputError(
                f"The {what} number {place + 1} is {str(own[place])!r} in the uncertainties, but "
                f"{str(theirs[place])!r} in the data. Give both the same headings, in one order."
            )
    return stated.values


def _headings(spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
    return spectra.labels, band_labels(spectra.axis, spectra.band_names)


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
