"""The allowed mixing matrices T that push one value after another to its limit."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.results.uncertainty.search import Limited, Progress, Search

# How far, in sds of its noise, an entry may pass a limit.
TOLERANCE = 2.0
# Beyond each of these numbers of sources the search has fewer goals, and beyond the second fewer
# steps. Each cut halves its time at least, and costs the bands up to a tenth of their width.
_FEW_SOURCES, _MANY_SOURCES = 6, 12
_MOST_STEPS, _FEWER_STEPS = 100, 25
# With few sources, these directions and as many more find nearly all the columns that can bind.
_DIRECTIONS, _FEW_COLUMNS, _MOST_COLUMNS = 500, 100, 2000


@attrs.frozen(eq=False)
class BoundedFactor:
    """Sources or abundances, with a row for each component. `known` marks fixed entries.

    `slopes` are differences of its columns that have limits of their own.
    """

    values: np.ndarray
    noise: np.ndarray
    known: np.ndarray
    slopes: Limited | None = None

    def floor(self) -> np.ndarray:
        """A source with a negative background may stay as negative as it is."""
        return min(self.values.min(), 0.0) - TOLERANCE * self.noise

    def limited(self) -> Limited:
        slack = TOLERANCE * self.noise
        lowest = np.where(self.known, self.values - slack, self.floor())
        own = Limited(self.values, lowest, np.where(self.known, self.values + slack, np.inf))
        return Limited(*map(np.hstack, zip(own, self.slopes, strict=True))) if self.slopes else own

    def outermost(self, most: int) -> "BoundedFactor":
        """The columns that can bind, if there are over `most`: extremes along many directions."""
        size, count = self.values.shape
        if count <= most:
            return self
        heights = self.values - self.floor()
        heights /= heights.mean(axis=1, keepdims=True)
        # A fixed, irregular spread of directions, with some that look along each axis.
        turns = np.outer(np.arange(1.0, _DIRECTIONS) ** 2, np.sqrt(np.arange(2.0, size + 2)))
        directions = np.vstack([np.cos(turns), np.cos(turns) ** 9, -np.eye(size)])
        shares = heights / heights.sum(axis=0)
        chosen = [np.argmax(some @ shares, axis=1) for some in np.array_split(directions, 25)]
        known = np.flatnonzero(self.known.any(axis=0))[:_MOST_COLUMNS]
        keep = np.union1d(np.concatenate(chosen), known)
        own = (self.values[:, keep], self.noise[:, keep], self.known[:, keep])
        return BoundedFactor(*own, self.slopes)


def extreme_mixings(
    sources: BoundedFactor, abundances: BoundedFactor, progress: Progress, allowed: Any = True
) -> np.ndarray:
    """For each component, those at which it is least and most in its purest and mean columns."""
    size = len(sources.values)
    is_barred = ~(allowed | np.eye(size, dtype=bool))
    if is_barred.sum() == size * (size - 1):
        return np.eye(size)[None]
    most = _FEW_COLUMNS if size <= _FEW_SOURCES else _MOST_COLUMNS
    search = Search(
        sources.outermost(most).limited(), abundances.outermost(most).limited(), is_barred
    )
    of_sources, of_amounts = _goals(sources.values), _goals(abundances.values)
    goals = [(own, 0.0 * own) for own in of_sources] + [(0.0 * own, own) for own in of_amounts]
    return search.least(
        np.array(goals), _MOST_STEPS if size <= _MANY_SOURCES else _FEWER_STEPS, progress
    )


def _goals(values: np.ndarray) -> list[np.ndarray]:
    """Weights on the matrix that mixes these values: row m makes component m of a column least."""
    size, values = len(values), values / (np.abs(values).max() + 1e-300)
    shares = values / (np.abs(values).max(axis=1, keepdims=True) + 1e-300)
    purest, mean = values.T[np.argmax(2 * shares - shares.sum(axis=0), axis=1)], values.mean(axis=1)
    rows = np.eye(size)
    if size <= _FEW_SOURCES:
        columns = (*purest, mean, *-purest, -mean)
        return [np.outer(row, column) for row in rows for column in columns]
    most_of_mean = [np.outer(row, -mean) for row in rows]
    if size <= _MANY_SOURCES:
        return most_of_mean + [np.outer(row, own) for row, own in zip(rows, purest, strict=True)]
    return [*most_of_mean, purest / np.sqrt(size)]
