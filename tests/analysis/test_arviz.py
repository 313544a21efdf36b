"""`to_arviz`: the likelihood of each cell against SciPy's, and what ArviZ makes of it."""

import sys
from pathlib import Path

import arviz as az
import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gibbsframe as gf
from gibbsframe.results.storage import compaction

pytestmark = [
    pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore:The chains disagree")
]

STORED = Path(__file__).parents[1] / "stored"
RUN = {"seed": 1, "chains": 2, "warmup": 60, "draws": 40, "jobs": 1}
TRUTH = gf.simulate(2, n_mixtures=12, n_bands=50, abundances="dirichlet")
CLEAN = 700.0 * TRUTH.abundances @ TRUTH.sources  # far from the state's unit
RNG = np.random.default_rng(0)
DATA = CLEAN + RNG.normal(0.0, 3.0, CLEAN.shape)
DATA[2, 5:9] = DATA[7] = np.nan
COUNTS = np.where(np.isnan(DATA), np.nan, RNG.poisson(CLEAN))
SDS = RNG.uniform(2.0, 4.0, CLEAN.shape)


@attrs.frozen
class Student(gf.Likelihood):
    lacking: float = 0.0

    def variables(self, data, n_sources):
        return {"width": gf.Variable("mixture", gf.Gamma(2.0, 50.0), unit=1)}

    def log_density(self, data, signal, width, uncertainties):
        sd = width * uncertainties
        return -2.5 * np.log1p(((data - signal) / sd) ** 2 / 4) + np.log(0.375 / sd) - self.lacking


@attrs.frozen
class Counted(gf.Likelihood):
    is_whole: bool = True
    support = "counts"

    def log_density(self, data, signal):
        mean = np.abs(signal) + 1e-9
        return stats.poisson.logpmf(data, mean) if self.is_whole else data * np.log(mean) - mean


@attrs.frozen
class Echo(gf.Part):
    """A transform, a term and a factor of the noise."""

    gain: float = 1.0

    def variables(self, data, n_sources):
        def echoed(signal, echo):
            return self.gain * signal + echo * np.roll(signal, 1, axis=1)

        pattern = np.linspace(1.0, 2.0, data.axis.size)
        return {
            "echo": gf.Variable((), gf.Gamma(2.0, 20.0)),
            "echoed": gf.Variable(("mixture", "band"), compute=echoed, effect="transforms signal"),
            "offset": gf.Variable("mixture", gf.Normal(0.0, 0.1), effect="adds to data"),
            "pattern": gf.Variable("band", known=pattern, effect="multiplies noise variance"),
        }


def product(draws):
    return draws["abundances"] @ draws["sources"]


def by_mixture(draws, mean):
    return stats.norm(mean, np.sqrt(draws["noise_variance"])[..., None])


def by_band(draws):
    return stats.norm(product(draws), np.sqrt(draws["noise_variance"])[:, :, None])


def cells(draws, name):
    return draws[name][..., None, None]


def growing(draws):
    x = np.maximum(product(draws), 0.0)
    variance = cells(draws, "noise_floor") ** 2 + cells(draws, "noise_gain") * x
    return stats.norm(product(draws), np.sqrt(variance + (cells(draws, "noise_share") * x) ** 2))


def drifting(draws):
    curves = gf.registered("part")["drift"]()._curves(np.arange(50.0))
    signal = draws["scale"][..., None] * product(draws)
    return by_mixture(draws, signal + draws["drift_weights"] @ curves)


def echoing(draws):
    x = product(draws)
    mean = x + cells(draws, "echo") * np.roll(x, 1, axis=-1) + draws["offset"][..., None]
    variance = draws["noise_variance"][..., None] * np.linspace(1.0, 2.0, 50)
    return stats.norm(mean, np.sqrt(variance))


# The data, the settings, and the distribution of the data given the draws.
CASES = {
    "mixture": (DATA, {}, lambda d: by_mixture(d, product(d))),
    "band": (DATA, {"noise": "band", "background": True, "smooth": True}, by_band),
    "shared": (DATA, {"noise": "shared", "abundance_prior": "gamma"}, by_band),
    "known": (
        DATA,
        {"known_sources": 700.0 * TRUTH.sources},
        lambda d: by_mixture(d, product(d)),
    ),
    "drift": (DATA, {"drift": True, "scale": True}, drifting),
    "part": (DATA, {"parts": [Echo()]}, echoing),
    "poisson": (COUNTS, {"noise": "poisson"}, lambda d: stats.poisson(product(d))),
    "signal": (DATA, {"noise": "signal:resolution=0"}, growing),
    "stated": (
        DATA,
        {"uncertainties": SDS},
        lambda d: stats.norm(product(d), cells(d, "noise_factor") * SDS),
    ),
    "own": (
        DATA,
        {"noise": Student(), "uncertainties": SDS},
        lambda d: stats.t(4, product(d), d["width"][..., None] * SDS),
    ),
    "own counts": (COUNTS, {"noise": Counted()}, lambda d: stats.poisson(product(d))),
}


def fit(data=DATA, size=3, **settings):
    return gf.unmix(data, size, **RUN | settings)


def reopened(result, tmp_path):
    result.save(tmp_path / "result.nc")
    return gf.load(tmp_path / "result.nc")


def log_likelihood(found):
    return found["log_likelihood"]["spectra"].values


@pytest.fixture(scope="module")
def plain():
    return fit(draws=300)


@pytest.mark.filterwarnings("error:The log_density")
@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_the_predictions_are_scipys(name, tmp_path):
    data, settings, law_of = CASES[name]
    result, is_present = fit(data, **settings), ~np.isnan(data)
    law, is_counted = law_of(result.draws), data is COUNTS
    expected = (law.logpmf if is_counted else law.logpdf)(data)[:, :, is_present]
    own = settings.get("parts", [settings["noise"]] if name.startswith("own") else [])
    for found in (result.to_arviz(), reopened(result, tmp_path).to_arviz(parts=own)):
        np.testing.assert_allclose(found["observed_data"]["spectra"], data[is_present], rtol=1e-6)
        np.testing.assert_allclose(log_likelihood(found), expected, atol=2e-3)
    predicted = np.zeros((2, 40, *data.shape))
    predicted[:, :, is_present] = found["posterior_predictive"]["spectra"]
    low, high = (law.cdf(predicted - step)[:, :, is_present] for step in (is_counted, 0))
    ranks = np.random.default_rng(1).uniform(low, high).ravel()
    assert stats.kstest(ranks, "uniform").statistic < 0.01  # two sds are 0.007


def test_arviz_finds_the_number_of_sources_and_draws_its_plots(plain):
    found = plain.to_arviz()
    table = az.compare({3: found, 2: fit(size=2).to_arviz()})
    assert table.index[0] == 3 and table["elpd_diff"][2] > 5 * table["dse"][2]
    # Each cell costs the entropy of the noise, and a little more for what was fitted.
    loo = az.loo(found)
    assert -0.4 < loo.elpd_loo / loo.n_data_points + stats.norm(0, 3.0).entropy() < 0.0
    assert len(az.summary(found, var_names="abundances")) == 11 * 3
    for own in (found, fit(COUNTS, noise="poisson").to_arviz()):
        az.plot_ppc(own, num_pp_samples=3)
        az.plot_loo_pit(own, y="spectra")
        az.plot_bpv(own, kind="t_stat")
    plt.close("all")


def test_predictions_follow_the_seed(plain):
    usual, same, other = (
        plain.to_arviz(seed=seed)["posterior_predictive"]["spectra"] for seed in (None, 1, 2)
    )
    assert usual.equals(same) and not usual.equals(other)


def test_mixing_after_the_run_leaves_the_likelihood_alone(tmp_path, monkeypatch):
    class Rough(gf.Part):
        def after_run(self, fit):
            fit.mix([1.3 * np.eye(3) - 0.1])  # which takes the sources below zero

    expected = log_likelihood(fit().to_arviz())
    for part in (Rough(), "mixing", "sharing"):
        result = fit(parts=[part])
        found = reopened(result, tmp_path).to_arviz()
        assert np.array_equal(found["posterior"]["sources"], result.draws["sources"])
        np.testing.assert_allclose(log_likelihood(found), expected)
    monkeypatch.setattr(compaction, "_DRAW_BYTES", 1000)
    monkeypatch.setattr(compaction, "_UNMIXED_BYTES", 1000)
    found = reopened(fit(parts=[Rough()], draws=300, keep_draws=False), tmp_path).to_arviz()
    assert log_likelihood(found).shape[:2] == (2, 100)
    assert log_likelihood(found).mean() == pytest.approx(expected.mean(), abs=0.02)


def test_the_memory_is_kept_to_and_the_attributes_say_how(plain):
    with pytest.warns(UserWarning, match="These are 2 of the 11 spectra"):
        found = plain.to_arviz(memory=1)
    assert 0.9e6 < sum(found[group].nbytes for group in found.groups()) < 1.02e6
    kept = found["posterior"].sizes["draw"]
    assert f"{kept} of the 300 draws" in found["posterior"].attrs["thinning"]
    assert "2 of the 11" in found.attrs["note"]
    whole = plain.to_arviz()["log_likelihood"]["spectra"]
    is_chosen = whole["cell_mixture"].isin(found["posterior"]["mixture"].values).values
    assert np.array_equal(log_likelihood(found)[:, -1], whole.values[:, -1, is_chosen])


def test_a_stored_file_says_that_it_is_thinned(plain, tmp_path):
    plain.save(tmp_path / "whole.nc")
    assert az.from_netcdf(tmp_path / "whole.nc").attrs["thinning"].startswith("Not thinned")
    fit(draws=64, memory=0.1).save(tmp_path / "thinned.nc")
    posterior = az.from_netcdf(tmp_path / "thinned.nc")["posterior"]
    assert posterior.attrs["thinning"].startswith("Thinned")
    assert posterior.attrs["draws_made"] == 64 > posterior.sizes["draw"]
    assert posterior.attrs["draw_spacing"] * posterior.sizes["draw"] == 64


def test_models_of_a_large_image_get_the_same_pixels(monkeypatch):
    monkeypatch.setattr("gibbsframe.results.fit._MOST_KEPT", 1000)
    rng = np.random.default_rng(3)
    image = rng.dirichlet(np.ones(3), (25, 25)) @ TRUTH.sources + rng.normal(0, 0.01, (25, 25, 50))
    image[0, :7] = 0.0
    results = fit(image, drift=True), fit(image, 2)
    assert not np.array_equal(*(own.fit.rows for own in results))
    with pytest.warns(UserWarning, match="300 of the 618 spectra"):
        three, two = (own.to_arviz() for own in results)
    assert three["observed_data"].equals(two["observed_data"])
    seen = three["observed_data"]["spectra"]
    places = seen["cell_mixture"].values, seen["cell_band"].values.astype(int)
    np.testing.assert_allclose(seen, image.reshape(-1, 50)[places], rtol=1e-6)
    assert log_likelihood(three).mean() == pytest.approx(-stats.norm(0, 0.01).entropy(), abs=0.05)


def test_models_that_leave_out_different_cells_can_be_matched():
    data = DATA.copy()
    data[4, 33] += 5000.0
    cleaned, narrow = fit(data, spikes=True), fit(data, range=(10, 49))
    with pytest.warns(UserWarning, match="has set cells aside.*against="):
        cleaned.to_arviz()
    first, second = cleaned.to_arviz(against=narrow), narrow.to_arviz(against=[cleaned, narrow])
    np.testing.assert_allclose(*(own["observed_data"]["spectra"] for own in (first, second)), 1e-6)
    assert log_likelihood(first).shape[2] == 11 * 40 - np.sum(cleaned.outliers.band >= 10)


def test_what_cannot_be_compared_is_refused(plain):
    brief = {"warmup": 2, "draws": 2}
    for other, why in (
        (fit(COUNTS, noise="poisson", **brief), "probability and other values a density"),
        (fit(baseline="poly", **brief), "different values"),
        (fit(DATA[:9], **brief), "different data"),
        ("plain", "takes results"),
    ):
        with pytest.raises(gf.InputError, match=why):
            plain.to_arviz(against=other)


def test_a_density_without_its_constants_is_noticed():
    with pytest.warns(UserWarning, match="does not add up to one"):
        found = fit(noise=Student(lacking=0.2), uncertainties=SDS, draws=4).to_arviz()
    assert "posterior_predictive" in found
    with pytest.warns(UserWarning, match="gives no posterior_predictive"):
        found = fit(COUNTS, noise=Counted(is_whole=False), draws=4).to_arviz()
    assert "posterior_predictive" not in found


def test_a_stored_result_asks_for_a_part_that_it_lacks(tmp_path):
    result = reopened(fit(parts=[Echo()]), tmp_path)
    with pytest.raises(gf.InputError, match=r"to_arviz needs the part 'Echo'.*Install.*parts="):
        result.to_arviz()
    with pytest.raises(gf.InputError, match="do not give the signal"):
        result.to_arviz(parts=[Echo(gain=1.2)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", sorted(STORED.rglob("*.nc")), ids=lambda path: path.stem)
def test_older_files_have_a_likelihood_too(path):
    result = gf.load(path)
    draws, data = dict(result.draws), np.full((result.labels.size, result.axis.size), np.nan)
    data[result.fit.rows] = result.fit.observed
    if path.stem == "pure-pixels":  # whose sources were drawn after the run
        draws["sources"] = result.sources
    mean = draws.get("scale", np.ones(1))[..., None] * product(draws)
    if path.stem == "drift":
        mean += draws["drift_weights"] @ gf.registered("part")["drift"]()._curves(result.axis)
    is_by_band = result.settings["model"]["noise"].startswith("band")
    sd = np.expand_dims(np.sqrt(draws["noise_variance"]), 2 if is_by_band else 3)
    expected = stats.norm.logpdf(data, mean, sd)[:, :, ~np.isnan(data)]
    np.testing.assert_allclose(log_likelihood(result.to_arviz(memory=50)), expected, atol=1e-8)


def test_it_says_how_to_get_arviz(plain, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install .*\[arviz\]"):
        plain.to_arviz()
