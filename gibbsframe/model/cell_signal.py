"""The cached statistics of a model whose likelihood must be worked out cell by cell.

That is one whose noise is not Gaussian with a variance that factors by mixture and band, or one in
which a part transforms the signal. It has none of the statistics that would then mislead a sampler.
"""

import functools
import operator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.state import Statistic
from gibbsframe.data.observations import Observations
from gibbsframe.kernels.compilation import readonly
from gibbsframe.model.cells import Cells, GaussianCells, Measured
from gibbsframe.model.likelihood import Likelihood, gives, parameters_of
from gibbsframe.model.signal import Signal
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.likelihood import ROUGH, Gaussian
from gibbsframe.samplers.variable import aligned

_CELL = ("mixture", "band")
# What Gaussian noise keeps of its statistics under a transform.
_OF_GAUSSIAN = ("mixture_precision", "band_precision", "predicted_variance", "filled_data")


@attrs.frozen(eq=False)
class CellSignal(Signal):
    """`likelihood` is None for the Gaussian noise of `Signal`."""

    likelihood: Likelihood | None

    def statistics(self) -> dict[str, Statistic]:
        usual, effects = super().statistics(), self.blocks.effects
        found = self._sources() | {
            k: usual[k] for k in ("loadings", "intensity", "term") if k in usual
        }
        term = ("term",) if "term" in found else ()
        added = ("additions",) if "additions" in found else ()
        tie = ("tie_terms",) if "tie_terms" in found else ()
        last = ("signal", *effects[effect.TRANSFORMS_SIGNAL])[-1]
        if last != "signal":
            found["transformed"] = Statistic((last,), np.asarray)
        return found | {
            **(self._of_likelihood() if self.likelihood else self._of_gaussian(usual)),
            "signal": Statistic(("loadings", "sources"), lambda left, right: left.T @ right),
            "expected": Statistic((last, *term), operator.add if term else np.asarray),
            "signal_at_gaps": Statistic(("data", "expected"), _at_gaps),
            "cell_terms": Statistic(("cells", "expected"), lambda own, x: own.log_density(x)),
            "mixture_terms": Statistic(("cells", "cell_terms"), functools.partial(_sums, 1)),
            "band_terms": Statistic(("cells", "cell_terms"), functools.partial(_sums, 0)),
            "log_likelihood": Statistic(("mixture_terms", *tie), _total),
            "best_peaks": Statistic(("data", "loadings", *term, *added), self._best_peaks),
            "rough_gaussians": Statistic(("cells", "expected", "loadings", "sources"), _rough),
            ROUGH + "source_likelihood": Statistic(("rough_gaussians",), operator.itemgetter(0)),
            ROUGH + "abundance_likelihood": Statistic(
                ("rough_gaussians", "abundances", "loadings"), _of_abundances
            ),
        }

    def _of_gaussian(self, usual: dict[str, Statistic]) -> dict[str, Statistic]:
        return {name: usual[name] for name in _OF_GAUSSIAN} | {
            "dense_data": Statistic(("filled_data",), Observations.dense),
            "residuals": Statistic(("dense_data", "expected"), operator.sub),
            "mixture_squares": Statistic(("residuals", "band_precision"), lambda r, w: r**2 @ w),
            "band_squares": Statistic(("residuals", "mixture_precision"), lambda r, w: w @ r**2),
            "cells": Statistic(
                ("dense_data", "mixture_precision", "band_precision"),
                lambda data, *sides: GaussianCells(data, *[readonly(np.outer(*sides))] * 2),
            ),
        }

    def _of_likelihood(self) -> dict[str, Statistic]:
        assert self.likelihood
        own = tuple(name for name in parameters_of(self.likelihood) if name in self.variables)
        return {
            "dense_data": Statistic(("measured",), lambda own: own.values / own.unit),
            "residuals": Statistic(
                ("measured", "dense_data", "expected"), lambda own, y, x: own.without_gaps(y - x)
            ),
            "cells": Statistic(
                ("measured", "dense_data", "axis", *own), functools.partial(self._cells, own)
            ),
        }

    def _cells(
        self, names: tuple[str, ...], measured: Measured, data: Any, axis: Any, *values: Any
    ) -> Cells | GaussianCells:
        assert self.likelihood
        known = {"uncertainties": measured.uncertainties, "axis": axis[None]}
        for name, value in zip(names, values, strict=True):
            own = self.variables[name]
            known[name] = (
                aligned(np.asarray(value), own.dimensions, _CELL) * measured.unit**own.unit
            )
        given = {name: known[name] for name in parameters_of(self.likelihood)}
        if not gives(self.likelihood, "precision"):
            return Cells(self.likelihood, measured, given)
        whole = np.broadcast_to(self.likelihood.precision(**given) * measured.unit**2, data.shape)
        return GaussianCells(data, readonly(measured.without_gaps(whole)), whole)

    def _best_peaks(self, data: Observations, loadings: np.ndarray, *others: Any) -> np.ndarray:
        """By plain least squares, which is enough for the sources to follow another variable."""
        has_term = bool(self.blocks.effects[effect.ADDS_TO_DATA])
        rest = data.dense() - (others[0] if has_term else 0.0)
        return np.linalg.pinv(loadings.T, 1e-6) @ rest - sum(others[has_term:])


def _at_gaps(data: Observations, expected: np.ndarray) -> np.ndarray:
    return expected[data.missing_rows, data.missing_bands]


def _sums(axis: int, cells: Any, terms: np.ndarray) -> np.ndarray:
    return terms.sum(axis=axis) + cells.constants.sum(axis=axis)


def _total(*terms: np.ndarray) -> float:
    return float(sum(own.sum() for own in terms))


def _rough(cells: Any, expected: Any, loadings: Any, sources: Any) -> tuple[Gaussian, Gaussian]:
    """Of the sources and of the loadings: the true slopes, and weights that factor by side."""
    pulls, weights = cells.quadratic(expected)
    slopes = pulls - weights * expected
    weights = 0.5 * (weights + slopes**2) + 1e-100  # an empty channel of counts has only a slope
    by_band = weights.mean(axis=0)
    by_mixture = (weights / by_band).mean(axis=1)

    def gaussian(x: Any, own: Any, other: Any, across: Any, towards: Any) -> Gaussian:
        gram = other * across @ other.T
        return Gaussian(*map(readonly, (gram, gram @ x + other @ towards / own, own)))

    return (
        gaussian(sources, by_band, loadings, by_mixture, slopes),
        gaussian(loadings, by_mixture, sources, by_band, slopes.T),
    )


def _of_abundances(rough: tuple[Gaussian, Gaussian], abundances: Any, loadings: Any) -> Gaussian:
    (gram, projection, weights), intensity = rough[1], loadings.sum(0) / abundances.sum(1)
    return Gaussian(gram, projection / intensity, weights * intensity**2)
