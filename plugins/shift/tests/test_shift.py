from pathlib import Path

import numpy as np
import pytest
from gibbsframe_shift import ShiftSampler, shifted

import gibbsframe as gf
from gibbsframe import testing

SHARED = Path(__file__).resolve().parents[4] / "shared"
RUN = {"seed": 1, "chains": 2, "warmup": 100, "draws": 100, "jobs": 1}
AXIS = np.linspace(0.0, 100.0, 120)
KNOWN = np.full((3, 8), np.nan)
KNOWN[0] = 1.0 + np.sin(np.arange(8))


def peaks(axis):
    return np.exp(-0.5 * ((axis[..., None, :] - np.c_[[30.0, 45.0, 70.0]]) / 3.0) ** 2)


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public spectra are not in ../shared")
    return SHARED


@pytest.mark.parametrize("axis", [AXIS, AXIS[::-1], 100.0 * (AXIS / 100.0) ** 1.3], ids=range(3))
def test_a_peak_moves_along_any_axis(axis):
    shifts = np.array([0.0, 0.37, -4.2])
    wanted = peaks(axis - shifts[:, None])[range(3), range(3)]
    assert np.abs(shifted(peaks(axis), shifts, axis) - wanted).max() < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("known", [None, KNOWN], ids=["blind", "known"])
def test_it_passes_every_check(known):
    testing.check("shift:reach=1", model=gf.Model(prior=gf.Gamma(0.8, 1.0), known_sources=known))


@pytest.mark.parametrize("known", [None, KNOWN], ids=["blind", "known"])
def test_its_step_is_right_and_the_check_would_see_it_wrong(known, monkeypatch):
    model = gf.Model(prior=gf.Gamma(0.8, 1.0), parts=["shift:reach=1"], known_sources=known)
    testing.check_invariance(model, step="shift", samples=80)
    monkeypatch.setattr(ShiftSampler, "_log_densities", lambda _, state: state["mixture_terms"])
    with pytest.raises(AssertionError, match="'shift' is too"):
        testing.check_invariance(model, step="shift", samples=80)


def test_shifts_are_found_without_known_sources_and_are_named_without_the_part():
    rng = np.random.default_rng(0)
    amounts, shifts = rng.dirichlet(np.ones(3), 12), rng.normal(0.0, 0.7, 12)
    shifts -= shifts.mean()
    values = np.einsum("nm,nml->nl", amounts, peaks(AXIS - shifts[:, None]))
    data = gf.Spectra(rng.normal(values, 0.003), AXIS)
    result = gf.unmix(data, 3, parts=["shift"], **RUN)
    assert np.abs(result.mean("shift") - shifts).max() < 0.05 and result.fit.lack_of_fit < 3
    assert "shifted along the axis" not in str(result)
    assert "shifted along the axis, by up to" in str(gf.unmix(data, 3, **RUN))
    new = gf.apply(result, data[:2], jobs=1)
    assert np.abs(new.variables["shift"] - shifts[:2]).max() < 0.05


def test_standards_that_lie_off_the_samples(shared):
    folder = shared / "faults" / "situations" / "shifted-standards"
    data, truth = gf.read(folder / "data.csv"), gf.read_known(folder / "true_abundances.csv").values
    known = gf.read(folder / "known.csv")
    result = gf.unmix(data, 3, known_sources=known, parts=["shift"], auto=True, **RUN)
    lower, upper = result.error_bars("abundances")
    assert np.sqrt(np.mean((result.abundances - truth) ** 2)) < 0.005
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85
    assert result.mean("shift").mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_shift_of_many_channels_in_diffraction(shared):
    data, known = (
        gf.read(shared / "data/minerals_xrd" / f"{k}.csv") for k in ("mixtures", "standards")
    )
    result = gf.unmix(data, 7, known_sources=known, parts=["shift"], quick=True, seed=1)
    assert result.mean("shift").mean() == pytest.approx(-0.22, abs=0.02)


def test_columns_with_no_order_are_refused():
    data = gf.Spectra(np.ones((4, 3)) + np.eye(4, 3), band_names=["Al", "Fe", "Zn"])
    with pytest.raises(gf.InputError, match="rise or fall throughout"):
        gf.unmix(data, 2, parts=["shift"])
