"""A model and its data, wired together: the target that the chains sample."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import name_of
from gibbsframe.core.schedule import Schedule
from gibbsframe.core.state import State, Statistic
from gibbsframe.data.known import Known
from gibbsframe.data.observations import Observations
from gibbsframe.model.cell_signal import CellSignal
from gibbsframe.model.cells import Measured
from gibbsframe.model.constraints import Constraints
from gibbsframe.model.declarations import Declarations, blamed_on, check_names
from gibbsframe.model.noise import Noise
from gibbsframe.model.part import Part
from gibbsframe.model.signal import Signal
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.likelihood import KNOWN_PRECISION
from gibbsframe.samplers.variable import is_constant


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Posterior:
    """Values in its states are in units of `data.unit`.

    Attributes:
        geometry: The axis and the labels.
        known_scales: Whether a known value other than zero fixes each source's scale.
        sums_to_one: Whether each mixture's abundances do.
        held: Variables that no step updates, as the sources are for new spectra.
        measured: The data as a likelihood sees them, unless the noise is Gaussian.
    """

    data: Observations
    geometry: Mapping[str, np.ndarray]
    parts: tuple[Part, ...]
    declared: Declarations
    blocks: Blocks
    known: Known
    known_scales: np.ndarray
    sums_to_one: bool
    held: tuple[str, ...]
    schedule: Schedule
    measured: Measured | None = None

    @property
    def n_sources(self) -> int:
        return len(self.known.names)

    @property
    def size(self) -> int:
        return self.data.values.size

    @property
    def noise(self) -> Noise | None:
        """None if a part with a prior of its own takes its place."""
        return self.parts[0] if isinstance(self.parts[0], Noise) else None

    @property
    def likelihood(self) -> Any:
        """None if the noise is Gaussian, with variances that factor by mixture and band."""
        return None if self.declared.has_gaussian_noise else self.parts[0]

    @functools.cached_property
    def allowed_mixing(self) -> np.ndarray:
        """At (m, k), whether every part and prior lets source m take in some of source k."""
        size = self.n_sources
        allowed = np.ones((size, size), bool)
        asked: list[Any] = [*self.parts, *(block.prior for block in self.blocks.values())]
        for own in asked:
            with blamed_on(f"The allowed_mixing of {name_of(own)!r}"):
                allowed &= np.broadcast_to(own.allowed_mixing(size), (size, size))
        return allowed | np.eye(size, dtype=bool)

    def state(
        self,
        variables: Mapping[str, Any],
        annealing: Sequence[float] = (),
        given: Mapping[str, Any] | None = None,
    ) -> State:
        """`annealing` is a cooling's first and last variance; `given` overrides any value."""
        constants = {**self.constants, "annealing": annealing, **(given or {})}
        return State(variables, constants, self.statistics)

    def log_density(self, state: State) -> float:
        """The log posterior, up to a constant."""
        return self.blocks.log_density(state)

    def broken_constraint(self, values: Mapping[str, np.ndarray]) -> str | None:
        return self.constraints.broken(values)

    @functools.cached_property
    def constraints(self) -> Constraints:
        pinned = (block.variable for block in self.blocks.values() if block.free is not None)
        return Constraints.of(self.blocks, ((name, self.known_values(name)) for name in pinned))

    def known_values(self, name: str) -> np.ndarray | None:
        """A variable's table of them, in the state's units."""
        if name in ("sources", "abundances"):
            table = getattr(self.known, name)
        else:
            table = self.declared.variables[name].known
        return (
            None if table is None else table / self.data.unit ** self.declared.variables[name].unit
        )

    @functools.cached_property
    def constants(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "data": self.data,
            "known_scales": self.known_scales,
            **self.geometry,
        }
        if self.noise:
            found["noise"] = self.noise
        if self.measured:
            found["measured"] = self.measured
            if self.measured.uncertainties is not None:
                found["uncertainties"] = self.measured.uncertainties / self.data.unit
        if self.known.sources is not None:
            found["known_sources"] = self.known_values("sources")
            found["known_precision"] = KNOWN_PRECISION
        check_names(self.declared.owners, {*found, "annealing", "residual", "flagged"})
        own = (name for name, variable in self.declared.variables.items() if is_constant(variable))
        return found | {name: np.asarray(self.known_values(name))[()] for name in own}

    @functools.cached_property
    def statistics(self) -> dict[str, Statistic]:
        given = (self.blocks, self.declared.variables, self.declared.sizes)
        signal = Signal(*given) if self.blocks.is_gaussian else CellSignal(*given, self.likelihood)
        found = signal.statistics()
        for block in self.blocks.values():
            found |= block.statistics()
        # Samplers tell by these names what a model has, so they are taken even where absent.
        optional = ("peaks", "additions", "term", "intensity", "tie_terms", "known_sources")
        check_names(self.declared.owners, {*found, *optional})
        return found | self.declared.statistics()
