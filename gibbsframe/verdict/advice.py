"""What `auto` chose and why, and what to try next: only what the data speak for."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gibbsframe.core import registry
from gibbsframe.data.drops import Drop
from gibbsframe.data.features import are_nearly_alike
from gibbsframe.results.contents import Contents
from gibbsframe.results.notes import Choice, flags_of
from gibbsframe.results.uncertainty.error_bars import doubt_about_units
from gibbsframe.results.uncertainty.factors import factors_of, has_open_scale, sampled_rows
from gibbsframe.results.uncertainty.single_peaks import is_chromatogram, looks_unimodal
from gibbsframe.results.uncertainty.variation import has_variation
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES
from gibbsframe.verdict.causes import in_noise_units
from gibbsframe.verdict.finding import Finding

# Beyond this relative sd of a source's intensity, its shares are not called fractions.
_MOST_DOUBT = 0.1
# Totals that vary explain a pattern if a factor for each mixture takes this share of it away.
_MOST_OF_IT = 0.5


def plain_flags(contents: Contents) -> str | None:
    """Those that repeat the run in place of --auto, or None if that was not given."""
    notes = contents.notes
    if notes.choices is None:
        return None
    count = [f"-m {len(notes.names)}"] if notes.evidence else []
    return " ".join([*count, *flags_of(map(Choice.restored, notes.choices)), "--error-bars"])


def describe_choices(contents: Contents) -> Iterator[Finding]:
    notes, say = contents.notes, functools.partial(Finding, "choice", "note")
    if flags := plain_flags(contents):
        yield from (say(f"{own['what']}: {own['reason']}.") for own in notes.choices or ())
        yield say(_meaning(contents))
        if looks_unimodal(contents):
            action = "If this is a chromatogram, --abundance-prior unimodal gives a better answer."
            yield say(
                "Each source seems to rise and fall only once in an experiment. If you know that "
                "it must, as in a chromatogram, --abundance-prior unimodal gives a better answer.",
                action if is_chromatogram(contents) else "",
            )
        if notes.is_quick:
            yield say(f"To keep this model, give the following, with or without --quick: {flags}")
        else:
            yield say(f"To repeat the run, give the same seed and, in place of --auto: {flags}")
    elif suggested := notes.suggested:
        text = f"--auto would choose another model for these data, with {', '.join(suggested)}."
        yield say(text, "Try --quick, which would choose a model that suits these data better.")


def has_open_level(contents: Contents) -> bool:
    """Whether the sources may be mostly one substance, with no known value to say how much."""
    is_pinned = contents.known["sources"].any() or contents.is_reference.any()
    is_open = len(contents.notes.names) > 1 and contents.notes.is_ambiguous and not is_pinned
    return is_open and are_nearly_alike(contents.fit.fitted[sampled_rows(contents)])


def _meaning(contents: Contents) -> str:
    known = contents.known
    has_unit = known["sources"].any(axis=1)
    has_unit |= np.any(known["abundances"] & (contents.means["abundances"] > 0), axis=0)
    if has_open_level(contents):
        return "The abundances are relative amounts, so compare mixtures and not sources."
    is_open = has_open_scale(contents) and not has_variation(contents)
    if is_open and (doubt := doubt_about_units(factors_of(contents)).max()) > _MOST_DOUBT:
        return (
            f"The abundances are shares of each mixture's signal, and times its scale they are "
            f"amounts. The sources' relative intensities are in doubt by {doubt:.0%} or more."
        )
    if contents.with_effect(MULTIPLIES_ABUNDANCES):
        text = "The abundances are fractions of each mixture, whose intensity is its scale."
        unless = (
            " They are fractions of amount only if the sources' relative intensities are right."
        )
        return text if known["sources"].any(axis=1).all() else text + unless
    if contents.notes.sum_to_one:
        return "The abundances are fractions that sum to one in each mixture."
    text = "The abundances are amounts that need not sum to one"
    if has_unit.all():
        return f"{text}, in the unit of the known values."
    which = "a source with no known value" if has_unit.any() else "each source"
    return f"{text}. The unit of {which} is arbitrary, so compare mixtures and not sources."


def cures(contents: Contents) -> list[str]:
    """For a pattern in the residuals. `auto` has weighed the options, and leaves only the count."""
    found = ["a cleaner standard"] if contents.known["sources"].all(axis=1).any() else []
    if _lacks_a_source(contents):
        found.append(f"another source (-m {len(contents.notes.names) + 1})")
    if contents.notes.choices is None:
        if contents.is_closed and "scale" in registry.registered("part") and _totals_vary(contents):
            found.append("--scale")
        if _seems_to_drift(contents):
            found.append("--drift")
    return found


def unused_knowledge(contents: Contents) -> list[str]:
    """The flags that would narrow the ambiguity ranges."""
    if contents.known["sources"].all() or not contents.allowed_mixing.any():
        return []
    is_used = {
        "--known-abundances": contents.notes.model["known_abundances"],
        "--known-sources": contents.known["sources"].any(),
        "--pure-samples if each source was measured alone": contents.notes.pure_rows,
    }
    return [flag for flag, used in is_used.items() if not used]


def _lacks_a_source(contents: Contents) -> bool:
    """Whether the singular values drop further after some later component than after the last."""
    survey, size = contents.case.survey, len(contents.notes.names)
    ranks = range(size, min(size + 4, min(survey.values.shape) - 1))
    drops = [Drop.of(survey.at_rank(rank)) for rank in ranks]
    return any(drop.support > drops[0].support for drop in drops[1:]) or (
        size == 1 and bool(drops) and not drops[0].leaves_only_misfit
    )


def _seems_to_drift(contents: Contents) -> bool:
    """By the part's own test, which declines where a drift would eat broad peaks."""
    drift: Any = registry.registered("part").get("drift")
    notes = contents.notes
    is_handled = contents.term is not None or notes.model["baseline"]
    if drift is None or is_handled or notes.image_shape:
        return False
    offer = drift.offer(contents.case)
    return bool(offer and offer.part)


def _totals_vary(contents: Contents) -> bool:
    """Fractions fit a plane, which leaves far more than the same number of free components."""
    survey, residuals = contents.case.survey, np.subtract(*in_noise_units(contents))
    return bool(np.sum(survey.residuals() ** 2) < _MOST_OF_IT * np.sum(residuals**2))
