"""The findings in plain words: did it converge, does it fit, and what chose the answer."""

from collections.abc import Iterator, Mapping

import numpy as np

from gibbsframe.core.wording import list_labels, plural
from gibbsframe.results.contents import Contents, is_split_in_doubt
from gibbsframe.results.fit import is_white
from gibbsframe.results.intervals import Interval, uses_moments
from gibbsframe.results.precision import why_mixing_has_not_settled
from gibbsframe.results.uncertainty.variation import has_variation
from gibbsframe.results.validation import describe_validation
from gibbsframe.samplers.variable import ADDS_TO_SOURCES, MULTIPLIES_ABUNDANCES
from gibbsframe.verdict.advice import cures, describe_choices, has_open_level, unused_knowledge
from gibbsframe.verdict.causes import leaves_a_pattern, likely_causes, unscreened_spikes
from gibbsframe.verdict.convergence import describe_convergence, why_not_to_rely
from gibbsframe.verdict.finding import Finding
from gibbsframe.verdict.shifts import describe_shift
from gibbsframe.verdict.summary import Summary
from gibbsframe.verdict.trust import judge

# Error bars that fill this share of the ambiguity range add little to it.
_MOST_OF_RANGE = 0.7
# The data determine the answer if that range is this share of a mixture's total, or less. If it is
# so many times the credible interval, the prior has done most of the narrowing.
_DETERMINED, _CHOSEN_BY_PRIOR = 0.05, 2.0
# Peaks come down to zero, so sources seem to have a background if even this quantile of their
# values is above that share of their mean.
_FLOOR_LEVEL, _RAISED_FLOOR = 0.1, 0.06


def assess(
    contents: Contents, intervals: Mapping[str, Interval]
) -> tuple[tuple[Finding, ...], Summary]:
    """All that is found, and the summary of it. `intervals` are the abundances', by kind."""
    widths = {kind: float(np.nanmean(upper - lower)) for kind, (lower, upper) in intervals.items()}
    spikes, do_matter = unscreened_spikes(contents)
    causes = likely_causes(contents, [spikes] if do_matter else [])
    fit = [*_fit(contents, bool(causes)), *(Finding("fit", "warning", text) for text in causes)]
    fits = all(finding.level == "ok" for finding in fit)
    found = (
        *describe_convergence(contents),
        *fit,
        *([Finding("fit", "note", spikes)] if spikes and not do_matter else []),
        *(Finding("fit", "note", text) for text in describe_validation(contents.notes)),
        *_error_bars(contents, widths, bool(causes)),
        _ambiguity(contents, widths["credible"], widths["ambiguity"], fits),
        *_count(contents),
        *describe_choices(contents),
        *(() if causes else _advice(contents)),
        *(Finding("run", "note", text) for text in _run_notes(contents)),
    )
    quoted = intervals.get("error", intervals["ambiguity"])
    return found, Summary.of(contents, quoted, judge(contents, found, causes, quoted))


def _fit(contents: Contents, has_cause: bool) -> Iterator[Finding]:
    fit = contents.fit
    text = f"Lack of fit {fit.lack_of_fit:.3g}%"
    if not is_white(fit):
        text += (
            f", and the residuals are not white noise (neighbouring channels correlate at "
            f"{fit.autocorrelation:.2f}), so the credible intervals are too narrow."
        )
        yield _misfit(contents, text, has_cause)
    elif leaves_a_pattern(contents):
        text += ", and the residuals hold a pattern that stands above the noise."
        if contents.known["sources"].all(axis=1).any():
            text += " A standard's own noise does that, and the credible intervals leave it out."
        yield _misfit(contents, text, has_cause)
    else:
        yield Finding("fit", "ok", f"{text}; the residuals look like noise.")
    if fit.flagged.any():
        worst_first = np.argsort(-np.nan_to_num(fit.mixture_residuals) * fit.flagged)
        labels = contents.labels[worst_first[: fit.flagged.sum()]]
        text = f"These mixtures fit far worse than the rest: {list_labels(labels)}."
        action = (
            f"Check these spectra, which fit far worse than the rest: {list_labels(labels, 3)}."
        )
        yield Finding("fit", "warning", text, action)


def _misfit(contents: Contents, text: str, has_cause: bool) -> Finding:
    if has_cause:
        return Finding("fit", "warning", text)
    if has_variation(contents):
        cure = "Sources that vary do that, and so does a missing one."
    elif shift := describe_shift(contents):
        return Finding("fit", "warning", f"{text} {shift}", shift)
    elif found := " or ".join(cures(contents)):
        action = f"The fit leaves more than noise. Try {found}."
        return Finding("fit", "warning", f"{text} Try {found}.", action)
    else:
        bars = "The error bars allow" if contents.error_bars else "--error-bars allows"
        cure = (
            f"Measured mixtures seldom add up exactly, and their noise is seldom even. {bars} "
            f"for it."
        )
    return Finding("fit", "warning", f"{text} {cure}")


def _error_bars(
    contents: Contents, widths: Mapping[str, float], has_cause: bool
) -> Iterator[Finding]:
    if not contents.error_bars:
        return
    if has_cause:
        text = "The error bars do not allow for that trouble, so mend it before you quote them."
        yield Finding("error bars", "warning", text)
        return
    if why_not_to_rely(contents):
        text = "The error bars rest on that run too, so finish it before you quote them."
        yield Finding("error bars", "warning", text)
        return
    text = (
        f"Quote the error bars, which are {widths['error']:.2g} wide on average for the abundances."
    )
    if has_variation(contents):
        text += " They allow for the sources' variation among pixels, but not for a missing source."
        yield Finding("error bars", "note", text)
        return
    if not contents.notes.is_ambiguous:
        yield Finding("error bars", "note", f"{text} They assume the abundances' own model.")
    else:
        yield Finding(
            "error bars",
            "note",
            f"{text} They allow for a wrong prior and for misfit, but not for a missing source. "
            f"They were calibrated on simulated measurements, to hold 95% of the true values on "
            f"average.",
        )
    is_open = contents.allowed_mixing.any() and not _is_determined(contents, widths["ambiguity"])
    if widths["error"] > _MOST_OF_RANGE * widths["ambiguity"] and is_open:
        yield Finding(
            "error bars",
            "warning",
            f"The data settle little, so the error bars are nearly as wide as the ambiguity ranges "
            f"({widths['ambiguity']:.2g}), or wider.",
        )
    if contents.diagnostics.converged and (doubt := why_mixing_has_not_settled(contents)):
        text = f"The error bars are rough: {doubt}. Compare the answer with that of another --seed."
        action = "Several answers fit alike. Repeat the run with another --seed, and compare."
        yield Finding("error bars", "warning", text, action)
    # Only results of earlier releases have such an excess.
    if (excess := contents.error_bars.noise_excess.max()) > 1.0:
        text = f"Correlated residuals widen the noise's share of them up to {excess:.2g}-fold."
        yield Finding("error bars", "note", text)


def _is_determined(contents: Contents, ambiguous: float) -> bool:
    total = len(contents.notes.names) * float(np.nanmean(contents.means["abundances"]))
    return ambiguous <= _DETERMINED * total


def _ambiguity(contents: Contents, credible: float, ambiguous: float, fits: bool) -> Finding:
    widths = (
        f"abundances can range over {ambiguous:.2g} on average (ambiguity ranges), against "
        f"{credible:.2g} for the 95% credible intervals"
    )
    if not contents.notes.is_ambiguous:
        text = "The abundances follow from their prior's model, and hold as far as it does."
        return Finding("ambiguity", "note", text)
    if has_variation(contents):
        text = f"If each source may be any of its pure pixels, {widths}."
        return Finding("ambiguity", "note", f"{text} That assumes that those are truly pure.")
    scales = ""
    if contents.with_effect(MULTIPLIES_ABUNDANCES) or not contents.notes.sum_to_one:
        scales += " The sources' relative intensities are a convention or an assumption here."
    if contents.term is not None:
        scales += (
            " The ranges take what parts add to the data as estimated, and so can be too narrow."
        )
    if _is_determined(contents, ambiguous) and not fits:
        text = "The ambiguity ranges are narrow, but they hold only for a model that fits"
        return Finding("ambiguity", "warning", f"{text}: {widths}.{scales}")
    if _is_determined(contents, ambiguous):
        text = f"The data determine the answer: {widths}. That assumes {_assumptions(contents)}."
        return Finding("ambiguity", "ok", text + scales)
    cause = (
        "The prior, rather than the data, has chosen this answer"
        if ambiguous > _CHOSEN_BY_PRIOR * credible and contents.allowed_mixing.any()
        else "The noise leaves the answer loose"
    )
    text = f"{cause}: among solutions that fit as well, {widths}.{scales}"
    if narrowing := ", ".join(unused_knowledge(contents)):
        text += f" Known values narrow this ({narrowing})."
    return Finding("ambiguity", "warning", text)


def _assumptions(contents: Contents) -> str:
    size, notes = len(contents.notes.names), contents.notes
    assumed = [f"linear mixing of exactly {size} non-negative {plural('source', size)}"]
    if notes.sum_to_one:
        assumed.append("amounts that sum to one")
    if notes.allowed_mixing:
        assumed.append("that the sources have the form which the model gives them")
    if notes.pure_rows:
        assumed.append("that the samples taken to be pure are so")
    if notes.absent:
        assumed.append("that the sources declared absent are so")
    given = np.delete(contents.is_reference, notes.pure_rows, axis=0)
    if given.any() or contents.known["sources"].any():
        assumed.append("that the known values are exact, as measured ones never quite are")
    return ", and ".join(filter(None, (", ".join(assumed[:-1]), assumed[-1])))


def _may_lack_a_background(contents: Contents) -> bool:
    """Whether only the sources' prior settles their floors, and auto has not weighed the matter."""
    notes = contents.notes
    return (
        notes.has_free_sources
        and notes.is_ambiguous
        and not notes.model["baseline"]
        and not contents.with_effect(ADDS_TO_SOURCES)
        and contents.term is None
        and not contents.known["sources"].all()
        and not contents.known["abundances"].any()
        and not notes.has_choice("background")
    )


def _advice(contents: Contents) -> Iterator[Finding]:
    sources = contents.means["sources"]
    if has_open_level(contents):
        yield Finding(
            "advice",
            "warning",
            "These spectra are nearly alike, as when a solvent prevails. Each source may then be "
            "mostly solvent, and the true amounts of the solutes far lower than the abundances and "
            "their error bars. Known values would set that level.",
            "The spectra are nearly alike, so each source may be mostly solvent, and the true "
            "amounts far lower. Give --known-abundances of a few spectra.",
        )
    if _may_lack_a_background(contents):
        floors = np.quantile(sources - contents.sds["sources"], _FLOOR_LEVEL, axis=1) / np.maximum(
            sources.mean(axis=1), 1e-300
        )
        if np.median(floors) > _RAISED_FLOOR:
            yield Finding(
                "advice",
                "warning",
                "These spectra hardly come near zero, and the prior pushes each source down until "
                "it does, which biases the abundances. Try --background (or --baseline).",
                "These spectra lie on a background, which biases the amounts. Add --background.",
            )
    if contents.diagnostics.converged and is_split_in_doubt(contents):
        yield Finding(
            "advice",
            "warning",
            "The chains agree on the sources but not on their split into peaks and "
            "background, as happens with broad peaks. Only the sum of the two is sure.",
        )


def _count(contents: Contents) -> Iterator[Finding]:
    if not (evidence := contents.notes.evidence):
        return
    count, reason = len(contents.notes.names), evidence.get("reason", "")
    if evidence["is_clear"]:
        text = f"The evidence favours {count} {plural('source', count)}. {reason}"
        yield Finding("advice", "note", text.rstrip())
    else:
        yield Finding(
            "advice",
            "warning",
            f"The evidence does not settle the number of sources; {count} is a guess. "
            f"{reason and reason + ' '}Drift, correlated noise and errors of a baseline look like "
            f"further weak sources, and a weak source like noise, so try other values of -m.",
            f"The number of sources is uncertain. Compare this answer with that of "
            f"{' and '.join(f'-m {n}' for n in (count - 1, count + 1) if n)}.",
        )


def _run_notes(contents: Contents) -> Iterator[str]:
    notes = contents.notes
    if notes.model["range"]:
        bands = contents.band_labels
        yield f"Used the {bands.size} channels from {bands[0]} to {bands[-1]}."
    if notes.dropped_starts:
        yield (
            f"{notes.dropped_starts} of the trial runs found a worse answer, and were dropped. The "
            f"checks of convergence cover only the rest."
        )
    if spare := notes.spare_starts:
        yield (
            f"{spare} further trial {plural('run', spare)} found an answer as good. Those that "
            f"differed most were continued."
        )
    yield from notes.remarks
    is_empty = np.isnan(contents.means["abundances"][:, 0])
    is_empty[list(notes.zero_rows)] = False  # which have a remark of their own
    empty = contents.labels[is_empty]
    gaps = {"missing value": notes.missing_values, "empty channel": notes.empty_bands}
    gaps["empty mixture"] = empty.size
    if any(gaps.values()):
        counts = ", ".join(f"{n} {plural(what, n)}" for what, n in gaps.items() if n)
        yield f"Left out: {counts}" + (f" ({list_labels(empty, 5)})." if empty.size else ".")
    if notes.thinning > 1:
        is_normal = uses_moments(contents) if notes.used_moments is None else notes.used_moments
        source = "means and sds of all draws" if is_normal else "the kept draws"
        traced = f"one in {notes.trace_thinning}" if notes.trace_thinning > 1 else "every draw"
        yield (
            f"The memory budget (--memory) kept one draw in {notes.thinning}. Means use every "
            f"draw, intervals use {source}, and diagnostics use {traced}."
        )
    if contents.spacing("draws") > notes.thinning:
        yield (
            f"To stay small, the result holds {contents.log_posterior.size} of the draws "
            f"(--keep-draws keeps more). Its means, 95% intervals and verdict are unaffected."
        )
    if notes.is_ess_sampled:
        yield "The ESS is that of a spread of the values, for want of memory; R-hat is of them all."
