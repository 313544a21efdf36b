"""Proves a Metropolis move wrong, without taking the symmetry of its proposal on trust.

One decision is let through and all others are refused. If the mirrored random numbers then lead
back to the start, and no other number has a say, the move and its reverse are equally likely to be
proposed. Their chances of acceptance must then be in detailed balance. A sampler that departs from
this pattern in any way is left without a verdict.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import special

from gibbsframe.core.errors import SamplingError
from gibbsframe.core.state import State
from gibbsframe.testing.replay import MOST_GAIN, TOLERANCE, Replay, log_ratio_of, right_ratio
from gibbsframe.testing.subject import Bed
from gibbsframe.testing.tiny_model import run_steps

_TAPE, _EXTREME = 2000, 6.0  # normal variates: how many a step may use, and a far one


def require_balance(replay: Replay, bed: Bed, before: State) -> None:
    """Raise only if one of the step's moves is certainly accepted with the wrong chance."""
    for move in _single_moves(replay, before):
        with contextlib.suppress(_NoVerdict):
            _check(move, bed, before)


class _NoVerdict(Exception):
    """The step is not a plain Metropolis move with a symmetric proposal."""


class _Tape:
    """A generator whose symmetric variates come from `normals`. It has no others but choices."""

    def __init__(self, move: "_Move", slack: float) -> None:
        self._move, self._slack, self.used, self.decisions = move, slack, 0, 0
        choices = np.random.default_rng(move.replay.seed)
        self.integers, self.permutation = choices.integers, choices.permutation
        self.shuffle, self._choice = choices.shuffle, choices.choice

    def choice(self, a: Any, size: Any = None, replace: bool = True) -> Any:
        return self._choice(a, size, replace)  # with no `p`, which could depend on the state

    def standard_exponential(self, size: Any = None) -> Any:
        numbers = self.decisions + np.arange(np.prod(() if size is None else size, dtype=int))
        self.decisions += numbers.size
        if self.decisions > _TAPE:
            raise _NoVerdict
        slacks = np.where(numbers == self._move.decision, self._slack, -np.inf)
        return slacks.reshape(() if size is None else size)[()]

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self._next(size, loc, scale)

    def standard_normal(self, size: Any = None) -> Any:
        return self._next(size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + (high - low) * special.ndtr(self._next(size, low, high))

    def random(self, size: Any = None) -> Any:
        return self.uniform(size=size)

    def _next(self, size: Any, *parameters: Any) -> Any:
        shape = np.broadcast(0.0, *parameters).shape if size is None else size
        first = self.used
        self.used += int(np.prod(shape))
        return self._move.normals[first : self.used].reshape(shape).copy()[()]


@attrs.frozen(eq=False)
class _Move:
    """An update in which only the numbered `decision` can accept."""

    replay: Replay
    normals: np.ndarray
    decision: int = -1

    def run(self, state: State, slack: float = MOST_GAIN) -> tuple[State, _Tape]:
        after, tape = state.copy(), _Tape(self, slack)
        try:
            run_steps([self.replay.step], after, tape, self.replay.tuning)  # type: ignore[arg-type]
        except SamplingError as error:  # it asked for a variate that the tape lacks
            raise _NoVerdict from error
        return after, tape

    def log_chance(self, state: State) -> float:
        """Of acceptance. The variate must choose between the move and staying put, and no more."""
        end = self.run(state)[0]

        def accepts(slack: float) -> bool:
            after = self.run(state, slack)[0]
            if not (self.replay.is_same(after, end) or self.replay.is_same(after, state)):
                raise _NoVerdict
            return self.replay.is_same(after, end)

        if accepts(-np.inf):
            raise _NoVerdict
        return min(log_ratio_of(accepts, MOST_GAIN), 0.0)

    def sure_log_chance(self, state: State) -> float:
        """The same, if variates that do not shape the proposal can neither veto nor sway it."""
        (end, tape), chance = self.run(state), self.log_chance(state)
        is_spare = np.ones(_TAPE, bool)
        for place in range(tape.used):
            nudged = attrs.evolve(self, normals=self.normals + 1e-6 * (np.arange(_TAPE) == place))
            is_spare[place] = self.replay.is_same(nudged.run(state)[0], end)
        for others in (-_EXTREME, _EXTREME, self.normals[::-1]):
            other = attrs.evolve(self, normals=np.where(is_spare, others, self.normals))
            if not self.replay.is_same(other.run(state)[0], end):
                raise _NoVerdict
            if abs(other.log_chance(state) - chance) > 0.1 * TOLERANCE:
                raise _NoVerdict
        return chance


def _single_moves(replay: Replay, before: State) -> Iterator[_Move]:
    refused = _Move(replay, np.random.default_rng(replay.seed).standard_normal(_TAPE))
    with contextlib.suppress(_NoVerdict):
        for decision in range(refused.run(before)[1].decisions):
            yield attrs.evolve(refused, decision=decision)


def _check(move: _Move, bed: Bed, before: State) -> None:
    step, mirrored = move.replay.step, attrs.evolve(move, normals=-move.normals)
    after = move.run(before)[0]
    back = mirrored.run(after)[0]
    for name in step.writes:
        start, middle, end = (np.asarray(own[name], dtype=float) for own in (before, after, back))
        if np.any(np.abs(end - start) > 1e-8 * np.abs(middle - start) + 1e-13 * np.abs(start)):
            return
    if (right := right_ratio(lambda state: move.run(state)[0], step, bed, before)) is None:
        return
    found = move.sure_log_chance(before) - mirrored.sure_log_chance(after)
    if abs(found - sum(right)) > TOLERANCE + 1e-5 * abs(found):
        raise AssertionError(
            f"The step {step.name!r} accepted a symmetric proposal by a log ratio of {found:.5g}, "
            f"but the right ratio is {sum(right):.5g}: {right[0]:.5g} from the joint density and "
            f"{right[1]:.5g} from the Jacobian."
        )
