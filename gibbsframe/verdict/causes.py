"""Looks for the likely causes of a poor fit or of a wrong answer, each by a test of its own."""

from collections.abc import Iterator

import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.wording import list_labels, list_ranges, plural
from gibbsframe.data.detector import find_hot_channels, find_steps
from gibbsframe.data.evening import Evened, evened
from gibbsframe.data.spikes import PLAIN, SUSPECT, find_outliers
from gibbsframe.data.standards import agreement, spans_the_sources
from gibbsframe.data.survey import noise_edge
from gibbsframe.results.contents import Contents
from gibbsframe.results.fit import ROUNDING
from gibbsframe.results.left_out import name_cells
from gibbsframe.verdict.shifts import describe_shift

# Singular values in units of the largest that noise alone would give.
_PATTERN, _HIDDEN = 1.4, 1.1
# A standard is suspect if it is off by this share, and by this many times what noise explains.
_OFF, _SURE = 0.03, 4.0
# The share of a source's sum of squares that may lie below zero, or so many times the fit's share.
_MOST_NEGATIVE, _PER_NEGATIVE_FIT = 0.2, 4.0
# A band is negative if it passes pure noise by so many sds, and by a variance in each mixture. The
# data are if that holds for a few bands, or a share of them.
_NEGATIVE_SDS, _FEW_BANDS, _FEW_SHARE = 10.0, 3, 0.05
# In units of the data's root mean square: a mean that centring has removed, and the mean square
# below zero from which on spectra swing both ways, as derivatives do.
_CENTRED, _TWO_SIDED = 0.02, 0.15
# A ceiling takes so many bands, whose upper half lies in this share of their range, and where the
# mixtures differ less than in the dips, by the last factor.
_CEILING_BANDS, _CEILING_DEPTH, _CEILING_SPREAD = 20, 0.25, 0.7
# A blank may have absorbed a little more or less than the samples, so the ceiling is not just 1.
_LOWEST_CEILING, _HIGHEST_CEILING = 0.7, 1.1


def in_noise_units(contents: Contents) -> tuple[np.ndarray, np.ndarray]:
    """The data and the fit of `contents.case`, over the noise that the data show by themselves."""
    survey, places = contents.case.survey, np.searchsorted(contents.fit.rows, contents.case.rows)
    term = 0.0 if contents.term is None else contents.term[places]
    noise = survey.unit * np.outer(survey.mixture_sd, survey.band_sd)
    fitted = (contents.fit.fitted[places] - term) / noise
    return np.where(survey.is_present, survey.whitened, fitted), fitted


def unscreened_spikes(contents: Contents) -> tuple[str, bool]:
    """A sentence that names any, and whether they could pass for a component."""
    fit = contents.fit
    if contents.notes.has_choice("spikes") or contents.notes.outliers is not None:
        return "", False
    found = find_outliers(
        fit.observed,
        SUSPECT,
        even=lambda own: Evened(own) if fit.noise is None else evened(own, fit.fitted, fit.noise),
    )
    rows, bands, sizes, _ = found.at(np.abs(found.sizes) > PLAIN)
    if not sizes.size:
        return "", False
    cells = name_cells(contents.labels[fit.rows[rows]], contents.band_labels[bands], sizes)
    text = (
        f"These values stand up to {np.abs(sizes).max():.3g} sds from what the rest predict, as "
        f"cosmic rays and codes for missing values do: {cells}."
    )
    cure = "--spikes" if "spikes" in registry.registered("part") else "NaN in their place"
    if np.linalg.norm(sizes) > noise_edge(fit.observed):
        return f"{text} Even one can distort the whole answer, so add {cure}.", True
    return f"{text} They weigh little here; {cure} leaves them out.", False


def _knows_noise(contents: Contents) -> bool:
    """Whether there are more mixtures and bands than sources, to show it."""
    return contents.case.survey.rank == contents.case.n_sources


def _strengths(values: np.ndarray) -> np.ndarray:
    return np.linalg.svd(values, compute_uv=False) / noise_edge(values)


def leaves_a_pattern(contents: Contents) -> bool:
    """Whether the residuals of the mixtures have a shape in common, smooth or not."""
    is_rounding = contents.fit.lack_of_fit < ROUNDING
    data, fitted = in_noise_units(contents)
    residuals = data - fitted
    if not contents.known["sources"].any():
        # What follows the amounts is only a source's own shape, as smoothing blunts it a little.
        amounts = np.linalg.svd(fitted, full_matrices=False)[0][:, : contents.case.survey.rank]
        residuals -= amounts @ (amounts.T @ residuals)
    # One mixture's noise is hard to tell from the data, and a misfit of its own is flagged apart.
    residuals /= np.maximum(np.sqrt(np.mean(residuals**2, axis=1, keepdims=True)), 1.0)
    return not is_rounding and _strengths(residuals)[0] > _PATTERN


def likely_causes(contents: Contents, spikes: list[str]) -> list[str]:
    """What is wrong with the data comes first, and then explains any trouble with the sources."""
    of_data = [*spikes, *_negative_data(contents), *_transmittance(contents)]
    of_data += [*_detector(contents), *contents.notes.cautions]
    # One standard that is off among sources that are free is no shift of the spectra.
    shift = describe_shift(contents) if contents.known["sources"].all() else ""
    of_known = [
        *([shift] if shift else _standards(contents)),
        *_known_rows(contents),
        *_absences(contents),
    ]
    if of_data:
        return [*of_data, *_negative_sources(contents)]
    return [*of_known, *(list(_dead_source(contents)) or _negative_sources(contents))]


def _detector(contents: Contents) -> Iterator[str]:
    names = contents.band_labels
    if (hot := find_hot_channels(contents.evened.values)).size:
        flags = " ".join(f"--exclude {at!r} {at!r}" for at in contents.axis[hot].tolist())
        yield (
            f"The signal at {list_labels(names[hot])} varies as that of no other channel does, "
            f"like a hot pixel's. Unless it is a source's only line, leave it out with {flags}."
        )
    steps = find_steps(
        (contents.fit.observed - contents.fit.fitted)
        / (1.0 if contents.fit.noise is None else contents.fit.noise)
    )
    # Spectra may well jump across bands that were left out.
    if (steps := steps[np.diff(contents.notes.bands)[steps] == 1]).size:
        places = ", and ".join(f"between {names[at]} and {names[at + 1]}" for at in steps[:3])
        yield (
            f"The spectra have a step {places}, each by its own amount, as where an instrument "
            f"changes its detector or lamp. Shift one side of each spectrum to meet the other."
        )


def _negative_sources(contents: Contents) -> Iterator[str]:
    """A background of either sign lets a source sink far below zero, where the data do not."""
    sources, names = contents.means["sources"], contents.notes.names
    limit = max(_MOST_NEGATIVE, _PER_NEGATIVE_FIT * _negative_share(contents.fit.fitted.ravel()))
    for name, own, known in zip(names, sources, contents.known["sources"], strict=True):
        if _negative_share(own) > limit and not known.any():
            yield (
                f"The source {name!r} is negative at {np.mean(own < 0.0):.0%} of its channels, so "
                f"it is no pure spectrum, but an offset or a difference. Try -m {len(names) - 1}."
            )


def _negative_share(values: np.ndarray) -> float:
    return float(np.sum(np.minimum(values, 0.0) ** 2) / (values @ values + 1e-300))


def _negative_data(contents: Contents) -> Iterator[str]:
    data, fitted = in_noise_units(contents)
    count = len(data)
    # Where a background or a term follows the data below zero, they are no trouble.
    depths = np.square(np.minimum(data - np.minimum(fitted, 0.0), 0.0)).sum(axis=0)
    # In a band of pure noise these average 0.5 a mixture, with a variance of 1.25.
    is_negative = depths > max(0.5 * count + _NEGATIVE_SDS * np.sqrt(1.25 * count), 1.5 * count)
    is_negative &= np.any(contents.fit.observed < 0.0, axis=0)  # and not just less a term
    if is_negative.sum() < min(_FEW_BANDS, _FEW_SHARE * is_negative.size):
        return
    values = contents.case.survey.values  # of root mean square 1
    if np.abs(values.mean(axis=0)).max() < _CENTRED:
        kind = "They look mean-centred"
    elif max(np.abs(values.mean(axis=1)).max(), np.ptp(values.std(axis=1))) < _CENTRED:
        kind = "They look like SNV-corrected spectra"
    elif np.mean(np.square(np.minimum(values, 0.0))) > _TWO_SIDED:
        kind = "They look like derivatives, or centred or difference spectra"
    else:
        kind = "A difference spectrum does that, and so does too much of a blank or a baseline"
    where = list_ranges(contents.axis, is_negative, names=contents.band_names)
    yield (
        f"The data are negative beyond the noise at {where}, which no mixture of non-negative "
        f"sources can be. {kind}. Give the spectra as they were before that step, since the model "
        f"can allow for baselines and intensities itself. Or leave those channels out."
    )


def _transmittance(contents: Contents) -> Iterator[str]:
    """Absorbances rise from a floor; transmittances hang from a ceiling near 1 or 100."""
    survey = contents.case.survey
    spectrum, spread = survey.values.mean(axis=0) * survey.unit, survey.values.std(axis=0)
    low, middle, top = np.quantile(spectrum, [0.0, 0.5, 0.95])
    if spectrum.size < _CEILING_BANDS or low < 0.0 or top - middle >= _CEILING_DEPTH * (top - low):
        return
    # Mixtures differ where they absorb, which for transmittance is where it is low.
    in_dips = spread[spectrum <= np.quantile(spectrum, 0.05)].mean()
    is_even = np.median(spread[spectrum >= middle]) < _CEILING_SPREAD * in_dips
    if is_even and any(_LOWEST_CEILING < top / one < _HIGHEST_CEILING for one in (1.0, 100.0)):
        yield (
            f"These spectra dip from a level of about {top:.3g}, as transmittance or reflectance "
            f"does. Those do not add up in proportion to the amounts, so convert them with "
            f"--absorbance."
        )


def _standards(contents: Contents) -> Iterator[str]:
    means = contents.means["sources"]
    if not (_knows_noise(contents) and spans_the_sources(contents.case.survey)):
        return
    for m, known in enumerate(contents.known["sources"]):
        if not (found := agreement(contents.case.survey, np.where(known, means[m], np.nan))):
            continue
        suspect = f"The known source {contents.notes.names[m]!r} disagrees with the data:"
        share = np.linalg.norm(found.misses) / found.size
        # The standard has noise of its own, which is no disagreement.
        own_noise = np.median(np.abs(np.diff(found.misses))) / (0.6745 * 2**0.5)
        if share > _OFF and np.sqrt(np.mean(found.misses**2)) > 0.5 * _SURE * max(
            found.noise, own_noise
        ):
            worst = contents.band_labels[known][np.argmax(np.abs(found.misses))]
            yield (
                f"{suspect} {share:.0%} of it is in no combination of the mixtures, most of all at "
                f"{worst}. Check that standard's axis, baseline and purity, or leave it out."
            )
        elif contents.is_closed and abs(found.total - 1.0) > max(_OFF, _SURE * found.total_sd):
            yield (
                f"{suspect} it is {found.total:.3g} times as strong as amounts that sum to one "
                f"allow. Let the data set that standard's intensity, with --free-intensity."
            )


def _known_rows(contents: Contents) -> Iterator[str]:
    is_suspect = contents.fit.flagged & contents.is_reference.any(axis=1)
    if is_suspect.any():
        yield (
            f"The known abundances of {list_labels(contents.labels[is_suspect])} disagree with the "
            f"data. Check those standards' values and labels, or leave them out."
        )


def _absences(contents: Contents) -> Iterator[str]:
    """An experiment whose own spectra hold more components than it was left with."""
    notes, experiments = contents.notes, contents.experiments[contents.case.rows]
    for experiment, places in notes.absent.items() if _knows_noise(contents) else ():
        data = in_noise_units(contents)[0][experiments == experiment]
        left = len(notes.names) - len(places)
        edge = _PATTERN * noise_edge(data)
        if min(data.shape) > left and np.linalg.svd(data, compute_uv=False)[left] > edge:
            yield (
                f"The spectra of {experiment} hold more than the {left} {plural('source', left)} "
                f"that --absent leaves it. Declare fewer absent, or ask for more sources."
            )


def _dead_source(contents: Contents) -> Iterator[str]:
    """One that adds no direction of its own to the fit, beyond what noise would."""
    survey, names = contents.case.survey, contents.notes.names
    if len(names) == 1 or not (_knows_noise(contents) and contents.notes.is_ambiguous):
        return
    fitted = in_noise_units(contents)[1]
    if contents.is_closed:  # a blank source is then alive, by what it displaces
        level = 1.0 / survey.mixture_sd
        fitted = fitted - np.outer(level, level @ fitted) / (level @ level)
    if _strengths(fitted)[len(names) - 1 - contents.is_closed] > _HIDDEN:
        return
    amounts = contents.means["abundances"][contents.case.rows].T / survey.mixture_sd
    sources = contents.means["sources"] / survey.unit / survey.band_sd
    weakest = int(np.argmin(_own_share(amounts) * _own_share(sources)))
    if not contents.known["sources"][weakest].all():
        lost = "another --seed, since the data seem to hold more"
        cure = lost if leaves_a_pattern(contents) else f"-m {len(names) - 1}"
        yield (
            f"The source {names[weakest]!r} has died, or only repeats the others: it adds no more "
            f"to the fit than noise would, so its spectrum and amounts mean little. Try {cure}."
        )


def _own_share(rows: np.ndarray) -> np.ndarray:
    """The length of what the other rows leave of each."""
    gram = rows @ rows.T
    return np.diag(np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))) ** -0.5
