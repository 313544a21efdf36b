"""Amounts of which most are exactly zero."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.prior import Prior, hyperparameter


@attrs.frozen
class SpikeAndSlab(Prior):
    """Each entry is present with some `chance`, and is then exponential with the `rate`."""

    has_atoms = True

    chance: float | Prior = hyperparameter(0.5, "unit")
    rate: float | Prior = hyperparameter(1.0, "positive")

    def log_density(self, x: np.ndarray, chance: Any, rate: Any) -> np.ndarray:
        """At zero it is a mass."""
        return np.where(x > 0.0, np.log(chance * rate) - rate * x, np.log1p(-chance))

    def draw(self, rng: np.random.Generator, size: Any, chance: Any, rate: Any) -> np.ndarray:
        return (rng.random(size) < chance) * rng.exponential(1.0 / rate, size)
