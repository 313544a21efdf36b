"""The log likelihood of each cell under each draw, and data that the draws predict."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special

from gibbsframe.analysis.replay import Replay
from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import name_of
from gibbsframe.model.cells import Cells, Measured
from gibbsframe.model.data_draws import draw_data, grid_of
from gibbsframe.model.likelihood import gives
from gibbsframe.model.likelihoods.poisson import Poisson
from gibbsframe.model.likelihoods.signal import SignalNoise
from gibbsframe.model.likelihoods.stated import StatedNoise

# The grid of a likelihood with no `draw`, in sds: 15% apart, from 0.05 to 550.
_OFFSETS = 0.05 * np.sinh(np.linspace(-10.0, 10.0, 134))[:, None, None]
_GRID_ERROR = 0.03  # in the logarithm of a density's total
_MOST_MISMATCH = 2.0  # a sound draw has at most about 0.7


@attrs.frozen(eq=False, slots=False)
class Pointwise:
    """`draw_at(chain, number)` gives a draw for the rows that `fit` keeps, within `shape`.

    The cells are a `mask` of the rows at `places` among those.
    """

    replay: Replay
    draw_at: Callable[[int, int], Mapping[str, np.ndarray]]
    shape: tuple[int, int]
    places: np.ndarray
    mask: np.ndarray

    def groups(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """By ArviZ's names."""
        self._check_parts()
        likelihood, data = self.replay.likelihood, self.replay.measured.values[self.places]
        observed = data[self.mask].astype(int if likelihood.support == "counts" else float)
        shape, constants = (*self.shape, observed.size), self._constants(observed)
        found = {"observed_data": observed, "log_likelihood": np.empty(shape)}
        if self._can_predict:
            found["posterior_predictive"] = np.empty(shape, observed.dtype)
        for turn in np.ndindex(self.shape):
            expected, parameters = self._at(*turn)
            terms = likelihood.log_density(data, expected, **parameters)
            found["log_likelihood"][turn] = terms[self.mask] + constants
            if self._can_predict:
                found["posterior_predictive"][turn] = self._predicted(rng, expected, parameters)
        return found

    def doubts(self) -> Iterator[str]:
        if self._is_built_in or np.abs(self._log_totals).max() < _GRID_ERROR:
            return
        yield (
            f"The log_density of {name_of(self.replay.likelihood)!r} does not add up to one, so "
            f"compare only with models that have this likelihood, or give it all its constants."
        )
        if not self._can_predict:
            yield "Without them or a `draw` method, it gives no posterior_predictive."

    @property
    def _is_built_in(self) -> bool:
        density = type(self.replay.likelihood).log_density
        return any(density is own.log_density for own in (Poisson, SignalNoise, StatedNoise))

    def _constants(self, observed: np.ndarray) -> Any:
        """What the built-in densities leave out."""
        if not self._is_built_in:
            return 0.0
        if isinstance(self.replay.likelihood, Poisson):
            return -special.gammaln(observed + 1.0)
        return -0.5 * np.log(2.0 * np.pi)

    @functools.cached_property
    def _can_predict(self) -> bool:
        """A density that lacks a term of the data has the wrong shape, and totals that vary."""
        return gives(self.replay.likelihood, "draw") or np.ptp(self._log_totals) < 2 * _GRID_ERROR

    @functools.cached_property
    def _log_totals(self) -> np.ndarray:
        grids = (grid_of(self.replay.likelihood, *own) for own in self._by_row(*self._at(0, 0)))
        return np.vstack([special.logsumexp(logs, axis=0) for _, logs in grids])[self.mask]

    def _predicted(self, rng: np.random.Generator, expected: np.ndarray, parameters: Any) -> Any:
        draw = functools.partial(draw_data, self.replay.likelihood, rng)
        if gives(self.replay.likelihood, "draw"):
            return draw(expected, parameters)[self.mask]
        return np.vstack([draw(*own) for own in self._by_row(expected, parameters)])[self.mask]

    def _by_row(self, expected: np.ndarray, parameters: Any) -> Iterator[tuple[Any, Any, Any]]:
        """With its grid, which for all rows at once would take too much memory."""
        for row in np.arange(len(expected))[:, None]:
            yield expected[row], _of_rows(parameters, row), _OFFSETS * self._sd[row]

    @functools.cached_property
    def _sd(self) -> np.ndarray:
        """Unlike that of `fit`, it is no larger at an outlier."""
        (expected, parameters), unit = self._at(0, 0), self.replay.measured.unit
        cells = Cells(self.replay.likelihood, Measured.of(expected, unit, None), parameters)
        return cells.sd(expected / unit) * unit

    def _at(self, chain: int, number: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        expected, parameters = self.replay.at(self.draw_at(chain, number))
        return expected[self.places], _of_rows(parameters, self.places)

    def _check_parts(self) -> None:
        """A draw must lie about as near to the fit's signal as to another, or as the data do."""
        contents = self.replay.contents
        if contents.term is None:
            return
        main, fitted = contents.notes.solutions[0], contents.fit.fitted[self.places]
        first, last = self._at(main[0], 0)[0], self._at(main[-1], self.shape[1] - 1)[0]
        pairs = (last, fitted), (last, first), (contents.fit.observed[self.places], fitted)
        mismatch, spread, residual = (np.linalg.norm((a - b)[self.mask]) for a, b in pairs)
        if not mismatch <= _MOST_MISMATCH * (spread + residual):
            raise InputError(
                "The model's parts do not give the signal that they gave in the fit. They may have "
                "changed since, or tie each spectrum to others that a large result does not keep. "
                "Fit it afresh, to fewer spectra if they are many."
            )


def _of_rows(parameters: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: own if len(own) == 1 else own[rows] for name, own in parameters.items()}
