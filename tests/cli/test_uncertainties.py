"""`--uncertainties`, from the file to the summary and on to new spectra."""

import json

import numpy as np
import pytest


@pytest.fixture
def sds(tmp_path, save_csv):
    def save(values):
        return save_csv(tmp_path / "sds.csv", values, range(400, 460), [f"s{n}" for n in range(8)])

    return save


def test_the_summary_gives_q_and_apply_takes_the_flag_too(unmix, command, sds, spectra, tmp_path):
    path = sds(np.full((8, 60), 0.02))
    done = unmix("--uncertainties", path)
    q = json.loads((tmp_path / "out" / "summary.json").read_text())["q"]
    assert q["expected"] == 8 * 60 - 2 * 60 - 8 and f"Q is {q['found']:,.0f}," in done.out
    new = ("apply", tmp_path / "out", spectra, "-o", tmp_path / "new", "--jobs", 1)
    assert "--uncertainties" in command(*new).err
    assert command(*new, "--uncertainties", path).status == 0


def test_bad_ones_are_refused(unmix, sds):
    values = np.full((8, 60), 0.02)
    assert "--absorbance would convert" in unmix("--uncertainties", sds(values), "--absorbance").err
    values[2, 0] = 0.0
    done = unmix("--uncertainties", sds(values))
    assert done.status and "'s2' at 400 is 0 (1 such in all)" in done.err
