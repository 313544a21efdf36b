import numpy as np
import pytest
from gibbsframe_minimum_volume import MinimumVolume
from scipy import stats

import gibbsframe as gf
from gibbsframe import testing


class Drawn(MinimumVolume):
    """With the exact draws that the checks need. By rejection, they suit only a tiny matrix."""

    def draw(self, rng, size):
        rows, columns = size
        wishart = stats.wishart(self.freedom + rows - 1, np.eye(rows) / self.floor)
        while True:
            roots = np.linalg.cholesky(np.linalg.inv(wishart.rvs(20, rng)))
            x = roots @ rng.standard_normal((20, rows, columns))
            x *= np.sign(x[:, :1])  # the density is blind to the sign of a column
            if (kept := x[x.min(axis=(1, 2)) > 0.0]).size:
                return kept[0]

    def component_names(self):
        return ("first", "second")


def test_its_density_and_gradient_are_those_of_a_matrix_t():
    assert {"gradient", "joint draws"} <= set(testing.check_prior(Drawn(5.0, 2.0)).ran)


@pytest.mark.slow
def test_the_sweep_is_invariant():
    assert testing.check_invariance(Drawn(5.0), shape=(4, 4))


def test_it_finds_the_corners_that_no_mixture_reaches():
    rng = np.random.default_rng(0)
    sources = 1.0 + gf.simulate(0, n_bands=40).sources  # whose floor leaves the corners open
    amounts = rng.dirichlet(np.ones(3), 200)
    amounts = amounts[amounts.max(axis=1) < 0.8]
    data = rng.normal(amounts @ sources, 0.002)
    run = {"seed": 0, "chains": 2, "warmup": 100, "draws": 50, "jobs": 1}
    result = gf.unmix(data, 3, prior="minimum-volume", **run)
    assert gf.compare(result, sources, amounts).rmse_abundances < 0.02


@pytest.mark.slow
def test_it_converges_by_default():
    assert gf.unmix(gf.simulate(0, n_bands=150).data, 3, prior="minimum-volume", seed=1).converged
