"""Reads off the log acceptance ratios that a step uses, and works out the right one.

With its random numbers held, a Metropolis or slice step is a smooth map, and each of its decisions
compares a log ratio with an exponential variate. Lowering that variate until the decision flips
reveals the ratio.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.schedule import Step
from gibbsframe.core.state import State
from gibbsframe.testing.jacobian import Chart, log_determinant
from gibbsframe.testing.subject import Bed
from gibbsframe.testing.tiny_model import run_steps

# A generous variate, which lets through all moves but absurd ones, and the most that one may gain.
_SLACK, MOST_GAIN = 30.0, 1e4
_HALVINGS, TOLERANCE = 22, 3e-3
_MOST_CALLS = 20_000  # of the generator in one update; a rejection loop may never end


class Diverged(BaseException):
    """The step asks for more random numbers than it may, so it has decided otherwise."""


class _Rigged(np.random.Generator):
    """Its exponential variates are generous, but for those whose number is in `slacks`."""

    def __init__(self, seed: int, slacks: Mapping[int, float], most_calls: float) -> None:
        super().__init__(np.random.PCG64(seed))
        self._slacks, self._most_calls, self._decisions, self._calls = slacks, most_calls, 0, 0

    def __getattribute__(self, name: str) -> Any:
        if not name.startswith("_"):
            self._calls += 1
            if self._calls > self._most_calls:
                raise Diverged  # or a slice that is out of reach would be sought at length
        return super().__getattribute__(name)

    def standard_exponential(self, size: Any = None) -> Any:  # type: ignore[override]
        shape, first = () if size is None else size, self._decisions
        self._decisions += int(np.prod(shape))
        slacks = [self._slacks.get(n, _SLACK) for n in range(first, self._decisions)]
        return np.reshape(slacks, shape)[()]


@attrs.frozen
class Replay:
    """One update, with the same random numbers every time."""

    step: Step
    tuning: dict[str, dict[str, Any]]
    seed: int

    def moved(self, state: State) -> State:
        return self._run(state, {})[0]

    def count_decisions(self, state: State) -> int:
        return self._run(state, {})[1]._decisions

    def is_same(self, one: State, other: State) -> bool:
        return all(np.array_equal(one[name], other[name]) for name in self.step.writes)

    def log_ratios(self, state: State) -> np.ndarray:
        """That of each decision, or 0 where it made no difference."""
        end, rng = self._run(state, {})

        def accepts(number: int, slack: float) -> bool:
            with contextlib.suppress(Diverged):
                return self.is_same(end, self._run(state, {number: slack}, rng._calls)[0])
            return False

        decisions = (functools.partial(accepts, number) for number in range(rng._decisions))
        return np.array([log_ratio_of(decision, _SLACK) for decision in decisions])

    def _run(
        self, state: State, slacks: Mapping[int, float], most_calls: int = _MOST_CALLS
    ) -> tuple[State, _Rigged]:
        after, rng = state.copy(), _Rigged(self.seed, slacks, most_calls)
        run_steps([self.step], after, rng, self.tuning)
        return after, rng


def log_ratio_of(accepts: Callable[[float], bool], generous: float) -> float:
    """Minus the variate at which a decision flips, or 0 if it never does."""
    low, high = np.arcsinh([-2.0 * MOST_GAIN, generous])
    if accepts(float(np.sinh(low))):
        return 0.0
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if accepts(float(np.sinh(middle))) else (middle, high)
    return float(-np.sinh(0.5 * (low + high)))


def right_ratio(
    move: Callable[[State], State], step: Step, bed: Bed, before: State
) -> tuple[float, float] | None:
    """The change in the joint log density and the log Jacobian, or None if there is no telling."""
    after = move(before)
    if all(np.array_equal(before[name], after[name]) for name in step.writes):
        return None
    change = sum(bed.features(after).values()) - sum(bed.features(before).values())
    if not abs(change) < MOST_GAIN:
        return None
    chart = Chart.of(bed.posterior, step.writes, before, after)
    stretch = log_determinant(
        lambda offsets: chart.position(move(chart.shifted(before, offsets))),
        chart.position(before).size,
    )
    if stretch is None:
        return None
    return change, stretch + chart.log_volume(after) - chart.log_volume(before)
