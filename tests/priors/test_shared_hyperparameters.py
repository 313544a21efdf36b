"""A hyperparameter with one value for all components."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing


@attrs.frozen
class Weibull(gf.Prior):
    power: float | gf.Prior = gf.hyperparameter(gf.Gamma(12.0, 10.0), shared=True)
    width: float | gf.Prior = gf.hyperparameter(gf.Gamma(6.0, 6.0))

    def log_density(self, x, power, width):
        return np.log(power / width) + (power - 1) * np.log(x / width) - (x / width) ** power

    def draw(self, rng, size, power, width):
        return width * rng.weibull(power, size)


def test_it_is_one_number_in_a_run_a_file_and_the_report(truth, quick, tmp_path):
    result = gf.unmix(truth.data, 3, prior=Weibull(), **quick)
    result.save(tmp_path / "result.nc")
    for own in (result, gf.load(tmp_path / "result.nc")):
        assert own.draws["source_power"].shape == (2, 30)
        assert own.draws["source_width"].shape == (2, 30, 3)
        assert own.sd("source_power") > 0 and own.to_xarray()["source_power"].ndim == 0
    gf.write_report(result, tmp_path / "report.html")


def test_it_reaches_new_spectra_as_a_prior_of_the_amounts(truth, quick):
    result = gf.unmix(truth.data, 3, abundance_prior=Weibull(), **quick)
    assert np.isfinite(gf.apply(result, truth.data[:2], jobs=1).abundances).all()


def test_its_step_is_invariant():
    assert testing.check_prior(Weibull())
    assert testing.check_acceptance(Weibull(), step="source_hyperparameters")


@pytest.mark.slow
def test_the_whole_sweep_is_invariant():
    assert testing.check_invariance(Weibull())
