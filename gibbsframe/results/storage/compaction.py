"""Cuts a result down to a size that is fit for a file, once all its draws have had their say."""

import math
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from gibbsframe.results.contents import Contents, is_split_in_doubt
from gibbsframe.results.intervals import (
    LEAST_FOR_QUANTILES,
    USUAL_PROBABILITY,
    credible_interval,
    uses_moments,
)
from gibbsframe.samplers.variable import ADDS_TO_SOURCES

_DRAW_BYTES, _TRACE_BYTES = 16e6, 2e6
_UNMIXED_BYTES, _MOST_UNMIXED = 6e6, 2000  # the draws are of all chains together
# Smaller variables take little room, and may have bounds or an order that rounding would break.
_LEAST_ROUNDED = 100
_SINGLE = np.finfo(np.float32)
# The number of each unmixed draw among those that the run kept. No variable can have this name.
PLACE = "kept draw"


def compact(contents: Contents) -> Contents:
    """With an even spread of the draws and traces, the large ones rounded to single precision.

    Means, sds, 95% intervals, error bars and the verdict stay as they were. What is small enough
    already is left alone.
    """
    draws, places, rounded = _reduce(contents.draws, _DRAW_BYTES)
    traces, traced, rounded_traces = _reduce(contents.diagnostics.traces, _TRACE_BYTES)
    if not (rounded or rounded_traces or max(_spacing(places), _spacing(traced)) > 1):
        return contents
    smaller = attrs.evolve(
        contents,
        draws=draws,
        log_posterior=contents.log_posterior[:, places],
        diagnostics=attrs.evolve(contents.diagnostics, traces=traces),
        limits={k: np.array(credible_interval(contents, k, USUAL_PROBABILITY)) for k in draws},
        notes=attrs.evolve(
            contents.notes,
            spacing={"draws": _spacing(places), "traces": _spacing(traced)},
            rounded={**contents.notes.rounded, "posterior": rounded, "traces": rounded_traces},
            is_split_in_doubt=is_split_in_doubt(contents),
            used_moments=uses_moments(contents),
        ),
    )
    restore_known(smaller)
    return smaller


def with_unmixed(contents: Contents) -> Contents:
    """With a copy of some draws, before they are mixed.

    Mixing cuts off what falls below zero, after which they no longer fit the data as they did.
    """
    if contents.unmixed:
        return contents
    stride, arrays = math.ceil(contents.log_posterior.size / _MOST_UNMIXED), {}
    for name, draws in contents.draws.items():
        if name not in contents.with_effect(ADDS_TO_SOURCES):  # which the sources include
            is_by_mixture = "mixture" in contents.dimensions[name]
            some = draws[:, ::stride]
            arrays[name] = some[:, :, contents.fit.rows] if is_by_mixture else some
    places = np.indices(contents.log_posterior.shape)[1]
    arrays[PLACE] = places[:, ::stride]
    kept, _, rounded = _reduce(arrays, _UNMIXED_BYTES)
    contents = attrs.evolve(contents, unmixed={name: own.copy() for name, own in kept.items()})
    return contents.noting(rounded={**contents.notes.rounded, "unmixed": rounded})


def restore_known(contents: Contents) -> None:
    """Undo the rounding of the values that were given."""
    for name in contents.known.keys() & contents.rounded("posterior"):
        seen = contents.known[name]
        contents.draws[name][:, :, seen] = contents.means[name][seen]


def _reduce(
    arrays: Mapping[str, np.ndarray], budget: float
) -> tuple[dict[str, np.ndarray], np.ndarray, list[str]]:
    """The arrays within the budget, the places of the draws that stay, and the names rounded."""
    chains, length = next(iter(arrays.values())).shape[:2]
    if _bytes(arrays, ()) <= budget:
        return dict(arrays), np.arange(length), []
    rounded = [name for name, own in arrays.items() if _bears_rounding(own)]
    room = int(length * budget / _bytes(arrays, rounded))
    count = min(max(room, math.ceil(LEAST_FOR_QUANTILES / chains), 2), length)
    places = np.linspace(0, length - 1, count).round().astype(int)
    kept = {name: own.take(places, axis=1) for name, own in arrays.items()}
    for name in rounded:
        for own in kept[name]:
            # What is positive stays so, for the sake of its logarithm.
            np.maximum(own, _SINGLE.tiny, out=own, where=own > 0)
            own[...] = own.astype(np.float32)
    return kept, places, rounded


def _bytes(arrays: Mapping[str, np.ndarray], rounded: Collection[str]) -> int:
    return sum(own.size * (4 if name in rounded else 8) for name, own in arrays.items())


def _bears_rounding(draws: np.ndarray) -> bool:
    """Whether single precision has the range, and typically errs by under 1% of the spread."""
    if draws[0, 0].size < _LEAST_ROUNDED:
        return False
    largest = np.fmax(np.fmax.reduce(draws, axis=None), -np.fmin.reduce(draws, axis=None))
    if not 1e-20 < largest < 1e30:
        return False
    sample = draws[0, :: -(-draws.shape[1] // 20)]
    spread, size = np.ptp(sample, axis=0), np.abs(sample).max(axis=0)
    is_moving = spread > 0
    return not is_moving.any() or np.median(size[is_moving] / spread[is_moving]) < 2e4


def _spacing(places: np.ndarray) -> float:
    return float(places[-1] / (places.size - 1)) if places.size > 1 else 1.0
