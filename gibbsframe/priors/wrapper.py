"""The base of priors that build sources out of another prior's values."""

from abc import abstractmethod
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.prior import Prior, as_prior
from gibbsframe.priors.gamma import Gamma
from gibbsframe.samplers.layout import Layout


@attrs.frozen
class Wrapper(Prior):
    """`prior` describes the non-negative coefficients; the wrapper adds to their layout."""

    prior: Prior = attrs.field(factory=Gamma, converter=as_prior)

    def log_density(self, x: np.ndarray, **hyperparameters: Any) -> np.ndarray:
        return self.prior.log_density(x, **hyperparameters)

    @abstractmethod
    def _extend(self, layout: Layout, data: Any, n_sources: int) -> Layout:
        """The layout with this wrapper's part added."""
