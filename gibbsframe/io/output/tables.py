"""Which tables a result and a prediction give."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gibbsframe.analysis.parameters import Profile, profiles, split_profiles
from gibbsframe.analysis.result import Result
from gibbsframe.io.output import names
from gibbsframe.io.output.table import as_cells, write_table
from gibbsframe.results.intervals import ENDINGS, Interval
from gibbsframe.results.uncertainty.areas import areas_of
from gibbsframe.results.uncertainty.single_peaks import is_chromatogram

if TYPE_CHECKING:
    from gibbsframe.analysis.application import Prediction
    from gibbsframe.analysis.identification import Identification, Match

_MOST_MATCHES = 10


def write_result_tables(result: Result, folder: Path) -> None:
    def estimates(name: str) -> dict[str, np.ndarray]:
        bands = {kind: band(name) for kind, band in result._kinds.items()}
        return _by_file(name, result.mean(name), bands)

    spectra = estimates("sources")
    if result.background.any():
        spectra |= zip(names.PART_TABLES, (result.peaks, result.background), strict=True)
    positions = (repr(position).removesuffix(".0") for position in result.axis.tolist())
    header = [
        "source",
        *as_cells(positions if result.band_names is None else result.band_names.tolist()),
    ]
    for file, values in spectra.items():
        write_table(folder / file, header, as_cells(result.names), values)
    if curves := _columns(own for own in profiles(result) if own.along == "band"):
        values = np.array(list(curves.values()))
        write_table(folder / names.BAND_TABLE, ["variable", *header[1:]], as_cells(curves), values)

    if (cells := result.outliers).band.size:
        values = np.column_stack([cells.excess, cells.probability])
        mixtures = as_cells(result.labels[cells.mixture].tolist())
        labels = [
            f"{own},{header[1 + band]}" for own, band in zip(mixtures, cells.band, strict=True)
        ]
        write_table(folder / names.OUTLIER_TABLE, [*cells._fields], labels, values)

    if is_chromatogram(result._contents):
        _write_areas(result, folder)

    fit = {"residual": result.fit.mixture_residuals, "flagged": result.fit.flagged}
    if result._contents.dimensions.get("noise_variance") == ("mixture",):
        fit["noise_sd"] = np.sqrt(result.mean("noise_variance"))
    fit |= _columns(own for own in profiles(result) if own.along == "mixture")
    label_name = result._contents.notes.label_name
    _write_by_mixture(folder, result, label_name, estimates("abundances"), fit)


def _write_areas(result: Result, folder: Path) -> None:
    runs, found = areas_of(result._contents, result._error_bars)
    labels = [f"{run},{name}" for run in as_cells(runs) for name in as_cells(result.names)]
    ends = ("", "_lower", "_upper")
    header = ["run", "source", *(what + end for what in ("area", "retention_time") for end in ends)]
    write_table(folder / names.AREA_TABLE, header, labels, np.stack(found, axis=-1).reshape(-1, 6))


def write_prediction_tables(
    prediction: "Prediction", result: Result, label_name: str, folder: Path
) -> None:
    fit = {"residual": prediction.residuals, "flagged": prediction.flagged}
    for name, mean in prediction.variables.items():
        own = split_profiles(result, name, "mixture", (mean, *prediction.intervals[name]))
        fit |= _columns(own)
    bands = {"error": prediction.error_bars, "credible": prediction.interval}
    abundances = _by_file("abundances", prediction.abundances, bands)
    _write_by_mixture(folder, prediction, label_name, abundances, fit)


def write_identification_tables(found: "Identification", label_name: str, folder: Path) -> None:
    tables = _by_file("abundances", found.abundances, {"credible": found.interval})
    tables |= zip(names.MEMBER_TABLES, (found.probability, found.upper_limit), strict=True)
    fit = {"unexplained": found.unexplained, "unsettled": found.unsettled}
    _write_by_mixture(folder, found, label_name, tables, fit)


def write_matches(matches: Mapping[str, Sequence["Match"]], folder: Path) -> None:
    pairs = [(source, own) for source, ranked in matches.items() for own in ranked[:_MOST_MATCHES]]
    labels = [",".join(as_cells([source, own.name])) for source, own in pairs]
    scores = np.array([[own.score] for _, own in pairs])
    write_table(folder / names.MATCH_TABLE, ["source", "member", "score"], labels, scores)


def _by_file(
    name: str, mean: np.ndarray, bands: Mapping[str, Interval | None]
) -> dict[str, np.ndarray]:
    files = {f"{name}.csv": mean}
    for kind, limits in bands.items():
        files |= zip((f"{name}{end}.csv" for end in ENDINGS[kind]), limits or (), strict=False)
    return files


def _columns(shown: Iterable[Profile]) -> dict[str, np.ndarray]:
    return {
        own.label + ending: values
        for own in shown
        for ending, values in (("", own.mean), ("_lower", own.lower), ("_upper", own.upper))
    }


def _write_by_mixture(
    folder: Path,
    estimate: "Result | Prediction | Identification",
    label_name: str,
    abundances: dict[str, np.ndarray],
    fit: dict[str, np.ndarray],
) -> None:
    labels = as_cells(estimate.labels.tolist())
    corner, *sources = as_cells([label_name or "mixture", *estimate.names])
    for file, values in abundances.items():
        write_table(folder / file, [corner, *sources], labels, values)
    columns = np.column_stack(list(fit.values()))
    write_table(folder / names.FIT_TABLE, [corner, *as_cells(fit)], labels, columns)
