"""The abstract conditional sampler."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gibbsframe.core.state import State


class ConditionalSampler(ABC):
    """Updates some variables given the rest, leaving the target distribution invariant.

    A subclass names the variables it `writes` and the values it `reads` (class attributes or
    properties, each a tuple of names), and defines `update`. It keeps nothing on `self` between
    calls: step sizes and the like live in `state.tuning`.
    """

    if TYPE_CHECKING:

        @property
        def reads(self) -> tuple[str, ...]: ...
        @property
        def writes(self) -> tuple[str, ...]: ...

    else:
        reads = ()
        writes = ()

    @abstractmethod
    def update(self, state: State, rng: np.random.Generator) -> Mapping[str, float] | None:
        """Assign new values, as `state[name] = array`, using no randomness but `rng`.

        May return figures such as `{"acceptance": 0.4}`; their means are reported.
        """

    def log_density(self, state: State) -> float | None:
        """Log density of the conditional that `update` aims at, up to a constant.

        Optional. `gibbsframe.testing` compares its changes with those of the joint density.
        """
        return None
