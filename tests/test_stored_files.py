"""Files written by each released format version must keep opening. Never rewrite them."""

import shutil
from pathlib import Path

import numpy as np

import gibbsframe as gf

STORED = Path(__file__).with_name("stored")
SETTINGS = {"background": True, "scale": True, "seed": 1, "chains": 2, "warmup": 30, "jobs": 1}


def test_a_result_of_version_1_opens_whole(tmp_path):
    result, expected = gf.load(STORED / "result-1.nc"), np.load(STORED / "expected-1.npz")
    assert set(result.draws) == set(expected.files) - {"data"}
    for name, draws in result.draws.items():
        np.testing.assert_array_equal(draws, expected[name])
        np.testing.assert_allclose(
            result.mean(name), draws[list(result.solutions[0])].mean(axis=(0, 1))
        )
    assert result.labels.tolist() == list("123456") and result.settings["run"]["seed"] == 1
    assert str(result).startswith("NOT CONVERGED")
    assert np.abs(gf.apply(result, expected["data"]).abundances - result.abundances).max() < 0.1
    gf.write_report(result, tmp_path / "report.html")


def test_a_checkpoint_of_version_1_goes_on(tmp_path):
    expected, path = np.load(STORED / "expected-1.npz"), tmp_path / "checkpoint.npz"
    shutil.copy(STORED / "checkpoint-1.npz", path)
    result = gf.unmix(expected["data"], 2, checkpoint=path, resume=True, draws=20, **SETTINGS)
    assert result.draws["sources"].shape[1] == 20
    np.testing.assert_allclose(result.draws["sources"][:, :10], expected["sources"], rtol=1e-9)
