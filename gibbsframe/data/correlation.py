"""What correlated noise does to an estimate that assumes it to be white."""

import numpy as np

from gibbsframe.data.survey import pooled


def variance_inflation(residuals: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """For each filter over the bands, the variance of its output over that under white noise.

    That is the residuals' power at the frequencies which the filter passes, and at least 1.
    """
    power = np.sum(np.abs(np.fft.fft(residuals)) ** 2, axis=0)
    # The fit has taken some of the noise at just those frequencies, so their neighbours help out.
    power = pooled(power, 4)
    passed = np.abs(np.fft.fft(filters)) ** 2
    return np.maximum(passed @ power / (passed.sum(axis=1) * power.mean() + 1e-300), 1.0)
