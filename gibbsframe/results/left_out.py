"""What was kept out of a fit: in plain words, and how likely each suspect cell is an outlier."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.core.wording import list_labels, plural
from gibbsframe.data.band_names import band_labels
from gibbsframe.data.case import Case

# An outlier is off by between these many sds of the noise, evenly on a logarithmic scale.
_SMALLEST, _LARGEST = 3.0, 3e4


class Outliers(NamedTuple):
    """Places in `labels` and `axis`, the excess over the fit, and the chance of being one."""

    mixture: np.ndarray
    band: np.ndarray
    excess: np.ndarray
    probability: np.ndarray

    @classmethod
    def of(cls, stored: list[list[Any]] | None) -> "Outliers":
        own = stored or [[]] * 4
        return cls(*np.array(own[:2], dtype=int), *np.array(own[2:], dtype=float))


def weigh_outliers(case: Case, states: Iterable[State]) -> list[list[Any]] | None:
    """The fields of `Outliers`, from what some draws predict for cells that they have not seen."""
    if case._left_out.cells is None:
        return None
    mixtures, bands, values = case._left_out.cells
    if not values.size:
        return [[]] * 4
    rows, width = np.searchsorted(case.rows, mixtures), case.bands.size
    misses, variances = [], []
    for state in states:
        data = state["data"]
        gaps = np.searchsorted(data.missing_rows * width + data.missing_bands, rows * width + bands)
        misses.append(values / data.unit - state["signal_at_gaps"][gaps])
        if "measured" not in state:
            variances.append(
                1.0 / (state["mixture_precision"][rows] * state["band_precision"][bands])
            )
        elif not variances:
            variances.append(state["cells"].sd(state["expected"])[rows, bands] ** 2)
    excess, noise = np.mean(misses, axis=0), np.mean(variances, axis=0)
    spread = noise + np.var(misses, axis=0)
    sound = np.exp(-0.5 * excess**2 / spread) / np.sqrt(2.0 * np.pi * spread)
    free = 0.5 / np.log(_LARGEST / _SMALLEST) / np.sqrt(excess**2 + _SMALLEST**2 * noise)
    probability = np.ones(excess.size)
    for _ in range(10):  # the share of outliers is learnt from these same probabilities
        share = (probability.sum() + 0.5) / (case.spectra.values.size + 1.0)
        probability = share * free / (share * free + (1.0 - share) * sound)
    return [x.tolist() for x in (mixtures, bands, excess * data.unit, probability)]


def name_cells(labels: np.ndarray, bands: np.ndarray, sizes: np.ndarray) -> str:
    """Such as "s7 at 1150", the largest first."""
    order = np.argsort(-np.abs(sizes), kind="stable")
    return list_labels(np.array([f"{labels[n]} at {bands[n]}" for n in order]), 8)


def describe_left_out(case: Case, cells: Outliers) -> Iterator[str]:
    labels, recipe, left_out = case.original.labels, case._recipe, case._left_out
    if recipe.exclude:
        ranges = ", ".join(f"{low:g} to {high:g}" for low, high in recipe.exclude)
        yield f"Excluded the channels from {ranges}."
    if left_out.zero_rows.size:
        yield f"Taken to be masked, being all zeros: {list_labels(labels[left_out.zero_rows])}."
    if left_out.blanks.size:
        yield f"Taken to be blank, with no composition: {list_labels(labels[left_out.blanks])}."
    if left_out.copies:
        pairs = np.array([f"{labels[a]} of {labels[b]}" for a, b in left_out.copies.items()])
        yield f"Exact copies count once, and get their original's results: {list_labels(pairs)}."
    if (level := recipe.saturation) is not None:
        count = left_out.saturated
        yield f"Left out {count} saturated {plural('value', count)}, at {level:g} or more."
    if left_out.cells is not None:
        is_outlier = cells.probability > 0.5
        count, doubtful = int(is_outlier.sum()), int((~is_outlier).sum())
        bands = band_labels(case.spectra.axis, case.spectra.band_names)
        places = (labels[cells.mixture], bands[cells.band], cells.excess)
        named = name_cells(*(own[is_outlier] for own in places))
        text = f"Left out {count} {plural('outlier', count)}" + (f": {named}." if count else ".")
        yield f"{text} So were {doubtful} values that are probably sound." if doubtful else text


def warn_of_flat_top(case: Case) -> Iterator[str]:
    if (level := case._left_out.flat_top) is not None:
        # Rounded down, so that the flag catches the level itself.
        below = level if float(f"{level:.7g}") == level else level - 1e-6 * abs(level)
        yield (
            f"Some peaks have a flat top at {level:.7g}, as a saturated detector gives. Leave "
            f"those values out with --saturation {below:.7g}."
        )
