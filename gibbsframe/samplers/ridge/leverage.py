"""The move that frees the noise variance of a mixture which decides a source almost alone."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.kernels.compilation import TINY, readonly
from gibbsframe.kernels.leverage import redraw_variance
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.tuning import is_cooling
from gibbsframe.samplers.variable import MULTIPLIES_NOISE

# Entries this many sds above zero count as free, and mixtures from this leverage on get the move.
_CLEAR, _HIGH = 4.0, 0.4
_STEPS = 8


@register("sampler", "collapsed-noise")
@attrs.frozen
class CollapsedNoise(JointMove):
    """Redraws a mixture's noise variance with the sources integrated out, and carries them along.

    The sources absorb most of such a mixture's noise, so given them its variance can hardly move.
    Warm-up finds those mixtures, and the entries that are clear of zero; others stay as they are.
    """

    runs_first = may_stand_still = needs_gaussian = True
    reads = ("source_likelihood", "loadings", "noise_scale")

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        if blocks.sources.expansion.basis:
            return "sources that are not smoothed"
        if len(blocks.effects[MULTIPLIES_NOISE]) > 1:
            return "noise that no part weighs"
        return super().unmet_need(blocks)

    def _written(self) -> tuple[str, ...]:
        return (self.blocks["source"].variable, "noise_variance")

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        block, tuning = self.blocks["source"], state.tuning
        if is_cooling(state):
            return None
        if state.warming_up:
            tuning["calls"] = tuning.get("calls", -1) + 1
            if tuning["calls"] % 8 == 0:
                self._find_levers(state)
        if not len(tuning.get("rows", ())):
            return None
        row = tuning["rows"][int(rng.random() * tuning["rows"].size)]
        gram, projection, _ = state["source_likelihood"]
        variances = state["noise_variance"].copy()
        scale = 0.5 * (float(state["noise_scale"]) + state["noise_count"] * NOISE_FLOOR)
        variances[row], changes = redraw_variance(
            stream(rng),
            state["sources"],
            gram,
            projection,
            state["corrected_data"].row(row),
            state["loadings"][:, row].copy(),
            tuning["patterns"],
            tuning["pattern_of"],
            variances[row],
            (0.5 * state["noise"].freedom, scale),
            rng.standard_exponential(_STEPS),
        )
        changes += block.values(state)
        accepted = False
        if np.minimum.reduce(changes, None) >= TINY:
            trial = state.copy()
            block.assign(trial, changes)
            accepted = rng.standard_exponential() > block.log_prior(state) - block.log_prior(trial)
        if accepted:
            state.adopt(trial)
            state["noise_variance"] = variances
        return {"acceptance": accepted}

    def _find_levers(self, state: State) -> None:
        if state["noise"].dimension != "mixture":
            raise ValueError("it needs a noise variance for each mixture")
        loadings, gram = state["loadings"], state["source_likelihood"].gram
        covariance = np.linalg.pinv(gram, 1e-12, hermitian=True)
        leverage = np.sum(covariance @ loadings * loadings, axis=0) * state["mixture_precision"]
        free = (
            self.blocks["source"].values(state)
            > _CLEAR * np.sqrt(np.abs(np.diag(covariance)))[:, None]
        )
        if self.blocks.has_known_sources:
            free &= np.isnan(state["known_sources"])
        # Sources that the abundances cannot tell apart would have no finite lever.
        free &= np.linalg.cond(gram) < 1e10
        _, firsts, pattern_of = np.unique(
            2.0 ** np.arange(len(free)) @ free, return_index=True, return_inverse=True
        )
        state.tuning.update(
            rows=np.flatnonzero(leverage * free.any(axis=0).mean() > _HIGH),
            patterns=readonly(free.T[firsts], bool),
            pattern_of=readonly(pattern_of, np.int64),
        )
