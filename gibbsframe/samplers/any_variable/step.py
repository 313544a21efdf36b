"""The base of the steps that see their variables as a log density over real numbers."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import SUPPORT_LIMITS
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.samplers.any_variable.coordinates import Coordinates, Values, entries_of
from gibbsframe.samplers.joint import Blocks

Figures = dict[str, float] | None
_SUPPORTS = (*SUPPORT_LIMITS, "simplex")
_NO_DENSITY = (
    "the log density of the present values is not finite; start inside their support, and write "
    "constraints as penalties"
)


@attrs.frozen(eq=False)
class Conditional:
    """The density of some variables given the rest of a state, by their coordinates."""

    state: State
    coordinates: Coordinates
    density: Callable[[State], float]

    def __call__(self, u: np.ndarray) -> float:
        values, log_jacobian = self.coordinates.values(u)
        if not math.isfinite(log_jacobian):
            return -math.inf
        try:
            total = self.density(self.trial(values)) + log_jacobian
        except (FloatingPointError, OverflowError, np.linalg.LinAlgError):  # from a wild proposal
            return -math.inf
        return total if math.isfinite(total) else -math.inf

    def trial(self, values: Values) -> State:
        trial = self.state.copy()
        for name, value in values.items():
            trial[name] = value
        return trial


def _as_names(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


@attrs.frozen
class DensityStep(ConditionalSampler):
    """A step that needs only a log density.

    Attributes:
        variables: One name, or several that move together.
        density: A function of the state that gives their log density, prior and likelihood alike,
            up to a constant. An array of terms is summed.
        support: "real", "positive", "unit" or "simplex" (along the last axis), or a dict of those
            by name. The step works on logarithms or log ratios, and adds the Jacobian itself.

    A spectral model fills in all three, and keeps its known values.
    """

    variables: tuple[str, ...] = attrs.field(default=(), converter=_as_names)
    density: Callable[[State], Any] | None = None
    support: str | Mapping[str, str] | None = attrs.field(default=None, kw_only=True)
    blocks: Blocks = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.support, Mapping) and (odd := set(self.support) - set(self.variables)):
            raise InputError(f"support names {odd.pop()!r}, which is not among the variables.")
        for name in self.variables:
            block = self.blocks and self.blocks.block_of(name)
            if block and block.is_derived:
                raise InputError(
                    f"{name!r} follow from latent variables, so no step can move them."
                )
            if self.blocks and name not in self.blocks.supports and not self._given_support(name):
                raise InputError(f"Say which values {name!r} takes, as in support='positive'.")
            if self._support(name) not in _SUPPORTS:
                raise InputError(f"A support is one of {', '.join(_SUPPORTS)}, not {self.support}.")

    @property
    def writes(self) -> tuple[str, ...]:
        return self.variables

    def log_density(self, state: State) -> float:
        if self.density:
            return float(np.add.reduce(self.density(state), None))
        if not self.blocks:
            raise InputError(
                "it needs `density`, a function of the state, outside a spectral model"
            )
        return self.blocks.log_density(state)

    def update(self, state: State, rng: np.random.Generator) -> Figures:
        with np.errstate(all="ignore"):
            entries = {name: self._entries(state, name) for name in self.variables}
            target = Conditional(state, Coordinates(entries), self.log_density)
            start = target.coordinates.position()
            if not start.size:
                return None
            self.log_density(state)  # so that the trials share all that does not change
            if not math.isfinite(height := target(start)):
                raise ValueError(_NO_DENSITY)
            end, figures = self._move(target, start, height, rng)
            if end is not start:
                state.adopt(target.trial(target.coordinates.values(end)[0]))
        return figures

    @abstractmethod
    def _move(
        self, target: Conditional, start: np.ndarray, height: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, Figures]:
        """New coordinates, or `start` itself. `height` is the log density there."""

    def _entries(self, state: State, name: str) -> Any:
        if state[name].dtype.kind != "f":
            raise ValueError(f"{name!r} holds whole numbers; start it at a float, such as 1.0")
        block = self.blocks and self.blocks.block_of(name)
        free = block.as_stored(block.free) if block and block.free is not None else None
        return entries_of(state[name], self._support(name), free)

    def _given_support(self, name: str) -> str | None:
        return self.support.get(name) if isinstance(self.support, Mapping) else self.support

    def _support(self, name: str) -> str:
        known = self.blocks.supports if self.blocks else {}
        return known.get(name) or self._given_support(name) or "real"
