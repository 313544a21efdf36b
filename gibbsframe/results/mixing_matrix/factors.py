"""One solution of a fit, with all that bears on how its sources may be mixed."""

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np

from gibbsframe.data.misfit import Leftover

# The weight of the sum to one, beside that of the strongest source.
_CLOSURE = 10.0


class Limits(NamedTuple):
    """(n, M) combinations of the amounts, which should stay in a range, give or take an `sd`."""

    values: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    sd: np.ndarray


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Factors:
    """Attributes:
    data: Some mixtures, (n, L), with no gaps, in units of each channel's noise.
    sources: The chains' mean, (M, L), in the same units.
    peaks: The same without any background, in the data's units.
    spread: At (m, k), the sd of the share of source k in source m among the chains' draws.
    is_free: Whether each source may change, as a known one may not.
    is_closed: Whether the amounts of the data sum to one, with no scale.
    allowed: At (m, k), whether the model lets source m take in some of source k.
    """

    data: np.ndarray
    sources: np.ndarray
    peaks: np.ndarray
    spread: np.ndarray
    is_free: np.ndarray
    is_closed: bool
    allowed: Any = True

    @functools.cached_property
    def amounts(self) -> np.ndarray:
        """By least squares, (n, M). The chains' own are cut off at zero, which looks like zeros."""
        return (self.data @ self.sources.T + self._closure) @ self.covariance

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """Of a mixture's amounts, under noise of variance 1."""
        return inverse_of(self.sources @ self.sources.T + self._closure)

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        return self.data - self.amounts @ self.sources

    @functools.cached_property
    def leftover(self) -> Leftover:
        return Leftover.of_mixtures(self.residuals, int(self.is_free.sum()))

    @property
    def _closure(self) -> float:
        return _CLOSURE**2 * np.sum(self.sources**2, axis=1).max() if self.is_closed else 0.0


def inverse_of(gram: np.ndarray) -> np.ndarray:
    """Of a Gram matrix, which a source that has died or is a blank can make singular."""
    sizes = np.diag(gram)
    return np.linalg.inv(gram + np.diag(1e-10 * sizes + 1e-20 * sizes.max() + 1e-200))
