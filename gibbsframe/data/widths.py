"""How wide the peaks of some spectra are."""

import numpy as np

from gibbsframe.data.survey import Survey

# Wiggles with less than this share of the strongest scale's power are not the peaks.
_LEAST_SHARE = 0.15
# The skew of second differences is 0.6 for a peak alone, 0 for a step, and below that for a dip.
_LEAST_SKEW = 0.25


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

    def stencil(x: np.ndarray, lag: int, middle: float) -> np.ndarray:
        return x[: -2 * lag] + middle * x[lag:-lag] + x[2 * lag :]

    bends = [-stencil(curve, lag, -2.0) for lag in lags]
    power = np.array([bend @ bend for bend in bends])
    noise = np.array([np.sum(stencil(variance, lag, 4.0)) for lag in lags])
    surplus = np.where(power > 2.0 * noise, power - noise, 0.0) / lags
    is_top = surplus >= np.append(surplus[1:], np.inf)
    is_upward = [np.sum(bend**3) > _LEAST_SKEW * np.sum(np.abs(bend) ** 3) for bend in bends]
    found = lags[is_top & is_upward & (surplus > _LEAST_SHARE * surplus.max())]
    return float(found[0]) if found.size else None
