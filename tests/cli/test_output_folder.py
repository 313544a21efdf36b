import errno
import re
import shutil

import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.cli import main


def test_results_are_not_overwritten_unasked(unmix, earlier, snapshot):
    before = snapshot(earlier)
    status, _, err = unmix()
    assert status == 2
    assert "--overwrite" in err
    assert snapshot(earlier) == before


def test_overwrite_removes_stale_files_and_no_others(unmix, earlier):
    for name in ("sources_peaks.csv", "notes.txt"):
        (earlier / name).write_text("old")
    assert unmix("--overwrite", "-m", 1).status == 0
    left = {path.name for path in earlier.iterdir()}
    assert "notes.txt" in left
    assert not {"sources_peaks.csv", "report.html"} & left
    assert not any(name.startswith(".") for name in left)
    assert len(gf.load(earlier / "result.nc").names) == 1


@pytest.mark.parametrize("flags", [("-m", 9), ("--format", "npy"), ("--chains", 0)])
def test_bad_input_spares_what_it_would_overwrite(unmix, earlier, snapshot, flags):
    before = snapshot(earlier)
    assert unmix("--overwrite", *flags).status == 2
    assert snapshot(earlier) == before


def test_a_refusal_after_the_first_checkpoint_undoes_it(unmix, earlier, snapshot, monkeypatch):
    def refuse(*_):
        raise gf.InputError("No workers.")

    monkeypatch.setattr("gibbsframe.running.driver.open_workers", refuse)
    before = snapshot(earlier)
    assert unmix("--overwrite").status == 2
    assert snapshot(earlier) == before


def test_resume_extends_a_finished_run_as_if_it_had_been_longer(unmix, earlier, tmp_path):
    assert unmix("--resume", "--draws", 20).status == 0
    assert unmix("--resume", "--draws", 20, "--seed", 5, "-o", tmp_path / "fresh").status == 0
    extended, fresh = (gf.load(folder / "result.nc") for folder in (earlier, tmp_path / "fresh"))
    assert extended.draws["sources"].shape[1] == 20
    np.testing.assert_array_equal(extended.draws["sources"], fresh.draws["sources"])


def test_resume_refuses_another_model_or_results_without_a_checkpoint(unmix, earlier, snapshot):
    before = snapshot(earlier)
    assert "Cannot resume" in unmix("--resume", "--prior", "exponential").err
    assert snapshot(earlier) == before
    (earlier / "checkpoint.npz").unlink()
    assert "no checkpoint" in unmix("--resume").err
    assert snapshot(earlier).items() < before.items()


def test_inputs_are_never_overwritten(unmix, earlier, spectra, snapshot):
    shutil.copy(spectra, earlier / "fit.csv")
    before = snapshot(earlier)
    assert "is an input" in unmix("--overwrite", data=earlier / "f*.csv").err
    assert "is an input" in unmix("--overwrite", "--known-sources", earlier / "sources.csv").err
    assert "both input and output" in unmix("--overwrite", data=earlier).err
    assert snapshot(earlier) == before


def test_an_unrelated_folder_is_fine(unmix, spectra, tmp_path):
    data = shutil.copy(spectra, tmp_path)
    assert unmix("-o", tmp_path, data=data).status == 0


@pytest.mark.parametrize("below", ["", "deeper"])
def test_a_file_is_no_output_folder(unmix, spectra, below):
    status, _, err = unmix("-o", spectra / below)
    assert status == 2
    assert err.startswith("error: Cannot write to")


def test_an_unwritable_folder_is_found_out_before_reading(unmix, monkeypatch, tmp_path):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert unmix().err.startswith(f"error: Cannot write to {tmp_path / 'out'}: read-only")
    assert not any(tmp_path.iterdir())


def test_two_cores_write_the_folder_that_one_does(finished, spectra, tmp_path, snapshot):
    words = ["unmix", spectra, "-m", 2, "-o", tmp_path, "--seed", 5, "--chains", 2, "--draws", 12]
    assert main([*map(str, words), "--warmup=6", "--jobs=2"]) == 0
    one, two = snapshot(finished), snapshot(tmp_path)
    assert one.keys() == two.keys()
    assert all(one[name] == two[name] for name in one if name.endswith((".csv", ".png")))
    pictures = [re.findall(rb"base64,[^\"]+", own["report.html"]) for own in (one, two)]
    assert pictures[0] == pictures[1] and len(pictures[0]) >= 4
