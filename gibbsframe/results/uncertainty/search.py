"""Minimises linear functions of T S and of C T⁻¹ within their limits, many at a time.

It is a primal-dual interior-point method, in short steps T ← (I + A) T whose rows of A sum to zero.
Every iterate is allowed, and none can leap over a singular T to a relabelled solution. The limits
of each row of A, and of each column, form one block of the Newton system; a general solver, which
cannot use that, takes minutes for ten sources.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A source that nothing hems in could recede for ever; so no entry of T may pass the first of
# these. The centre would recede too, and must leave the searches their room.
_REACH, _CENTRE_REACH = 20.0, 2.0
_BARRED = 1e-4  # the reach of an entry that must be zero, since the search needs some room
_CENTRING_STEPS, _MOST_RETREATS = 25, 30
# The first duality gap, and the one at which a search may end. Its function is at most about 1.
_FIRST_GAP, _LAST_GAP = 3.0, 1e-3
# The longest step, by the norm of A, and the share of the way to a limit that it may go.
_TRUST, _MOST_OF_ROOM = 0.4, 0.8
# The share of the duality gap at which a step aims, after a long step and after a short one.
_LONG, _AFTER_LONG, _AFTER_SHORT = 0.7, 0.1, 0.5
_CHUNK = 2**17  # numbers at a time, so that they stay in the processor's cache

# Told how many parts of the work are done, and how many there are.
Progress = Callable[[int, int], None]


class Limited(NamedTuple):
    """Columns that a mixing acts on, and the limits of their entries."""

    values: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


class Search:
    """Its arrays have a first axis for the searches, and the sources' limits before the amounts'.

    Each entry of `_values` must stay above that of `_floors` under a mixing.
    """

    def __init__(self, sources: Limited, abundances: Limited, is_barred: np.ndarray) -> None:
        unit = np.eye(len(sources.values))
        reach = np.where(is_barred, _BARRED, _REACH)
        box = unit, -reach, reach
        sources = Limited(*map(np.hstack, zip(sources, box, strict=True)))
        sides = [_as_lower_limits(side) for side in (sources, abundances)]
        self._values = [values for values, _ in sides]
        self._floors = np.hstack([floors for _, floors in sides])
        self._columns = (slice(None, sides[0][0].shape[1]), slice(sides[0][0].shape[1], None))
        self._is_limited = np.isfinite(self._floors)
        self._size = size = len(self._floors)
        # The posterior hugs the limits, and the method is slow to leave them; it does so once.
        no_goal = np.zeros((1, 2, size, size))
        self._centre = self._descend(np.eye(size), no_goal, _CENTRING_STEPS, centre=True)[0]

    def least(self, weights: np.ndarray, most_steps: int, progress: Progress) -> np.ndarray:
        """For each pair (U, V) of `weights`, the allowed T that minimises ⟨U, T⟩ + ⟨V, T⁻ᵀ⟩."""
        step = max(_CHUNK // max(self._floors.size, self._size**4), 1)
        chunks = np.array_split(weights, -(-len(weights) // step))
        found: list[np.ndarray] = []
        for own in chunks:
            progress(len(found), len(chunks))
            found.append(self._descend(self._centre, own, most_steps))
        return np.concatenate(found)

    def _descend(
        self, start: np.ndarray, weights: np.ndarray, most_steps: int, centre: bool = False
    ) -> np.ndarray:
        """Follows the central path, or with `centre` makes for its first point."""
        count, found = self._is_limited.sum(), np.repeat(start[None], len(weights), axis=0)
        going, mixings = np.arange(len(found)), found.copy()
        moved = self._moved(mixings)
        barriers = np.full((len(found), 1, 1), _FIRST_GAP / count)
        duals = barriers / (moved - self._floors)
        for _ in range(most_steps):
            rooms, sides = moved - self._floors, [moved[..., own] for own in self._columns]
            pushes, stiffness = barriers / rooms, duals / rooms
            solve = self._newton_solver(sides, stiffness)
            slopes = weights[going] @ np.stack(_maps(mixings), axis=1).mT
            steps = solve(self._pull(pushes, sides) - slopes[:, 0] + slopes[:, 1].mT)
            changes = _apply((steps, -steps.mT), sides)
            # The amounts move along a curve, for which a second-order term makes up.
            strays = _apply((0.0 * steps, (steps @ steps).mT), sides)
            bends = solve(self._pull(-stiffness * strays, sides))
            sizes = _norms(steps) + np.sqrt(_TRUST * _norms(bends))
            lengths = np.minimum(_longest(changes / rooms), _TRUST / sizes)
            self._advance(mixings, moved, steps, bends, lengths)
            shifts = pushes - stiffness * changes - duals
            # Duals that ran ahead would close the gap early and jam the search in a corner.
            duals = duals + np.minimum(_longest(shifts / (duals + 1e-300)), lengths) * shifts
            gaps = np.einsum("dmi,dmi->d", duals, np.minimum(moved - self._floors, 1e300))
            shrink = 1.0 if centre else np.where(lengths > _LONG, _AFTER_LONG, _AFTER_SHORT)
            barriers = shrink * gaps[:, None, None] / count
            found[going] = mixings
            is_there = (gaps < _LAST_GAP) & (np.abs(lengths * steps).max(axis=(1, 2)) < _LAST_GAP)
            is_far = centre & (np.abs(mixings).max(axis=(1, 2)) > _CENTRE_REACH)
            goes_on = ~is_there & ~is_far & (lengths.ravel() > 0.0)
            going, mixings, moved, duals, barriers = (
                own[goes_on] for own in (going, mixings, moved, duals, barriers)
            )
            if not going.size:
                break
        return found

    def _pull(self, forces: np.ndarray, sides: list[np.ndarray]) -> np.ndarray:
        """On A, of forces on the limited values. It acts on the amounts as -Aᵀ."""
        rows, columns = (forces[..., at] @ x.mT for at, x in zip(self._columns, sides, strict=True))
        return rows - columns.mT

    def _newton_solver(
        self, sides: list[np.ndarray], stiffness: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The function from a pull to a step. A system that rounding has spoilt gives none."""
        from scipy.linalg.lapack import dpotrf, dpotrs

        count, size, each = len(stiffness), self._size, np.arange(self._size)
        of_rows, of_columns = (
            ((stiffness[:, :, None, at] * x[:, None]).reshape(count, size**2, -1) @ x.mT).reshape(
                count, size, size, size
            )
            for at, x in zip(self._columns, sides, strict=True)
        )
        traces = np.einsum("dmkk->d", of_rows + of_columns)[:, None, None, None]
        # Rows are held to a sum of zero by a stiff spring, and damping bounds what is unlimited.
        of_rows = of_rows + traces + (1e-6 + 1e-13 * traces) * np.eye(size)
        systems = np.zeros((count, *[size] * 4))
        systems[:, each, :, each, :] = of_rows.swapaxes(0, 1)
        systems[:, :, each, :, each] += of_columns.swapaxes(0, 1)
        factors = [
            dpotrf(own.T, lower=True, clean=False, overwrite_a=True)
            for own in systems.reshape(count, size**2, -1)
        ]

        def solve(pulls: np.ndarray) -> np.ndarray:
            steps = np.zeros(pulls.shape)
            for step, pull, (factor, failed) in zip(steps, pulls, factors, strict=True):
                if not failed:
                    step.flat = dpotrs(factor, pull.ravel(), lower=True)[0]
            return steps - steps.mean(axis=2, keepdims=True)

        return solve

    def _advance(
        self,
        mixings: np.ndarray,
        moved: np.ndarray,
        steps: np.ndarray,
        bends: np.ndarray,
        lengths: np.ndarray,
    ) -> None:
        """Shortens the `lengths` until the steps keep some room, and takes them, all in place."""
        waiting = np.arange(len(mixings))
        least = self._floors + 0.1 * np.minimum(moved - self._floors, 1e300)
        for _ in range(_MOST_RETREATS):
            arcs = (lengths * steps + lengths**2 * bends)[waiting]
            trials = mixings[waiting] + arcs @ mixings[waiting]
            new = self._moved(trials)
            is_kept = np.all(new >= least[waiting], axis=(1, 2))
            mixings[waiting[is_kept]], moved[waiting[is_kept]] = trials[is_kept], new[is_kept]
            if not (waiting := waiting[~is_kept]).size:
                break
            lengths[waiting] *= 0.6
        lengths[waiting] = 0.0

    def _moved(self, mixings: np.ndarray) -> np.ndarray:
        return _apply(_maps(mixings), self._values)


def _apply(maps: tuple[np.ndarray, np.ndarray], sides: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([own @ x for own, x in zip(maps, sides, strict=True)], axis=2)


def _as_lower_limits(side: Limited) -> tuple[np.ndarray, np.ndarray]:
    """An upper limit of a column is a lower one of its negative."""
    has_lower, has_upper = (np.isfinite(own).any(axis=0) for own in (side.lowest, side.highest))
    return (
        np.hstack([side.values[:, has_lower], -side.values[:, has_upper]]),
        np.hstack([side.lowest[:, has_lower], -side.highest[:, has_upper]]),
    )


def _maps(mixings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return mixings, np.linalg.inv(mixings).mT


def _norms(steps: np.ndarray) -> np.ndarray:
    return np.linalg.svdvals(steps)[:, :1, None] + 1e-300


def _longest(relative_changes: np.ndarray) -> np.ndarray:
    """The share of the changes, at most all, that keeps the values positive."""
    worst = -relative_changes.min(axis=(1, 2), keepdims=True)
    return _MOST_OF_ROOM / np.maximum(worst, _MOST_OF_ROOM)
