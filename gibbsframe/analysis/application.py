"""Abundances of new spectra, from the sources of an earlier result."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.calibration import Chunk, calibrate, fit_chunk
from gibbsframe.analysis.result import Result
from gibbsframe.core.errors import InputError
from gibbsframe.core.wording import list_labels
from gibbsframe.data.band_names import find_bands
from gibbsframe.data.spectra import Spectra, as_spectra
from gibbsframe.data.uncertainties import as_uncertainties, matched
from gibbsframe.data.units import check_same_units
from gibbsframe.model.model import as_parts
from gibbsframe.model.preparation import arranged
from gibbsframe.results.intervals import Interval
from gibbsframe.results.uncertainty.error_bars import around
from gibbsframe.running.run import Run
from gibbsframe.running.workers.local import one_blas_thread
from gibbsframe.running.workers.placement import open_workers

# Chunks have a fixed size, so that the draws do not depend on the workers.
_CHUNK_VALUES, _CHUNK_ROWS = 2**20, 4096


@attrs.frozen(eq=False)
class Prediction:
    """Abundances of new spectra. A spectrum that has no values has NaN throughout.

    Attributes:
        abundances: (N, M) posterior mean.
        interval: Their 95% credible interval as (lower, upper), the sources' uncertainty included.
        scale: Each spectrum's intensity factor; all 1 unless the model had them.
        residuals: Root mean square residual of each spectrum, in the data's units.
        flagged: Whether the sources fail to explain each spectrum.
        names: The sources' names.
        labels: The spectra's labels.
        image_shape: (rows, columns) if the spectra were an image.
        variables, intervals: The mean and the interval of each variable that a part has for each
            spectrum, by name.
        error_bars: The abundances' interval to quote, if the result was made with error bars.
        left_out: How many cells of each spectrum were left out as saturated or as outliers.
        unsettled: Whether each spectrum's chain still wandered at the end, which `apply` warns of.
    """

    abundances: np.ndarray
    interval: Interval = attrs.field(repr=False)
    scale: np.ndarray = attrs.field(repr=False)
    residuals: np.ndarray = attrs.field(repr=False)
    flagged: np.ndarray
    names: tuple[str, ...]
    labels: np.ndarray
    image_shape: tuple[int, int] | None
    variables: Mapping[str, np.ndarray] = attrs.field(repr=False)
    intervals: Mapping[str, Interval] = attrs.field(repr=False)
    error_bars: Interval | None = attrs.field(default=None, repr=False)
    left_out: np.ndarray = attrs.field(default=np.empty(0, int), repr=False)
    unsettled: np.ndarray = attrs.field(default=np.empty(0, bool), repr=False)


def apply(
    result: Result,
    data: Any,
    *,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    parts: Any = (),
    uncertainties: Any = None,
) -> Prediction:
    """Abundances of new spectra, which get the same preprocessing as the result's data.

    The sources stay as they were: new spectra are fitted with each of a spread of the result's
    draws. They are read a chunk at a time, so a memory-mapped cube may be larger than memory.
    `parts` stand in for those of the same name that a loaded result cannot make again. A fit
    that had `uncertainties` needs those of the new spectra.
    """
    run = Run(seed=seed, jobs=jobs, scheduler=scheduler)
    is_single = not isinstance(data, Spectra) and np.ndim(data) == 1
    spectra = as_spectra(np.asarray(data)[None] if is_single else data)
    notes, calibration = result._contents.notes, calibrate(result, as_parts(parts), run.seed or 0)
    spectra, stated = arranged(spectra, calibration.model.parts), as_uncertainties(uncertainties)
    sds = None if stated is None else matched(arranged(stated, calibration.model.parts), spectra)
    units = (spectra.axis_unit, spectra.value_unit)
    check_same_units({"the fit": (notes.axis_unit, notes.value_unit), "the new spectra": units})
    has_axis = not np.array_equal(spectra.axis, np.arange(spectra.axis.size))
    bands = _match_names(result, spectra)
    if bands is None:
        bands = _match_bands(result, spectra.axis, has_axis)
    count = len(spectra.values)
    step = max(min(_CHUNK_VALUES // bands.size, _CHUNK_ROWS), 1)
    shapes = {name: (3, *result.mean(name).shape[1:]) for name in calibration.wanted}
    shapes |= dict.fromkeys(("intensity", "residual", "flagged", "left_out", "unsettled"), ())
    found = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}

    def chunks() -> Iterator[Chunk]:
        for first in range(0, count, step):
            values = np.asarray(spectra.values[first : first + step])[:, bands]
            own: Any = {"axis": result.axis, "labels": spectra.labels[first : first + step]}
            own |= {"band_names": result.band_names, "_names": None}
            chunk = attrs.evolve(spectra, values=values, image_shape=None, **own)
            yield first, chunk, None if sds is None else sds[first : first + step][:, bands]

    tasks = -(-count // step)
    with one_blas_thread(), open_workers(calibration, jobs, scheduler, tasks, 0) as workers:
        for _, (rows, own) in workers.map(fit_chunk, chunks()):
            for name, values in own.items():
                found[name][rows] = values
    means = {name: found[name][:, 0] for name in calibration.wanted}
    intervals = {name: Interval(found[name][:, 1], found[name][:, 2]) for name in means}
    mean, credible = means.pop("abundances"), intervals.pop("abundances")
    bars, unsettled = result._contents.error_bars, found["unsettled"] == 1
    if unsettled.any():
        warnings.warn(
            f"NOT CONVERGED for {unsettled.sum()} of the {count} spectra: "
            f"{list_labels(spectra.labels[unsettled])}. Do not rely on their abundances; unmix "
            f"them together with the fit's spectra instead.",
            stacklevel=2,
        )
    return Prediction(
        mean,
        credible,
        found["intensity"],
        found["residual"],
        found["flagged"] == 1,
        result.names,
        spectra.labels,
        spectra.image_shape,
        means,
        intervals,
        around(result._contents, bars, "abundances", mean, credible) if bars else None,
        np.nan_to_num(found["left_out"]).astype(int),
        unsettled,
    )


def doubts(found: Prediction) -> list[str]:
    """A sentence for each kind of spectrum whose abundances are not to be taken at face value."""
    groups = {
        "The sources do not explain": found.labels[found.flagged],
        "Saturated values or outliers were left out of": found.labels[
            np.flatnonzero(found.left_out)
        ],
        "There are no values, or only zeros, in": found.labels[np.isnan(found.residuals)],
    }
    return [
        f"{doubt} {labels.size} of the {found.labels.size} spectra: {list_labels(labels)}."
        for doubt, labels in groups.items()
        if labels.size
    ]


def _match_names(result: Result, spectra: Spectra) -> np.ndarray | None:
    """Where the result's bands lie among those of the new spectra, if both have names."""
    notes, given = result._contents.notes, spectra.band_names
    if result.band_names is None or notes.band_names is None or given is None:
        return None
    owners = ("the fit", "the new spectra")
    if given.size == len(notes.band_names):
        return find_bands(notes.band_names, given, owners)[notes.bands]
    return find_bands(result.band_names, given, owners)


def _match_bands(result: Result, axis: np.ndarray, has_axis: bool) -> np.ndarray:
    """Where the result's bands lie among those of the new spectra."""
    wanted, notes = result.axis, result._contents.notes
    whole = np.array(notes.whole_axis)
    # A tenth of a band allows for positions that were rounded on their way through a file.
    tolerance = 0.1 * np.median(np.abs(np.diff(whole))) if whole.size > 1 else 0.0
    for known, bands in ((whole, np.array(notes.bands)), (wanted, np.arange(wanted.size))):
        if axis.size == known.size and (not has_axis or np.abs(axis - known).max() <= tolerance):
            return bands
    order = np.argsort(axis, kind="stable")
    nearest = order[np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, wanted)]
    lacking = np.abs(axis[nearest] - wanted) > tolerance
    if lacking.any() or not has_axis:
        raise InputError(
            f"The new spectra have {axis.size} channels from {axis[0]:g} to {axis[-1]:g}, but the "
            f"result needs its {wanted.size} channels from {wanted[0]:g} to {wanted[-1]:g} (none "
            f"lies at {wanted[np.argmax(lacking)]:g}). Measure or resample them on the same axis."
        )
    return nearest
