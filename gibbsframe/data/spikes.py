"""Finds outliers: spikes, such as cosmic rays, and numbers that stand for no value.

A spike is a short run that the other mixtures do not predict. A real narrow peak is in every
mixture that holds its source, in proportion, and so is predicted.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gibbsframe.data.evening import Evened
from gibbsframe.data.observations import row_chunks
from gibbsframe.data.sampling import bridged, spread_of
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.survey import Survey, noise_edge

# In sds of what is predicted: a cell from here on may be a spike, or plainly is one.
SUSPECT, PLAIN = 4.5, 8.0

_WINDOW = 15  # bands of a running median, which passes over runs of up to seven
LEAST_BANDS, LEAST_MIXTURES, _MOST_MIXTURES, _MOST_COMPONENTS = 30, 6, 200, 20
# The noise is what this many components leave.
_NOISE_RANK = 12
_FOLDS, _ROUNDS, _REFITS = 10, 4, 12
# If more cells than this share stand out, they are the data's nature and not a few accidents.
_MOST_SHARE = 0.03
_LEAST_CELLS = 30  # to measure a spread by

# The factor by which the noise exceeds its band's and its mixture's, at some levels of the signal.
Growth = Callable[[np.ndarray], np.ndarray]
# A code lies this many times further from zero than any measured value on its side.
_FAR = 10.0
_MOST_CODES, _MOST_CODED, _SAMPLE = 3, 0.25, 2000
# A cell is cleared if its prediction would make the spectrum this many times rougher nearby, by
# differences of an order that is high enough for a peak to have next to none.
_ROUGHER, _ORDER, _REACH = 10.0, 4, 3


class Cells(NamedTuple):
    """In row-major order. Each `excess` over what the other cells predict has a size in sds."""

    rows: np.ndarray
    bands: np.ndarray
    sizes: np.ndarray
    excess: np.ndarray

    def at(self, places: np.ndarray) -> "Cells":
        return Cells(*(own[places] for own in self))


def find_spikes(values: np.ndarray, least: float, sources: np.ndarray | None = None) -> Cells:
    """Cells that are `least` sds off. With known `sources`, each spectrum is judged by itself."""
    count, bands = values.shape
    none = Cells(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    if bands < LEAST_BANDS or (sources is None and count < LEAST_MIXTURES):
        return none
    band_sd, growth, found = np.ones(bands), None, []
    if sources is None:
        sample = values[spread_of(count, _MOST_MIXTURES)]
        sizes, misses, survey, growth = _among_mixtures(sample, least)
        band_sd, basis = survey.band_sd, _basis(survey.whitened)
    else:
        basis = np.linalg.svd(sources, full_matrices=False)[2]
    for rows in row_chunks(values):
        if sources is None and count <= _MOST_MIXTURES:
            own, excess = sizes[rows], misses[rows]
        else:
            own, excess = _within_spectra(values[rows] / band_sd, basis, least, growth)
            excess *= band_sd
        places = np.nonzero(own)
        found.append((rows.start + places[0], places[1], own[places], excess[places]))
    cells = Cells(*map(np.concatenate, zip(*found, strict=True)))
    return cells if cells.rows.size <= max(_MOST_SHARE * values.size, _WINDOW // 2) else none


def _among_mixtures(
    values: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, Survey, Growth]:
    """Each spike's size (or 0) and its excess, a survey without them, and the noise's growth.

    A cell is accused if the spectra of other mixtures cannot make it, so that none vouches for its
    own spike. It is convicted only if the other mixtures in its band do not predict it either.
    """
    whole, is_absent, folds = bridged(values), np.isnan(values), np.arange(len(values)) % _FOLDS
    accused, filled = _first_guess(whole)
    is_wild = None
    for turn in range(_ROUNDS):
        survey = Survey.of(Spectra(filled), min(_NOISE_RANK, len(filled) - 2))
        for fold in np.unique(folds) if turn else ():
            own, basis = folds == fold, _basis(survey.whitened[folds != fold])
            accused[own] = _within_spectra(values[own] / survey.band_sd, basis, least)[0] != 0.0
        sd = survey.unit * np.outer(survey.mixture_sd, survey.band_sd)
        is_plain = ~accused.any(axis=0)
        amounts = _basis(survey.whitened[:, is_plain if is_plain.mean() > 0.3 else slice(None)].T)
        misses, variances = _leave_out((whole / sd).T, amounts, (accused | is_absent).T)
        sizes, levels = (misses / np.sqrt(variances)).T, (whole - misses.T * sd) / survey.band_sd
        growth = _noise_growth(levels[~is_absent], sizes[~is_absent])
        sizes = np.where(accused & ~is_absent, sizes / growth(levels), 0.0)
        sizes[np.abs(sizes) < least] = 0.0
        if len(amounts) >= len(whole) - 2:
            # With no mixture to spare, only what towers over all the data is surely not theirs.
            sizes[np.abs(misses.T * sd) < np.abs(filled).max()] = 0.0
        filled = np.where((sizes != 0.0) | is_absent, whole - misses.T * sd, whole)
        if np.array_equal(is_wild, is_wild := sizes != 0.0):  # type: ignore[arg-type]
            break
    return sizes, misses.T * sd, survey, growth


def _noise_growth(levels: np.ndarray, sizes: np.ndarray) -> Growth:
    """Shot noise grows with the signal, so the spread is measured among ever higher cells."""
    order = np.argsort(levels)
    ends = order.size - np.geomspace(order.size, min(_LEAST_CELLS, order.size), 8).astype(int)
    groups = [own for own in np.split(order, np.unique(ends)) if own.size]
    middles = [np.median(levels[own]) for own in groups]
    spreads = [max(np.quantile(np.abs(sizes[own]), 0.8) / 1.28, 1.0) for own in groups]
    return lambda at: np.interp(at, middles, spreads)


def _basis(whitened: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what stands above the noise."""
    is_wide = len(whitened) < whitened.shape[1]
    squares, vectors = np.linalg.eigh(whitened @ whitened.T if is_wide else whitened.T @ whitened)
    count = np.count_nonzero(squares > (1.2 * noise_edge(whitened)) ** 2)
    leading = vectors[:, ::-1][:, : np.clip(count, 1, min(_MOST_COMPONENTS, whitened.shape[1] - 1))]
    return np.linalg.qr(whitened.T @ leading)[0].T if is_wide else leading.T


def _first_guess(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Anything sharp that few other mixtures have in that band, and the values without it."""
    roughness = np.median(np.abs(np.diff(values, 2)), axis=1, keepdims=True)
    is_wild, filled = np.zeros(values.shape, bool), values.copy()
    # Short windows see a spike on top of a peak, and long ones a run.
    for window in (_WINDOW, 7, 3):
        sharp = _sharp_part(filled, window)
        common = np.sort(np.abs(sharp), axis=0)[-3 - len(values) // 30]
        found = np.abs(sharp) > 1.5 * common + 2.0 * roughness
        is_wild, filled = (
            is_wild | found,
            np.where(found, filled - sharp + np.median(sharp, 0), filled),
        )
    return is_wild, filled


def _within_spectra(
    values: np.ndarray, basis: np.ndarray, least: float, growth: Growth | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each spike's size (or 0) and its excess, for spectra that `basis` should span."""
    is_absent, whole = np.isnan(values), bridged(values)
    (found, excess), rows = np.zeros((2, *whole.shape)), np.arange(len(whole))
    for _ in range(_REFITS):
        is_wild = found[rows] != 0.0
        misses, variances = _leave_out(whole[rows], basis, is_wild | is_absent[rows])
        sizes = np.where(is_absent[rows], 0.0, misses / np.sqrt(variances))
        sizes /= growth(whole[rows] - misses) if growth else 1.0
        floor = 1e-5 * np.quantile(np.abs(whole[rows]), 0.9, axis=1, keepdims=True) + 1e-150
        middle = (sizes.shape[1] + is_absent[rows].sum(axis=1, keepdims=True)) // 2
        sd = 1.4826 * np.take_along_axis(np.sort(np.abs(sizes)), middle, axis=1)
        sizes /= np.maximum(sd, floor)
        # Sharpness is the costly test, and most spectra have nothing to try it on.
        is_open = np.abs(sizes).max(axis=1) > least
        found[rows[~is_open]] = 0.0
        rows, misses, sizes, is_wild = (x[is_open] for x in (rows, misses, sizes, is_wild))
        stands = _standing_out(misses, sizes, least, is_wild)
        worst = np.abs(np.where(is_wild | ~stands, 0.0, sizes)).max(axis=1, keepdims=True)
        stands &= is_wild | (np.abs(sizes) >= 0.3 * worst)
        found[rows], excess[rows] = np.where(stands, sizes, 0.0), misses
        rows = rows[(stands != is_wild).any(axis=1)]
        if not rows.size:
            break
    return found, excess


def _leave_out(
    values: np.ndarray, basis: np.ndarray, is_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals of each row from an orthonormal `basis` fitted to the cells that are not out.

    With them come their variances, for noise of variance 1.
    """
    kept = np.where(is_out, 0.0, values)
    scores = kept @ basis.T
    variances = np.tile(1.0 - np.sum(basis**2, axis=0), (len(values), 1))
    for row in np.flatnonzero(is_out.any(axis=1)):
        lost = basis[:, is_out[row]]
        inverse = np.linalg.inv((1.0 + 1e-9) * np.eye(len(basis)) - lost @ lost.T)
        scores[row] = inverse @ scores[row]
        leverage = np.sum(inverse @ basis * basis, axis=0)
        variances[row] = np.where(is_out[row], 1.0 + leverage, 1.0 - leverage)
    return values - scores @ basis, np.maximum(variances, 0.02)


def _standing_out(
    misses: np.ndarray, sizes: np.ndarray, least: float, is_wild: np.ndarray
) -> np.ndarray:
    """Large, and no part of a broad misfit among the cells that are not known spikes."""
    tame = np.where(is_wild, 0.0, misses)
    return (np.abs(sizes) > least) & (np.abs(tame - _sharp_part(tame)) < 0.3 * np.abs(misses))


def _sharp_part(values: np.ndarray, window: int = _WINDOW) -> np.ndarray:
    from scipy.ndimage import median_filter

    # One long row is filtered many times faster than a table is.
    reach = window // 2
    padded = np.pad(values, ((0, 0), (reach, reach)), mode="reflect")
    return values - median_filter(padded.ravel(), window).reshape(padded.shape)[:, reach:-reach]


def find_outliers(
    values: np.ndarray,
    least: float,
    sources: np.ndarray | None = None,
    even: Callable[[np.ndarray], Evened] = Evened,
) -> Cells:
    """As `find_spikes`, with codes such as -999, and without what is only the misfit of a peak.

    `even` gives the values with their noise made even, once the codes are out.
    """
    codes = _find_codes(values)
    if codes.rows.size:
        values = values.copy()
        values[codes.rows, codes.bands] = np.nan
    values, sd = even(values)
    if sd is not None:
        values, sources = values / sd, None if sources is None else sources / sd[0]
    spikes = _sharp_ones(values, find_spikes(values, least, sources))
    if sd is not None:  # which the search may have put too low
        sizes = np.clip(spikes.sizes, -np.abs(spikes.excess), np.abs(spikes.excess))
        spikes = spikes._replace(sizes=sizes).at(np.abs(sizes) >= least)
    both = Cells(*map(np.concatenate, zip(codes, spikes, strict=True)))
    return both.at(np.lexsort((both.bands, both.rows)))


def _find_codes(values: np.ndarray) -> Cells:
    """They need no neighbours to show them, so a table of a few columns will do."""
    sample = values[spread_of(len(values), _SAMPLE)]
    typical = float(np.nanmean(np.abs(sample), dtype=float, where=np.isfinite(sample)))
    places = [np.empty((2, 0), int)]
    for sign in (-1.0, 1.0):
        tops = np.concatenate([_largest(sign * values[rows]) for rows in row_chunks(values)])
        tops = np.maximum(_largest(tops), 0.0)
        for top, following in itertools.pairwise(tops):
            if top > _FAR * following:
                places.append(_if_codes(sign * values >= top, sample, top, sign))
                break
    rows, bands = np.hstack(places)
    excess = values[rows, bands].astype(float)
    return Cells(rows, bands, np.sign(excess) * np.maximum(np.abs(excess) / typical, _FAR), excess)


def _largest(values: np.ndarray) -> np.ndarray:
    """The largest few different values, from the top down."""
    found = [np.inf]
    while len(found) <= _MOST_CODES + 1 and (is_below := values < found[-1]).any():
        found.append(np.max(values, initial=-np.inf, where=is_below))
    return np.array(found[1:], dtype=float)


def _if_codes(is_far: np.ndarray, sample: np.ndarray, size: float, sign: float) -> np.ndarray:
    """The places of the far cells, or none if they are only a strong column or a slight dip."""
    is_few = is_far.mean() < _MOST_CODED and is_far.mean(axis=0).max() < 0.5
    # A measured value is seldom a whole number, and a slight dip below zero is only noise.
    is_odd = size > np.nanmedian(np.abs(sample)) if sign < 0 else size == round(size) >= 99
    return np.array(np.nonzero(is_far)) if is_few and is_odd else np.empty((2, 0), int)


def _sharp_ones(values: np.ndarray, cells: Cells) -> Cells:
    """A spike is sharp in its own spectrum. A shifted peak is off its prediction, yet smooth."""
    is_sharp, margin = np.ones(cells.rows.size, bool), _REACH + _ORDER // 2
    for row in np.unique(cells.rows):
        own = np.flatnonzero(cells.rows == row)
        both = np.repeat(bridged(values[row][None]), 2, axis=0)
        both[1, cells.bands[own]] -= cells.excess[own]
        squares = np.pad(np.diff(both, _ORDER) ** 2, ((0, 0), (margin, margin)))
        before, after = squares[:, cells.bands[own, None] + np.arange(2 * _REACH + 1)].sum(axis=2)
        is_sharp[own] = after < _ROUGHER * before
    return cells.at(is_sharp)
