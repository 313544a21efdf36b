"""The verdict in plain words: did it converge, does it fit, and what chose the answer."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from gibbsframe.results.choices import describe_choices
from gibbsframe.results.contents import Contents
from gibbsframe.results.fit import is_white
from gibbsframe.results.intervals import uses_moments
from gibbsframe.running.diagnostics import LEAST_ESS, MOST_RHAT, psrf, shortfalls
from gibbsframe.samplers.variable import ADDS_TO_SOURCES, MULTIPLIES_ABUNDANCES

_MOST_OF_BAND = 0.7
_QUANTITIES = {
    "abundances": "the abundances",
    "noise_variance": "the noise",
    "sources": "the sources",
}


@attrs.frozen
class Finding:
    """`level` is "ok", "warning" or "note"; `topic` is "convergence", "fit", "error bars",
    "ambiguity", "choice", "advice" or "run"."""

    topic: str
    level: str
    text: str


def findings(contents: Contents, widths: Mapping[str, float]) -> tuple[Finding, ...]:
    """`widths` has the mean width of each kind of the abundances' intervals."""
    return (
        *_convergence(contents),
        *_fit(contents),
        *_error_bars(contents, widths),
        _ambiguity(contents, widths["credible"], widths["ambiguity"]),
        *_count(contents),
        *(Finding("choice", "note", text) for text in describe_choices(contents)),
        *_advice(contents),
        *(Finding("run", "note", text) for text in _run_notes(contents)),
    )


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def list_labels(labels: np.ndarray, most: int = 12) -> str:
    more = f" and {labels.size - most} more" if labels.size > most else ""
    return ", ".join(labels[:most]) + more


def _convergence(contents: Contents) -> Iterator[Finding]:
    checks, notes = contents.diagnostics, contents.notes
    run = f"{len(contents.log_posterior)} chains of {notes['draws']} draws"
    if checks.converged:
        figures = f"R-hat at most {checks.worst_rhat:.3f}, ESS at least {checks.least_ess:.0f}"
        yield Finding("convergence", "ok", f"Converged: {figures} ({run}).")
        return
    if len(contents.log_posterior) == 1:
        text = "NOT CONVERGED: one chain cannot show convergence. Run two or more (--chains)."
        yield Finding("convergence", "warning", text)
        return
    short = "; ".join(
        _QUANTITIES.get(name, name)
        + (" (too few draws)" if np.isnan(rhat) else f" (R-hat {rhat:.2f}, ESS {ess:.0f})")
        for name, (rhat, ess) in shortfalls(checks).items()
    )
    means = checks.traces["abundances"].mean(axis=1)
    short += f". The chains' mean abundances differ by up to {np.ptp(means, axis=0).max():.2g}"
    cure = {
        "draws": "Ask for more --draws, or leave that out to run until converged",
        "max_draws": "Raise --max-draws",
        "max_seconds": "Raise --max-seconds",
        "interrupted": "The run was interrupted; let it finish",
    }[notes["ending"]]
    has_ridge = notes["is_ambiguous"] and notes["has_free_sources"] and len(notes["names"]) > 1
    if has_ridge and "shear" not in notes["figures"]:
        cure += (
            "; without moves along the ridge, clean data need the default schedule and a warm-up"
        )
    yield Finding(
        "convergence",
        "warning",
        f"NOT CONVERGED after {run}: {short}. R-hat must be at most {MOST_RHAT} and ESS at least "
        f"{LEAST_ESS:.0f}, so do not rely on these results. {cure} (--resume goes on from "
        f"here). If that does not help, try fewer sources, or give known values.",
    )
    if len(solutions := notes["solutions"]) > 1:
        groups = " | ".join(", ".join(str(chain + 1) for chain in group) for group in solutions)
        yield Finding(
            "convergence",
            "warning",
            f"The chains settled on {len(solutions)} different solutions (chains {groups}). Means "
            f"and intervals describe the first only; the draws hold them all.",
        )


def _fit(contents: Contents) -> Iterator[Finding]:
    fit = contents.fit
    text = f"Lack of fit {fit.lack_of_fit:.3g}%"
    if is_white(fit):
        yield Finding("fit", "ok", f"{text}; the residuals look like noise.")
    else:
        can_scale = contents.notes["sum_to_one"] and not contents.with_effect(MULTIPLIES_ABUNDANCES)
        cures = "another source, --scale" if can_scale else "another source"
        yield Finding(
            "fit",
            "warning",
            f"{text}, and the residuals are not white noise (neighbouring bands correlate at "
            f"{fit.autocorrelation:.2f}), so the credible intervals are too narrow. Unless the "
            f"instrument smooths its spectra, try {cures} or --baseline.",
        )
    if fit.flagged.any():
        worst_first = np.argsort(-np.nan_to_num(fit.mixture_residuals) * fit.flagged)
        labels = contents.labels[worst_first[: fit.flagged.sum()]]
        text = f"These mixtures fit far worse than the rest: {list_labels(labels)}."
        yield Finding("fit", "warning", text)


def _error_bars(contents: Contents, widths: Mapping[str, float]) -> Iterator[Finding]:
    if not contents.error_bars:
        return
    text = (
        f"Quote the error bars, which are {widths['error']:.2g} wide on average for the abundances."
    )
    if not contents.notes["is_ambiguous"]:
        yield Finding("error bars", "note", f"{text} They assume the abundances' own model.")
    else:
        yield Finding(
            "error bars",
            "note",
            f"{text} They allow for a wrong prior, but not for a missing source. They were "
            f"calibrated on numerical mixtures of three Raman, infrared or simulated spectra with "
            f"white noise, to hold at least 90% of the true values, and not on measured mixtures.",
        )
    if widths["error"] > _MOST_OF_BAND * widths["ambiguity"] and not _is_settled(
        contents, widths["ambiguity"]
    ):
        yield Finding(
            "error bars",
            "warning",
            f"The data settle little, so the error bars have widened to about the ambiguity bands "
            f"({widths['ambiguity']:.2g}).",
        )
    if (excess := contents.error_bars.noise_excess.max()) > 1.0:
        text = f"Correlated residuals widen the noise's share of them up to {excess:.2g}-fold."
        yield Finding("error bars", "note", text)


def _is_settled(contents: Contents, ambiguous: float) -> bool:
    total = len(contents.notes["names"]) * float(np.nanmean(contents.means["abundances"]))
    return ambiguous <= 0.05 * total


def _ambiguity(contents: Contents, credible: float, ambiguous: float) -> Finding:
    widths = (
        f"abundances can range over {ambiguous:.2g} on average (ambiguity bands), against "
        f"{credible:.2g} for the 95% credible intervals"
    )
    if not contents.notes["is_ambiguous"]:
        text = "The abundances follow from their prior's model, and hold as far as it does."
        return Finding("ambiguity", "note", text)
    scales = ""
    if contents.with_effect(MULTIPLIES_ABUNDANCES) or not contents.notes["sum_to_one"]:
        scales += " The sources' relative intensities are a convention or an assumption here."
    if contents.term is not None:
        scales += (
            " The bands take what parts add to the data as estimated, and so can be too narrow."
        )
    if _is_settled(contents, ambiguous):
        return Finding("ambiguity", "ok", f"The data determine the answer: {widths}.{scales}")
    cause = (
        "The prior, rather than the data, has chosen this answer"
        if ambiguous > 2.0 * credible
        else "The noise leaves the answer loose"
    )
    pure = (
        ""
        if contents.notes["pure_rows"]
        else ", or --pure-samples if each source was measured alone"
    )
    return Finding(
        "ambiguity",
        "warning",
        f"{cause}: among solutions that fit as well, {widths}.{scales} Known values narrow this "
        f"(--known-abundances, --known-sources{pure}).",
    )


def _advice(contents: Contents) -> Iterator[Finding]:
    model, sources = contents.notes["settings"]["model"], contents.means["sources"]
    added = contents.with_effect(ADDS_TO_SOURCES)
    is_plain = contents.notes["has_free_sources"] and not added and not model["baseline"]
    if is_plain and contents.notes["is_ambiguous"] and not contents.known["abundances"].any():
        floors = np.quantile(sources - contents.sds["sources"], 0.1, axis=1) / np.maximum(
            sources.mean(axis=1), 1e-300
        )
        if np.median(floors) > 0.06:
            yield Finding(
                "advice",
                "warning",
                "These spectra hardly come near zero, and the prior pushes each source down until "
                "it does, which biases the abundances. Try --background (or --baseline).",
            )
    if contents.diagnostics.converged:
        curves = (contents.draws[name] for name in added if "band" in contents.dimensions[name])
        if any(np.any(psrf(curve.mean(axis=-1)) > MOST_RHAT) for curve in curves):
            yield Finding(
                "advice",
                "warning",
                "The chains agree on the sources but not on their split into peaks and "
                "background, as happens with broad bands. Do not rely on the two parts.",
            )


def _count(contents: Contents) -> Iterator[Finding]:
    if not (evidence := contents.notes.get("evidence")):
        return
    count, reason = len(contents.notes["names"]), evidence.get("reason", "")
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
        )


def _run_notes(contents: Contents) -> Iterator[str]:
    notes = contents.notes
    if notes["settings"]["model"]["range"]:
        axis = contents.axis
        yield f"Used the {axis.size} bands from {axis[0]:g} to {axis[-1]:g}."
    if notes["dropped_starts"]:
        yield (
            f"{notes['dropped_starts']} of the starts lagged or found a less probable solution, "
            f"and gave way to the others; R-hat says nothing of those."
        )
    yield from notes["remarks"]
    empty = contents.labels[np.isnan(contents.means["abundances"][:, 0])]
    gaps = {"missing value": notes["missing_values"], "empty band": notes["empty_bands"]}
    gaps["empty mixture"] = empty.size
    if any(gaps.values()):
        counts = ", ".join(f"{n} {plural(what, n)}" for what, n in gaps.items() if n)
        yield f"Left out: {counts}" + (f" ({list_labels(empty, 5)})." if empty.size else ".")
    if notes["thinning"] > 1:
        source = "means and sds of all draws" if uses_moments(contents) else "the kept draws"
        traced = (
            f"one in {notes['trace_thinning']}" if notes["trace_thinning"] > 1 else "every draw"
        )
        yield (
            f"The memory budget (--memory) kept one draw in {notes['thinning']}. Means use every "
            f"draw, intervals use {source}, and diagnostics use {traced}."
        )
