"""Jacobians by finite differences, in free coordinates of the variables that a step writes."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.state import State
from gibbsframe.model.posterior import Posterior
from gibbsframe.samplers.target import Target
from gibbsframe.testing.report import Report, passed

_STEP, _TOLERANCE = 1e-6, 1e-3


def check_jacobian(move: Callable[[np.ndarray], tuple[Any, float]], x: Any) -> Report:
    """`move(x)` returns new values and the log Jacobian that it claims, which must be right.

    `x` is an array of free real numbers, at which the move is smooth.
    """
    x = np.array(x, dtype=float)
    sizes = np.where(x == 0.0, 1.0, np.abs(x))

    def at(offsets: np.ndarray) -> np.ndarray:
        return np.ravel(move(x + sizes * offsets.reshape(x.shape))[0])

    if (found := log_determinant(at, x.size)) is None:
        raise AssertionError("The move is not smooth and one-to-one at these values.")
    found -= float(np.log(sizes).sum())
    if not abs((claimed := float(move(x.copy())[1])) - found) <= _TOLERANCE:
        raise AssertionError(
            f"The move claims a log Jacobian of {claimed:.6g}, but finite differences give "
            f"{found:.6g}."
        )
    return passed(
        "jacobian", f"its logarithm is right to {_TOLERANCE:g} at these values", _TOLERANCE
    )


def log_determinant(function: Callable[[np.ndarray], np.ndarray], size: int) -> float | None:
    """That of the derivative at zero, or None if differences on its two sides disagree."""
    centre, steps = function(np.zeros(size)), _STEP * np.eye(size)
    if centre.size != size:
        return None
    ahead, behind = (
        np.array([function(sign * step) - centre for step in steps]) for sign in (1, -1)
    )
    with np.errstate(all="ignore"):
        one, other, both = (
            np.linalg.slogdet(changes / _STEP)[1]
            for changes in (ahead, behind, (ahead - behind) / 2)
        )
        return float(both) if abs(one - other) < _TOLERANCE else None


@attrs.frozen(eq=False)
class Chart:
    """Logarithms of positive values, log ratios on the simplex, and any other value as it is.

    `free` marks each variable's entries that have a coordinate. On the simplex, `rest` marks the
    one that takes up each row's remainder. Known and derived values have none.
    """

    derived: list[Target]
    free: dict[str, np.ndarray]
    rest: dict[str, np.ndarray]
    positive: set[str]

    @classmethod
    def of(cls, posterior: Posterior | None, names: tuple[str, ...], *states: State) -> "Chart":
        """One that covers all of the `states`. Without a posterior, every entry is free."""
        blocks = {own.variable: own for own in posterior.blocks.values()} if posterior else {}
        free, rest = {}, {}
        for name in names:
            block = blocks.get(name)
            if block and block.is_derived:
                continue
            free[name] = np.ones(states[0][name].shape, dtype=bool)
            if block and block.free is not None:
                free[name] = block.as_stored(block.free)
            if block and block.prior.support == "simplex":
                rest[name] = free[name] & (np.cumsum(free[name], axis=1) == 1)
                free[name] = free[name] & ~rest[name]
        positive = {name for name in free if all(np.all(state[name] > 0) for state in states)}
        return cls([block for block in blocks.values() if block.is_derived], free, rest, positive)

    def position(self, state: State) -> np.ndarray:
        return np.concatenate([self._mapped(state, name)[own] for name, own in self.free.items()])

    def log_volume(self, state: State) -> float:
        """Of the values that a unit cell of coordinates spans, up to a constant."""
        logged = (state[k][self.free[k] | self.rest.get(k, False)] for k in self.positive)
        return float(sum(np.log(values).sum() for values in logged))

    def shifted(self, state: State, offsets: np.ndarray) -> State:
        trial, first = state.copy(), 0
        for name, free in self.free.items():
            old, shift = state[name], np.zeros(free.shape)
            shift[free] = offsets[first : first + free.sum()]
            first += free.sum()
            new = old * np.exp(shift) if name in self.positive else old + shift
            if name in self.rest:
                moving = free | self.rest[name]
                totals = [np.sum(x * moving, axis=1, keepdims=True) + 1e-300 for x in (old, new)]
                new = np.where(moving, new * totals[0] / totals[1], old)
            trial[name] = new
        for block in self.derived:
            block.derive(trial, np.random.default_rng(0))  # a function, which draws nothing
        return trial

    def _mapped(self, state: State, name: str) -> np.ndarray:
        values = np.asarray(np.log(state[name]) if name in self.positive else state[name])
        if name in self.rest:
            values = values - np.sum(values * self.rest[name], axis=1, keepdims=True)
        return values
