"""Products of a few rows with the data matrix, from either side.

They add up in float64 whatever the data's type: residuals of clean data are small differences of
these sums, and BLAS would need a float64 copy. They take four rows of the data at a time, in
strips that stay in the first cache, and are fastest when those rows are long.
"""

import numpy as np

from gibbsframe.kernels.compilation import kernel, vector_kernel

_STRIP = 1024


@vector_kernel
def times_transpose(
    x: np.ndarray, weights: np.ndarray, data: np.ndarray, unit: float
) -> np.ndarray:
    """x diag(weights) dataᵀ / unit."""
    count, length = data.shape
    result, weighted = np.zeros((x.shape[0], count)), np.empty((x.shape[0], _STRIP))
    for first in range(0, length, _STRIP):
        last = min(first + _STRIP, length)
        for m in range(x.shape[0]):
            own, scale = x[m, first:last], weights[first:last]
            for j in range(own.size):
                weighted[m, j] = own[j] * scale[j] * (1.0 / unit)
        for i in range(0, count, 4):
            i1, i2, i3 = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
            y0, y1 = data[i, first:last], data[i1, first:last]
            y2, y3 = data[i2, first:last], data[i3, first:last]
            for m in range(x.shape[0]):
                t0 = t1 = t2 = t3 = 0.0
                for j in range(y0.size):
                    value = weighted[m, j]
                    t0 += value * y0[j]
                    t1 += value * y1[j]
                    t2 += value * y2[j]
                    t3 += value * y3[j]
                result[m, i] += t0
                result[m, i1] += t1 if i + 1 < count else 0.0
                result[m, i2] += t2 if i + 2 < count else 0.0
                result[m, i3] += t3 if i + 3 < count else 0.0
    return result


@vector_kernel
def times(x: np.ndarray, weights: np.ndarray, data: np.ndarray, unit: float) -> np.ndarray:
    """x diag(weights) data / unit."""
    count, length = data.shape
    result, inverse = np.zeros((x.shape[0], length)), 1.0 / unit
    for first in range(0, length, _STRIP):
        last = min(first + _STRIP, length)
        for i in range(0, count, 4):
            i1, i2, i3 = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
            y0, y1 = data[i, first:last], data[i1, first:last]
            y2, y3 = data[i2, first:last], data[i3, first:last]
            for m in range(x.shape[0]):
                w0 = x[m, i] * weights[i] * inverse
                w1 = x[m, i1] * weights[i1] * inverse if i + 1 < count else 0.0
                w2 = x[m, i2] * weights[i2] * inverse if i + 2 < count else 0.0
                w3 = x[m, i3] * weights[i3] * inverse if i + 3 < count else 0.0
                row = result[m, first:last]
                for j in range(row.size):
                    row[j] += w0 * y0[j] + w1 * y1[j] + w2 * y2[j] + w3 * y3[j]
    return result


@kernel
def add_cells(
    result: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    kept: np.ndarray,
    summed: np.ndarray,
) -> None:
    """Add to either product what some single cells of the data give it."""
    for cell in range(values.size):
        weighted = values[cell] * weights[summed[cell]]
        for m in range(x.shape[0]):
            result[m, kept[cell]] += x[m, summed[cell]] * weighted


@kernel
def at_cells(
    left: np.ndarray, right: np.ndarray, rows: np.ndarray, bands: np.ndarray
) -> np.ndarray:
    """Some single cells of leftᵀ right."""
    result = np.zeros(rows.size)
    for cell in range(rows.size):
        for m in range(left.shape[0]):
            result[cell] += left[m, rows[cell]] * right[m, bands[cell]]
    return result
