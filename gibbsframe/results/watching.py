"""The convergence of a spectral model, whose chains need aligning and may have known values."""

import functools

import attrs
import numpy as np

from gibbsframe.model.posterior import Posterior
from gibbsframe.results import alignment
from gibbsframe.running.diagnostics import Diagnostics, psrf
from gibbsframe.running.plan import Plan
from gibbsframe.running.recording import Packing
from gibbsframe.running.spectral.planning import SpectralPlanner
from gibbsframe.running.watching import Watch
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES


@attrs.frozen(eq=False)
class SpectralWatch(Watch):
    planner: SpectralPlanner
    plan: Plan

    def columns(self, packing: Packing) -> np.ndarray:
        """The components of each chain have their own order."""
        columns = super().columns(packing)
        for own, order in zip(columns, self._orders, strict=True):
            alignment.reorder(own[None], packing, self.planner.recorder.by_component, order)
        return columns

    def traces(self) -> dict[str, np.ndarray]:
        return alignment.aligned_traces(self.planner.recorder, self.plan, self._orders)

    def may_stand_still(self, name: str, is_constant: np.ndarray, values: np.ndarray) -> np.ndarray:
        posterior, known = self.planner.posterior, np.zeros(values.shape, dtype=bool)
        if (table := posterior.known_values(name)) is not None:
            known[...] = ~np.isnan(table)
        known |= _is_implied(posterior, name, is_constant & ~known, values)
        if name in self._inner and posterior.declared.variables[name].dimensions[:1] == ("source",):
            # What shapes or splits a source that is known bears on nothing else.
            known[posterior.known.whole_sources] = True
        return known

    def by_name(
        self, figures: np.ndarray, traced: np.ndarray, traces: dict[str, np.ndarray]
    ) -> Diagnostics:
        plain = super().by_name(figures, traced, traces)
        of_noise = psrf(traces["noise_variance"]) if "noise_variance" in traces else plain.psrf
        return Diagnostics(plain.rhat, plain.ess, of_noise, traces, plain.tail_ess, self._inner)

    @functools.cached_property
    def _orders(self) -> np.ndarray:
        return alignment.chain_orders(self.planner.recorder, self.plan)

    @functools.cached_property
    def _inner(self) -> list[str]:
        recorder = self.planner.recorder
        outer = {*recorder.trace.shapes, *shown_variables(self.planner.posterior, recorder.names)}
        return [name for name in recorder.names if name not in outer]


def shown_variables(posterior: Posterior, recorded: tuple[str, ...]) -> list[str]:
    """Variables that can describe the chemistry. Hyperparameters of others only shape a prior."""
    blocks, declared = posterior.blocks, posterior.declared
    telling = (b for b in blocks.values() if b.role == "abundance" or b.is_derived)
    names = {name for block in telling for name in block.parameter_names}
    names.update(declared.added, blocks.effects[MULTIPLIES_ABUNDANCES])
    return [name for name in recorded if name in names]


def _is_implied(
    posterior: Posterior, name: str, is_constant: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Which constant values are settled by others that are watched, and so may stand still."""
    blocks, declared = posterior.blocks, posterior.declared
    derived = [block.variable for block in blocks.values() if block.is_derived]
    is_computed = declared.variables[name].compute and name in declared.added
    if is_computed or name in derived or (name == "sources" and not blocks.has_free_sources):
        return is_constant
    # The convention for free scales makes a lone amount 1 as well.
    if name == "abundances" and (posterior.sums_to_one or values.size == 1):
        return is_constant & (is_constant.sum(axis=1, keepdims=True) == 1)
    # Of indicators or counts, some may well be certain while the others move.
    rest = tuple(range(1, values.ndim)) or None
    is_count = is_constant & (values == np.round(values)) & ~is_constant.all(rest, keepdims=True)
    return is_count & any(name in map(block.name, block.latents) for block in blocks.values())
