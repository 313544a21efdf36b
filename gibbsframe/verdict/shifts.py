"""Whether the residuals are those of spectra that lie off their sources along the axis."""

import numpy as np

from gibbsframe.core import registry
from gibbsframe.data.sampling import spread_of
from gibbsframe.results.contents import Contents
from gibbsframe.results.fit import ROUNDING
from gibbsframe.results.uncertainty.factors import channel_weights

# The shifts that are tried, in channels. They must take this share off the squared residuals.
_SIZES, _MOST_OF_IT = np.geomspace(0.01, 40.0, 24), 0.5
_MOST_MIXTURES, _LEAST_BANDS = 40, 30


def describe_shift(contents: Contents) -> str:
    """A sentence that names it, or none. A small shift leaves the slope of the fit behind."""
    from scipy.interpolate import CubicSpline

    case, axis = contents.case, contents.axis
    if axis.size < _LEAST_BANDS or contents.fit.lack_of_fit < ROUNDING or not case.has_order:
        return ""
    weights, places = channel_weights(contents), np.arange(axis.size)
    data = case.survey.values[spread_of(len(case.survey.values), _MOST_MIXTURES)] * weights
    curves = CubicSpline(places, contents.means["sources"], axis=1)

    def squares(shift: float) -> np.ndarray:
        sources = curves(np.clip(places - shift, 0, places[-1])) * weights
        return np.sum((data - data @ np.linalg.pinv(sources) @ sources) ** 2, axis=1)

    shifts = np.concatenate([[0.0], _SIZES, -_SIZES])
    left = np.array([squares(own) for own in shifts])
    if not left.min(axis=0).sum() < (1.0 - _MOST_OF_IT) * left[0].sum():
        return ""
    found = shifts[left.argmin(axis=0)] * np.median(np.diff(axis))
    low, middle, high = np.quantile(found, [0.1, 0.5, 0.9])
    size = f"about {middle:.2g}" if low * high > 0.0 else f"up to {max(-low, high):.2g} either way"
    cure = (
        "add --part shift"
        if "shift" in registry.registered("part")
        else "install the plugin 'shift'"
    )
    return (
        f"The residuals look like the slope of the fit: the spectra are shifted along the axis, by "
        f"{f'{size} {contents.notes.axis_unit}'.rstrip()}. Recalibrate the axis, or {cure}."
    )
