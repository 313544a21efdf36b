"""A log-normal prior: the smallest gibbsframe plugin."""

import attrs
import numpy as np

import gibbsframe as gf


@gf.register("prior", "lognormal")
@attrs.frozen
class LogNormal(gf.Prior):
    """Entries whose logarithm is normal, with the mean `location` and the sd `spread`."""

    location: float | gf.Prior = gf.hyperparameter(gf.Normal(0.0, 2.0))
    spread: float | gf.Prior = gf.hyperparameter(gf.Gamma(4.0, 4.0))

    def log_density(self, x: np.ndarray, location: np.ndarray, spread: np.ndarray) -> np.ndarray:
        logs = np.log(x)
        return -0.5 * ((logs - location) / spread) ** 2 - logs - np.log(spread)
