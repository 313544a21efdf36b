"""How wide the peaks of some spectra are."""

import numpy as np

from gibbsframe.data.survey import Survey

# The skew of second differences is 0.6 for a peak alone, 0 for a step, and below that for a dip.
_LEAST_SKEW = 0.25
# One or two lesser spikes are more likely the instrument's. Heights are shares of the spectrum's.
_TALL, _SLIGHT, _SEVERAL = 0.3, 0.01, 4


def peak_width(survey: Survey) -> float | None:
    """The typical full width at half height, in bands, or None if no peak shows.

    It is the shortest lag at which the mean spectrum's second differences have a maximum of
    power for their lag (Lindeberg's choice of a scale). A slope or a baseline hardly changes it.
    """
    weights = survey.mixture_sd**-2 / np.sum(survey.mixture_sd**-2)
    curve = weights @ survey.values
    variance = survey.band_sd**2 * np.sum((weights * survey.mixture_sd) ** 2)
    lags = np.unique(np.geomspace(1, max(curve.size / 3, 1), 40).astype(int))
    if lags.size < 3:
        return None
    bends = [-_stencil(curve, lag, -2.0) for lag in lags]
    power = np.array([bend @ bend for bend in bends])
    noise = np.array([np.sum(_stencil(variance, lag, 4.0)) for lag in lags])
    surplus = np.where(power > 2.0 * noise, power - noise, 0.0) / lags
    for at in np.flatnonzero(surplus[:-1] > surplus[1:]):
        is_top = at == 0 or surplus[at] >= surplus[at - 1]
        # At half the lag, peaks that crowd each other still stand apart.
        finer = bends[np.searchsorted(lags, lags[at] / 2)]
        is_upward = np.sum(finer**3) > _LEAST_SKEW * np.sum(np.abs(finer) ** 3)
        if is_top and is_upward and _are_peaks(0.5 * bends[at] / np.abs(curve).max()):
            return float(lags[at])
    return None


def _stencil(x: np.ndarray, lag: int, middle: float) -> np.ndarray:
    return x[: -2 * lag] + middle * x[lag:-lag] + x[2 * lag :]


def _are_peaks(heights: np.ndarray) -> bool:
    """Whether they are either tall or several."""
    tallest = heights.max()
    count = np.sum(np.diff((heights > 0.2 * tallest).astype(int), prepend=0) == 1)
    return bool(tallest > (_SLIGHT if count >= _SEVERAL else _TALL))
