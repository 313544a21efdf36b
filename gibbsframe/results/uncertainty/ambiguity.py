"""Ambiguity ranges: the range of all solutions (C T⁻¹, T S) that the data cannot tell apart.

Every such pair fits equally well. A pair is allowed if it stays non-negative, and keeps the known
values and any single peaks, within the noise. The bands are the envelope of the pairs that push one
value after another to its limit, so for three or more sources they approach the full range from
inside.
"""

import math
from collections.abc import Iterator

import numpy as np

from gibbsframe.results.contents import Contents
from gibbsframe.results.uncertainty.extremes import TOLERANCE, BoundedFactor, extreme_mixings
from gibbsframe.results.uncertainty.search import Progress
from gibbsframe.results.uncertainty.single_peaks import slopes_of
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES, MULTIPLIES_NOISE


def bands_of(
    contents: Contents, progress: Progress = lambda done, total: None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Lower and upper limits of a result's sources, then of its abundances."""
    means, notes = contents.means, contents.notes
    if not notes.is_ambiguous:
        return [(means[name], means[name]) for name in ("sources", "abundances")]
    rows = ~np.isnan(means["abundances"][:, 0])
    found = _envelopes(*bounded_factors(contents), contents.allowed_mixing, progress)
    lower, upper = next(found)
    limits = np.full((2, *means["abundances"].shape), np.nan)
    for limit, values in zip(limits, next(found), strict=True):
        limit[rows] = np.minimum(values.T, 1.0 if notes.sum_to_one else np.inf)
    return [(lower * notes.unit, upper * notes.unit), (limits[0], limits[1])]


def bounded_factors(contents: Contents) -> tuple[BoundedFactor, BoundedFactor]:
    """The sources in the state's unit, and the abundances of the mixtures that have values."""
    means, notes = contents.means, contents.notes
    rows, unit = ~np.isnan(means["abundances"][:, 0]), notes.unit
    sources, fractions = means["sources"] / unit, means["abundances"][rows].T
    variances = contents.means_with(MULTIPLIES_NOISE, ("mixture", "band"))
    if contents.fit.noise is not None:
        kept = contents.noise_variances
        of_rows = np.full(rows.size, np.median(kept[:, 0]))  # for those that are not kept
        of_rows[contents.fit.rows] = kept[:, 0]
        variances = [of_rows[:, None], kept[:1] / kept[0, 0]]
    by_band = math.prod(
        (1.0 / x[0] for x in variances if x.shape[1] > 1), start=np.ones(sources.shape[1])
    )
    by_mixture = math.prod(
        (1.0 / x[:, 0] for x in variances if x.shape[1] == 1), start=np.full(rows.size, unit**2)
    )
    intensities = contents.means_with(MULTIPLIES_ABUNDANCES, ("mixture",))
    by_mixture = (by_mixture * math.prod(intensities) ** 2)[rows]
    closed = notes.sum_to_one and not intensities
    noise = _noise(sources, by_band, by_mixture, closed)
    slopes = slopes_of(contents, fractions, noise)
    return (
        BoundedFactor(
            sources, _noise(fractions, by_mixture, by_band, False), contents.known["sources"]
        ),
        BoundedFactor(fractions, noise, contents.known["abundances"][rows].T, slopes),
    )


def _noise(other: np.ndarray, along: np.ndarray, across: np.ndarray, closed: bool) -> np.ndarray:
    """The sd of a least-squares estimate of one factor, given the other."""
    size = len(other)
    gram = (other * along) @ other.T
    edges = np.eye(size)[:-1] - np.eye(size)[-1] if closed else np.eye(size)
    covariance = edges.T @ np.linalg.pinv(edges @ gram @ edges.T, hermitian=True) @ edges
    return np.sqrt(np.maximum(np.diag(covariance), 1e-30)[:, None] / across)


def _envelopes(
    sources: BoundedFactor, abundances: BoundedFactor, allowed: np.ndarray, progress: Progress
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    mixings = extreme_mixings(sources, abundances, progress, allowed)
    inverses = np.linalg.inv(mixings).mT
    for side, maps in ((sources, mixings), (abundances, inverses)):
        lower, upper = side.values.copy(), side.values.copy()
        for linear_map in maps:
            moved = linear_map @ side.values
            np.minimum(lower, moved, out=lower)
            np.maximum(upper, moved, out=upper)
        lower -= TOLERANCE * side.noise
        upper += TOLERANCE * side.noise
        if side.values.min() >= 0:
            np.maximum(lower, 0.0, out=lower)
        yield np.where(side.known, side.values, lower), np.where(side.known, side.values, upper)
