"""How a quantity of the model is declared."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, as_prior

SUPPLIES_SOURCES, ADDS_TO_SOURCES = "supplies sources", "adds to sources"
MULTIPLIES_ABUNDANCES, ADDS_TO_DATA = "multiplies abundances", "adds to data"
MULTIPLIES_NOISE, FILLS_GAPS = "multiplies noise variance", "fills gaps"
TRANSFORMS_SIGNAL = "transforms signal"

# The dimensions along which each effect may vary.
EFFECTS = {
    SUPPLIES_SOURCES: ("source", "band"),
    ADDS_TO_SOURCES: ("source", "band"),
    MULTIPLIES_ABUNDANCES: ("mixture",),
    ADDS_TO_DATA: ("mixture", "band"),
    MULTIPLIES_NOISE: ("mixture", "band"),
    TRANSFORMS_SIGNAL: ("mixture", "band"),
    FILLS_GAPS: ("gap",),
}
# The names of the variables that have each effect.
Effects = Mapping[str, tuple[str, ...]]
ON_SOURCES = (SUPPLIES_SOURCES, ADDS_TO_SOURCES)
# A second dimension that follows a relabelling. It comes straight after "source".
OTHER_SOURCE = "other_source"
_ORDER = {"mixture": 0, "source": 1, "band": 3}


def _as_dimensions(names: Any) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(names)
    places = [_ORDER.get(name, 2) for name in names]
    if places != sorted(places) or len(set(names)) < len(names):
        raise InputError(
            f"Dimensions come once each, in the order mixture, source, your own, band; not {names}."
        )
    return names


def _as_array(values: Any) -> np.ndarray | None:
    return None if values is None else np.asarray(values, dtype=float)


@attrs.frozen(eq=False)
class Variable:
    """A quantity that a `Part` declares: sampled if it has a `prior`, computed, or all `known`.

    Attributes:
        dimensions: Among "mixture", "source" and "band", or names whose lengths are in `sizes`.
            With "source" it follows a relabelling. With "mixture" `apply` draws it afresh.
        prior: Of its entries. Like every value in the state, they are in units of the data's
            root mean square, to the power `unit`.
        compute: A function of the values that its arguments are named after: the part's own
            variables, `axis`, `labels`, and, if it has no effect, anything else in the state.
        effect: "supplies sources", "adds to sources", "multiplies abundances", "adds to data",
            "multiplies noise variance" or "transforms signal". It is repeated along the dimensions
            that it lacks. The last is computed from `signal`, (N, L), and takes its place.
        unit: 1 if it is measured in the data's unit, 2 if in its square, and 0 otherwise. An
            effect decides it.
        known: Fixed values, in the data's own unit, with NaN where there is none.
        recorded: False keeps a computed or known variable out of the result.
        basis: Curves over the bands, (K, L). The variable is then their sum under weights,
            `NAME_weights`, whose `prior` is a `Normal` of mean 0. If its sd has a prior too, one
            `NAME_sd` is learnt for all. It adds to the data or to the sources.
        nuisance: True if nobody quotes it. It is then left out of the tables and the plots, and
            needs fewer effective draws.
    """

    dimensions: tuple[str, ...] = attrs.field(default=(), converter=_as_dimensions)
    prior: Prior | None = attrs.field(default=None, converter=attrs.converters.optional(as_prior))
    compute: Any = attrs.field(default=None, kw_only=True)
    effect: str | None = attrs.field(default=None, kw_only=True)
    unit: float = attrs.field(kw_only=True)
    sizes: Mapping[str, int] = attrs.field(factory=dict, kw_only=True)
    known: np.ndarray | None = attrs.field(default=None, kw_only=True, converter=_as_array)
    recorded: bool = attrs.field(default=True, kw_only=True)
    basis: np.ndarray | None = attrs.field(default=None, kw_only=True, converter=_as_array)
    nuisance: bool = attrs.field(default=False, kw_only=True)

    @unit.default
    def _unit_of_effect(self) -> float:
        return unit_of(self.effect)


def unit_of(effect: str | None) -> int:
    return 1 if effect in (*ON_SOURCES, ADDS_TO_DATA, TRANSFORMS_SIGNAL) else 0


def is_constant(variable: Variable) -> bool:
    return variable.known is not None and not np.isnan(variable.known).any()


def aligned(values: np.ndarray, dimensions: tuple[str, ...], wanted: tuple[str, ...]) -> np.ndarray:
    """`values` with an axis for each wanted dimension, of length 1 where they lack it."""
    lengths = dict(zip(dimensions, values.shape, strict=True))
    return values.reshape([lengths.get(name, 1) for name in wanted])
