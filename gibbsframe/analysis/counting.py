"""How many sources the data support.

The evidence is that of a factor model whose noise differs by mixture and by band, by Schwarz's
approximation. It leaves out the priors, which cannot change the rank of the data. Measured data
also have misfit and correlated noise, and then only a steep drop of the singular values shows the
number.
"""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.absence import highest_number
from gibbsframe.data.case import Case
from gibbsframe.data.detector import find_hot_channels
from gibbsframe.data.drops import Drop, end_of_sources
from gibbsframe.data.observations import NOISE_FLOOR, Observations
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.subspace import Subspace
from gibbsframe.data.survey import Survey
from gibbsframe.model.model import Model
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run
from gibbsframe.running.workers.placement import open_workers

_MOST_SOURCES = 10
# Larger data are sampled evenly down to this many entries along their short and long side.
_SHORT_SIDE, _LONG_SIDE = 150, 5000

# A drop is the ratio of a singular value to the next. Correlated noise alone stays below the
# first of these, and beyond the last nothing that is left is of the sources' kind.
_SLIGHT, _PLAIN, _DECISIVE, _OVERWHELMING = 1.5, 2.0, 4.0, 10.0
# Under noise that could hide a component of this share of the signal, no number is clear.
_MOST_HIDDEN = 0.04
_STRONG_EVIDENCE = 3.0  # a log Bayes factor, on Kass and Raftery's scale
# White noise may pass its edge by this factor, and its neighbours may correlate by so much, plus
# some standard errors.
_CHANCE, _SLIGHT_CORRELATION, _STANDARD_ERRORS = 1.1, 0.1, 4.0
_ROUNDING = 3.0 * np.sqrt(NOISE_FLOOR)  # an sd that is all that noise-free data leave


@attrs.frozen
class Evidence:
    """Attributes:
    log_evidence: For each number of sources, relative to the best. It assumes white noise.
    n_sources: The number with the most evidence, if that leaves white noise. Otherwise that
        after which the singular values drop to what looks like misfit.
    is_clear: Whether the two agree by a wide margin, well above noise that is low.
    reason: A sentence on how the number was found.
    """

    log_evidence: Mapping[int, float]
    n_sources: int
    is_clear: bool
    reason: str = ""


def weigh_evidence(
    case: Case, model: Model, run: Run, most: int | None = None, budget: Budget | None = None
) -> Evidence:
    values = case.spectra.values
    limit = min(*values.shape, _SHORT_SIDE) - 1
    if limit < 1 or (most or 0) > limit:
        raise InputError(
            f"{len(values)} mixtures of {values.shape[1]} channels can show at most {limit} "
            f"sources apart from the noise; give a number of sources within that."
        )
    most = most or min(limit, _MOST_SOURCES)
    if (
        hot := find_hot_channels(case._evened(values).values)
    ).size:  # each of which would pass for a source
        case = Case(Spectra(np.delete(case._rough.values, hot, axis=1)))
    survey = case.survey
    with open_workers(
        survey, run.jobs, run.scheduler, most, survey.values.size, budget=budget
    ) as workers:
        found = dict(workers.map(_weigh, iter(range(1, most + 1))))
    *figures, steps = zip(*map(found.__getitem__, range(most)), strict=True)
    scores, drops, are_white = map(np.array, figures)
    relative = {number + 1: float(score - scores.max()) for number, score in enumerate(scores)}
    best = int(np.argmax(scores))
    # The most sources that there can be leave so little that it always passes for white.
    is_spent = best + 1 == limit > 2 and drops[best] < _DECISIVE
    end = limit if best + 1 == limit and not is_spent else limit - 1
    steep = end_of_sources(steps[:end]) if np.any(drops[1:end] >= _SLIGHT) else 0
    # Weak components after a cliff are the instrument's, even if what they leave is white.
    is_trailing = best > steep and drops[steep] > _OVERWHELMING and drops[best] < _PLAIN
    # One weak component may be a trace, but several in a row are misfit.
    is_trailing = is_trailing or (best > steep + 1 and steps[steep].leaves_only_misfit)
    if model.baseline or is_trailing or not are_white[best] or is_spent:
        reason = (
            f"The singular values drop {drops[steep]:.2g}-fold there, and the later ones look like "
            f"misfit or noise."
        )
        return Evidence(relative, steep + 1, False, reason)
    is_clear = best + 1 < most and np.sort(scores)[-2] < scores[best] - _STRONG_EVIDENCE
    hidden = float(survey.strengths[best + 1] / survey.strengths[0])
    is_clear = is_clear and best == steep and drops[best] > _SLIGHT and hidden < _MOST_HIDDEN
    reason = (
        f"What is left is white noise. The weakest stands {drops[best]:.2g} times as high, and a "
        f"component with less than {100 * hidden:.2g}% of the signal would be hidden."
    )
    return Evidence(relative, best + 1, bool(is_clear), reason)


def allowed_count(model: Model, count: int) -> int:
    """The nearest number to `count` that the model's names and known values leave possible."""
    if names := model.abundance_prior.component_names() or model.prior.component_names():
        return len(names)
    amounts, spectra = model.known_abundances, model.known_sources
    sides = [(amounts.values.shape[1], amounts.columns)] if amounts else []
    sides += [(len(spectra.values), spectra.labels)] if spectra else []
    # A table without names has a place for every source.
    exact = (size for size, own in sides if own is None)
    return next(exact, max([count, highest_number(model.absent), *(size for size, _ in sides)]))


def _weigh(survey: Survey, rank: int, _: Callable[[], None]) -> tuple[float, float, bool, Drop]:
    """The log evidence, the drop, whether what is left is white, and the drop beside misfit.

    The middle two are of the data as whitened for what this rank leaves, by mixture and by band.
    """
    own = survey.at_rank(rank)
    residuals, (count, bands) = own.residuals(), own.values.shape
    power = float(np.sum(residuals**2)) + 1e-300
    correlation = np.sum(residuals[:, 1:] * residuals[:, :-1]) / power
    # Marchenko and Pastur's edge: the largest singular value of white noise.
    edge = (np.sqrt(count - rank) + np.sqrt(bands - rank)) * np.sqrt(power / own.freedom().sum())
    limit = _SLIGHT_CORRELATION + _STANDARD_ERRORS / np.sqrt(residuals.size)
    is_white = np.linalg.norm(residuals, 2) < _CHANCE * edge and correlation < limit
    is_rounding = np.median(own.band_sd) < _ROUNDING
    drop = own.strengths[rank - 1] / max(own.strengths[rank], 1.0)
    return _log_evidence(survey, rank), float(drop), bool(is_white or is_rounding), Drop.of(own)


def _log_evidence(survey: Survey, rank: int) -> float:
    """The short side holds the variables of the factor model, and the long side its cases."""
    shape = survey.values.shape
    is_wide = shape[0] <= shape[1]
    case_sd = survey.band_sd if is_wide else survey.mixture_sd[:, None]
    sides = (_SHORT_SIDE, _LONG_SIDE) if is_wide else (_LONG_SIDE, _SHORT_SIDE)
    places = (
        np.linspace(0, n - 1, min(n, side)).astype(int)
        for n, side in zip(shape, sides, strict=True)
    )
    data = Observations.of(
        np.where(survey.is_present, survey.values / case_sd, np.nan)[np.ix_(*places)]
    )
    space = Subspace.of(data, rank)
    values, fitted = data.with_gaps(np.arange(data.shape[0])), space.scores.T @ space.axes
    gaps = np.isnan(values)
    values = np.where(gaps, fitted, values)
    values, gaps = (values, gaps) if is_wide else (values.T, gaps.T)
    size, cases = values.shape
    # Filled gaps hold no noise, so each case counts only for the values that it has.
    present = 1.0 - gaps.mean()
    covariance = values @ values.T / cases
    loadings = size * rank - rank * (rank - 1) / 2
    strengths = np.linalg.eigvalsh(covariance)[::-1]
    variances = np.full(size, max(strengths[rank:].mean(), NOISE_FLOOR))
    candidates = [(_deviance(covariance, variances, rank)[0], loadings + 1)]
    if (size - rank) ** 2 >= size + rank:  # else separate variances cannot be told apart
        for _turn in range(30):
            deviance, variances = _deviance(covariance, variances, rank)
        candidates.append((deviance, loadings + size))
    return max(-0.5 * (present * cases * fit + count * np.log(cases)) for fit, count in candidates)


def _deviance(covariance: np.ndarray, variances: np.ndarray, rank: int) -> tuple[float, np.ndarray]:
    """Deviance for each case at the best loadings, and better noise variances."""
    strengths, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variances, variances)))
    signal, rest, shares = strengths[-rank:], strengths[:-rank], vectors[:, :-rank] ** 2
    model = np.maximum(signal, 1.0)
    deviance = np.log(variances).sum() + np.sum(np.log(model) + signal / model) + rest.sum()
    better = variances * (shares @ rest) / np.maximum(shares.sum(axis=1), 1e-300)
    return float(deviance), np.maximum(better, max(1e-4 * np.median(better), NOISE_FLOOR))
