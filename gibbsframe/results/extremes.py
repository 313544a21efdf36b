"""The allowed mixing matrices T that push one value after another to its limit."""

from typing import NamedTuple

import attrs
import numpy as np

# How far, in sds of its noise, an entry may pass a limit.
TOLERANCE = 2.0
# A source that nothing hems in could recede for ever; the search stops at this many times.
_REACH = 20.0
_CANDIDATES = 2000
_ALL_PROBES_UP_TO = 6


class Limited(NamedTuple):
    """Columns that a mixing acts on, and the limits of their entries."""

    values: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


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

    def outermost(self, most: int = _CANDIDATES) -> "BoundedFactor":
        """The columns that can bind, if there are over `most`: extremes along many directions."""
        size, count = self.values.shape
        if count <= most:
            return self
        directions = np.cos(np.outer(np.arange(1.0, 400.0) ** 2, np.sqrt(np.arange(2.0, size + 2))))
        pulled_in = self.values + TOLERANCE * self.noise
        pulled_in /= pulled_in.sum(axis=0)
        chosen = [int(np.argmax(direction @ pulled_in)) for direction in directions]
        keep = np.union1d(chosen, np.flatnonzero(self.known.any(axis=0))[:_CANDIDATES])
        own = (self.values[:, keep], self.noise[:, keep], self.known[:, keep])
        return BoundedFactor(*own, self.slopes)


def extreme_mixings(sources: BoundedFactor, abundances: BoundedFactor) -> list[np.ndarray]:
    """For each component, those at which it is least and most in its purest and mean columns."""
    size, found = len(sources.values), []
    search = _Search(sources, abundances)
    for which, side in enumerate((sources, abundances) if size > 1 else ()):
        shares = side.values / (np.abs(side.values).max(axis=1, keepdims=True) + 1e-300)
        purest = np.argmax(2 * shares - shares.sum(axis=0), axis=1)
        for m in range(size):
            # With many sources there is time only for each one's own purest column.
            columns = np.unique(purest) if size <= _ALL_PROBES_UP_TO else purest[[m]]
            for probe in (*side.values[:, columns].T, side.values.mean(axis=1)):
                unit = probe / (np.abs(side.values).max() + 1e-300)
                found += [search.least(which, m, sign * unit) for sign in (1, -1)]
    return found


class _Search:
    """A primal-dual interior-point method, in short steps T ← (I + A) T.

    Every iterate is allowed, and none can leap over a singular T to a relabelled solution. The
    limits of each row of A, and of each column, form one block of the Newton system; a general
    solver, which cannot use that, takes minutes for ten sources.
    """

    def __init__(self, sources: BoundedFactor, abundances: BoundedFactor) -> None:
        size = self._size = len(sources.values)
        self._sides = (sources.limited(), abundances.limited())
        self._has_upper = [np.isfinite(side.highest).any() for side in self._sides]
        # The steps A whose rows sum to zero, which keeps those of T summing to one.
        self._steps = np.kron(np.eye(size), np.eye(size)[:-1] - np.eye(size)[-1])
        # The posterior hugs the limits, and the method is slow to leave them; it does so once.
        self._centre = self._descend(np.eye(size), 0, 0, np.zeros(size), 1.0, 25)

    def least(self, which: int, m: int, probe: np.ndarray) -> np.ndarray:
        """The allowed T at which component m of a column of one side is least."""
        return self._descend(self._centre, which, m, probe, 0.6, 100)

    def _descend(
        self, mixing: np.ndarray, which: int, m: int, probe: np.ndarray, shrink: float, steps: int
    ) -> np.ndarray:
        """Follow the central path, aiming each time at `shrink` times the duality gap."""
        moved, rooms = self._place(mixing)
        count = sum(np.isfinite(room).sum() for room in rooms)
        duals, gap = [3.0 / count / room for room in rooms], 3.0 / count
        for _ in range(steps):
            slope = np.zeros((self._size, self._size))
            slope[m] = _linear_map(mixing, which) @ probe
            step = self._newton_step(_in_steps(slope, which), moved, rooms, duals, shrink * gap)
            changes = [self._room_changes(step, side, moved[side]) for side in range(2)]
            length = min(_longest(rooms, changes), 0.4 / (np.linalg.norm(step, 2) + 1e-300))
            for _ in range(30):  # the abundances' limits are curved
                trial = mixing + length * step @ mixing
                new_moved, new_rooms = self._place(trial)
                if all(np.all(new >= 0.1 * old) for new, old in zip(new_rooms, rooms, strict=True)):
                    break
                length *= 0.6
            else:
                break
            shifts = [
                (shrink * gap - dual * change) / room - dual
                for dual, change, room in zip(duals, changes, rooms, strict=True)
            ]
            # Duals that ran ahead would close the gap early and jam the search in a corner.
            dual_length = min(_longest(duals, shifts), length)
            duals = [dual + dual_length * shift for dual, shift in zip(duals, shifts, strict=True)]
            mixing, moved, rooms = trial, new_moved, new_rooms
            gap = (
                sum(np.vdot(d, np.minimum(r, 1e300)) for d, r in zip(duals, rooms, strict=True))
                / count
            )
            is_there = gap * count < 1e-3 and length * np.abs(step).max() < 1e-3
            if is_there or np.abs(mixing).max() > _REACH:
                break
        return mixing

    def _place(self, mixing: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Both sides under a mixing, and their room to the lower and any upper limits."""
        moved = [_linear_map(mixing, n) @ side.values for n, side in enumerate(self._sides)]
        rooms = [
            np.stack([x - lower, upper - x]) if has_upper else (x - lower)[None]
            for x, (_, lower, upper), has_upper in zip(
                moved, self._sides, self._has_upper, strict=True
            )
        ]
        return moved, rooms

    def _room_changes(self, step: np.ndarray, which: int, moved: np.ndarray) -> np.ndarray:
        change = _in_steps(step, which) @ moved
        return np.stack([change, -change]) if self._has_upper[which] else change[None]

    def _newton_step(
        self,
        slope: np.ndarray,
        moved: list[np.ndarray],
        rooms: list[np.ndarray],
        duals: list[np.ndarray],
        barrier: float,
    ) -> np.ndarray:
        size, each = self._size, np.arange(self._size)
        curvature, pull = np.zeros((size,) * 4), -slope
        for which, (x, room, dual) in enumerate(zip(moved, rooms, duals, strict=True)):
            blocks = ((dual / room).sum(axis=0)[:, None] * x) @ x.T
            if which == 0:
                curvature[each, :, each, :] += blocks
            else:
                curvature[:, each, :, each] += blocks
            push = barrier / room
            pull = pull + _in_steps((push[0] - push[1:].sum(axis=0)) @ x.T, which)
        system = self._steps @ curvature.reshape(size * size, -1) @ self._steps.T
        system += (1e-6 + 1e-13 * np.trace(system)) * np.eye(len(system))
        return (np.linalg.solve(system, self._steps @ pull.ravel()) @ self._steps).reshape(
            size, size
        )


def _linear_map(mixing: np.ndarray, which: int) -> np.ndarray:
    return mixing if which == 0 else np.linalg.inv(mixing).T


def _in_steps(matrix: np.ndarray, which: int) -> np.ndarray:
    """A step A acts on the sources as A, and on the abundances as -Aᵀ; gradients convert alike."""
    return matrix if which == 0 else -matrix.T


def _longest(values: list[np.ndarray], changes: list[np.ndarray]) -> float:
    """The share of the changes, at most all, that keeps the values positive."""
    worst = max(
        np.max(-change / (value + 1e-300)) for value, change in zip(values, changes, strict=True)
    )
    return 0.8 / max(float(worst), 0.8)
