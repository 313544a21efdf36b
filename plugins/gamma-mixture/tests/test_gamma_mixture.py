import numpy as np
import pytest
from gibbsframe_gamma_mixture import GammaMixture

import gibbsframe as gf
from gibbsframe import testing


@pytest.mark.slow
def test_it_passes_every_check():
    testing.check(GammaMixture())


def test_its_own_sampler_is_invariant_alone():
    testing.check_invariance(GammaMixture(), step="source_is_peak")


def test_it_tells_peaks_from_the_floor():
    truth = gf.simulate(0, snr=30, n_bands=300)
    result = gf.unmix(truth.data, 3, prior="gamma-mixture", seed=0, chains=2, warmup=100, draws=50)
    chance = result.mean("source_is_peak")[list(gf.compare(result, truth.sources).order)]
    assert np.mean(chance[truth.sources > 0.3]) > 0.9
    assert np.mean(chance[truth.sources < 0.005]) < 0.2
