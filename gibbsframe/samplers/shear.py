"""The warped shear: many cheap moves along the ridge CS = (CT⁻¹)(TS), then one exact check."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import ridge, walk
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.splines import Basis
from gibbsframe.kernels.variates import opened, stream
from gibbsframe.samplers import shear_tuning
from gibbsframe.samplers.joint import JointMove
from gibbsframe.samplers.layout import KNOWN_PRECISION
from gibbsframe.samplers.pairwise import ALL_FREE

_NOTHING = readonly(np.empty((0, 0)))
_NO_BASIS = Basis(np.empty(0, np.int64), np.empty((0, 4)), 0)


@register("sampler", "warped-shear")
@attrs.frozen
class WarpedShear(JointMove):
    """Shears sources against each other, and the abundances the opposite way.

    Entries near zero, on either side, shrink and grow instead of crossing it. The moves run on
    a low-rank stand-in for the data; as a whole they are reversible, so one Metropolis test
    against the true likelihood makes them exact (Liu's surrogate transition). Widths, steps,
    joint directions and the stand-in are learnt in warm-up; without one it does nothing.

    `scans` is how often each direction is tried in a sweep; by default the model's size decides.
    """

    scans: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.gt(0))
    )

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        sources, abundances = self.blocks["source"], self.blocks["abundance"]
        tuning = state.tuning
        if state.warming_up:
            shear_tuning.observe(state, sources, abundances)
        if "steps" not in tuning or not tuning["steps"].size:
            return None
        left, right, extras = self._fixed_parts(state)
        background = self._no_background(len(left.form))
        if extras.background.size:
            background = readonly(np.hstack([state["background"], state["background_weights"]]))
        walker = ridge.new_walker(
            sources.values(state), background, abundances.values(state), left, right, extras
        )
        scans, reflect = self._plan(left.weights.size, *right.spread.shape)
        count = tuning["steps"].size
        # Whole scans or part of one: anything between would not be reversible.
        total = count * round(scans) if scans >= 1 else math.ceil(count * scans)
        turns = walk.shuffled_turns(stream(rng), count, max(total, count * state.warming_up))
        parts = (walker, left, right, extras, tuning["directions"], tuning["steps"], turns)
        if self._is_compiled:
            accepted, believed = walk.walk(stream(rng), *parts, reflect)
        else:
            accepted, believed = self._walk_with_any_prior(state, rng, *parts)
        kept = self._confirm(state, rng, walker, believed)
        if state.warming_up:
            shear_tuning.adapt_steps(state, turns, accepted - (0.5 if reflect else 0.3))
        return {"acceptance": np.add.reduce(accepted) / turns.size, "confirmed": kept}

    @functools.cached_property
    def _is_compiled(self) -> bool:
        return self.blocks["source"]._has_form and self.blocks["abundance"]._has_form

    def _plan(self, mixtures: int, size: int, coefficients: int) -> tuple[float, bool]:
        """Scans in a sweep, and whether to reflect, which pays where moves are cheap."""
        if self.scans is not None or not self._is_compiled:
            return self.scans or 2, False
        if mixtures > 10 * coefficients:
            return 0.75, False
        return 1, size <= 4 and not self._extras.background.size

    def _fixed_parts(self, state: State) -> tuple[ridge.Factor, ridge.Factor, ridge.Extras]:
        tuning, extras = state.tuning, self._extras
        forms = [
            block._form(state) if block._has_form else self._flat_form(len(tuning["widths"][0]))
            for block in (self.blocks["abundance"], self.blocks["source"])
        ]
        reference = tuning["left"]
        if "scale" in self.blocks:
            reference = readonly(
                reference / np.maximum(state["scale"], 1e-20, dtype=np.float32), np.float32
            )
        if self.blocks["source"]._layout.has_known:
            extras = extras._replace(known=state["known_sources"])
        widths = tuning["widths"]
        left = (state["abundance_weights"], reference, forms[0], widths[0], tuning["left_spread"])
        right = (state["band_precision"], tuning["right"], forms[1], widths[1])
        return (
            ridge.Factor(*left, _NOTHING),
            ridge.Factor(*right, tuning["right_spread"], tuning["overlap"]),
            extras,
        )

    @functools.cached_property
    def _extras(self) -> ridge.Extras:
        layout, free = self.blocks["source"]._layout, self.blocks["abundance"]._free
        background = drive = _NOTHING
        if layout.background_basis is not None:
            identity = np.eye(layout.background_basis.size)
            background = readonly(np.hstack([layout.background_matrix, identity]))
            drive = readonly(layout.background_drive)
        free = ALL_FREE if free is None else free
        basis = layout.basis or _NO_BASIS
        return ridge.Extras(basis, background, drive, _NOTHING, KNOWN_PRECISION, free)

    @staticmethod
    @functools.cache
    def _flat_form(size: int) -> np.ndarray:
        return readonly(np.tile([1.0, 0.0, 0.0], (size, 1)))

    @staticmethod
    @functools.cache
    def _no_background(size: int) -> np.ndarray:
        return readonly(np.empty((size, 0)))

    def _walk_with_any_prior(
        self, state: State, rng: np.random.Generator, walker: ridge.Walker, *parts: Any
    ) -> tuple[np.ndarray, float]:
        """`walk.walk`, asking priors that the compiled loop does not know after each proposal."""
        *fixed, directions, steps, turns = parts
        trials = {"source": walker.coefficients[0], "abundance": walker.abundances[0]}
        asked = [
            (block, trial, block.arguments(state))
            for role, trial in trials.items()
            if not (block := self.blocks[role])._has_form
        ]
        before, accepted = ridge.log_likelihood(walker.sums[1]), np.zeros(turns.size)
        words = opened(stream(rng))
        with np.errstate(all="ignore"):
            current = sum(block._log_values(x, arguments) for block, x, arguments in asked)
            for number, turn in enumerate(turns):
                length = walk.random_length(words, steps[turn])
                gain = ridge.move(walker, *fixed, directions[turn], length)
                trial = sum(block._log_values(x, arguments) for block, x, arguments in asked)
                keep = bool(rng.standard_exponential() > current - trial - gain)
                ridge.settle(walker, keep)
                accepted[number] = keep
                current = trial if keep else current
        return accepted, ridge.log_likelihood(walker.sums[1]) - before

    def _confirm(
        self, state: State, rng: np.random.Generator, walker: ridge.Walker, believed: float
    ) -> bool:
        """Keep the walk's end or go back, by how far the stand-in misjudged the likelihood.

        The two likelihoods come from the products that the steps before and after need anyway.
        """
        sources, abundances = self.blocks["source"], self.blocks["abundance"]
        before = {name: state[name] for name in self.writes}
        error = -believed - state["source_likelihood"].log_density(state["sources"])
        sources.assign(state, walker.coefficients[1].copy())
        abundances.assign(state, walker.abundances[1].copy())
        if walker.background.size:
            weights = walker.background[1, :, state["band_precision"].size :].copy()
            state["background_weights"] = weights
            error += sources._layout.log_background_prior(weights)
            error -= sources._layout.log_background_prior(before["background_weights"])
        error += state["abundance_likelihood"].log_density(abundances.values(state))
        if rng.standard_exponential() > -error:
            return True
        for name, value in before.items():
            state[name] = value
        return False
