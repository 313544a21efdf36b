"""A prior that prefers the sources which enclose the data most tightly."""

import attrs
import numpy as np

import gibbsframe as gf


@gf.register("prior", "minimum-volume")
@attrs.frozen
class MinimumVolume(gf.Prior):
    """Sources whose density falls as a power of the volume that they span.

    It is a matrix t distribution, held to non-negative values. The power grows with the number of
    channels, which offsets the room that wider sources have, and by `freedom` beyond that.
    `floor` keeps the density finite where sources coincide.
    """

    couples_entries = True

    freedom: float = attrs.field(default=2.0, validator=attrs.validators.gt(0))
    floor: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return -0.5 * self._power(x) * np.linalg.slogdet(self._gram(x))[1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return -self._power(x) * np.linalg.inv(self._gram(x)) @ x

    def _power(self, x: np.ndarray) -> float:
        return self.freedom + sum(x.shape) - 1

    def _gram(self, x: np.ndarray) -> np.ndarray:
        return x @ x.T + self.floor * np.eye(len(x))
