"""The trade between each mixture's abundances and its own term of the data."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from gibbsframe.core.prior import SUPPORT_LIMITS
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import TINY
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.target import Target, check_block
from gibbsframe.samplers.variable import ADDS_TO_DATA

# Steps are about this many sds of their Gaussian factor.
_STEP = 2.0
# Without a closed form each trial costs a pass over the data, so a sweep makes only so many.
_TRIALS = 6
_NUDGE = 1e-4  # of a finite difference, relative

# For a change of the loadings, each mixture's log density, without the prior of its abundances.
Terms = Callable[[np.ndarray], np.ndarray]


@register("sampler", "drift-trade")
@register("sampler", "mixture-trade")
@attrs.frozen
class AbundanceTrade(JointMove):
    """Metropolis steps of the abundances, while a term of each mixture compensates.

    Drawn in turn, the two would crawl wherever the term looks like a mixture of the sources.
    """

    may_stand_still = needs_gaussian = True

    block: Target = attrs.field(default=None, kw_only=True, repr=False, validator=check_block)

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        followers = filter(None, (blocks["abundance"], blocks.intensity))
        if any(own.is_coupled or own.is_derived for own in followers):
            return "abundances that are independent among the mixtures"
        return None

    def suits(self, block: Target) -> bool:
        """Whether a model should give the block this move."""
        return not self._objection(block) and "band" not in block.dimensions

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        block, amounts, scale = self.block, self.blocks["abundance"], self._scale
        by_mixture, by_band = state["mixture_precision"], state["band_precision"]
        curves, precisions = self._linearised(state)
        overlaps = curves * by_band @ curves.T + np.diag(precisions) / by_mixture.mean()
        # The values of the block that imitate each source, and what they leave of it.
        imitation = (
            state["sources"] * by_band @ curves.T @ np.linalg.pinv(overlaps, 1e-12, hermitian=True)
        )
        rest = state["sources"] - imitation @ curves
        of_fit, of_prior = rest * by_band @ rest.T, imitation * precisions @ imitation.T
        directions = self._directions(by_mixture.mean() * of_fit + of_prior)
        x = start = amounts.values(state) * scale.values(state) if scale else amounts.values(state)
        factor = state["intensity"] if "intensity" in state else 1.0  # noqa: SIM401
        factor = factor / scale.values(state)[0] if scale else factor
        is_free = amounts.free_or_all.all(axis=0) if scale else amounts.free_or_all
        if isinstance(block, BasisBlock):
            terms = self._quadratic(state, imitation, rest, of_fit, of_prior)
        else:
            terms, is_free = self._evaluated(state, imitation), is_free & self._movable(rng)
            directions = rng.permutation(directions)[:_TRIALS]
        log_prior, accepted = self._log_prior_at(state), []
        current = terms(0.0 * x) + log_prior(x)
        for direction in directions:
            stiffness = (
                by_mixture * (direction @ of_fit @ direction) + direction @ of_prior @ direction
            )
            lengths = (
                _STEP * rng.standard_normal(stiffness.size) / np.sqrt(np.maximum(stiffness, 1e-100))
            )
            new = x + np.outer(direction, lengths / factor)
            is_allowed = ((new >= TINY) & is_free)[direction != 0.0].all(axis=0) & direction.any()
            new = np.where(is_allowed, new, x)
            trial = terms((new - start) * factor) + log_prior(new)
            keep = is_allowed & (rng.standard_exponential(trial.size) > current - trial)
            x, current = np.where(keep, new, x), np.where(keep, trial, current)
            accepted.append(keep)
        change, has_moved = (x - start) * factor, np.any(accepted, axis=0)
        if not isinstance(block, BasisBlock):
            _check_independence(
                block, (terms(change) + log_prior(x))[has_moved], current[has_moved]
            )
        block.assign(state, block.values(state) - imitation.T @ change)
        if scale:
            totals = np.where(has_moved, x.sum(axis=0), scale.values(state))
            x = np.where(has_moved, np.maximum(x / totals, TINY), amounts.values(state))
            scale.assign(state, totals)
        amounts.assign(state, x)
        return {"acceptance": float(np.mean(accepted))}

    def _objection(self, block: Target) -> str | None:
        is_term = block.is_per_mixture and set(block.effects) == {ADDS_TO_DATA}
        return None if is_term else "it is not a term of each mixture"

    def _written(self) -> tuple[str, ...]:
        moved = (self.blocks["abundance"], self._scale, self.block)
        return tuple(block.variable for block in moved if block)

    @functools.cached_property
    def _scale(self) -> Target | None:
        """The mixtures' factor, if it moves along."""
        return (
            self.blocks.intensity if self.blocks["abundance"].prior.support == "simplex" else None
        )

    def _linearised(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The curve that each row of the block adds, and the precision of its prior, or guesses.

        They may not depend on the present values, so they are taken at those of the warm-up.
        """
        block, tuning = self.block, state.tuning
        if isinstance(block, BasisBlock):
            return block.curves, np.full(len(block.curves), block.sd(state) ** -2.0)
        if state.warming_up:
            tuning["values"] = block.values(state)
        at = tuning.get("values", np.full(block.shape, 0.5))
        sizes = np.sqrt(np.mean(at**2, axis=1)) + 1e-12
        nudges = -_NUDGE * np.eye(len(at))[..., None] * np.where(at, at, sizes[:, None])
        base, *others = (block.with_values(state, x)["term"] for x in (at, *(at + nudges)))
        steps = nudges.sum(axis=1)
        return np.array(
            [
                own @ (term - base) / (own @ own + 1e-300)
                for own, term in zip(steps, others, strict=True)
            ]
        ), sizes**-2.0

    def _quadratic(
        self,
        state: State,
        imitation: np.ndarray,
        rest: np.ndarray,
        of_fit: np.ndarray,
        of_prior: np.ndarray,
    ) -> Terms:
        assert isinstance(self.block, BasisBlock)
        by_mixture, by_band = state["mixture_precision"], state["band_precision"]
        slopes = state["corrected_data"].project_rows(rest, by_band)
        slopes = by_mixture * (slopes - rest * by_band @ state["sources"].T @ state["loadings"])
        slopes += imitation @ self.block.values(state) / self.block.sd(state) ** 2

        def terms(change: np.ndarray) -> np.ndarray:
            bends = by_mixture * (of_fit @ change) + of_prior @ change
            return np.einsum("mn,mn->n", change, slopes - 0.5 * bends)

        return terms

    def _evaluated(self, state: State, imitation: np.ndarray) -> Terms:
        block, old, arguments = self.block, self.block.values(state), self.block.arguments(state)
        data, (low, high) = state["filled_data"].dense(), SUPPORT_LIMITS[block.prior.support]

        def terms(change: np.ndarray) -> np.ndarray:
            x = old - imitation.T @ change
            is_inside = ((low < x) & (x < high)).all(axis=0)
            x = np.where(is_inside, x, old)
            residuals = data - (state["loadings"] + change * is_inside).T @ state["sources"]
            residuals -= block.with_values(state, x)["term"]
            fits = -0.5 * state["mixture_precision"] * (residuals**2 @ state["band_precision"])
            priors = block.log_entries(x, arguments)
            total = (
                fits + priors.sum(axis=0) if self._are_independent else fits.sum() + priors.sum()
            )
            return np.where(is_inside, total, -np.inf)

        return terms

    @functools.cached_property
    def _are_independent(self) -> bool:
        """Whether each mixture's values bear on its own prior and its own spectrum only."""
        block, (rows, count) = self.block, self.block.shape
        if block.is_coupled or len(block.groups) != 1 or block.groups[0].owners is None:
            return False
        owners = block.groups[0].owners[rows * count :][:count]
        return bool(np.all((owners == np.arange(count)) | (owners == count)))

    def _movable(self, rng: np.random.Generator) -> np.ndarray:
        """The mixtures with no known value in the block; just one, if they bear on each other."""
        is_free = np.logical_and.reduce(self.block.free_or_all)
        return (
            is_free
            if self._are_independent
            else is_free & (np.arange(is_free.size) == rng.integers(is_free.size))
        )

    def _log_prior_at(self, state: State) -> Terms:
        """Of each mixture's abundances, or of those times its factor if that moves too."""
        amounts, scale = self.blocks["abundance"], self._scale
        arguments, of_scale = amounts.arguments(state), scale.arguments(state) if scale else {}

        def log_prior(x: np.ndarray) -> np.ndarray:
            totals = x.sum(axis=0, keepdims=True) if scale else np.ones(1)
            own = amounts.log_entries(np.maximum(x / totals, TINY), arguments)
            if scale:
                return (
                    own + (scale.log_entries(totals, of_scale) - (len(x) - 1) * np.log(totals))[0]
                )
            return own if own.ndim == 1 else own.sum(axis=0)

        return log_prior

    def _directions(self, gram: np.ndarray) -> np.ndarray:
        """Edges, which an abundance at zero blocks least; then those that `gram` keeps apart."""
        edges = plane = np.eye(len(gram))
        if self.blocks["abundance"].prior.support == "simplex" and not self._scale:
            edges = edges - np.roll(edges, 1, axis=0)
            plane = np.linalg.qr(edges[1:].T)[0]
        return np.vstack([edges, (plane @ np.linalg.eigh(plane.T @ gram @ plane)[1]).T])


def _check_independence(block: Target, found: np.ndarray, expected: np.ndarray) -> None:
    if not np.allclose(found, expected, rtol=1e-9, atol=1e-3):
        raise ValueError(
            f"the mixtures' values of {block.variable!r} seemed independent, but are not"
        )
