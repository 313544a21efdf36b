"""What each draw of a result says of the spectra that its `fit` keeps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.state import State
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.carrying import Carried, restore
from gibbsframe.model.cells import Measured
from gibbsframe.model.declarations import Declarations
from gibbsframe.model.likelihood import Likelihood, gives, parameters_of
from gibbsframe.model.likelihoods.stated import StatedNoise
from gibbsframe.model.part import Part
from gibbsframe.results.contents import Contents
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.variable import Variable, aligned, is_constant

_CELL = ("mixture", "band")
_FACTORS = {"sources": Variable(unit=1), "abundances": Variable()}


@attrs.frozen(eq=False)
class Replay:
    """Any Gaussian with a known precision has `StatedNoise` as its `likelihood`."""

    contents: Contents
    measured: Measured
    _declared: Declarations
    _own_likelihood: Any

    @classmethod
    def of(cls, contents: Contents, at_hand: Sequence[Carried], given: Sequence[Part]) -> "Replay":
        fit, notes, parts = contents.fit, contents.notes, []
        values = np.rint(fit.observed) if notes.is_of_counts else fit.observed
        spectra = _spectra(contents, values)
        # Otherwise the draws say it all, and a stored result needs none of its plugins.
        if contents.term is not None or fit.noise is not None:
            stored = [entry for entry in notes.parts if entry["kind"] in ("noise", "part")]
            given = [part.prepare(spectra, len(notes.names)) for part in given]
            carried = restore(stored, at_hand[: len(stored)], given, "to_arviz")
            parts = [own.component for own in carried]
        sizes = {"mixture": fit.rows.size, "source": len(notes.names), "band": contents.axis.size}
        declared = Declarations(sizes, dict(_FACTORS))
        declared.declare(parts, spectra, holds_sources=True)
        measured = Measured.of(values, notes.unit, contents.uncertainties)
        return cls(contents, measured, declared, None if fit.noise is None else parts[0])

    @property
    def likelihood(self) -> Likelihood:
        own = self._own_likelihood
        return StatedNoise() if own is None or gives(own, "precision") else own

    def at(self, draw: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The expected data and the likelihood's parameters, all in the data's unit."""
        try:
            state = self._state(draw)
            last = ("signal", *self._declared.with_effect(effect.TRANSFORMS_SIGNAL))[-1]
            expected = state[last] * self.measured.unit
            for name in self._declared.with_effect(effect.ADDS_TO_DATA):
                expected += self._of_cells(state, name)
            return expected, self._parameters(draw, state)
        except KeyError as error:
            raise InputError(
                f"The result lacks a value that its parts need. {error.args[0]} Use the version "
                f"of their plugin that made it, or fit it afresh."
            ) from error

    def _state(self, draw: Mapping[str, np.ndarray]) -> State:
        contents, unit = self.contents, self.measured.unit
        loadings = draw["abundances"] * self._product(draw, effect.MULTIPLIES_ABUNDANCES)
        values = {"axis": contents.axis, "labels": contents.labels[contents.fit.rows]}
        values |= {"loadings": loadings.T, "signal": loadings @ (draw["sources"] / unit)}
        if self.measured.uncertainties is not None:
            values["uncertainties"] = self.measured.uncertainties / unit
        for name, own in self._declared.variables.items():
            if name in draw or is_constant(own):
                values[name] = draw.get(name, own.known) / unit**own.unit
        return State({}, values, self._declared.statistics())

    def _parameters(self, draw: Mapping[str, np.ndarray], state: State) -> dict[str, Any]:
        if (own := self._own_likelihood) is None:
            variance = self._product(draw, effect.MULTIPLIES_NOISE)
        else:
            given = {"uncertainties": self.measured.uncertainties, "axis": self.contents.axis[None]}
            found: dict[str, Any] = {
                name: given[name] if name in given else self._of_cells(state, name)
                for name in parameters_of(own)
            }
            if not gives(own, "precision"):
                return found
            variance = 1.0 / np.atleast_2d(own.precision(**found))
        return {"uncertainties": np.sqrt(variance), "noise_factor": np.ones((1, 1))}

    def _of_cells(self, state: State, name: str) -> np.ndarray:
        own = self._declared.variables[name]
        return (
            aligned(np.asarray(state[name]), own.dimensions, _CELL) * self.measured.unit**own.unit
        )

    def _product(self, draw: Mapping[str, np.ndarray], of_effect: str) -> Any:
        names, dimensions = self.contents.with_effect(of_effect), self.contents.dimensions
        return math.prod(aligned(draw[name], dimensions[name], _CELL) for name in names)


def _spectra(contents: Contents, values: np.ndarray) -> Spectra:
    notes, rows = contents.notes, contents.fit.rows
    names = ("label_name", "axis_name", "axis_unit", "value_unit")
    own: dict[str, Any] = {name: getattr(notes, name) for name in names}
    if rows.size == contents.labels.size:
        own |= {"image_shape": notes.image_shape, "pixel_size": notes.pixel_size}
    return Spectra(
        values, contents.axis, contents.labels[rows], band_names=contents.band_names, **own
    )
