"""What is said of the chains of any model."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from gibbsframe.core.wording import plural
from gibbsframe.running.diagnostics import (
    ALL,
    LEAST_ESS,
    MOST_RHAT,
    Diagnostics,
    frozen,
    has_separate_modes,
    needed_ess,
    shortfalls,
)

# By the setting that ended the run.
CURES = {
    "draws": "Ask for more --draws, or leave that out to run until converged",
    "max_draws": "Raise --max-draws",
    "max_seconds": "Raise --max-seconds",
    "interrupted": "The run was interrupted; let it finish",
}
ONE_CHAIN = "NOT CONVERGED: one chain cannot show convergence."
MORE_CHAINS = "Run two or more chains (--chains)."
SEPARATE_MODES = (
    "Each chain is steady on its own, so they are in separate modes, and their shares do not say "
    "which is the more probable. More draws will hardly help"
)
NEVER_MOVED = "More draws will not free what never moved: give its step a warm-up (--warmup) or"


def describe_chains(checks: Diagnostics, chains: int, draws: int, ending: str) -> Iterator[str]:
    """The verdict on a model of which nothing else is known."""
    run = f"{chains} chains of {draws} draws"
    if chains == 1:
        yield f"{ONE_CHAIN} {MORE_CHAINS}"
    elif checks.converged:
        yield say_converged(checks, run)
    else:
        yield "NOT CONVERGED after {}: {}. {}.".format(run, *list_shortfalls(checks, {}))
        if frozen(checks):
            yield f"{NEVER_MOVED} another sampler."
        elif has_separate_modes(checks):
            yield f"{SEPARATE_MODES}; add a step that jumps between them."
        else:
            yield f"{CURES[ending]}."


def say_converged(checks: Diagnostics, run: str) -> str:
    figures = f"R-hat at most {checks.worst_rhat:.3f}, ESS at least {checks.least_ess:.0f}"
    return f"Converged: {figures} ({run})."


def say_idle(steps: Collection[str], warmups: Sequence[int]) -> str:
    cure = "" if any(warmups) else ". Some do nothing until a warm-up has tuned them"
    names = ", ".join(map(repr, steps))
    return f"The {plural('step', len(steps))} {names} never moved in one chain or more{cure}."


def list_shortfalls(checks: Diagnostics, titles: Mapping[str, str]) -> tuple[str, str]:
    """The quantities that fall short, each under its title if it has one, and what they need."""
    worst: dict[str, list[tuple[float, float]]] = {}
    short, still, texts = shortfalls(checks), frozen(checks), []
    # The variables that users read say enough, if any of them falls short.
    main = {k: x for k, x in short.items() if needed_ess(checks, k) == LEAST_ESS or k in still}
    for name, figures in (main or short).items():
        worst.setdefault(name.removeprefix(ALL), []).append(figures)
    for name, own in worst.items():
        rhat, ess = np.fmax.reduce(own)[0], np.fmin.reduce(own)[1]
        figure = "too few draws" if np.isnan(rhat) else f"R-hat {rhat:.2f}, ESS {ess:.0f}"
        if np.isinf(rhat):
            figure = "never moved" if {name, ALL + name} & {*still} else "some values never moved"
        texts.append(f"{titles.get(name, name)} ({figure})")
    least = max(needed_ess(checks, name) for name in main or short)
    return "; ".join(texts), f"R-hat must be at most {MOST_RHAT} and ESS at least {least:.0f}"
