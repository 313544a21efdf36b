"""What the posterior of the mixing matrix needs of a result. It takes no refit, and no model."""

import math

import numpy as np

from gibbsframe.data.misfit import TYPICAL_SHARE
from gibbsframe.data.sampling import spread_of
from gibbsframe.results.contents import Contents
from gibbsframe.results.mixing_matrix.factors import Factors, Limits
from gibbsframe.results.mixing_matrix.posterior import MixingPosterior
from gibbsframe.results.uncertainty.extremes import BoundedFactor
from gibbsframe.results.uncertainty.single_peaks import slopes_of
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES

_MOST_MIXTURES, _MOST_DRAWS, _MOST_SLOPES = 400, 200, 300
# The errors of known values hang together, so more than this many tell no more.
_MOST_KNOWN = 30
# Among very many mixtures, the outermost lie this many sds from where they belong.
_OUTERMOST = 3.0


def sampled_rows(contents: Contents) -> np.ndarray:
    """The places among the kept mixtures of those that `factors_of` holds."""
    return spread_of(contents.fit.rows.size, _MOST_MIXTURES)


def channel_weights(contents: Contents) -> np.ndarray:
    """The reciprocal of each channel's noise sd, in a typical mixture."""
    return np.median(contents.noise_variances[sampled_rows(contents)], axis=0) ** -0.5


def intensities(contents: Contents) -> np.ndarray:
    """The mean factor of each mixture, as a column."""
    factors = contents.means_with(MULTIPLIES_ABUNDANCES, ("mixture",))
    return math.prod(factors, start=np.ones(contents.labels.size))[:, None]


def factors_of(contents: Contents) -> Factors:
    fit, some, weights = contents.fit, sampled_rows(contents), channel_weights(contents)
    data = np.where(np.isnan(fit.observed[some]), fit.fitted[some], contents.evened.values[some])
    if contents.term is not None:
        data = data - contents.term[some]
    sources = contents.means["sources"] * weights
    draws, chains = contents.draws["sources"], contents.notes.solutions[0]
    step = -(-draws.shape[1] * len(chains) // _MOST_DRAWS)
    inverse = weights[:, None] * np.linalg.pinv(sources)
    return Factors(
        data=data * weights,
        sources=sources,
        peaks=contents.peaks / contents.notes.unit,
        spread=np.concatenate([draws[chain, ::step] @ inverse for chain in chains]).std(axis=0),
        is_free=np.count_nonzero(contents.known["sources"], axis=1) == 0,
        is_closed=contents.is_closed,
        allowed=contents.allowed_mixing,
    )


def can_be_mixed(contents: Contents) -> bool:
    is_open = ~contents.known["sources"].any(axis=1)
    return contents.notes.is_ambiguous and bool(contents.allowed_mixing[is_open].any())


def has_open_scale(contents: Contents) -> bool:
    """Whether nothing but an even scale says how strong each source is."""
    is_pinned = contents.known["sources"].any() or contents.is_reference.any()
    return contents.notes.has_even_scale and contents.notes.sum_to_one and not is_pinned


def weights_in_total(amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that make the totals of (..., n, M) amounts most nearly 1, and their sds."""
    count, size = amounts.shape[-2:]
    covariance = np.linalg.pinv(amounts.swapaxes(-1, -2) @ amounts, hermitian=True)
    weights = covariance @ amounts.sum(axis=-2)[..., None]
    misses = np.sum((amounts @ weights - 1.0) ** 2, axis=-2) / max(count - size, 1)
    return weights[..., 0], np.sqrt(misses * np.einsum("...mm->...m", covariance)) + 1e-12


def posterior_of(contents: Contents, factors: Factors) -> MixingPosterior:
    """Its limits are the known amounts, any single peaks, and the signs of unsampled mixtures."""
    means, scale, leftover = contents.means["abundances"], intensities(contents), factors.leftover
    variance = np.mean(leftover.noise + TYPICAL_SHARE * leftover.misfit) * np.diag(
        factors.covariance
    )
    sd = np.sqrt(variance) / scale + 1e-6 * np.nanmax(means, axis=0) + 1e-300
    rows = np.flatnonzero(~np.isnan(means[:, 0]))
    found = [_known_limits(contents, factors, sd)]
    references = np.where(np.isinf(found[0].lowest), 0.0, found[0].lowest) * factors.is_free

    if slopes := slopes_of(contents, means[rows].T, sd[rows].T):
        some = spread_of(slopes.values.shape[1], _MOST_SLOPES)
        typical = np.tile(np.median(sd[rows], axis=0), (some.size, 1))
        rises, lowest, highest = (own.T[some] for own in slopes)
        found.append(Limits(rises, lowest, highest, typical))
    if rows.size > len(factors.data):
        unknown = np.zeros(means[rows].T.shape, bool)
        outer = BoundedFactor(means[rows].T, sd[rows].T, unknown).outermost(0)
        values, noise = outer.values.T, outer.noise.T
        found.append(Limits(values, -_OUTERMOST * noise, np.full(values.shape, np.inf), noise))

    limits = Limits(*map(np.vstack, zip(*found, strict=True)))
    padded = np.zeros(limits.values.shape)
    if not contents.notes.sum_to_one:  # or else that sets the unit
        padded[: len(references)] = references
    return MixingPosterior.of(factors, limits, padded)


def _known_limits(contents: Contents, factors: Factors, sd: np.ndarray) -> Limits:
    """The amounts that the spectra show should match the known ones, as well as they do now."""
    means, known = contents.means["abundances"], contents.known["abundances"]
    shown, own = means.copy(), factors.amounts
    if contents.notes.sum_to_one:
        own = own / np.maximum(own.sum(axis=1, keepdims=True), 1e-6)
    else:
        own = own / intensities(contents)[contents.fit.rows[sampled_rows(contents)]]
    shown[contents.fit.rows[sampled_rows(contents)]] = own
    rows = np.flatnonzero(known.any(axis=1) & ~np.isnan(means[:, 0]))
    rows = rows[spread_of(rows.size, _MOST_MIXTURES)]
    shown, given, known = shown[rows], means[rows], known[rows]
    counts = np.maximum(known.sum(axis=0), 1)
    misses = np.sqrt(np.sum(known * (shown - given) ** 2, axis=0) / counts)
    sd = np.maximum(sd[rows], misses) * np.sqrt(np.maximum(counts / _MOST_KNOWN, 1.0))
    return Limits(shown, np.where(known, given, -np.inf), np.where(known, given, np.inf), sd)
