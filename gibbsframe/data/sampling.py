"""Small, whole samples of data that are large or have gaps."""

import math

import numpy as np


def spread_of(count: int, most: int) -> np.ndarray:
    """All `count` places or, if they are too many, up to `most` of them, in order.

    Steps of the golden ratio do not line up with an image's rows, or with replicates.
    """
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def bridged(values: np.ndarray) -> np.ndarray:
    """A float64 copy of some spectra, with straight lines across their gaps."""
    whole, bands = np.array(values, dtype=float), np.arange(values.shape[1])
    for row, gap in zip(whole, np.isnan(whole), strict=True):
        if gap.any():
            row[gap] = np.interp(bands[gap], bands[~gap], row[~gap]) if not gap.all() else 0.0
    return whole
