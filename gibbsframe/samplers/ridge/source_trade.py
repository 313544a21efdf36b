"""Moves of a few parameters which the sources follow, so that the fit stays as good."""

import functools
import math

import attrs
import numpy as np

from gibbsframe.core.prior import SUPPORT_LIMITS
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import splines
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.exchange import exchange_curves
from gibbsframe.kernels.warp import shift_rows
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.joint import JointMove
from gibbsframe.samplers.target import Target, check_block
from gibbsframe.samplers.tuning import adapted_steps
from gibbsframe.samplers.variable import ADDS_TO_DATA, ADDS_TO_SOURCES

# The compiled loop tries each direction this often. In Python a trial costs a pass over the data,
# so a sweep tries only a few, and a variable with very many gets no trade.
_SCANS, _TRIALS, _MOST_DIRECTIONS = 3, 6, 60
_FIRST_STEP, _ACCEPTANCE, _DAMPING = 0.02, 0.45, 1e-4


@attrs.frozen
class Followed(JointMove):
    """Held still, the sources would pin parameters down far more tightly than the data do.

    So they shift with their least-squares fit, through the warp near zero.
    """

    def _fit_warp(self, state: State) -> None:
        gram, _, weights = state[self.blocks.sources.name]
        weights = self.blocks.sources.expansion.weights(weights)
        state.tuning["widths"] = 1.0 / np.sqrt(np.outer(np.diag(gram), weights) + 1e-12)

    def _accepts(self, state: State, trial: State, rng: np.random.Generator, gain: float) -> bool:
        """Let the trial's sources follow, and take it or not. `gain` is its log Jacobian so far."""
        blocks = self.blocks
        if blocks.has_free_sources:
            change = trial["best_peaks"] - state["best_peaks"]
            if blocks.has_known_sources:
                change = np.where(np.isnan(state["known_sources"]), change, 0.0)
            if (background := blocks.background) and background.variable in self.writes:
                weights = np.linalg.lstsq(background.curves.T, change.T, rcond=None)[0].T
                background.assign(trial, background.values(trial) + weights)
                change = change - weights @ background.curves
            change = blocks.sources.expansion.coefficients(change)
            moved, log_jacobian = shift_rows(
                blocks["source"].values(trial), readonly(change), readonly(state.tuning["widths"])
            )
            blocks["source"].assign(trial, moved)
            gain += log_jacobian
        with np.errstate(all="ignore"):
            gain += self._log_target(trial) - self._log_target(state)
        if not rng.standard_exponential() > -gain:
            return False
        state.adopt(trial)
        return True

    @functools.cached_property
    def _moved(self) -> list[Target]:
        return [block for block in self.blocks.values() if block.variable in self.writes]

    def _log_target(self, state: State) -> float:
        priors = sum(block.log_own_prior(state) for block in self._moved)
        return priors + state["log_likelihood"]


@register("sampler", "drift-exchange")
@register("sampler", "trade")
@attrs.frozen
class SourceTrade(Followed):
    """Moves what a part adds to the data or to the sources, while the sources compensate.

    A variable of each mixture moves in step with one source's abundances, and any other one column
    at a time. Steps are learnt in warm-up; without one it does nothing.
    """

    may_stand_still = True

    block: Target = attrs.field(default=None, kw_only=True, repr=False, validator=check_block)

    def suits(self, block: Target) -> bool:
        """Whether a model should give the block this move."""
        if self._objection(block):
            return False
        if isinstance(block, BasisBlock) and block.is_per_mixture:
            return self.blocks["source"].has_natural_form
        return math.prod(self._directions(block)) <= _MOST_DIRECTIONS

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        tuning = state.tuning
        if state.warming_up:
            self._learn(state)
        if "moves" not in tuning:
            return None
        accepted = self._scan(state, rng) if self._is_compiled else self._try_some(state, rng)
        if state.warming_up:
            surplus = np.nan_to_num(accepted - _ACCEPTANCE)
            steps = adapted_steps(state, tuning["steps"], surplus, (0.6, 0.1), 1e3)
            tuning["steps"] = np.where(tuning["steps"] > 0.0, steps, 0.0)
        return {"acceptance": accepted[~np.isnan(accepted)].mean()}

    def _objection(self, block: Target) -> str | None:
        adds = bool(block.effects) and set(block.effects) <= {ADDS_TO_DATA, ADDS_TO_SOURCES}
        if adds and block is not self.blocks.background:
            return None
        return "it needs a variable that adds to the data or to the sources"

    def _written(self) -> tuple[str, ...]:
        background = None if self._is_compiled else self.blocks.background
        return tuple(own.variable for own in (self.blocks["source"], background, self.block) if own)

    def _directions(self, block: Target) -> tuple[int, int]:
        """How many sources or columns it moves along, and in how many ways along each."""
        rows, columns = block.shape
        return self.blocks["source"].shape[0] if block.is_per_mixture else columns, rows

    @functools.cached_property
    def _is_compiled(self) -> bool:
        is_term = isinstance(self.block, BasisBlock) and self.block.is_per_mixture
        return is_term and self.blocks.is_gaussian and self.blocks["source"].has_natural_form

    def _learn(self, state: State) -> None:
        """`moves[along, way]` weighs the block's rows.

        Only entries near zero resist a move, so those of a basis are made orthogonal over them.
        """
        tuning, (count, ways) = state.tuning, self._directions(self.block)
        self._fit_warp(state)
        if not self._is_compiled:
            if "moves" not in tuning:
                moves = np.tile(np.eye(ways), (count, 1, 1))
                tuning.update(moves=moves, steps=np.full((count, ways), _FIRST_STEP))
            return
        assert isinstance(self.block, BasisBlock)
        x, widths = self.blocks["source"].values(state), tuning["widths"]
        tuning["typical"] = typical = 0.95 * tuning.get("typical", x) + 0.05 * x
        drives = readonly(self.blocks.sources.expansion.coefficients(self.block.curves))
        resistance = np.einsum("ak,mk,bk->mab", drives, 1.0 / (typical**2 + widths**2), drives)
        sizes = np.trace(resistance, axis1=1, axis2=2)[:, None, None] + 1e-100
        # A source with known values is held by them.
        is_free = np.isnan(state["known_sources"]).all(axis=1) if "known_sources" in state else True
        tuning.update(
            widths=readonly(widths * np.clip(0.7 * widths / typical.clip(1e-100), 0.3, 1.3)),
            drives=drives,
            moves=np.linalg.inv(np.linalg.cholesky(resistance + _DAMPING * sizes * np.eye(ways))),
            steps=tuning.get("steps", np.ones((count, ways)) * np.reshape(is_free, (-1, 1))),
        )

    def _try_some(self, state: State, rng: np.random.Generator) -> np.ndarray:
        """Each ratio comes from a trial state. Returns what was accepted, and NaN for the rest."""
        block, steps = self.block, state.tuning["steps"]
        accepted, (low, high) = np.full(steps.shape, np.nan), SUPPORT_LIMITS[block.prior.support]
        for number in rng.permutation(steps.size)[:_TRIALS]:
            along, _ = place = np.unravel_index(number, steps.shape)
            shares = state["loadings"][along] if block.is_per_mixture else np.eye(len(steps))[along]
            move = state.tuning["moves"][place] * steps[place] * rng.standard_normal()
            x = block.values(state) + np.outer(move, shares) * block.free_or_all
            is_inside = np.all((low < x) & (x < high))
            accepted[place] = is_inside and self._accepts(
                state, block.with_values(state, x), rng, 0.0
            )
        return accepted

    def _scan(self, state: State, rng: np.random.Generator) -> np.ndarray:
        """The same moves of Gaussian weights, whose ratios have a closed form."""
        assert isinstance(self.block, BasisBlock)
        source, tuning, variable = self.blocks["source"], state.tuning, self.block.variable
        gram, projection, weights = state["source_likelihood"]
        loadings, precision = state["loadings"], self.block.sd(state) ** -2.0
        lengths = np.tile(tuning["steps"], _SCANS)
        lengths = lengths * rng.standard_normal(lengths.shape)
        x, handed, accepted = exchange_curves(
            source.values(state),
            self.blocks.sources.expansion.basis or splines.NO_BASIS,
            source.natural_parameters(state),
            tuning["widths"],
            (gram, projection - gram @ state["sources"], weights),
            (precision * loadings @ loadings.T, -precision * loadings @ state[variable]),
            (self.block.curves, tuning["drives"]),
            np.tile(tuning["moves"], (1, _SCANS, 1)) * lengths[..., None],
            rng.standard_exponential(lengths.shape),
        )
        is_free = tuning["steps"].any(axis=1, keepdims=True)
        source.assign(state, np.where(is_free, x, source.values(state)))
        state[variable] = state[variable] + loadings.T @ handed
        return accepted.reshape(len(x), _SCANS, -1).mean(axis=1)
