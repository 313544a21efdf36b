"""Fast kernels against the obvious NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from gibbsframe.kernels import products, splines, sums, warp
from gibbsframe.kernels.compilation import readonly


@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (8, 1030), (2051, 3)])
def test_products_of_float32_data_keep_float64_accuracy(shape):
    rng = np.random.default_rng(0)
    data = readonly(rng.standard_normal(shape), np.float32)
    for kernel, matrix in ((products.times, data), (products.times_transpose, data.T)):
        x, weights = readonly(rng.random((3, len(matrix)))), readonly(rng.random(len(matrix)))
        expected = (x * weights) @ matrix.astype(float) / 7
        np.testing.assert_allclose(kernel(x, weights, data, 7.0), expected, rtol=1e-10, atol=1e-13)


@given(st.lists(st.floats(1e-300, 1e300), min_size=1, max_size=20), st.integers(1, 200))
def test_sum_of_logs(values, copies):
    x = np.tile(values, copies)
    assert sums.sum_of_logs(x) == pytest.approx(np.log(x).sum(), rel=1e-12, abs=1e-9)


def test_the_spline_basis_is_scipys():
    knots = np.arange(-3, 9) * 8.0
    expected = BSpline.design_matrix(np.arange(41.0), knots, 3).toarray().T
    np.testing.assert_allclose(splines.dense(splines.spline_basis(41, 8)), expected, atol=1e-14)


@given(st.floats(-200, 3), st.floats(-30, 30), st.floats(-4, 1))
def test_a_warped_shift_is_undone_by_its_opposite_and_knows_its_slope(exponent, shift, width):
    def moved(x, by):
        new, log_slope = warp.shift_rows(*(readonly([[v]]) for v in (x, by * 10**width, 10**width)))
        return new[0, 0], log_slope

    x = 10.0**exponent
    there, log_slope = moved(x, shift)
    back, log_slope_back = moved(there, -shift)
    assert there > 0 and back == pytest.approx(x, rel=1e-9)
    assert log_slope + log_slope_back == pytest.approx(0, abs=1e-8)
    slope = (moved(x * (1 + 1e-6), shift)[0] - moved(x * (1 - 1e-6), shift)[0]) / (2e-6 * x)
    assert np.log(slope) == pytest.approx(log_slope, abs=1e-5)
