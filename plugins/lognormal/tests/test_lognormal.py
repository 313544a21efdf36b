from gibbsframe_lognormal import LogNormal

import gibbsframe as gf
from gibbsframe import testing


def test_it_passes_every_check():
    testing.check(LogNormal())


def test_it_unmixes_by_name():
    truth = gf.simulate(0, snr=30, n_bands=300)
    result = gf.unmix(truth.data, 3, prior="lognormal", seed=0, chains=2, warmup=100, draws=50)
    assert result.draws["source_spread"].shape == (2, 50, 3)
    assert gf.compare(result, truth.sources).spectral_angle < 5
