"""A result as a netCDF file, in the layout that ArviZ reads."""

import io
import json
import os
from collections import Counter
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.arviz_data import describe_thinning
from gibbsframe.core.errors import InputError, is_out_of_memory
from gibbsframe.core.files import replacing
from gibbsframe.results.contents import Contents, ErrorBars
from gibbsframe.results.fit import Fit
from gibbsframe.results.notes import Notes
from gibbsframe.results.storage import migrations
from gibbsframe.results.storage.compaction import PLACE, restore_known
from gibbsframe.running.diagnostics import ALL, Diagnostics

VERSION = 3

# Deflating saves a quarter of rounded draws, which is worth its time from this many values on.
_DEFLATED_FROM = 5e6
_DEFLATE = {"compression": "gzip", "compression_opts": 1, "shuffle": True}

_DRAW = ("chain", "draw")
_TRACED = {
    "abundances": ("watched_mixture", "source"),
    "noise_variance": ("watched_noise",),
    "sources": ("source", "segment"),
}
_FIT = {
    "lack_of_fit": (),
    "autocorrelation": (),
    "mixture_residuals": ("mixture",),
    "band_residuals": ("band",),
    "flagged": ("mixture",),
    "rows": ("kept_mixture",),
    "fitted": ("kept_mixture", "band"),
}


def save(contents: Contents, path: str | os.PathLike[str]) -> None:
    import h5netcdf

    stored = attrs.asdict(contents.notes, recurse=False)
    stored["labels"], stored["axis"] = contents.labels.tolist(), contents.axis.tolist()
    stored["inner"] = contents.diagnostics._inner
    chains, draws = contents.log_posterior.shape
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws)} | coordinates_of(contents)
    thinning = describe_thinning(contents.notes.draws, draws, contents.spacing("draws"))
    # HDF5 can crash the process when a write fails, so it never meets the disk itself.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as root:
        root.attrs.update(format="gibbsframe result", format_version=VERSION)
        root.attrs.update(seed=str(contents.notes.seed), notes=json.dumps(stored))
        for name, variables in _groups(contents).items():
            _write_group(root.create_group(name), variables, coordinates, contents.rounded(name))
        for group in (root, root["posterior"]):
            group.attrs.update(thinning)
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def load(path: str | os.PathLike[str]) -> Contents:
    import h5netcdf

    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. A result is the result.nc of an earlier run.")
    try:
        with h5netcdf.File(path, "r") as root:
            if root.attrs["format_version"] > VERSION:
                raise InputError(
                    f"{path} has format version {root.attrs['format_version']}, but this "
                    f"gibbsframe reads up to {VERSION}. Upgrade gibbsframe."
                )
            contents = _read(root)
            restore_known(contents)
            return contents
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        if is_out_of_memory(error):
            raise MemoryError(f"There is not enough memory to open {path}.") from error
        raise InputError(
            f"{path} is not a gibbsframe result, or is damaged ({error}). A result is the "
            f"result.nc of an earlier run."
        ) from error


def _groups(contents: Contents) -> dict[str, dict[str, tuple[tuple[str, ...], Any]]]:
    dimensions, checks = contents.dimensions, contents.diagnostics

    def label(arrays: Any, lead: tuple[str, ...] = (), known: Any = dimensions) -> dict[str, Any]:
        return {name: (lead + known[name], values) for name, values in arrays.items()}

    traced = {
        name: tuple(d if d == "source" else f"watched_{d}" for d in dimensions[name])
        for name in checks.traces
    } | _TRACED
    traced = {name: dimensions[name.removeprefix(ALL)] for name in checks.rhat} | traced
    of_cells = {"term": contents.term, "noise": contents.fit.noise}
    of_cells["uncertainties"] = contents.uncertainties
    term = {name: (_FIT["fitted"], own) for name, own in of_cells.items() if own is not None}
    optional = {}
    if own := contents.error_bars:
        optional["error_bars"] = label(own.limits, ("limit",)) | {
            "mixings": (("mixing", "source", "fitted_source"), own.mixings),
            "noise_excess": (("factor", "source"), own.noise_excess),
        }
    if contents.limits:
        optional["intervals"] = label(contents.limits, ("limit",))
    if contents.unmixed:
        kept = {
            k: tuple("kept_mixture" if d == "mixture" else d for d in own)
            for k, own in dimensions.items()
        }
        optional["unmixed"] = label(contents.unmixed, ("chain", "unmixed_draw"), kept | {PLACE: ()})
    return optional | {
        "posterior": label(contents.draws, _DRAW),
        "sample_stats": {"lp": (_DRAW, contents.log_posterior)},
        "observed_data": {"spectra": (_FIT["fitted"], contents.fit.observed)},
        "mean": label(contents.means),
        "sd": label(contents.sds),
        "known": label(contents.known),
        "traces": label(checks.traces, ("chain", "traced_draw"), traced),
        "rhat": {**label(checks.rhat, (), traced), "psrf": (traced["noise_variance"], checks.psrf)},
        "ess": label(checks.ess, (), traced),
        "tail_ess": label(checks.tail_ess, (), traced),
        "fit": label({name: getattr(contents.fit, name) for name in _FIT}, (), _FIT) | term,
    }


def _write_group(
    group: Any, variables: dict[str, Any], coordinates: dict[str, np.ndarray], rounded: list[str]
) -> None:
    import h5py

    is_large = sum(variables[name][1].size for name in rounded) > _DEFLATED_FROM
    for name, (dimensions, values) in variables.items():
        values = np.asarray(values)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in group.dimensions:
                group.dimensions[dimension] = size
                if (marks := coordinates.get(dimension)) is not None:
                    kind = h5py.string_dtype() if marks.dtype == object else marks.dtype
                    group.create_variable(dimension, (dimension,), kind, data=marks)
        kind = np.float32 if name in rounded else np.int8 if values.dtype == bool else values.dtype
        packing = {}
        if is_large and name in rounded:
            packing = {**_DEFLATE, "chunks": (1, 1, *values.shape[2:])}
        variable = group.create_variable(name, dimensions, kind, **packing)
        # Draws are strided views, and one chain at a time needs the smaller copy.
        for part in range(len(values)) if dimensions[:1] == ("chain",) else (...,):
            variable[part] = values[part].astype(variable.dtype, copy=False)


def _read(root: Any) -> Contents:
    def arrays(name: str) -> dict[str, np.ndarray]:
        if name in ("error_bars", "intervals", "tail_ess", "unmixed") and name not in root.groups:
            return {}
        group = root[name]
        return {
            k: np.asarray(v[...], float if k in stored.get("rounded", {}).get(name, ()) else None)
            for k, v in group.variables.items()
            if k not in group.dimensions
        }

    stored = json.loads(root.attrs["notes"])
    draws, means, rhat, fit = arrays("posterior"), arrays("mean"), arrays("rhat"), arrays("fit")
    psrf, term, stated = rhat.pop("psrf"), fit.pop("term", None), fit.pop("uncertainties", None)
    numbers = {name: float(fit.pop(name)) for name in ("lack_of_fit", "autocorrelation")}
    loaded = Fit(**numbers, **fit, observed=arrays("observed_data")["spectra"])  # type: ignore[arg-type]
    bars, tails = arrays("error_bars"), arrays("tail_ess")
    dimensions = {name: root["posterior"][name].dimensions[2:] for name in draws}
    inner, labels = stored.pop("inner", []), np.array(stored.pop("labels"), dtype=str)
    axis = np.array(stored.pop("axis")) if "axis" in stored else root["posterior"]["band"][...]
    if root.attrs["format_version"] == 1:
        migrations.from_version_1(stored, labels, means, dimensions["noise_variance"][0])
    if root.attrs["format_version"] <= 2:
        migrations.from_version_2(stored)
    return Contents(
        draws=draws,
        dimensions=dimensions,
        means=means,
        sds=arrays("sd"),
        log_posterior=arrays("sample_stats")["lp"],
        known={name: values == 1 for name, values in arrays("known").items()},
        labels=labels,
        axis=axis,
        diagnostics=Diagnostics(rhat, arrays("ess"), psrf, arrays("traces"), tails, inner),
        fit=attrs.evolve(loaded, flagged=loaded.flagged == 1),
        notes=Notes(**stored),
        term=term,
        uncertainties=stated,
        unmixed=arrays("unmixed"),
        limits=arrays("intervals"),
        error_bars=ErrorBars(bars.pop("mixings"), bars.pop("noise_excess"), bars) if bars else None,
    )


def coordinates_of(contents: Contents) -> dict[str, np.ndarray]:
    """The pixels of an image are numbered row by row."""
    labels, is_image = contents.labels, bool(contents.notes.image_shape)
    return {
        "band": _band_coordinate(contents),
        "source": _texts(contents.notes.names),
        "mixture": np.arange(labels.size) if is_image else _texts(labels.tolist()),
    }


def _band_coordinate(contents: Contents) -> np.ndarray:
    has_positions = contents.band_names is None and len(set(contents.axis)) == contents.axis.size
    return contents.axis if has_positions else _texts(contents.band_labels.tolist())


def _texts(texts: list[str]) -> np.ndarray:
    """Text that HDF5 can hold, without the repeats that fail ArviZ. The notes have it whole."""
    safe = [text.replace("\0", " ").encode(errors="replace").decode() for text in texts]
    taken, uses = set(safe), Counter[str]()
    for place, text in enumerate(safe):
        uses[text] += 1
        if uses[text] > 1:
            while f"{text} ({uses[text]})" in taken:
                uses[text] += 1
            safe[place] = f"{text} ({uses[text]})"
    return np.array(safe, dtype=object)
