"""Troubles of real data that `auto` must name or allow for, and things that only look like them."""

import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.analysis.result import Result
from gibbsframe.data.detector import find_hot_channels, find_steps
from gibbsframe.data.spikes import SUSPECT, find_outliers
from gibbsframe.parts.blanks import find_blanks

RUN = {"auto": True, "seed": 0, "chains": 2, "warmup": 80, "draws": 60, "jobs": 1}
BRIEF = {**RUN, "warmup": 10, "draws": 10}
SOURCES = gf.simulate(2, n_bands=150).sources
AMOUNTS = np.random.default_rng(0).dirichlet(np.ones(3), 24)


def mixed(amounts=AMOUNTS, sources=SOURCES, noise=0.003):
    clean = amounts @ sources
    return clean + np.random.default_rng(1).normal(0.0, noise, clean.shape)


@pytest.fixture
def situation(shared):
    def run(name, size=3, **settings):
        folder = shared / "faults" / "situations" / name
        truth = gf.read_known(folder / "true_abundances.csv").values
        result = gf.unmix(gf.read(folder / "data.csv"), size, **RUN | settings)
        found = result.abundances
        if "known_sources" not in settings:
            rows = ~np.isnan(found[:, 0])
            found = found[:, np.corrcoef(truth[rows].T, found[rows].T)[:3, 3:].argmax(axis=1)]
        return result, np.sqrt(np.nanmean((found - truth) ** 2))

    return run


def test_a_blank_is_named_and_has_no_composition(situation):
    result, error = situation("blank-row")
    assert error < 0.004 and "blank, with no composition: s20." in result._details
    assert result.labels[np.isnan(result.abundances[:, 0])].tolist() == ["s20"]
    assert "scale" not in result.draws and "empty mixture" not in result._details


def test_blanks_are_told_from_dim_spectra_and_from_the_foot_of_a_peak():
    factors = np.ones((24, 1))
    factors[[3, 7]] = 0.0
    find = find_blanks
    assert np.flatnonzero(find(mixed(AMOUNTS * factors) + 0.01)).tolist() == [3, 7]
    assert not find(mixed(AMOUNTS * (factors + 0.05))).any()
    assert not find(mixed(AMOUNTS * np.geomspace(1e-4, 1.0, 24)[:, None])).any()


def test_a_blank_among_free_amounts_stays_in_the_fit():
    amounts = np.random.default_rng(0).uniform(0.2, 1.5, (24, 3)) * (np.arange(24) > 0)[:, None]
    result = gf.unmix(mixed(amounts), 3, **RUN)
    assert "Free amounts" in result._details and "lank" not in result._details
    assert result.abundances[0].max() < 0.02


def test_a_hot_pixel_is_named_and_is_no_source(situation):
    result, error = situation("hot-pixel", None)
    assert len(result.names) == 3 and error < 0.004 and 1000.0 not in result.axis
    assert (
        "the signal at 1000 varies" in result._details
        and "--exclude 1000.0 1000.0" in result._details
    )


def test_hot_pixels_are_told_from_narrow_peaks():
    data, extra = mixed(), np.random.default_rng(2).uniform(0.0, 1.0, (24, 3))
    data[:, [0, 80, 81]] += extra
    assert find_hot_channels(data).tolist() == [0, 80, 81]
    assert gf.count_sources(data, jobs=1).n_sources == 3
    assert "--exclude 80.0 80.0" in gf.unmix(data, 3, **BRIEF | {"auto": False})._details
    lines = SOURCES + np.outer([2.0, 0.0, 0.5], np.arange(150) == 40)
    assert not find_hot_channels(mixed(sources=lines)).size


def test_codes_for_missing_values_are_named_in_a_narrow_table(situation):
    result, error = situation("missing-code")
    assert error < 0.06 and result.outliers.mixture.size == 6 and "s12 at Ti" in result._details


@pytest.mark.parametrize(
    "codes", [[-999.0], [-999.0, -888.0], [9999.0, 9999.0], [-1.23e34], [-1.0]]
)
def test_any_code_is_found(codes):
    data = np.abs(mixed()[:, ::15])
    assert not find_outliers(data, SUSPECT).rows.size
    data[np.arange(len(codes)), 4] = codes
    assert find_outliers(data, SUSPECT).rows.tolist() == list(range(len(codes)))


def test_a_strong_column_and_a_slight_dip_are_no_codes():
    data = np.abs(mixed()[:, ::15])
    data[:, 2], data[5, 0] = np.resize([5000.0, 6000.0], 24), -1e-4
    assert not find_outliers(data, SUSPECT).rows.size


def test_shade_is_a_fraction(situation, shared):
    known = gf.read_known(shared / "faults" / "situations" / "shade-endmember" / "known.csv")
    result, error = situation("shade-endmember", 4, known_sources=known)
    assert error < 0.008 and "fractions that sum to one" in result._details


def test_a_weak_standard_of_which_there_is_much_is_no_shade():
    per_mole = SOURCES / [[1.0], [1.0], [500.0]]
    assert "Free amounts" in gf.unmix(mixed(), 3, known_sources=per_mole, **BRIEF)._details


def test_a_dim_unknown_gets_a_scale(situation, shared):
    standards = gf.read(shared / "data" / "solvents" / "pure.csv")
    result, error = situation("dim-unknown", 13, known_sources=standards)
    assert error < 0.003 and result.mean("scale")[0] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(
    ("factor", "chosen"),
    [(1.0, "Amounts that sum to one"), (3.0, "A scale"), (1e-3, "Free amounts")],
)
def test_standards_judge_even_one_spectrum(factor, chosen):
    assert chosen in gf.unmix(factor * mixed()[:1], 3, known_sources=SOURCES, **BRIEF)._details


@pytest.mark.parametrize("jitter", [0.0, 0.01])
def test_solutes_in_a_dominant_solvent_are_not_called_fractions(jitter):
    rng = np.random.default_rng(0)
    solutes = rng.uniform(0.0, 0.02, (24, 2))
    amounts = np.column_stack([1.0 - solutes.sum(axis=1), solutes]) * rng.normal(1, jitter, (24, 1))
    said = gf.unmix(mixed(amounts, noise=1e-4), 3, **BRIEF)._details
    assert "as when a solvent prevails" in said and "are relative amounts" in said
    assert "are fractions" not in said and "--scale" not in said


def test_a_detector_step_is_named_and_no_drift_is_advised(situation):
    result, error = situation("detector-step")
    assert error < 0.04 and "a step between 990 and 1000" in result._details
    for settings in ({"auto": False}, {"drift": True}):
        said = situation("detector-step", **BRIEF | settings)[0].findings
        assert not any("--drift" in own.text for own in said if own.topic == "fit")


def test_a_step_is_told_from_a_noisy_band_and_from_noisier_stretches():
    rng, bands = np.random.default_rng(0), np.arange(100)
    noise = rng.standard_normal((20, 100))
    assert find_steps(noise + rng.normal(0, 20, (20, 1)) * (bands > 40)).tolist() == [40]
    assert not find_steps(noise * np.where(bands == 40, 20, 1)).size
    assert not find_steps(noise * np.where(bands > 40, 20, 1)).size


def test_advice_fits_the_trouble():
    def advice(data, size):
        said = gf.unmix(data, size, **RUN | {"auto": False})._findings
        return next(own.text for own in said if own.topic == "fit").partition("Try ")[2]

    rng = np.random.default_rng(0)
    assert advice(mixed(), 2).startswith("another source (-m 3)")
    assert advice(mixed(AMOUNTS * rng.uniform(0.7, 1.3, (24, 1))), 3) == "--scale."
    narrow = gf.simulate(2, n_bands=600).sources
    humps = rng.uniform(0.0, 0.5, (24, 3)) @ np.vander(np.linspace(0.0, 1.0, 600), 3).T
    assert "--drift" in advice(mixed(sources=narrow) + humps, 3)


def test_known_sources_are_not_advised_if_they_are_given():
    known = np.where([[True], [False], [False]], SOURCES + 0.2, np.nan)
    amounts = np.random.default_rng(0).dirichlet([9.0] * 3, 24)
    said = gf.unmix(mixed(amounts, SOURCES + 0.2), 3, known_sources=known, **BRIEF)._details
    assert "narrow this (--known-abundances, --pure-samples" in said


def test_a_negative_source_is_not_passed_off_as_a_spectrum():
    result = gf.unmix(mixed(), 3, **RUN)
    assert "no pure spectrum" not in result._details
    result.sources[1] -= result.sources[1].max()
    assert "'source 2' is negative at" in str(Result(result._contents))


@pytest.mark.filterwarnings("ignore")
def test_a_band_that_shifts_is_not_taken_for_spikes(shared):
    pytest.importorskip("spectrochempy_omnic")
    data = gf.read(shared / "formats" / "omnic" / "CO@Mo_Al2O3.SPG")
    result = gf.unmix(data, range=(1950, 2300), **BRIEF)
    assert "No spikes" in result._details and len(result.names) <= 5
    assert "Free amounts" in result._details


def test_low_counts_are_found_and_unmixed_as_counts(situation):
    result, error = situation("low-counts", "auto")
    assert result.settings["model"]["noise"] == "poisson" and len(result.names) == 3
    assert error < 0.047 and "has died" not in result._details
    assert not {"scale", "background"} & result.draws.keys()


@pytest.mark.parametrize(("name", "most"), [("sparse-ms", 0.004), ("species-table", 0.03)])
def test_noise_that_grows_with_the_signal_is_seen_for_what_it_is(situation, name, most):
    result, error = situation(name, "auto")
    assert result.settings["model"]["noise"].startswith("signal") and len(result.names) == 3
    assert error < most and "the residuals look like noise" in result._details
    assert "another source" not in result._details and not result.outliers.mixture.size


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Read each row as a spectrum")
@pytest.mark.parametrize("name", ["rat_tissues", "gcms_three"])
def test_measured_noise_that_grows_is_found(shared, name):
    result = gf.unmix(gf.read(shared / "data" / name / "mixtures.csv"), 3, **BRIEF)
    assert result.settings["model"]["noise"].startswith("signal")


def test_a_shift_from_the_standards_is_named(situation, shared):
    known = gf.read(shared / "faults/situations/shifted-standards/known.csv")
    result, _ = situation("shifted-standards", known_sources=known)
    assert "Do not rely" in str(result) and "shifted along the axis, by about 0." in str(result)
    assert "known_sources" not in str(result)
