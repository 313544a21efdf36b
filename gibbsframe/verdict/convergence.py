"""The verdict on convergence in plain words, with what the course of the run adds to it."""

from collections.abc import Iterator

import numpy as np

from gibbsframe.results.contents import Contents
from gibbsframe.results.precision import (
    LEAST_DRAWS_TO_JUDGE,
    has_one_start,
    is_settled,
    why_chains_have_not_settled,
    why_not_settled,
)
from gibbsframe.running.diagnostics import (
    frozen,
    has_separate_modes,
)
from gibbsframe.verdict.chains import (
    CURES,
    MORE_CHAINS,
    NEVER_MOVED,
    ONE_CHAIN,
    SEPARATE_MODES,
    list_shortfalls,
    say_converged,
    say_idle,
)
from gibbsframe.verdict.finding import Finding

_QUANTITIES = {
    "abundances": "the abundances",
    "noise_variance": "the noise",
    "sources": "the sources",
    "background": "the split into peaks and background",
}
# An unfinished run is worth reading if its Monte Carlo errors are at most so many times those of a
# settled one, which makes them a fifth of the error bars, or if its chains agree to this share.
_PROVISIONAL_EXCESS, _PROVISIONAL_SHARE = 4.0, 0.05
_MANY_LEAPS = 20
_ONWARD = "For that, repeat the command with --resume and without --quick."


def verdict_of(contents: Contents) -> str:
    """In a word or two."""
    if contents.diagnostics.converged:
        return "converged"
    if is_settled(contents):
        return "settled"
    return "NOT settled" if contents.notes.is_quick else "NOT converged"


def is_finished(contents: Contents) -> bool:
    return contents.diagnostics.converged or is_settled(contents)


def why_not_to_rely(contents: Contents) -> str | None:
    """A clause for an analyst, if the sampling leaves the answer itself in doubt."""
    notes = contents.notes
    if is_finished(contents):
        return None
    if len(contents.log_posterior) == 1:
        return "a single chain cannot show that it found the best one"
    if notes.is_hurried or notes.draws < LEAST_DRAWS_TO_JUDGE or notes.mixing_excess is None:
        return "the run was too short"
    if frozen(contents.diagnostics):
        return "part of it never moved from its first guess"
    is_near = notes.chain_excess is not None and notes.chain_excess <= _PROVISIONAL_EXCESS
    is_near = is_near or _spread_of_chains(contents) <= _PROVISIONAL_SHARE
    has_rival = (
        len(notes.solutions) > 1 or notes.rivals or notes.mixing_excess > _PROVISIONAL_EXCESS
    )
    return None if is_near and not has_rival else "separate attempts gave different answers"


def _spread_of_chains(contents: Contents) -> float:
    """The most by which they differ in a source's spectrum or its amounts, relative to those."""
    spreads = []
    for name, along in (("sources", 1), ("abundances", 0)):
        means = np.nan_to_num(contents.draws[name].mean(axis=1))
        sizes = np.linalg.norm(means.mean(axis=0), axis=along)
        spreads += [*np.linalg.norm(np.ptp(means, axis=0), axis=along) / (sizes + 1e-300)]
    return max(spreads)


def describe_convergence(contents: Contents) -> Iterator[Finding]:
    return (Finding("convergence", *said) for said in _sentences(contents))


def _sentences(contents: Contents) -> Iterator[tuple[str, ...]]:
    """Each with its level before it, and any action after it."""
    checks, notes, chains = contents.diagnostics, contents.notes, len(contents.log_posterior)
    run = f"{chains} chains of {notes.draws} draws"
    is_quick, doubt = notes.is_quick, why_not_settled(contents)
    if is_quick and doubt and not checks.converged:
        cure = _quick_cure(contents)
        text = f"NOT SETTLED after {run}: {doubt}, so {_consequence(contents)}. {cure}"
        yield "warning", text, _action(contents)
    elif chains == 1:
        yield "warning", f"{ONE_CHAIN} {MORE_CHAINS}", MORE_CHAINS
    elif checks.converged:
        yield "ok", say_converged(checks, run)
    elif not doubt:
        cure = _ONWARD if is_quick and notes.ending != "draws" else f"{CURES[notes.ending]}."
        yield (
            "ok",
            f"Settled: separate starts agree, and more draws would hardly move the answer or its "
            f"error bars ({run}). The credible intervals are rough until the chains converge. "
            f"{cure}",
        )
    else:
        text = f"NOT CONVERGED after {run}: {_shortfalls(contents)} {_cure(contents)}"
        yield "warning", text, _action(contents)
    if idle := notes.idle_steps:
        yield "note" if checks.converged or not doubt else "warning", say_idle(idle, notes.warmups)
    if cuts := describe_cuts(contents):
        yield "warning", cuts, cuts
    yield from (("warning", *said) for said in _other_solutions(contents))


def _consequence(contents: Contents) -> str:
    is_unsafe = why_not_to_rely(contents)
    return "do not rely on these results" if is_unsafe else "the results are provisional"


def _action(contents: Contents) -> str:
    notes = contents.notes
    if frozen(contents.diagnostics):
        return "Give the run a warm-up (--warmup)."
    if notes.cuts:
        return ""  # they have an action of their own
    is_stuck = has_separate_modes(contents.diagnostics)
    if notes.ending != "interrupted" and (is_stuck or not why_chains_have_not_settled(contents)):
        return "Several answers fit alike. Known values or fewer sources can decide between them."
    if notes.is_quick and notes.ending not in ("draws", "max_seconds", "interrupted"):
        return "For a longer run, give --auto in place of --quick."
    if notes.ending == "draws":
        return "The run stopped early. Ask for more --draws, or leave that out."
    return f"{CURES[notes.ending]}."


def describe_cuts(contents: Contents) -> str:
    cuts = contents.notes.cuts
    return f"Time ran short (--max-seconds). {' '.join(cuts)}" if cuts else ""


def _shortfalls(contents: Contents) -> str:
    checks = contents.diagnostics
    listed, needed = list_shortfalls(checks, _QUANTITIES)
    apart = np.ptp(checks.traces["abundances"].mean(axis=1), axis=0).max()
    return (
        f"{listed}. The chains' mean abundances differ by up to {apart:.2g}. {needed}, so "
        f"{_consequence(contents)}."
    )


def _quick_cure(contents: Contents) -> str:
    ending = contents.notes.ending
    if ending in ("max_seconds", "interrupted") or contents.notes.cuts:
        return f"{CURES['interrupted' if ending == 'interrupted' else 'max_seconds']}."
    if len(contents.log_posterior) == 1:
        return "Ask for more --chains."
    if not why_chains_have_not_settled(contents):
        return "Known values can decide between them, and another --seed shows how far they differ."
    if ending == "draws":
        return "Ask for more --draws, or leave that out to run until settled."
    return (
        "To run on to convergence, repeat the command with --resume and without --quick. Fewer "
        "sources, a narrower --range or known values often help more."
    )


def _cure(contents: Contents) -> str:
    notes = contents.notes
    if frozen(contents.diagnostics):
        return f"{NEVER_MOVED} another sampler, or declare the value as known."
    if has_separate_modes(contents.diagnostics):
        return f"{SEPARATE_MODES}; known values or another model may."
    cure = CURES[notes.ending]
    has_ridge = notes.is_ambiguous and notes.has_free_sources and len(notes.names) > 1
    if has_ridge and "shear" not in notes.figures:
        cure += (
            "; without moves along the ridge, clean data need the default schedule and a warm-up, "
            "and priors without point masses"
        )
    if any(
        own.get("sliced") == 1.0 or own.get("leaps", 0) > _MANY_LEAPS
        for own in notes.figures.values()
    ):
        cure += "; Hamiltonian steps get nowhere, so give the prior a `gradient`, or check its own"
    return (
        f"{cure} (--resume goes on from here). If that does not help, try fewer sources, or give "
        f"known values."
    )


def _other_solutions(contents: Contents) -> Iterator[tuple[str, str]]:
    """Each sentence with its action."""
    notes = contents.notes
    if len(solutions := notes.solutions) > 1:
        groups = " | ".join(", ".join(str(chain + 1) for chain in group) for group in solutions)
        found = f"The chains found {len(solutions)} different solutions"
        if notes.is_hurried or notes.draws < LEAST_DRAWS_TO_JUDGE:
            found = (
                "After so short a run the chains are still apart, which says nothing of the data"
            )
        yield (
            f"{found} (chains {groups}). Means and intervals describe the first only; the draws "
            f"hold them all.",
            "",
        )
    if has_one_start(notes):
        yield (
            "All chains descend from one start, since the others fell behind it. Their agreement "
            "does not show that this solution is the best or the only one, so repeat the run with "
            "another --seed and compare.",
            "Only one attempt found this answer. Repeat the run with another --seed, and compare.",
        )
    if notes.rivals:
        yield (
            "A rival solution, with other abundances, fell only narrowly behind this one and was "
            "dropped. It may be as probable, and no interval here allows for it. Known values can "
            "decide between the two.",
            "Another answer fits nearly as well. Known values can decide between the two.",
        )
