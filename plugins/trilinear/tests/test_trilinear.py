from pathlib import Path

import numpy as np
import pytest
from gibbsframe_trilinear import Trilinear

import gibbsframe as gf
from gibbsframe import testing

SHARED = Path(__file__).resolve().parents[4] / "shared"
RUN = {"seed": 1, "chains": 2, "warmup": 150, "draws": 150, "jobs": 1}
RNG = np.random.default_rng(0)
AMOUNTS = RNG.dirichlet(np.full(3, 3.0), 12)


def bands(count, middles):
    return np.exp(-0.5 * ((np.linspace(0, 1, count) - np.array(middles)[:, None]) / 0.2) ** 2)


def cube(columns=(0.6, 0.25, 0.8)):
    values = np.einsum("nm,mr,mc->nrc", AMOUNTS, bands(20, [0.3, 0.5, 0.7]), bands(12, columns))
    values = np.random.default_rng(1).normal(values, 0.003)
    values[:, range(12), range(12)] = values[3, 15, 2] = np.nan  # as where scatter is cut out
    return values


def test_it_passes_every_check():
    testing.check("trilinear:shape=4x2", model=gf.Model(abundance_prior=gf.Dirichlet()))


@pytest.mark.slow
def test_it_passes_every_check_under_counts():
    testing.check(Trilinear((4, 2)), model=gf.Model(noise="poisson"), missing=True)


def test_the_answer_is_unique_and_is_said_to_be(tmp_path):
    result = gf.unmix(cube(), 3, parts=["trilinear:shape=20x12"], error_bars=True, **RUN)
    order = np.argsort(result.mean("row_profiles").argmax(axis=1))
    assert np.abs(result.abundances[:, order] - AMOUNTS).max() < 0.015
    assert np.diff(result.ambiguity("abundances"), axis=0).mean() < 0.02
    lower, upper = (own[:, order] for own in result.error_bars("abundances"))
    assert np.mean((lower <= AMOUNTS) & (upper >= AMOUNTS)) > 0.85
    said = " ".join(finding.text for finding in result.findings)
    assert "The data determine the answer" in said and "prior, rather than" not in said
    result.save(tmp_path / "result.nc")
    new = gf.apply(gf.load(tmp_path / "result.nc"), cube()[:2], jobs=1)
    assert np.abs(new.abundances - result.abundances[:2]).max() < 0.005


def test_a_table_of_unfolded_landscapes_gives_the_same_as_their_cube():
    brief = {**RUN, "warmup": 5, "draws": 5, "parts": ["trilinear:shape=20x12"]}
    table = gf.Spectra(cube().reshape(12, -1), np.tile(np.arange(200, 212), 20))
    assert np.array_equal(gf.unmix(table, 3, **brief).sources, gf.unmix(cube(), 3, **brief).sources)


def test_sources_that_share_a_profile_are_not_called_unique():
    result = gf.unmix(cube((0.6, 0.6, 0.2)), 3, parts=["trilinear:shape=20x12"], **RUN)
    assert "Do not rely" in str(result) and "cannot tell them apart" in str(result)


@pytest.mark.parametrize(
    ("part", "complaint"),
    [("trilinear:shape=12x20x2", "as 65x24"), ("trilinear:shape=19x12", r"need \(N, 19, 12\)")],
)
def test_a_wrong_shape_is_named(part, complaint):
    with pytest.raises(gf.InputError, match=complaint):
        gf.unmix(cube(), 3, parts=[part])


@pytest.mark.slow
def test_measured_landscapes():
    folder = SHARED / "data" / "dorrit_fluorescence"
    if not folder.is_dir():
        pytest.skip("the public spectra are not in ../shared")
    truth = gf.read_known(folder / "true_abundances.csv").values
    values = np.load(folder / "landscapes.npz")["values"]
    result = gf.unmix(values, 4, parts=["trilinear:shape=65x24"], quick=True, seed=1)
    # The sine of the angle to a true profile is its relative error after a scale.
    true, found = (own / np.linalg.norm(own, axis=0) for own in (truth, result.abundances))
    assert np.sqrt(1.0 - (true.T @ found).max(axis=1) ** 2).mean() < 0.125  # TensorLy's is 0.6
    assert np.diff(result.ambiguity("abundances"), axis=0).mean() < 0.03
