"""Error bars: the credible interval, widened for the doubt about the mixing and for misfit."""

import numpy as np

from gibbsframe.results.contents import Contents, ErrorBars
from gibbsframe.results.intervals import Interval
from gibbsframe.results.mixing_matrix.factors import Factors
from gibbsframe.results.uncertainty.factors import (
    can_be_mixed,
    factors_of,
    has_open_scale,
    weights_in_total,
)
from gibbsframe.results.uncertainty.variation import has_variation, mixings_of, range_of_sources
from gibbsframe.results.validation import reach_of_errors, stated_reach, validation_of
from gibbsframe.running.chain import generator

# These constants are calibrated on simulated measurements; docs/model.md has the method.
# A sparse prior takes weak features of a source for zero, and is too sure of that. So is the prior
# of single peaks, of their tails.
_WIDENING = 1.6
# The misfit that the sources take up, over the misfit that shows: as an error of any amount, and
# as one in proportion to the amount. Both have a common factor, whose logarithm has the last sd.
_OF_ANY, _OF_ITS_OWN, _LOG_SD = 0.8, 1.2, 0.5
# On very clean data, amounts that are merely small can pass for zeros, and pin T too closely.
_LEAST_SHARE = 0.004

LEVELS = (0.025, 0.975)
_COUNT, _STREAM = 400, 1000


def needs_mixings(contents: Contents) -> bool:
    """Whether the doubt about the mixing is in neither the draws nor the sources' variation."""
    is_allowed_for = contents.notes.is_remixed or has_variation(contents)
    return can_be_mixed(contents) and not is_allowed_for


def work_out(
    contents: Contents,
    credible: dict[str, Interval],
    ambiguity: dict[str, Interval],
    sampled: np.ndarray | None,
) -> ErrorBars:
    """From the other two kinds of interval, by name. It needs no refit, and so no model.

    `sampled` are the draws of the mixing matrix, if `needs_mixings`.
    """
    rng, size = generator(contents.notes.seed, _STREAM), len(contents.peaks)
    if has_variation(contents):  # which is also what the misfit is
        of_misfit, mixings = np.eye(size)[None], mixings_of(contents)
    else:
        factors = factors_of(contents)
        of_misfit = mixings = _misfit_mixings(contents, factors, rng)
        if sampled is not None and needs_mixings(contents):
            sampled = np.resize(sampled, mixings.shape)
            # They know little of a prior on the profiles, so where they part from the chains
            # either may be the one that is off.
            if contents.notes.single_peaks:
                sampled[::2] = np.linalg.inv(sampled[::2])
            mixings = of_misfit @ sampled
        if can_be_mixed(contents) and not contents.is_reference.any():
            mixings = _least_mixings(factors, rng) @ mixings
    bars = ErrorBars(mixings, np.ones((2, size)), {})
    for name, interval in credible.items():
        mean, (least, most) = contents.means[name], ambiguity[name]
        lower, upper = around(contents, bars, name, mean, interval)
        # The ambiguity range takes the model and the known values as exact, so their errors may
        # lie beyond it.
        down, up = _reach(contents, of_misfit, name, mean)
        lower, upper = np.maximum(lower, least - down), np.minimum(upper, most + up)
        limits = np.minimum(lower, mean), np.maximum(upper, mean)
        stated = stated_reach(contents.notes) if name == "abundances" else 0.0
        top = 1.0 if stated and contents.notes.sum_to_one else np.inf
        reach = stated * contents.is_reference if stated else 0.0  # an absence is exact
        given = np.clip([mean - reach, mean + reach], 0.0 if stated else -np.inf, top)
        bars.limits[name] = np.where(contents.known[name], given, limits)
    return bars


def widening(contents: Contents, name: str) -> float:
    """The factor on the credible interval of the sources or the abundances."""
    return _WIDENING if name == "sources" or contents.notes.single_peaks else 1.0


def around(
    contents: Contents, bars: ErrorBars, name: str, mean: np.ndarray, credible: Interval
) -> Interval:
    """The bars of the sources, or of the abundances of the fit's spectra or of new ones."""
    if name == "sources" and has_variation(contents):
        return range_of_sources(contents, "error", credible)
    down, up = _reach(contents, bars.mixings, name, mean)
    factor = widening(contents, name) * (1.0 if name == "sources" else bars.noise_excess[1])
    lower = mean - np.hypot(factor * np.maximum(mean - credible.lower, 0.0), down)
    upper = mean + np.hypot(factor * np.maximum(credible.upper - mean, 0.0), up)
    if np.nanmin(credible.lower, initial=0.0) >= 0.0:
        lower = np.maximum(lower, 0.0)
    is_fraction = name == "abundances" and contents.notes.sum_to_one
    return Interval(lower, np.minimum(upper, 1.0) if is_fraction else upper)


def rough_widths(
    contents: Contents, factors: Factors, sampled: np.ndarray, name: str, places: np.ndarray
) -> np.ndarray:
    """Of the bars that these mixing matrices would give some bands, or some mixtures."""
    axis = int(name == "sources")
    rng = generator(contents.notes.seed, _STREAM)
    of_misfit = _misfit_mixings(contents, factors, rng)
    mixings = _least_mixings(factors, rng) @ of_misfit @ np.resize(sampled, of_misfit.shape)
    # The answer moves with the matrices, so only their spread about their mean counts.
    mean, sd = (own[name].take(places, axis) for own in (contents.means, contents.sds))
    centre = sampled.mean(axis=0)
    mean = centre @ mean if axis else np.maximum(mean @ np.linalg.inv(centre), 0.0)
    down, up = _reach(contents, mixings @ np.linalg.inv(centre), name, mean)
    reach = 1.96 * sd * widening(contents, name)
    return np.hypot(down, reach) + np.hypot(up, reach)


def _reach(
    contents: Contents, mixings: np.ndarray, name: str, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far down and up the mixings, and any errors of known amounts, move each entry."""
    if name == "sources":
        (down, up), errors = _shifts(mixings, mean, False), np.zeros(1)
    else:
        maps, errors = np.linalg.inv(mixings).transpose(0, 2, 1), reach_of_errors(contents)
        down, up = _shifts(maps, mean.T, contents.notes.sum_to_one).swapaxes(1, 2)
    return np.hypot(np.minimum(down, 0.0), errors), np.hypot(np.maximum(up, 0.0), errors)


def _shifts(maps: np.ndarray, values: np.ndarray, sum_to_one: bool) -> np.ndarray:
    """The central range of what the maps do to (M, n) values, a few columns at a time."""
    ends, found = np.rint(np.multiply(LEVELS, len(maps) - 1)).astype(int), []
    for own in np.array_split(values, -(-values.size * len(maps) // 2**21), axis=1):
        moved = np.einsum("dmk,kn->mnd", maps, own)
        if sum_to_one:
            moved *= own.sum(axis=0)[:, None] / np.maximum(moved.sum(axis=0), 1e-6)
        found.append(np.sort(moved, axis=2)[..., ends] - own[..., None])
    return np.moveaxis(np.concatenate(found, axis=1), 2, 0)


def _misfit_mixings(contents: Contents, factors: Factors, rng: np.random.Generator) -> np.ndarray:
    """Matrices that disturb the amounts as much as misfit may have, and any doubt about units."""
    amounts, size = factors.amounts, len(factors.sources)
    misfit = factors.leftover.strength / len(amounts)
    sizes = np.sqrt(np.mean(amounts**2, axis=0))
    sizes = np.maximum(sizes, 0.01 * sizes.max() + 1e-300)
    weights = np.sqrt(_OF_ANY**2 / size + _OF_ITS_OWN**2 * np.eye(size))
    sds = weights * np.outer(1.0 / sizes, np.sqrt(misfit * np.diag(factors.covariance)))
    if found := validation_of(contents.notes):  # which has measured what misfit does to those
        sds[:, ~np.isnan(found.rmse)] = 0.0
    common = rng.lognormal(0.0, _LOG_SD, (_COUNT, 1, 1))
    errors = np.eye(size) + common * sds * rng.standard_normal((_COUNT, size, size))
    if has_open_scale(contents):
        errors *= rng.lognormal(0.0, doubt_about_units(factors), (_COUNT, 1, size))
    return np.linalg.inv(errors)


def _least_mixings(factors: Factors, rng: np.random.Generator) -> np.ndarray:
    """They hand each source that is not known a slight share of each other one."""
    lengths, size = np.linalg.norm(factors.sources, axis=1) + 1e-150, len(factors.sources)
    units = np.minimum(lengths[:, None] / lengths, 1.0) * factors.is_free[:, None]
    units *= factors.allowed | np.eye(size, dtype=bool)
    return np.eye(size) + rng.normal(0.0, _LEAST_SHARE, (_COUNT, size, size)) * units


def doubt_about_units(factors: Factors) -> np.ndarray:
    """The relative sd, at most 1, of each source's strength, if only an even scale tells it."""
    weights, sds = weights_in_total(factors.amounts)
    return np.minimum(np.hypot(sds, weights - 1.0), 1.0)
