"""The two products with the data that a sweep needs.

They add up in float64 whatever the data's type: residuals of clean data are small differences of
these sums, and BLAS would need a float64 copy. Taking four rows at a time keeps the short side
of the product in registers.
"""

import numpy as np

from gibbsframe.kernels.compilation import vector_kernel


@vector_kernel
def project_rows(data: np.ndarray, x: np.ndarray, weights: np.ndarray, unit: float) -> np.ndarray:
    """x diag(weights) dataᵀ / unit: (M, L) and (N, L) to (M, N)."""
    count, bands = data.shape
    weighted = x * (weights / unit)
    result = np.empty((x.shape[0], count))
    for i in range(0, count, 4):
        i1, i2, i3 = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
        for m in range(x.shape[0]):
            t0 = t1 = t2 = t3 = 0.0
            for j in range(bands):
                value = weighted[m, j]
                t0 += value * data[i, j]
                t1 += value * data[i1, j]
                t2 += value * data[i2, j]
                t3 += value * data[i3, j]
            result[m, i3], result[m, i2], result[m, i1], result[m, i] = t3, t2, t1, t0
    return result


@vector_kernel
def project_bands(data: np.ndarray, x: np.ndarray, weights: np.ndarray, unit: float) -> np.ndarray:
    """x diag(weights) data / unit: (M, N) and (N, L) to (M, L)."""
    count, bands = data.shape
    result = np.zeros((x.shape[0], bands))
    whole = count - count % 4
    for i in range(0, whole, 4):
        y0, y1, y2, y3 = data[i], data[i + 1], data[i + 2], data[i + 3]
        for m in range(x.shape[0]):
            w0, w1 = x[m, i] * weights[i], x[m, i + 1] * weights[i + 1]
            w2, w3 = x[m, i + 2] * weights[i + 2], x[m, i + 3] * weights[i + 3]
            row = result[m]
            for j in range(bands):
                row[j] += w0 * y0[j] + w1 * y1[j] + w2 * y2[j] + w3 * y3[j]
    for i in range(whole, count):
        for m in range(x.shape[0]):
            w0 = x[m, i] * weights[i]
            for j in range(bands):
                result[m, j] += w0 * data[i, j]
    result /= unit
    return result
