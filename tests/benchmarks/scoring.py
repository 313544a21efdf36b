"""The measures of amounts whose unit is unknown, as those of measured mixtures are."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

# Reference values are themselves uncertain, by this share of their root mean square.
SLACK = 0.02


class Score(NamedTuple):
    """`cover` is the share of true amounts in the error bars, whose `width` is relative."""

    error: float
    cover: float
    width: float


def matched(found, truth):
    """For each true profile: the column found for it, the factor that fits, and the error left."""
    sizes = np.linalg.norm(found, axis=0) + 1e-300
    cosines = (truth / np.linalg.norm(truth, axis=0)).T @ (found / sizes)
    errors = np.sqrt(np.maximum(1.0 - cosines**2, 0.0))
    own, columns = linear_sum_assignment(errors)
    factors = cosines[own, columns] * np.linalg.norm(truth, axis=0) / sizes[columns]
    return columns, factors, errors[own, columns]


def profile_error(found, truth):
    """The mean relative error of the true profiles, each matched to one found and scaled."""
    return float(matched(found, truth)[2].mean())


def score(result, truth):
    """With a scale, the truth may be fractions or amounts, so the better of the two counts."""
    rows = ~np.isnan(result.abundances[:, 0])
    views = [np.array([result.abundances, *result.error_bars("abundances")])]
    if "scale" in result.draws:
        views.append(views[0] * result.mean("scale")[:, None])
    return min(_score(*view[:, rows], truth[rows]) for view in views)


def _score(mean, lower, upper, truth):
    columns, factors, errors = matched(mean, truth)
    lower, upper = lower[:, columns] * factors, upper[:, columns] * factors
    size = np.sqrt(np.mean(truth**2, axis=0))
    is_inside = (lower - SLACK * size <= truth) & (truth <= upper + SLACK * size)
    return Score(errors.mean(), is_inside.mean(), np.mean((upper - lower) / size))


def percent_inside(limits, truth):
    return 100.0 * np.mean((limits[0] <= truth) & (truth <= limits[1]))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))
