"""What `auto` chose and why, or would choose, in plain words."""

from collections.abc import Iterator

import numpy as np

from gibbsframe.parts.choice import Choice, flags_of
from gibbsframe.results.contents import Contents
from gibbsframe.results.single_peaks import looks_unimodal
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES


def plain_flags(contents: Contents) -> str | None:
    """Those that repeat the run in place of --auto, or None if that was not given."""
    notes = contents.notes
    if "choices" not in notes:
        return None
    count = [f"-m {len(notes['names'])}"] if "evidence" in notes else []
    return " ".join([*count, *flags_of(Choice(**own) for own in notes["choices"]), "--error-bars"])


def describe_choices(contents: Contents) -> Iterator[str]:
    notes = contents.notes
    if flags := plain_flags(contents):
        yield from (f"{choice['what']}: {choice['reason']}." for choice in notes["choices"])
        yield _meaning(contents)
        if looks_unimodal(contents):
            yield (
                "Each source seems to rise and fall only once in an experiment. If you know that "
                "it must, as in a chromatogram, --abundance-prior unimodal gives a better answer."
            )
        yield f"To repeat the run, give the same seed and, in place of --auto: {flags}"
    elif suggested := notes.get("suggested"):
        yield f"--auto would choose another model for these data, with {', '.join(suggested)}."


def _meaning(contents: Contents) -> str:
    known = contents.known
    has_unit = known["sources"].any(axis=1)
    has_unit |= np.any(known["abundances"] & (contents.means["abundances"] > 0), axis=0)
    if contents.with_effect(MULTIPLIES_ABUNDANCES):
        text = "The abundances are fractions of each mixture, whose intensity is its scale."
        unless = (
            " They are fractions of amount only if the sources' relative intensities are right."
        )
        return text if known["sources"].any(axis=1).all() else text + unless
    if contents.notes["sum_to_one"]:
        return "The abundances are fractions that sum to one in each mixture."
    text = "The abundances are amounts that need not sum to one"
    if has_unit.all():
        return f"{text}, in the unit of the known values."
    which = "a source with no known value" if has_unit.any() else "each source"
    return f"{text}. The unit of {which} is arbitrary, so compare mixtures and not sources."
