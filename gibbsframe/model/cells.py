"""The density of each cell of the data, as a function of the value that the model expects there.

Samplers see the data through it wherever the two products with them are not enough. Whatever the
likelihood works in, these classes work in the state's unit, and give a missing value no weight.
"""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.kernels import densities
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.densities import over_cells
from gibbsframe.model.likelihood import Likelihood

# The range in which an sd is sought, in the state's unit, and how often that is halved.
_LEAST_SD, _MOST_SD, _HALVINGS = 1e-7, 1e3, 12


@attrs.frozen(eq=False)
class Measured:
    """The data in their own unit, which is `unit` times the state's.

    The `gaps` hold a value from elsewhere, which any density that takes the rest will take too.
    """

    values: np.ndarray
    gaps: tuple[np.ndarray, ...]
    unit: float
    uncertainties: np.ndarray | None = None

    @classmethod
    def of(cls, values: np.ndarray, unit: float, uncertainties: np.ndarray | None) -> "Measured":
        is_gap = np.isnan(values)

        def filled(own: np.ndarray, is_sound: np.ndarray) -> np.ndarray:
            return readonly(np.where(is_sound, own, own.flat[np.argmin(is_gap)]))

        if uncertainties is not None:
            uncertainties = filled(uncertainties, (uncertainties > 0.0) & (uncertainties < np.inf))
        return cls(filled(values, ~is_gap), np.nonzero(is_gap), unit, uncertainties)

    def without_gaps(self, values: np.ndarray) -> np.ndarray:
        """A copy with zeros in them, if there are any."""
        if self.gaps[0].size:
            values = np.array(np.broadcast_to(values, self.values.shape))
            values[self.gaps] = 0.0
        return values


@attrs.frozen(eq=False, slots=False)
class GaussianCells:
    """Normal noise with any precision in each cell. `precision` is zero where one is missing."""

    data: np.ndarray
    precision: np.ndarray
    _whole_precision: np.ndarray
    is_gaussian = True

    @functools.cached_property
    def constants(self) -> np.ndarray:
        """What `log_density` leaves out, as not depending on the signal."""
        return 0.5 * np.log(self.precision + (self.precision == 0.0))

    def log_density(self, expected: np.ndarray) -> np.ndarray:
        return over_cells(densities.log_gaussian, (self.data, expected, self.precision))

    def quadratic(self, expected: Any) -> tuple[np.ndarray, np.ndarray]:
        """(b, w), such that the log density of x is close to b x - w x² / 2 around `expected`."""
        return self._pulls, self.precision

    def sd(self, expected: np.ndarray) -> np.ndarray:
        return self._whole_precision**-0.5

    @functools.cached_property
    def _pulls(self) -> np.ndarray:
        return readonly(self.precision * self.data)


@attrs.frozen(eq=False)
class Cells:
    """Any likelihood, at some values of its `parameters`. The methods are as above."""

    likelihood: Likelihood
    measured: Measured
    parameters: Mapping[str, np.ndarray]
    is_gaussian, constants = False, np.zeros((1, 1))

    def log_density(self, expected: np.ndarray) -> np.ndarray:
        terms = self._log_density(self.measured.values, expected * self.measured.unit)
        return self.measured.without_gaps(terms) if np.ndim(terms) == 2 else terms

    def quadratic(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        measured, unit = self.measured, self.measured.unit
        with np.errstate(all="ignore"):
            slopes = self.likelihood.slopes(measured.values, expected * unit, **self.parameters)
        pulls, weights = over_cells(densities.as_quadratic, (*slopes, expected), unit)
        return readonly(measured.without_gaps(pulls)), readonly(measured.without_gaps(weights))

    def sd(self, expected: np.ndarray) -> np.ndarray:
        """How far the signal can rise from a value like it before the log density falls by half.

        A value whose pull on the fit is less than a Gaussian's would be gets a larger one, so an
        outlier that heavy tails allow for is no surprise.
        """
        unit, support = self.measured.unit, self.likelihood.support
        like = expected * unit if support == "real" else np.maximum(expected, _LEAST_SD) * unit
        like = np.rint(like) if support == "counts" else like
        low, high = (np.full(expected.shape, end) for end in (_LEAST_SD, _MOST_SD))
        top = self._log_density(like, like + _LEAST_SD * unit)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            is_within = self._log_density(like, like + middle * unit) > top - 0.5
            low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
        sd, misses = np.sqrt(low * high), np.abs(self.measured.values / unit - expected)
        pulls, weights = self.quadratic(expected)
        slopes = np.abs(pulls - weights * expected)
        is_far = (misses > 2.0 * sd) & (slopes > 0.0)
        return np.where(is_far, np.maximum(sd, misses / (sd * slopes + 1e-100)), sd)

    def _log_density(self, data: np.ndarray, signal: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.likelihood.log_density(data, signal, **self.parameters)
