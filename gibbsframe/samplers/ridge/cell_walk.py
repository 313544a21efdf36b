"""The walk along the ridge, under a likelihood that is worked out cell by cell."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.kernels import ridge
from gibbsframe.kernels.compilation import readonly
from gibbsframe.samplers.ridge.walk import ShearWalk, Side
from gibbsframe.samplers.stand_in import usual_quadratic
from gibbsframe.samplers.variable import TRANSFORMS_SIGNAL

# A background brings many moves, each of which now costs a pass over the data.
_SCANS_WITH_A_BACKGROUND, _EVALUATED_SCANS = 0.3, 0.5
# The share of checks that a surrogate must pass, in a running mean from some way into a warm-up.
_LEAST_PASSED, _MEMORY, _SETTLED = 0.3, 0.1, 0.2


class _PassingWalk(ShearWalk):
    """Each move takes a pass over the data, and not the surrogate of low rank."""

    def _scans(self) -> tuple[float, bool]:
        if self.scans is not None:
            return self.scans, False
        if self.blocks.background:
            return _SCANS_WITH_A_BACKGROUND, False
        return 1, self._is_compiled and super()._scans()[1]

    def _surrogate(self, state: State) -> tuple[Side, Side]:
        left, right = (
            (readonly(np.zeros(size)), readonly(np.empty((0, size)), np.float32))
            for size in state["data"].shape
        )
        return left, right


class CellWalk(_PassingWalk):
    """Its surrogate is a quadratic in each cell, which for Gaussian noise is exact.

    If that seldom passes its check in warm-up, or a part transforms the signal, it does without.
    """

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        passed = state.tuning.get("passed", 1.0)
        if passed < _LEAST_PASSED or self.blocks.effects[TRANSFORMS_SIGNAL]:
            return self._evaluated.update(state, rng)
        figures = super().update(state, rng)
        if _SETTLED < state.warmup_progress < 1.0:
            state.tuning["passed"] = passed + _MEMORY * (figures["confirmed"] - passed)
        return figures

    @functools.cached_property
    def _evaluated(self) -> "EvaluatedWalk":
        return EvaluatedWalk(self.scans, blocks=self.blocks)

    def _structure_at(self, state: State) -> ridge.Structure:
        pulls, weights = usual_quadratic(state)
        cells = np.empty((len(pulls), 3, pulls.shape[1]))
        factor = state["intensity"][:, None] if "intensity" in state else 1.0
        cells[:, 0] = state["abundances"] @ state["sources"]
        cells[:, 1] = (pulls - weights * state["expected"]) * factor
        cells[:, 2] = weights * factor**2
        return super()._structure_at(state)._replace(cells=readonly(cells))

    def _confirm(self, state: State, rng: Any, walker: ridge.Walker, believed: float) -> bool:
        before, trial = state["cell_terms"].sum(), self._state_of(state, walker)
        if kept := bool(rng.standard_exponential() > believed + before - trial["cell_terms"].sum()):
            state.adopt(trial)
        return kept


class EvaluatedWalk(_PassingWalk):
    """The likelihood itself is evaluated at every move, as some priors are."""

    _is_compiled = False

    def _scans(self) -> tuple[float, bool]:
        return self.scans or min(super()._scans()[0], _EVALUATED_SCANS), False

    def _other_priors(self, state: State, walker: ridge.Walker) -> Callable[[], float]:
        priors, _ = super()._other_priors(state, walker), state["cells"]  # which the trials share

        def log_density() -> float:
            try:
                return priors() + self._state_of(state, walker)["cell_terms"].sum()
            except FloatingPointError:
                return -math.inf

        return log_density

    def _confirm(self, state: State, rng: Any, walker: ridge.Walker, believed: float) -> bool:
        state.adopt(self._state_of(state, walker))
        return True
