"""Sources that are declared absent from an experiment, as entries such as "run2=B"."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gibbsframe.core.errors import InputError


def as_absences(given: Any) -> tuple[str, ...]:
    """From a mapping of experiments to a source or several, or from "EXPERIMENT=SOURCE" texts."""
    entries = _listed(() if given is None else given)
    if isinstance(given, Mapping):
        pairs = [(key, own) for key, sources in given.items() for own in _listed(sources)]
        entries = [f"{key}={own}" if _is_source(own) else {key: own} for key, own in pairs]
    for entry in entries:
        if not (isinstance(entry, str) and all(side.strip() for side in entry.rpartition("="))):
            raise InputError(
                f"absent takes an experiment and a source's name or number, as in --absent run2=3 "
                f"or absent={{'run2': [1, 3]}}, not {entry!r}."
            )
    return tuple(sorted(set(entries)))


def match_absences(
    entries: Iterable[str], experiments: np.ndarray, names: Sequence[str]
) -> dict[str, list[int]]:
    """For each experiment that lacks some, their places among the sources' `names`."""
    every = list(dict.fromkeys(experiments.tolist()))
    if len(every) == 1:
        raise InputError(
            "A source can be absent from one of several experiments, but these data are a single "
            "one. Give a file for each experiment, or labels such as run2:17."
        )
    found: dict[str, set[int]] = {}
    for entry in entries:
        experiment, _, text = (side.strip() for side in entry.rpartition("="))
        if experiment not in every:
            raise InputError(
                f"There is no experiment {experiment!r} for a source to be absent from. Choose "
                f"from: {', '.join(every[:20])}{', ...' * (len(every) > 20)}."
            )
        sources = [text] if text in names else text.split(",")
        found.setdefault(experiment, set()).update(_place(own.strip(), names) for own in sources)
        if len(found[experiment]) == len(names):
            raise InputError(
                f"Every source is declared absent from {experiment!r}, so nothing is left to "
                f"explain it. Keep one, ask for more sources, or leave that experiment out."
            )
    if nowhere := set.intersection(*(found.get(experiment, set()) for experiment in every)):
        raise InputError(
            f"The source {names[min(nowhere)]!r} is declared absent from every experiment. Keep "
            f"it in one, or ask for fewer sources."
        )
    return {name: sorted(found[name]) for name in every if name in found}


def absence_mask(
    absent: Mapping[str, Sequence[int]], experiments: np.ndarray, n_sources: int
) -> np.ndarray:
    """(N, M), true where the source is absent from the row's experiment."""
    mask = np.zeros((experiments.size, n_sources), dtype=bool)
    for experiment, places in absent.items():
        mask[np.ix_(experiments == experiment, places)] = True
    return mask


def with_implied(mask: np.ndarray, sum_to_one: bool) -> np.ndarray:
    """All entries that the absences fix: a source that is left alone makes up the whole."""
    is_alone = mask.any(axis=1) & (np.sum(~mask, axis=1) == 1)
    return mask | (sum_to_one & is_alone)[:, None]


def highest_number(entries: Iterable[str]) -> int:
    """Of the sources that are given by number, or 0."""
    texts = (text.strip() for entry in entries for text in entry.rpartition("=")[2].split(","))
    return max((int(text) for text in texts if text.isdecimal()), default=0)


def _place(source: str, names: Sequence[str]) -> int:
    if source in names:
        return names.index(source)
    if source.isdecimal() and 1 <= int(source) <= len(names):
        return int(source) - 1
    raise InputError(
        f"There is no source {source!r} to be absent. Give a number from 1 to {len(names)}, or "
        f"one of the names: {', '.join(names)}."
    )


def _listed(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _is_source(given: Any) -> bool:
    return isinstance(given, str | numbers.Integral) and not isinstance(given, bool)
