"""Default runs on the reference simulation and on measured data."""

import numpy as np
import pytest

import gibbsframe as gf


def holds(band, truth, order):
    lower, upper = (limit[:, list(order)] for limit in band)
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr", "most_sources", "most_abundances"), [(20, 0.02, 0.01), (40, 0.001, 0.01)]
)
def test_the_reference_simulation(snr, most_sources, most_abundances):
    rows = []
    for seed in range(20):
        truth = gf.simulate(seed, snr=snr)
        result = gf.unmix(truth.data, 3, seed=seed, chains=1, warmup=150, draws=150, jobs=1)
        errors = gf.compare(result, truth.sources, truth.abundances)
        covered = holds(result.ambiguity("abundances"), truth.abundances, errors.order)
        rows.append((errors.nmse_sources, errors.nmse_abundances, covered))
    sources, abundances, covered = np.transpose(rows)
    assert sources.mean() <= most_sources and covered.mean() >= 0.9
    # The median, because where sources' peaks happen to overlap the exact posterior is itself ten
    # times further off. Those sets put the mean above 0.01; docs/figures.md gives it.
    assert np.median(abundances) <= most_abundances


@pytest.mark.slow
def test_clean_data_converge_by_default_but_not_on_the_papers_schedule():
    data = gf.simulate(0, snr=40).data
    ours = gf.unmix(data, 3, seed=0)
    assert ours.converged
    assert not gf.unmix(
        data, 3, seed=0, schedule="paper", draws=ours.draws["sources"].shape[1]
    ).converged


@pytest.mark.parametrize(
    ("options", "most"), [({"pure_samples": True}, 0.006), ({"background": True}, 0.010)]
)
def test_carbs(shared, options, most):
    folder = shared / "data" / "carbs"
    data, sources = gf.read(folder / "mixtures.csv"), gf.read(folder / "true_sources.csv").values
    result = gf.unmix(data, "auto", seed=0, chains=2, draws=400, jobs=1, **options)
    truth = gf.read_known(folder / "true_abundances.csv").values
    assert gf.compare(result, sources, truth).rmse_abundances <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "options"),
    [
        ("carbs/mixtures.csv", 3, {}),
        ("carbs/mixtures.csv", 3, {"background": True}),
        ("uvvis_kinetics/mixtures.csv", 3, {"range": (300, 500)}),
        ("raman_reaction/mixtures.csv", 4, {}),
        ("samson/cube.npy", 3, {"scale": True}),
        ("raman_emulsion/map.npz", 4, {}),
    ],
)
def test_measured_data_converge_by_default(shared, name, size, options):
    assert gf.unmix(gf.read(shared / "data" / name), size, seed=0, **options).converged


def test_a_source_that_has_died_out_does_not_win_over_the_real_ones():
    """In this much noise some starts lose a source, which has the higher density but less mass."""
    for seed in range(4):
        truth = gf.simulate(seed, snr=10, abundances="no-pure-sample")
        result = gf.unmix(truth.data, 3, seed=seed, chains=2, warmup=180, draws=50, jobs=1)
        assert gf.compare(result, truth.sources).spectral_angle < 20
