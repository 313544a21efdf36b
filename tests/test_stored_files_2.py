"""Files of format 2 must keep opening. Never rewrite them."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import gibbsframe as gf

STORED = Path(__file__).with_name("stored") / "options-2"
read_cases = runpy.run_path(str(Path(__file__).with_name("stored_folder.py")))["read_cases"]
cases, case, expected_of = read_cases(STORED, "stored_cases_2.py")
each_case = pytest.mark.parametrize("name", cases["CASES"])


def checkpointed(result):
    """The draws that a checkpoint fixes. Shares are drawn after the run, and keep the product."""
    draws = dict(result.draws)
    if any(part.startswith("sharing") for part in result.settings["model"]["parts"]):
        draws["product"] = draws.pop("abundances") @ draws.pop("sources")
    return draws


@each_case
def test_a_result_opens_whole(name, tmp_path):
    gf.load(STORED / f"{name}.nc").save(tmp_path / "again.nc")
    expected = expected_of(name)
    mean, lower, upper = expected.pop("applied")
    for result in map(gf.load, (STORED / f"{name}.nc", tmp_path / "again.nc")):
        np.testing.assert_equal(cases["held"](result), expected)
        assert result.band_names is None
    assert result._details.startswith("NOT CONVERGED")
    # Half of an interval is two sds, and some ten Monte Carlo errors of 200 draws.
    assert np.all(np.abs(gf.apply(result, case(name)[0]).abundances - mean) <= (upper - lower) / 2)


@each_case
def test_a_checkpoint_goes_on(name, tmp_path):
    (data, settings), path = case(name), shutil.copy(STORED / f"{name}.npz", tmp_path)
    same, longer = (
        gf.unmix(data, 2, checkpoint=path, resume=True, draws=draws, **settings)
        for draws in (cases["DRAWS"], 12)
    )
    stored = gf.load(STORED / f"{name}.nc")
    assert longer._contents.notes.draws == 12 and set(longer.draws) == set(stored.draws)
    assert longer.fit.lack_of_fit < 1.5 * stored.fit.lack_of_fit
    if name != "compact":  # whose draws are made again, by whatever samplers there are now
        found = checkpointed(same)
        for key, draws in checkpointed(stored).items():
            np.testing.assert_allclose(found[key], draws, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("stage", cases["STAGES"])
def test_a_run_that_stopped_before_its_draws_goes_on(stage, tmp_path):
    (data, settings), path = case("auto"), shutil.copy(STORED / cases["STAGES"][stage], tmp_path)
    result = gf.unmix(data, 2, checkpoint=path, resume=True, draws=cases["DRAWS"], **settings)
    whole = gf.load(STORED / "auto.nc")
    assert result.settings["model"] == whole.settings["model"] | {"uncertainties": None}
    assert result.fit.lack_of_fit == pytest.approx(whole.fit.lack_of_fit, rel=0.2)


def test_summaries_change_their_keys_only_with_their_version():
    stored = json.loads((STORED / "summaries.json").read_text())
    for name, version in (("unmix", 2), ("apply", 1)):  # each of which then gained "settled"
        kind = f"gibbsframe {name} summary"
        stored[f"{kind} {version + 1}"] = sorted([*stored[f"{kind} {version}"], "settled"])
    latest = "gibbsframe unmix summary 3"
    stored[latest] = sorted([*stored[latest], "q", "verdict"])
    result = gf.load(STORED / "auto.nc")
    for kind, keys in cases["summary_keys"](result, gf.apply(result, case("auto")[0])).items():
        assert keys == stored[kind], "store the keys of a new version beside these"
