"""Error bars: the credible interval, widened for a wrong prior and for correlated noise."""

from typing import Any

import numpy as np

from gibbsframe.data.correlation import variance_inflation
from gibbsframe.results.contents import Contents, ErrorBars
from gibbsframe.results.intervals import Interval
from gibbsframe.results.remixing import draw_mixings
from gibbsframe.results.validation import reach_of_errors, stated_reach
from gibbsframe.results.variation import has_variation, mixings_of, range_of_sources
from gibbsframe.running.chain import generator

# A sparse prior takes weak features of a source for zero, and is too sure of that.
_WIDENING = {"sources": 1.6, "abundances": 1.0}
_LEVELS = (0.025, 0.975)
# White noise can seem to inflate a variance by less than this.
_LEAST_INFLATION = 2.0
_STREAM = 1000


def work_out(
    contents: Contents, credible: dict[str, Interval], ambiguity: dict[str, Interval]
) -> ErrorBars:
    """From the other two kinds of interval, by name. It needs no refit, and so no model."""
    rng = generator(contents.notes["settings"]["run"]["seed"], _STREAM)
    if has_variation(contents):  # which is also what correlates the residuals
        bars = ErrorBars(mixings_of(contents), np.ones((2, len(contents.notes["names"]))), {})
    else:
        bars = ErrorBars(draw_mixings(contents, rng), _noise_excess(contents), {})
    for name, interval in credible.items():
        mean, (least, most) = contents.means[name], ambiguity[name]
        lower, upper = around(contents, bars, name, mean, interval)
        # The ambiguity band assumes white noise too, so that much may lie beyond it.
        beyond = _excess_of(bars, name) - 1.0
        errors = _reference_errors(contents, name)  # and it takes known values as exact
        lower = np.maximum(lower, least - beyond * (mean - interval.lower) - errors)
        upper = np.minimum(upper, most + beyond * (interval.upper - mean) + errors)
        limits = np.minimum(lower, mean), np.maximum(upper, mean)
        stated = stated_reach(contents.notes) if name == "abundances" else 0.0
        top = 1.0 if stated and contents.notes["sum_to_one"] else np.inf
        reach = stated * contents.is_reference if stated else 0.0  # an absence is exact
        given = np.clip([mean - reach, mean + reach], 0.0 if stated else -np.inf, top)
        bars.limits[name] = np.where(contents.known[name], given, limits)
    return bars


def around(
    contents: Contents, bars: ErrorBars, name: str, mean: np.ndarray, credible: Interval
) -> Interval:
    """The bars of the sources, or of the abundances of the fit's spectra or of new ones."""
    if name == "sources" and has_variation(contents):
        return range_of_sources(contents, "error", credible)
    if name == "sources":
        down, up = _shifts(bars.mixings, mean)
    else:
        down, up = _shifts(np.linalg.inv(bars.mixings).transpose(0, 2, 1), mean.T).swapaxes(1, 2)
    factor = _WIDENING[name] * _excess_of(bars, name)
    errors = _reference_errors(contents, name)
    down, up = np.hypot(np.minimum(down, 0.0), errors), np.hypot(np.maximum(up, 0.0), errors)
    lower = mean - np.hypot(factor * np.maximum(mean - credible.lower, 0.0), down)
    upper = mean + np.hypot(factor * np.maximum(credible.upper - mean, 0.0), up)
    if np.nanmin(credible.lower, initial=0.0) >= 0.0:
        lower = np.maximum(lower, 0.0)
    is_fraction = name == "abundances" and contents.notes["sum_to_one"]
    return Interval(lower, np.minimum(upper, 1.0) if is_fraction else upper)


def _reference_errors(contents: Contents, name: str) -> Any:
    return reach_of_errors(contents) if name == "abundances" else 0.0


def _excess_of(bars: ErrorBars, name: str) -> np.ndarray:
    return bars.noise_excess[0, :, None] if name == "sources" else bars.noise_excess[1]


def _shifts(maps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far down and up the maps move each entry of (M, n) values, a few columns at a time."""
    steps = maps - np.eye(len(values))
    ends = np.rint(np.multiply(_LEVELS, len(maps) - 1)).astype(int)
    chunks = np.array_split(values, -(-values.size * len(maps) // 2**21), axis=1)
    found = [np.sort(np.einsum("dmk,kn->mnd", steps, own), axis=2)[..., ends] for own in chunks]
    return np.moveaxis(np.concatenate(found, axis=1), 2, 0)


def _noise_excess(contents: Contents) -> np.ndarray:
    """The factor by which correlated residuals widen each source, and then its abundances."""
    fit, means = contents.fit, contents.means
    sd = np.sqrt(contents.noise_variances)
    residuals = np.nan_to_num((fit.observed - fit.fitted) / sd)
    of_sources = np.linalg.pinv(means["abundances"][fit.rows] / sd[:, :1])
    of_abundances = np.linalg.pinv(means["sources"] / sd[0]).T
    found = np.array(
        [variance_inflation(residuals.T, of_sources), variance_inflation(residuals, of_abundances)]
    )
    return np.sqrt(np.where(found > _LEAST_INFLATION, found, 1.0))
