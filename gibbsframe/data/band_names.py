"""Bands that have names in place of positions, such as chemical species or genes."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gibbsframe.core.errors import InputError


def band_labels(axis: np.ndarray, names: np.ndarray | None) -> np.ndarray:
    """What a message calls each band: its name, or else its position."""
    return np.array([f"{position:g}" for position in axis]) if names is None else names


def find_bands(
    wanted: Sequence[str] | np.ndarray, among: Sequence[str] | np.ndarray, owners: tuple[str, str]
) -> np.ndarray:
    """Where each wanted name lies among the others. `owners` say whose the two lists are."""
    wanted, among = [*map(str, wanted)], [*map(str, among)]
    if wanted == among:
        return np.arange(len(among))
    if len(wanted) == len(among) and set(wanted).isdisjoint(among):
        warnings.warn(
            f"The columns of {owners[0]} ({wanted[0]!r}, ...) and of {owners[1]} "
            f"({among[0]!r}, ...) have no name in common, so they are matched by their order.",
            stacklevel=2,
        )
        return np.arange(len(among))
    counts, uses = Counter(among), Counter(wanted)
    for name in wanted:
        if counts[name] != 1 or uses[name] != 1:
            raise InputError(
                f"The column {name!r} of {owners[0]} has no single match in {owners[1]}. Give each "
                f"column a name of its own, spelt the same in both."
            )
    places = {name: place for place, name in enumerate(among)}
    return np.array([places[name] for name in wanted])
