"""The abstract likelihood: how the measured values scatter about the signal."""

import functools
import inspect
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import is_outdated
from gibbsframe.data.case import Case
from gibbsframe.model.part import Part

SUPPORTS = ("real", "positive", "counts")

# What is worked out for one density is wrong for another, so none of these outlives an override.
_TIED_TO_DENSITY = ("draw", "slopes", "precision", "rough_sd", "samplers")
# The step of a finite difference, as a share of the residual and of the signal.
_OF_RESIDUAL, _OF_SIGNAL = 1e-3, 1e-5
# A density counts as straight where its curvature is below this share of its squared slope.
_STRAIGHT = 0.01


class Likelihood(Part, ABC):
    """A log density of each measured value, given the signal. Only `log_density` is required.

    It is a `Part`, whose `variables` are its parameters. Its methods get the data, the signal and
    those of them that `log_density` names, all in the data's own unit, as arrays that broadcast
    to (N, L). It may name the `uncertainties` and the `axis` too.

    `support` says which data it takes: "real", "positive" or "counts". A subclass that overrides
    `log_density` loses its parent's optional methods and `samplers`, unless it defines them again.
    """

    support: ClassVar[str] = "real"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.support not in SUPPORTS:
            raise InputError(f"{cls.__name__}.support must be one of {', '.join(SUPPORTS)}.")
        for name in _TIED_TO_DENSITY:
            if is_outdated(cls, name):
                setattr(cls, name, getattr(Likelihood, name))

    # Subclasses name their own parameters, so only an open signature fits them all.
    @abstractmethod
    def log_density(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """`log_density(data, signal, **parameters)` of each cell.

        Terms that depend on the data alone may be left out, and no others.
        """

    def draw(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Optional: `draw(rng, signal, **parameters)` gives data, which speeds up the checks."""
        raise NotImplementedError

    def precision(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Optional: `precision(**parameters)` of each cell, if the density is a Gaussian's.

        The sources and the abundances are then drawn with no call of `log_density`.
        """
        raise NotImplementedError

    def slopes(self, data: np.ndarray, signal: np.ndarray, *_: Any, **parameters: Any) -> Any:
        """The log density's slope with respect to the signal, and minus its second derivative.

        They only guide proposals, so they need not be exact. By default they are differences.
        """
        step = _OF_RESIDUAL * np.abs(data - signal) + _OF_SIGNAL * np.abs(signal)
        step += 1e-9 * step.mean()
        here, near, far = (
            self.log_density(data, signal + times * step, **parameters) for times in range(3)
        )
        slope = (2.0 * near - 1.5 * here - 0.5 * far) / step
        curvature = (2.0 * near - here - far) / step**2
        # Laplace's density has no curvature to say how narrow it is.
        return slope, np.where(np.abs(curvature) < _STRAIGHT * slope**2, slope**2, curvature)

    def rough_sd(self, case: Case, signal: np.ndarray) -> np.ndarray:
        """Optional: a guess at each cell's sd, up to a factor, given a rough fit to the spectra.

        The search for spikes, the count of the sources and the starts then allow for it.
        """
        raise NotImplementedError


def gives(likelihood: Part, method: str) -> bool:
    """Whether it has its own version of one of the optional methods."""
    usual = getattr(Likelihood, method)
    return isinstance(likelihood, Likelihood) and getattr(type(likelihood), method) is not usual


def parameters_of(likelihood: Likelihood) -> tuple[str, ...]:
    """The names that its density takes after the data and the signal."""
    return _parameters_of(type(likelihood))


@functools.cache
def _parameters_of(cls: Any) -> tuple[str, ...]:
    named = list(inspect.signature(cls.log_density).parameters.values())[3:]
    return tuple(own.name for own in named if own.default is own.empty)
