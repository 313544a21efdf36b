"""The walk: many cheap shears along the ridge CS = (CT⁻¹)(TS), then one exact check."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from gibbsframe.core.state import State
from gibbsframe.kernels import ridge, walk
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.splines import NO_BASIS
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.joint import JointMove
from gibbsframe.samplers.likelihood import KNOWN_PRECISION
from gibbsframe.samplers.ridge import walk_tuning
from gibbsframe.samplers.ridge.surrogate import surrogate
from gibbsframe.samplers.target import ALL_FREE

_NOTHING, _NO_CELLS = readonly(np.empty((0, 0))), readonly(np.empty((0, 3, 0)))
# Scans in a sweep of an image, where each is dear: as a rule, with a scale (which leaves most of
# the work to the Hamiltonian move), and under a prior that is evaluated in Python.
_IMAGE_SCANS, _SCALED_IMAGE_SCANS, _UNCOMPILED_IMAGE_SCANS = 3, 0.75, 0.6
# Reflecting takes several trials for each move, which pays for up to this many sources.
_MOST_SOURCES_TO_REFLECT = 4

Side = tuple[np.ndarray, np.ndarray]


@attrs.frozen
class ShearWalk(JointMove):
    """Shears sources against each other, and the abundances the opposite way.

    Entries near zero, on either side, shrink and grow instead of crossing it. The moves run on
    a surrogate for the data; as a whole they are reversible, so one Metropolis test against the
    true likelihood makes them exact (Liu's surrogate transition). `walk_tuning` sets their steps.
    """

    scans: float | None = None

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        blocks, tuning = self.blocks, state.tuning
        fixed = left, _, _ = (*self._factors(state), self._structure_at(state))
        background = _no_background(len(left.natural))
        if blocks.background:
            weights = blocks.background.values(state)
            background = readonly(np.hstack([weights @ self._structure.background, weights]))
        walker = ridge.new_walker(
            blocks["source"].values(state), background, blocks["abundance"].values(state), *fixed
        )
        scans, reflect = self._scans()
        scan = walk_tuning.scan(state)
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
            walk_tuning.adapt_steps(state, turns, accepted - (0.5 if reflect else 0.3))
        return {"acceptance": np.add.reduce(accepted) / turns.size, "confirmed": kept}

    @functools.cached_property
    def _is_compiled(self) -> bool:
        return self.blocks["source"].has_natural_form and self.blocks["abundance"].has_natural_form

    def _scans(self) -> tuple[float, bool]:
        """Scans in a sweep, and whether to reflect, which pays where moves are cheap."""
        blocks = self.blocks
        if self.scans is not None:
            return self.scans, False
        if not self._is_compiled:
            return (_UNCOMPILED_IMAGE_SCANS if blocks.is_image else 2), False
        if blocks.is_image:
            return (_SCALED_IMAGE_SCANS if blocks.gamma_scale else _IMAGE_SCANS), False
        return 1, blocks["source"].shape[0] <= _MOST_SOURCES_TO_REFLECT and not blocks.background

    def _factors(self, state: State) -> tuple[ridge.Factor, ridge.Factor]:
        """The abundances' side, then the sources'."""
        tuning = state.tuning
        of_abundances, of_sources = (
            block.natural_parameters(state)
            if block.has_natural_form
            else _flat_prior(block.shape[0])
            for block in (self.blocks["abundance"], self.blocks["source"])
        )
        (left, right), widths = self._surrogate(state), tuning["widths"]
        return (
            ridge.Factor(*left, of_abundances, widths[0], tuning["left_spread"], _NOTHING),
            ridge.Factor(*right, of_sources, widths[1], tuning["right_spread"], tuning["overlap"]),
        )

    def _surrogate(self, state: State) -> tuple[Side, Side]:
        """The weights and the factor of each of its sides."""
        reference, of_bands = surrogate(state)
        if "intensity" in state:
            intensity = np.maximum(state["intensity"], 1e-20, dtype=np.float32)
            reference = readonly(reference / intensity, np.float32)
        return (state["abundance_weights"], reference), (state["band_precision"], of_bands)

    def _structure_at(self, state: State) -> ridge.Structure:
        blocks, structure = self.blocks, self._structure
        if blocks.background:
            structure = structure._replace(background_precision=blocks.background.sd(state) ** -2.0)
        if blocks.has_known_sources:
            structure = structure._replace(known=state["known_sources"])
        if blocks.has_other_additions:
            others = state["additions"]
            if blocks.background:
                others = others - blocks.background.values(state) @ blocks.background.curves
            structure = structure._replace(additions=readonly(others))
        return structure

    @functools.cached_property
    def _structure(self) -> ridge.Structure:
        expansion, free = self.blocks.sources.expansion, self.blocks["abundance"].free
        splines, drive = self.blocks.background_curves
        basis, free = expansion.basis or NO_BASIS, ALL_FREE if free is None else free
        spans = np.array([[*_span(a), *_span(b)] for a, b in zip(splines, drive, strict=True)])
        spans = readonly(spans.reshape(-1, 4), np.int64)
        return ridge.Structure(
            basis, splines, drive, spans, 0.0, _NOTHING, _NOTHING, KNOWN_PRECISION, free, _NO_CELLS
        )

    def _other_priors(self, state: State, walker: ridge.Walker) -> Callable[[], float]:
        trials = {"source": walker.coefficients[0], "abundance": walker.abundances[0]}
        asked = [
            (block.log_values, trial, block.arguments(state))
            for role, trial in trials.items()
            if not (block := self.blocks[role]).has_natural_form
        ]
        return lambda: sum(log_values(x, arguments) for log_values, x, arguments in asked)

    def _confirm(
        self, state: State, rng: np.random.Generator, walker: ridge.Walker, believed: float
    ) -> bool:
        """Keep the walk's end or go back, by how far the surrogate misjudged the likelihood.

        The two likelihoods come from the products that the steps before and after need anyway.
        """
        error = -believed - state["source_likelihood"].log_density(state["sources"])
        trial = self._state_of(state, walker)
        error += trial["abundance_likelihood"].log_density(self.blocks["abundance"].values(trial))
        kept = bool(rng.standard_exponential() > -error)
        if kept:
            state.adopt(trial)
        return kept

    def _state_of(self, state: State, walker: ridge.Walker) -> State:
        """A copy with the walker's trial values, which after the walk are its accepted ones."""
        blocks, trial = self.blocks, state.copy()
        blocks["source"].assign(trial, walker.coefficients[0].copy())
        blocks["abundance"].assign(trial, walker.abundances[0].copy())
        if background := blocks.background:
            background.assign(trial, walker.background[0, :, -background.shape[1] :].copy())
        return trial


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
def _flat_prior(size: int) -> np.ndarray:
    return readonly(np.tile([1.0, 0.0, 0.0], (size, 1)))


@functools.cache
def _no_background(size: int) -> np.ndarray:
    return readonly(np.empty((size, 0)))
