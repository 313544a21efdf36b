"""Likelihoods other than the plain Gaussian: a researcher's own, and the built-in ones."""

import attrs
import numpy as np
import pytest
from scipy import stats

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.kernels import densities

RUN = {"seed": 1, "chains": 2, "warmup": 80, "draws": 80, "jobs": 1}
BRIEF = {**RUN, "warmup": 8, "draws": 8}
TRUTH = gf.simulate(2, n_mixtures=16, n_bands=80, abundances="dirichlet")
CLEAN = TRUTH.abundances @ TRUTH.sources
RNG = np.random.default_rng(0)
SDS = 0.002 * 100 ** RNG.random(CLEAN.shape)
UNEVEN = CLEAN + 2.0 * SDS * RNG.standard_normal(CLEAN.shape)
COUNTS = RNG.poisson(30 * CLEAN).astype(float)
LABELS = [f"s{row}" for row in range(1, 17)]


@attrs.frozen
class Student(gf.Likelihood):
    def variables(self, data, n_sources):
        return {"width": gf.Variable((), gf.Gamma(2.0, 5.0), unit=1)}

    def log_density(self, data, signal, width):
        return -2.0 * np.log1p(((data - signal) / width) ** 2 / 3.0) - np.log(width)


def misfit(result, clean=CLEAN):
    return np.sqrt(np.mean((result.fit.fitted - clean) ** 2))


def labelled(values):
    return gf.Spectra(values, 100.0 + np.arange(values.shape[1]), LABELS[: len(values)])


@pytest.fixture(scope="module")
def stated():
    return gf.unmix(labelled(UNEVEN), 3, uncertainties=SDS, error_bars=True, **RUN)


def test_the_gaussian_is_a_likelihood_like_any_other():
    assert gf.registered("likelihood") == gf.registered("noise")
    assert all(issubclass(cls, gf.Likelihood) for cls in gf.registered("likelihood").values())
    found = gf.registered("likelihood")["band"]().log_density(1.0, 0.2, noise_variance=4.0)
    assert found - 0.5 * np.log(2 * np.pi) == pytest.approx(stats.norm.logpdf(1.0, 0.2, 2.0))


def test_a_density_alone_gives_a_fit_with_error_bars_that_can_be_applied(tmp_path):
    data = CLEAN + 0.01 * np.random.default_rng(1).standard_t(1.5, CLEAN.shape)
    result = gf.unmix(data, 3, noise=Student(), error_bars=True, **RUN)
    assert misfit(result) < 0.6 * misfit(gf.unmix(data, 3, **RUN))
    assert result.figures["shear"]["acceptance"] > 0.1
    assert "cosmic" not in result._details and not result.fit.flagged.any()
    order = gf.compare(result, TRUTH.sources).order
    lower, upper = (own[:, order] for own in result.error_bars("abundances"))
    assert np.mean((lower <= TRUTH.abundances) & (TRUTH.abundances <= upper)) > 0.85
    result.save(tmp_path / "result.nc")
    loaded = gf.load(tmp_path / "result.nc")
    assert str(loaded) == str(result) and np.array_equal(loaded.fit.noise, result.fit.noise)
    new = gf.apply(loaded, data[:4], parts=[Student()], jobs=1)
    assert np.abs(new.abundances - result.abundances[:4]).max() < 0.01 and not new.flagged.any()
    gf.write_report(loaded, tmp_path / "report.html")
    assert "width" in (tmp_path / "report.html").read_text()


def test_the_checks_find_a_density_that_forgets_its_normalisation():
    class Forgetful(Student):
        def log_density(self, data, signal, width):
            return super().log_density(data, signal, width) + np.log(width)

    testing.check_invariance(Student(), step="width", samples=60)
    with pytest.raises(AssertionError, match="'width' is too high"):
        testing.check_invariance(Forgetful(), step="width", samples=60)


@pytest.mark.slow
@pytest.mark.parametrize("support", ["real", "positive", "counts"])
def test_a_density_alone_passes_every_check(support):
    densities_ = {
        "real": lambda data, signal: -np.abs(data - signal) / 0.3,
        "positive": lambda data, signal: stats.gamma.logpdf(data, 5.0, scale=(signal + 0.1) / 5),
        "counts": lambda data, signal: stats.nbinom.logpmf(data, 4, 4 / (4 + signal)),
    }

    class Own(gf.Likelihood):
        def log_density(self, data, signal):
            return densities_[self.support](data, signal)

    Own.support = support
    testing.check(Own(), missing=True)


def test_a_subclass_with_another_density_loses_the_shortcuts_of_its_parent():
    class Laplace(gf.registered("likelihood")["uncertainties"]):
        def log_density(self, data, signal, uncertainties, noise_factor):
            return -np.abs(data - signal) / (noise_factor * uncertainties) - np.log(noise_factor)

    assert Laplace.precision is gf.Likelihood.precision and Laplace.draw is gf.Likelihood.draw
    assert "Factor" not in str(gf.build_schedule(UNEVEN, 3, noise=Laplace(), uncertainties=SDS))


def test_the_compiled_densities_are_those_of_scipy():
    signal = 10 ** np.linspace(-6, 7, 500)
    data = np.random.default_rng(0).poisson(signal + 1.0).astype(float)
    found = gf.registered("likelihood")["poisson"]().log_density(data, signal)
    wanted = data * np.log(signal + densities.LEAST_MEAN) - signal
    assert np.allclose(found, wanted, 1e-13, 1e-11)
    noise = gf.registered("likelihood")["signal"](resolution=0)
    found = noise.log_density(data, signal, 0.5, 2.0, 0.1) - 0.5 * np.log(2 * np.pi)
    sd = np.sqrt(0.25 + 2.0 * signal + 0.01 * signal**2)
    assert np.allclose(found, stats.norm.logpdf(data, signal, sd), 1e-12)


def test_uncertainties_weigh_each_cell_and_their_factor_is_learnt(stated):
    assert misfit(stated) < 0.3 * misfit(gf.unmix(UNEVEN, 3, **RUN))
    assert stated.mean("noise_factor") == pytest.approx(2.0, rel=0.1)
    found, expected = stated._contents.notes.q
    assert found == pytest.approx(np.sum(((UNEVEN - stated.fit.fitted) / SDS) ** 2), rel=1e-4)
    assert expected == 16 * 80 - 3 * 80 - 2 * 16
    assert f"Q is {found:,.0f}, and 1,008 is expected." in str(stated)
    assert "the residuals look like noise" in stated._details


def test_uncertainties_follow_the_cells_that_are_left_out():
    data, sds = UNEVEN.copy(), SDS.copy()
    data[2], data[5, 7], sds[5, 7], sds[:, :10] = 0.0, np.nan, np.nan, 0.0
    data[7, 30] = sds[7, 30] = np.nan
    cropped = gf.unmix(data, 3, uncertainties=sds, range=(10, 79), **BRIEF)
    kept = np.delete(data, 2, 0)[:, 10:], np.delete(sds, 2, 0)[:, 10:]
    alone = gf.unmix(kept[0], 3, uncertainties=kept[1], **BRIEF)
    assert np.allclose(cropped.sources, alone.sources)


def test_new_spectra_need_their_own_uncertainties(stated):
    new = gf.apply(stated, labelled(UNEVEN[:3]), uncertainties=SDS[:3], jobs=1)
    assert np.abs(new.abundances - stated.abundances[:3]).max() < 0.01
    with pytest.raises(gf.InputError, match="Give them with --uncertainties"):
        gf.apply(stated, labelled(UNEVEN[:3]), jobs=1)


def test_a_run_resumes_exactly_on_any_workers_and_not_with_other_uncertainties(tmp_path):
    run = {**BRIEF, "checkpoint": tmp_path / "checkpoint.npz", "resume": True}
    gf.unmix(COUNTS, 3, noise="poisson", **run)
    resumed = gf.unmix(COUNTS, 3, noise="poisson", **run | {"draws": 12})
    whole = gf.unmix(COUNTS, 3, noise="poisson", **BRIEF | {"draws": 12, "jobs": 2})
    assert np.array_equal(resumed.draws["sources"], whole.draws["sources"])
    run["checkpoint"] = tmp_path / "other.npz"
    gf.unmix(UNEVEN, 3, uncertainties=SDS, **run)
    with pytest.raises(gf.InputError, match=r"Cannot resume.*uncertainties"):
        gf.unmix(UNEVEN, 3, uncertainties=SDS[::-1], **run)


def with_cell(values, value):
    values = values.copy()
    values[3, 5] = value
    return labelled(values)


@pytest.mark.parametrize(
    ("data", "settings", "complaint"),
    [
        (with_cell(COUNTS, -1), {"noise": "poisson"}, "'s4' at 105 is -1 "),
        (with_cell(COUNTS, 2.5), {"noise": "poisson"}, "'s4' at 105 is 2.5 "),
        (labelled(UNEVEN), {"uncertainties": with_cell(SDS, 0)}, "'s4' at 105 is 0 "),
        (labelled(UNEVEN), {"uncertainties": with_cell(SDS, -2)}, "'s4' at 105 is -2 "),
        (labelled(UNEVEN), {"uncertainties": with_cell(SDS, np.inf)}, "'s4' at 105 is inf "),
        (labelled(UNEVEN), {"uncertainties": with_cell(SDS, np.nan)}, "'s4' at 105 is missing "),
        (labelled(UNEVEN), {"uncertainties": SDS[:15]}, r"\(15, 80\).*'s16' at 100 has none"),
        (labelled(UNEVEN), {"uncertainties": SDS[:, 1:]}, "'s1' at 179 has none"),
        (labelled(UNEVEN), {"uncertainties": labelled(SDS)[::-1]}, "number 1 is 's16' in the unc"),
        (UNEVEN, {"uncertainties": SDS, "noise": "band"}, "'band' has no use for --uncertainties"),
        (UNEVEN, {"noise": "uncertainties"}, "Give them with --uncertainties"),
        (COUNTS, {"noise": "poisson", "abundance_prior": "unimodal"}, "needs Gaussian noise"),
        (COUNTS, {"noise": "poisson", "samplers": {"sources": "exact"}}, "not Gaussian"),
        (COUNTS, {"noise": "poisson", "schedule": "paper"}, "not Gaussian"),
    ],
)
def test_what_does_not_suit_a_likelihood_is_named(data, settings, complaint):
    with pytest.raises(gf.InputError, match=complaint):
        gf.unmix(data, 3, **settings, **BRIEF)


def test_a_malformed_likelihood_is_blamed():
    class Undeclared(gf.Likelihood):
        def log_density(self, data, signal, width):
            return -((data - signal) ** 2) / width

    class Summed(gf.Likelihood):
        def log_density(self, data, signal):
            return -np.sum((data - signal) ** 2)

    class Heavy(gf.registered("likelihood")["mixture"]):
        def log_density(self, data, signal, noise_variance):
            return -np.abs(data - signal) / noise_variance

    for cls, complaint in (
        (Undeclared, "takes 'width'"),
        (Summed, "a value for each cell"),
        (Heavy, "Derive that from gibbsframe.Likelihood"),
    ):
        with pytest.raises(gf.InputError, match=complaint):
            gf.build_schedule(CLEAN, 3, noise=cls())


def test_a_large_image_is_refused_at_once_with_the_size_that_would_do():
    cube = np.ones((200, 200, 50), np.float32)
    with pytest.raises(gf.InputError, match=r"--memory 256 .* at most 31250 of the spectra"):
        gf.unmix(cube, 3, noise="poisson", spikes=True)


def test_counts_that_scatter_too_much_are_not_to_be_relied_on():
    assert "Do not rely" in str(gf.unmix(8 * COUNTS, 3, noise="poisson", **RUN))
    sound = gf.unmix(COUNTS, 3, noise="poisson", **RUN)
    assert not sound._contents.notes.cautions and misfit(sound, 30 * CLEAN) < 1.5


def test_the_law_of_noise_that_grows_is_learnt():
    mean = 1000.0 * CLEAN
    sd = np.sqrt(4.0 * mean + (0.1 * mean) ** 2)
    result = gf.unmix(np.random.default_rng(2).normal(mean, sd), 3, noise="signal", **RUN)
    for name, value in (("noise_gain", 4.0), ("noise_share", 0.1)):
        assert abs(result.mean(name) - value) < 4.0 * result.sd(name) < value


@pytest.mark.parametrize(
    ("kind", "noise"), [("counts", "poisson"), ("scaled", "signal"), ("even", "mixture")]
)
def test_auto_finds_the_noise_and_counts_under_it(kind, noise):
    rng = np.random.default_rng(3)
    mean = 200.0 * rng.dirichlet(np.ones(3), 40) @ rng.gamma(0.3, 1.0, (3, 60))
    data = {
        "counts": rng.poisson(mean),
        "scaled": rng.normal(mean, 0.03 * mean + 0.01),
        "even": np.round(rng.normal(mean + 20, 3.0)),
    }[kind]
    result = gf.unmix(data, auto=True, **BRIEF)
    assert result.settings["model"]["noise"].startswith(noise) and len(result.names) == 3
    assert not result.outliers.mixture.size


def test_a_spike_is_judged_by_the_noise_of_its_own_cell():
    rng, quiet = np.random.default_rng(4), (10, 55)
    sds = np.where(rng.random(CLEAN.shape) < 0.2, 0.1, 0.003)
    data, sds[quiet] = rng.normal(CLEAN, sds), 0.003
    data[quiet] = CLEAN[quiet] + 0.07  # which is less than the noise of a fifth of the cells
    found = gf.unmix(data, 3, uncertainties=sds, spikes=True, **RUN).outliers
    assert list(zip(*(own[found.probability > 0.5] for own in found[:2]), strict=True)) == [quiet]


@pytest.mark.parametrize(
    "settings", [{"abundance_prior": "unimodal"}, {"samplers": {"sources": "slice"}}], ids=str
)
def test_auto_keeps_gaussian_noise_for_what_needs_it(settings):
    result = gf.unmix(COUNTS, 3, auto=True, **settings, **BRIEF)
    assert "noise_variance" in result.draws
