"""Ambiguity bands: the range of all solutions (C T⁻¹, T S) that the data cannot tell apart.

Every such pair fits equally well. A pair is allowed if it stays non-negative, and keeps the known
values, within the noise. The bands are the envelope of the pairs that push one value after
another to its limit, so for three or more sources they approach the full range from inside.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from gibbsframe.unmixing.results.contents import Contents

# How far, in sds of its noise, an entry may pass a limit.
_TOLERANCE = 2.0
# A source that nothing hems in could recede for ever; the search stops at this many times.
_REACH = 20.0
_CANDIDATES = 2000


@attrs.frozen(eq=False)
class Side:
    """Sources or abundances, with a row for each component. `known` marks fixed entries."""

    values: np.ndarray
    noise: np.ndarray
    known: np.ndarray

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        # A source with a negative background may stay as negative as it is.
        lowest = np.where(self.known, self.values, min(self.values.min(), 0.0))
        slack = _TOLERANCE * self.noise
        return lowest - slack, np.where(self.known, self.values + slack, np.inf)

    def outermost(self) -> "Side":
        """The columns that can bind, if there are very many: extremes along many directions."""
        size, count = self.values.shape
        if count <= _CANDIDATES:
            return self
        directions = np.cos(np.outer(np.arange(1.0, 400.0) ** 2, np.sqrt(np.arange(2.0, size + 2))))
        pulled_in = self.values + _TOLERANCE * self.noise
        pulled_in /= pulled_in.sum(axis=0)
        chosen = [int(np.argmax(direction @ pulled_in)) for direction in directions]
        keep = np.union1d(chosen, np.flatnonzero(self.known.any(axis=0))[:_CANDIDATES])
        return Side(self.values[:, keep], self.noise[:, keep], self.known[:, keep])


def bands_of(contents: Contents) -> list[tuple[np.ndarray, np.ndarray]]:
    """Lower and upper limits of a result's sources, then of its abundances."""
    means, notes = contents.means, contents.notes
    if not notes["is_ambiguous"]:
        return [(means[name], means[name]) for name in ("sources", "abundances")]
    rows = ~np.isnan(means["abundances"][:, 0])
    unit = notes["unit"]
    sources, fractions = means["sources"] / unit, means["abundances"][rows].T
    weights = [np.ones(sources.shape[1]), means.get("scale", np.ones(rows.size))[rows] ** 2]
    precision = unit**2 / means["noise_variance"]
    by_band = contents.dimensions["noise_variance"] == ("band",)
    weights[not by_band] *= (
        precision[rows] if precision.size == rows.size and not by_band else precision
    )
    closed = notes["sum_to_one"] and "scale" not in means
    found = _envelopes(
        Side(sources, _noise(fractions, *weights[::-1], False), contents.known["sources"]),
        Side(fractions, _noise(sources, *weights, closed), contents.known["abundances"][rows].T),
    )
    lower, upper = next(found)
    limits = np.full((2, *means["abundances"].shape), np.nan)
    for limit, values in zip(limits, next(found), strict=True):
        limit[rows] = np.minimum(values.T, 1.0 if notes["sum_to_one"] else np.inf)
    return [(lower * unit, upper * unit), (limits[0], limits[1])]


def _noise(other: np.ndarray, along: np.ndarray, across: np.ndarray, closed: bool) -> np.ndarray:
    """The sd of a least-squares estimate of one factor, given the other."""
    size = len(other)
    gram = (other * along) @ other.T
    edges = np.eye(size)[:-1] - np.eye(size)[-1] if closed else np.eye(size)
    covariance = edges.T @ np.linalg.pinv(edges @ gram @ edges.T, hermitian=True) @ edges
    return np.sqrt(np.maximum(np.diag(covariance), 1e-30)[:, None] / across)


def _envelopes(sources: Side, abundances: Side) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    mixings = _Search(sources.outermost(), abundances.outermost()).extremes()
    inverses = [np.linalg.inv(mixing).T for mixing in mixings]
    for side, maps in ((sources, mixings), (abundances, inverses)):
        lower, upper = side.values.copy(), side.values.copy()
        for linear_map in maps:
            moved = linear_map @ side.values
            np.minimum(lower, moved, out=lower)
            np.maximum(upper, moved, out=upper)
        lower -= _TOLERANCE * side.noise
        upper += _TOLERANCE * side.noise
        if side.values.min() >= 0:
            np.maximum(lower, 0.0, out=lower)
        yield np.where(side.known, side.values, lower), np.where(side.known, side.values, upper)


class _Search:
    """Sequential quadratic programming over T, adding limits to its working set as they bind."""

    def __init__(self, sources: Side, abundances: Side) -> None:
        size = len(sources.values)
        self._size, self._sides = size, (sources, abundances)
        # T = I + steps · edges keeps the rows of T summing to one.
        self._edges = np.eye(size)[:-1] - np.eye(size)[-1]
        self._sizes = [np.abs(side.values).max() + 1e-300 for side in self._sides]
        self._limits = [np.stack(side.limits()) for side in self._sides]
        self._working = [np.zeros(limits.shape, dtype=bool) for limits in self._limits]
        for working, limits, side in zip(self._working, self._limits, self._sides, strict=True):
            # To begin with, the first limit that each single shear would meet.
            for m, k in np.argwhere(~np.eye(size, dtype=bool)):
                room = side.values[m] - limits[0, m]
                working[0, m, np.argmax(side.values[k] / (room + 1e-300))] = True

    def extremes(self) -> list[np.ndarray]:
        found = []
        for which, side in enumerate(self._sides if self._size > 1 else ()):
            shares = side.values / (np.abs(side.values).max(axis=1, keepdims=True) + 1e-300)
            purest = np.unique(np.argmax(2 * shares - shares.sum(axis=0), axis=1))
            probes = [*side.values[:, purest].T, side.values.mean(axis=1)]
            for probe in probes:
                for m in range(self._size):
                    found += [
                        self._push(which, m, sign * probe / self._sizes[which]) for sign in (1, -1)
                    ]
        return found

    def _push(self, which: int, m: int, probe: np.ndarray) -> np.ndarray:
        """The allowed T at which component m of a probe column is least."""
        from scipy.optimize import minimize

        def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self._entries(steps, which, np.array([m]), probe[:, None])
            return float(value[0]), slope[0]

        steps = np.zeros(self._size * (self._size - 1))
        # Short strides keep the search from leaping over a singular T to a relabelled solution.
        stride = 0.25
        for _ in range(12):
            bounds = np.clip(np.stack([steps - stride, steps + stride], axis=1), -_REACH, _REACH)
            limits = self._working_limits()
            constraints = {
                "type": "ineq",
                "fun": lambda x, f=limits: f(x)[0],
                "jac": lambda x, f=limits: f(x)[1],
            }
            options = {"maxiter": 25, "ftol": 1e-5}
            trial = minimize(
                objective,
                steps,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options=options,
            ).x
            if self._note_violations(trial):
                continue
            trial = self._last_allowed(steps, trial)
            travelled, steps = np.abs(trial - steps).max(), trial
            if travelled < 0.99 * stride:
                break
            stride *= 2.0
        return self._mixing(steps)

    def _mixing(self, steps: np.ndarray) -> np.ndarray:
        return np.eye(self._size) + steps.reshape(self._size, -1) @ self._edges

    def _entries(
        self, steps: np.ndarray, which: int, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Component rows[i] of the moved columns[:, i], and its gradient in the steps."""
        mixing = self._mixing(steps)
        if which == 0:
            left, right = np.eye(self._size)[rows], (self._edges @ columns).T
            values = np.einsum("im,mi->i", mixing[rows], columns)
        else:
            inverse = _inverse(mixing)
            left, right = -columns.T @ inverse, (self._edges @ inverse).T[rows]
            values = -left[np.arange(rows.size), rows]
        return values, (left[:, :, None] * right[:, None, :]).reshape(rows.size, steps.size)

    def _working_limits(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        parts = []
        for which, side in enumerate(self._sides):
            end, rows, columns = np.nonzero(self._working[which])
            factor = (1 - 2 * end) / self._sizes[which]
            parts.append(
                (
                    which,
                    rows,
                    side.values[:, columns],
                    self._limits[which][end, rows, columns],
                    factor,
                )
            )
        recent: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def room(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if (key := steps.tobytes()) not in recent:
                rooms, slopes = [], []
                for which, rows, columns, limit, factor in parts:
                    values, slope = self._entries(steps, which, rows, columns)
                    rooms.append(factor * (values - limit))
                    slopes.append(factor[:, None] * slope)
                recent[key] = np.concatenate(rooms), np.concatenate(slopes)
            return recent[key]

        return room

    def _overshoots(self, steps: np.ndarray) -> list[np.ndarray]:
        """How far each limit is passed, in sds of the noise, less a little for rounding."""
        mixing = self._mixing(steps)
        found = []
        for side, limits, linear_map in zip(
            self._sides, self._limits, (mixing, _inverse(mixing).T), strict=True
        ):
            moved = linear_map @ side.values
            found.append(np.stack([limits[0] - moved, moved - limits[1]]) / side.noise - 0.25)
        return found

    def _note_violations(self, steps: np.ndarray) -> bool:
        """Add each component's worst passed limits to the working set; True if any was new."""
        is_new = False
        for working, overshoot in zip(self._working, self._overshoots(steps), strict=True):
            for end, m in np.argwhere(overshoot.max(axis=2) > 0):
                worst = np.argmax(overshoot[end, m])
                is_new |= not working[end, m, worst]
                working[end, m, worst] = True
        return is_new

    def _last_allowed(self, allowed: np.ndarray, trial: np.ndarray) -> np.ndarray:
        def is_allowed(steps: np.ndarray) -> bool:
            fits = all(overshoot.max() <= 0 for overshoot in self._overshoots(steps))
            return fits and np.linalg.det(self._mixing(steps)) > 1e-6

        if is_allowed(trial):
            return trial
        for _ in range(12):
            middle = 0.5 * (allowed + trial)
            allowed, trial = (middle, trial) if is_allowed(middle) else (allowed, middle)
        return allowed


def _inverse(mixing: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(mixing)
    except np.linalg.LinAlgError:
        return np.linalg.inv(mixing + 1e-9 * np.eye(len(mixing)))
