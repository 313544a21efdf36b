"""The experiments in the data, each with its own clock."""

import re
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf
from gibbsframe_kinetics.scheme import Scheme

FIRST = "first"


@attrs.frozen(eq=False)
class Experiment:
    """Some `rows` of the data. `rates` and `ratios` are names of latent variables.

    The ratios are the initial amounts of the later species over the first, if there are any.
    """

    name: str
    rows: np.ndarray
    rates: list[str]
    ratios: list[str]


def as_start(given: Any) -> float | str:
    try:
        return FIRST if given == FIRST else float(given)
    except (TypeError, ValueError):
        raise gf.InputError(f"start_time must be a number or {FIRST!r}, not {given!r}.") from None


def split(data: gf.Spectra, scheme: Scheme, own_rates: bool, own_initial: bool) -> list[Experiment]:
    experiments = data.experiments
    names = list(dict.fromkeys(experiments.tolist()))
    if len(names) == 1 and (own_rates or own_initial):
        raise gf.InputError(
            "own_rates and own_initial need several experiments, but these data are a single one. "
            "Give a file for each experiment, or labels such as run2:17."
        )
    first, *later = scheme.species
    found: list[Experiment] = []
    for name, tag in zip(names, _tags(names), strict=True):
        rates = [f"{rate}_{tag}" if own_rates else rate for rate in scheme.rate_names]
        # One pure start fixes the spectra, which could otherwise trade with the compositions.
        ratios = [f"{own}_per_{first}_{tag}" for own in later] if own_initial and found else []
        found.append(Experiment(name, np.flatnonzero(experiments == name), rates, ratios))
    return found


def elapsed_times(
    data: gf.Spectra, experiments: list[Experiment], start: float | str
) -> np.ndarray:
    times = data.times
    if np.isnan(times).any():
        raise gf.InputError(
            f"Kinetics needs a time as each mixture's label, but one label is "
            f"{str(data.labels[np.isnan(times)][0])!r}. Put the times in the first column."
        )
    elapsed = times.copy()
    for own in experiments:
        elapsed[own.rows] -= times[own.rows].min() if start == FIRST else float(start)
    if elapsed.min() < 0 or elapsed.max() <= 0:
        given = start if start == FIRST else f"{start:g}"
        raise gf.InputError(
            f"The times must not lie before start_time={given}, nor all at it; the earliest is "
            f"{times.min():g}. Set start_time."
        )
    return elapsed


def _tags(names: list[str]) -> list[str]:
    """The names as they can stand in a variable's, or else numbers."""
    tags = [re.sub(r"\W+", "_", name, flags=re.ASCII) for name in names]
    return tags if len(set(tags)) == len(tags) else [str(n + 1) for n in range(len(names))]
