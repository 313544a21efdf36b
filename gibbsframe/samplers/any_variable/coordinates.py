"""Lays out the free entries of some variables as one vector of real numbers."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from gibbsframe.kernels.compilation import TINY
from gibbsframe.samplers.slicing import from_real, to_real

Values = dict[str, np.ndarray]


@attrs.frozen(eq=False)
class Entries:
    """One variable, each of whose `places` has a coordinate. The rest stay as in `present`."""

    present: np.ndarray
    support: str
    places: np.ndarray

    def position(self) -> np.ndarray:
        return to_real(self.present.take(self.places), self.support)

    def values(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """With the log Jacobian, which is -inf where they leave the support."""
        free, log_slope = from_real(u, self.support)
        x = self.present.copy()
        x.put(self.places, free)
        return x, float(np.add.reduce(log_slope, None))

    def pulled_back(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the values, as one by the coordinates that takes in the Jacobian."""
        if self.support == "real":
            return gradient.take(self.places)
        if self.support == "positive":
            return (gradient * x + 1.0).take(self.places)
        return (gradient * x * (1.0 - x) + 1.0 - 2.0 * x).take(self.places)


@attrs.frozen(eq=False)
class Bent(Entries):
    """Positive entries, on a scale that is logarithmic below their `knees` and linear above.

    On a logarithmic one throughout, a Gaussian tail would be a wall that gets ever steeper.
    """

    knees: np.ndarray

    def position(self) -> np.ndarray:
        z = self.present.take(self.places) / self.knees
        return z + np.log(-np.expm1(-z))

    def values(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        z, x = np.log1p(np.exp(-np.abs(u))) + np.maximum(u, 0.0), self.present.copy()
        x.put(self.places, free := z * self.knees)
        return x, float(np.add.reduce(u - z)) if free.min() >= 0.5 * TINY else -np.inf

    def pulled_back(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        slope = -np.expm1(-x.take(self.places) / self.knees)
        return (gradient.take(self.places) * self.knees - 1.0) * slope + 1.0


@attrs.frozen(eq=False)
class Shares(Entries):
    """Rows that keep their sums. A coordinate is the log ratio to a row's first `free` entry."""

    free: np.ndarray

    def position(self) -> np.ndarray:
        logs = np.log(np.maximum(self.present, TINY))
        first = np.take_along_axis(logs, self.free.argmax(axis=-1, keepdims=True), -1)
        return (logs - first).take(self.places)

    def values(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        logs = np.where(self.free, 0.0, -np.inf)
        logs.put(self.places, u)
        shares = np.exp(logs - logs.max(axis=-1, keepdims=True))
        shares *= self._sum(self.present) / self._sum(shares)
        x = np.where(self.free, shares, self.present)
        is_inside = x[self.free].min(initial=1.0) >= 0.5 * TINY
        return x, float(np.log(x[self.free]).sum()) if is_inside else -np.inf

    def pulled_back(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        by_logs = gradient * x + 1.0
        return (by_logs - x * self._sum(by_logs) / self._sum(x)).take(self.places)

    def _sum(self, x: np.ndarray) -> np.ndarray:
        return np.sum(x, axis=-1, keepdims=True, where=self.free)


def entries_of(present: np.ndarray, support: str, free: np.ndarray | None = None) -> Entries:
    """The longest axis runs slowest, so that entries which bear on each other lie close."""
    present = np.array(present, dtype=float, order="C")
    free = np.ones(present.shape, dtype=bool) if free is None else free
    axes = np.argsort([-length for length in present.shape], kind="stable")
    places = np.arange(present.size).reshape(present.shape).transpose(axes.tolist()).ravel()
    if support != "simplex":
        return Entries(present, support, places[free.take(places)])
    is_later = free & (np.cumsum(free, axis=-1) > 1)
    return Shares(present, support, places[is_later.take(places)], free)


class Coordinates:
    """Those of several variables, end to end."""

    def __init__(self, variables: Mapping[str, Entries]) -> None:
        self.variables, self._parts, first = variables, [], 0
        for name, own in variables.items():
            self._parts.append((name, own, slice(first, first + own.places.size)))
            first += own.places.size

    def position(self) -> np.ndarray:
        return np.concatenate([own.position() for own in self.variables.values()])

    def values(self, u: np.ndarray) -> tuple[Values, float]:
        found, log_jacobian = {}, 0.0
        for name, own, part in self._parts:
            found[name], term = own.values(u[part])
            log_jacobian += term
        return found, log_jacobian

    def pulled_back(self, values: Values, gradients: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(self._parts, gradients, strict=True)
        return np.concatenate([own.pulled_back(values[k], slope) for (k, own, _), slope in pairs])
