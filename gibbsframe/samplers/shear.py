"""The warped shear: many cheap moves along the ridge CS = (CT⁻¹)(TS), then one exact check."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import ridge, walk
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.splines import NO_BASIS
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers import glide, ridge_flow, shear_tuning
from gibbsframe.samplers.joint import JointMove
from gibbsframe.samplers.likelihood import KNOWN_PRECISION
from gibbsframe.samplers.pairwise import ALL_FREE
from gibbsframe.samplers.tuning import IS_SLOW, is_cooling

_NOTHING = readonly(np.empty((0, 0)))
_WALKS_OF_A_SCALED_IMAGE = 0.25  # the share of its sweeps


@register("sampler", "warped-shear")
@attrs.frozen
class WarpedShear(JointMove):
    """Shears sources against each other, and the abundances the opposite way.

    Entries near zero, on either side, shrink and grow instead of crossing it. The moves run on
    a low-rank stand-in for the data; as a whole they are reversible, so one Metropolis test
    against the true likelihood makes them exact (Liu's surrogate transition). Widths, steps,
    joint directions and the stand-in are learnt in warm-up; without one it does nothing.

    `scans` is how often each direction is tried in a sweep; by default the model's size decides.
    `glide` says whether a Hamiltonian move comes first, in a model that allows one. By default
    it does on an image with a scale and in a slow run that it speeds up.
    """

    scans: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.gt(0))
    )
    glide: bool | None = attrs.field(default=None, kw_only=True, metadata={"added_later": True})

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        tuning = state.tuning
        if state.warming_up:
            shear_tuning.observe(state, self.blocks)
        if "steps" not in tuning or not tuning["steps"].size:
            return None
        if not self._glides(state):
            return self._walk(state, rng)
        figures = {"glided": self._glide(state, rng)}
        if not self._is_scaled_image or rng.random() < _WALKS_OF_A_SCALED_IMAGE:
            figures |= self._walk(state, rng)
        return figures

    def _written(self) -> tuple[str, ...]:
        scale = self.blocks.gamma_scale if self._may_glide else None
        return (*super()._written(), *([scale.variable] if scale else ()))

    @functools.cached_property
    def _is_image(self) -> bool:
        return self.blocks["abundance"].shape[1] > 10 * self.blocks["source"].shape[1]

    @functools.cached_property
    def _may_glide(self) -> bool:
        is_wanted = not self._is_closed_image if self.glide is None else self.glide
        return is_wanted and ridge_flow.can_flow(self.blocks)

    @functools.cached_property
    def _is_closed_image(self) -> bool:
        """There the walk does as well as the glide, for a quarter of the cost."""
        sums_to_one = self.blocks["abundance"].prior.support == "simplex"
        return self._is_image and sums_to_one and not self.blocks.intensity

    @functools.cached_property
    def _is_scaled_image(self) -> bool:
        """There the walk does little, since the scales cannot make up for what it holds back."""
        return self._is_image and bool(self.blocks.gamma_scale)

    @functools.cached_property
    def _has_reserve(self) -> bool:
        return self._may_glide and not (self.glide or self._is_scaled_image)

    def _glides(self, state: State) -> bool:
        if not self._may_glide or (self._has_reserve and not state.tuning.get(IS_SLOW)):
            return False
        return not is_cooling(state) if state.warming_up else "whitener" in state.tuning

    def _glide(self, state: State, rng: np.random.Generator) -> float:
        if state.warming_up:
            state.tuning["metrics"] = ridge_flow.fit_metrics(state, self.blocks)
        return glide.glide(self._flow(state, ridge_flow.draw_units(state, self.blocks, rng)), rng)

    def _flow(self, state: State, units: np.ndarray) -> ridge_flow.Flow:
        splines = (self._structure.background, self._structure.background_drive)
        metrics, stand_in = state.tuning["metrics"], shear_tuning.stand_in(state)
        return ridge_flow.Flow(self.blocks, state, metrics, units, stand_in, *splines)

    def _walk(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        blocks, tuning = self.blocks, state.tuning
        fixed = left, _, _ = (*self._factors(state), self._structure_at(state))
        background = _no_background(len(left.exponents))
        if blocks.background:
            weights = blocks.background.values(state)
            background = readonly(np.hstack([weights @ self._structure.background, weights]))
        walker = ridge.new_walker(
            blocks["source"].values(state), background, blocks["abundance"].values(state), *fixed
        )
        scans, reflect = self._plan()
        scan = shear_tuning.scan(state)
        count = scan.size
        # Whole scans or part of one: anything between would not be reversible.
        total = count * round(scans) if scans >= 1 else math.ceil(count * scans)
        total = max(total, count if state.warming_up else 0)
        turns = scan[walk.shuffled_turns(stream(rng), count, total)]
        steps = tuning["steps"] if state.warming_up else _with_a_leap(tuning["steps"], scan, rng)
        slacks = rng.standard_exponential(turns.size)
        plan = (stream(rng), walker, *fixed, tuning["directions"], steps, turns, slacks, reflect)
        if self._is_compiled:
            accepted, believed = walk.walk(*plan, None)
        else:
            with np.errstate(all="ignore"):
                accepted, believed = walk.walk.py_func(*plan, self._other_priors(state, walker))
        kept = self._confirm(state, rng, walker, believed)
        if state.warming_up:
            shear_tuning.adapt_steps(state, turns, accepted - (0.5 if reflect else 0.3))
        return {"acceptance": np.add.reduce(accepted) / turns.size, "confirmed": kept}

    @functools.cached_property
    def _is_compiled(self) -> bool:
        return self.blocks["source"].has_exponents and self.blocks["abundance"].has_exponents

    def _plan(self) -> tuple[float, bool]:
        """Scans in a sweep, and whether to reflect, which pays where moves are cheap."""
        if self.scans is None and self._is_image:
            if not self._is_compiled:
                return 0.6, False
            return 0.75 if self._is_scaled_image else 3, False
        if self.scans is not None or not self._is_compiled:
            return self.scans or 2, False
        return 1, self.blocks["source"].shape[0] <= 4 and not self.blocks.background

    def _factors(self, state: State) -> tuple[ridge.Factor, ridge.Factor]:
        """The abundances' side, then the sources'."""
        tuning = state.tuning
        of_abundances, of_sources = (
            block.exponents(state) if block.has_exponents else _flat_exponents(block.shape[0])
            for block in (self.blocks["abundance"], self.blocks["source"])
        )
        (reference, of_bands), widths = shear_tuning.stand_in(state), tuning["widths"]
        if "intensity" in state:
            intensity = np.maximum(state["intensity"], 1e-20, dtype=np.float32)
            reference = readonly(reference / intensity, np.float32)
        left = (state["abundance_weights"], reference, of_abundances, widths[0])
        right = (state["band_precision"], of_bands, of_sources, widths[1])
        return (
            ridge.Factor(*left, tuning["left_spread"], _NOTHING),
            ridge.Factor(*right, tuning["right_spread"], tuning["overlap"]),
        )

    def _structure_at(self, state: State) -> ridge.Structure:
        blocks, structure = self.blocks, self._structure
        if blocks.sources.has_known:
            structure = structure._replace(known=state["known_sources"])
        if blocks.has_other_additions:
            others = state["additions"]
            if blocks.background:
                others = others - blocks.background.values(state) @ blocks.background.prior.matrix
            structure = structure._replace(additions=readonly(others))
        return structure

    @functools.cached_property
    def _structure(self) -> ridge.Structure:
        expansion, free = self.blocks.sources.expansion, self.blocks["abundance"].free
        splines, drive, precision = _NOTHING, _NOTHING, 0.0
        if self.blocks.background:
            splines = readonly(self.blocks.background.prior.matrix)
            drive = readonly(expansion.coefficients(splines))
            precision = self.blocks.background.prior.spread**-2.0
        basis, free = expansion.basis or NO_BASIS, ALL_FREE if free is None else free
        spans = np.array([[*_span(a), *_span(b)] for a, b in zip(splines, drive, strict=True)])
        spans = readonly(spans.reshape(-1, 4), np.int64)
        return ridge.Structure(
            basis, splines, drive, spans, precision, _NOTHING, _NOTHING, KNOWN_PRECISION, free
        )

    def _other_priors(self, state: State, walker: ridge.Walker) -> Callable[[], float]:
        trials = {"source": walker.coefficients[0], "abundance": walker.abundances[0]}
        asked = [
            (block.log_values_at(state), trial)
            for role, trial in trials.items()
            if not (block := self.blocks[role]).has_exponents
        ]
        return lambda: sum(log_values(x) for log_values, x in asked)

    def _confirm(
        self, state: State, rng: np.random.Generator, walker: ridge.Walker, believed: float
    ) -> bool:
        """Keep the walk's end or go back, by how far the stand-in misjudged the likelihood.

        The two likelihoods come from the products that the steps before and after need anyway.
        """
        blocks, trial = self.blocks, state.copy()
        error = -believed - state["source_likelihood"].log_density(state["sources"])
        blocks["source"].assign(trial, walker.coefficients[1].copy())
        blocks["abundance"].assign(trial, walker.abundances[1].copy())
        if background := blocks.background:
            background.assign(trial, walker.background[1, :, -background.shape[1] :].copy())
        error += trial["abundance_likelihood"].log_density(blocks["abundance"].values(trial))
        kept = bool(rng.standard_exponential() > -error)
        if kept:
            state.adopt(trial)
        return kept


def _span(row: np.ndarray) -> tuple[int, int]:
    """The slice outside which a row is zero."""
    return int(np.argmax(row != 0)), row.size - int(np.argmax(row[::-1] != 0))


def _with_a_leap(steps: np.ndarray, scan: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One step is made far longer. Those learnt beside a wall are too short away from it."""
    choice, length = rng.random(2)
    steps = steps.copy()
    steps[scan[int(choice * scan.size)]] *= 3.0 * 5.0**length
    return readonly(steps)


@functools.cache
def _flat_exponents(size: int) -> np.ndarray:
    return readonly(np.tile([1.0, 0.0, 0.0], (size, 1)))


@functools.cache
def _no_background(size: int) -> np.ndarray:
    return readonly(np.empty((size, 0)))
