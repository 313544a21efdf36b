import functools
import json
import re

import numpy as np
import pandas as pd

import gibbsframe as gf
from gibbsframe.cli import main


def test_apply_writes_what_python_finds(command, finished, save_csv, truth, tmp_path):
    values = truth.data.values[:3].copy()
    values[1, 20:30] += 5.0
    values[2] = np.nan
    data = save_csv(tmp_path / "new.csv", values, range(400, 460), ["good", "odd", "empty"])
    folder = tmp_path / "new"
    status, out, _ = command("apply", finished, data, "-o", folder, "--seed", 3, "--jobs", 1)
    assert status == 0
    assert "NOT CONVERGED" in out.splitlines()[0]
    assert "do not explain 1 of the 3 spectra: odd." in out
    expected = gf.apply(gf.load(finished / "result.nc"), gf.read(data), seed=3, jobs=1)
    arrays = (expected.abundances, *expected.interval)
    for ending, array in zip(("", "_lower", "_upper"), arrays, strict=True):
        table = pd.read_csv(folder / f"abundances{ending}.csv", index_col="sample")
        np.testing.assert_allclose(table, array, rtol=1e-9)
    assert list(pd.read_csv(folder / "fit.csv")["flagged"]) == [0, 1, 0]
    assert json.loads((folder / "summary.json").read_text())["flagged"] == ["odd"]

    again = ("apply", finished / "result.nc", data, "-o", folder, "--jobs", 1)
    assert command(*again).status == 2
    assert command(*again, "--overwrite").status == 0


def test_apply_never_overwrites_a_fit(command, earlier, spectra, snapshot):
    before = snapshot(earlier)
    status, _, err = command("apply", earlier, spectra, "-o", earlier, "--overwrite")
    assert status == 2
    assert "holds a fit" in err
    assert snapshot(earlier) == before


def test_apply_refuses_another_axis_and_leaves_nothing(
    command, finished, save_csv, truth, tmp_path
):
    data = save_csv(tmp_path / "new.csv", truth.data.values, range(500, 560), "abcdefgh")
    status, _, err = command("apply", finished, data, "-o", tmp_path / "new")
    assert status == 2
    assert "same axis" in err
    assert not (tmp_path / "new").exists()


def test_demo_is_seeded_and_writes_only_when_asked(command, monkeypatch, tmp_path):
    short = functools.partial(gf.Run, chains=2, draws=20, warmup=60)
    monkeypatch.setattr("gibbsframe.cli.commands.demo.Run", short)
    monkeypatch.chdir(tmp_path)
    first = command("demo", "--jobs", 1).out
    assert not any(tmp_path.iterdir())
    error = re.search(r"NMSE of the sources +(\S+)", first)
    assert float(error[1]) < 0.1
    assert error[0] in command("demo", "--jobs", 1, "-o", "out").out
    assert gf.load("out/result.nc").sources.shape == (3, 1000)


def test_list_shows_every_component(command):
    out = command("list").out
    for kind in ("prior", "noise", "sampler", "schedule", "reader"):
        assert all(f"\n  {name} " in out for name in gf.registered(kind))
    assert re.search(r"shared +gibbsframe +One variance", out)


def test_version(command):
    status, out, _ = command("--version")
    assert status == 0
    assert re.fullmatch(r"gibbsframe \d+\.\d+\S*\n", out)


def test_apply_recalls_that_the_fit_converted_unmarked_transmittance(truth, tmp_path, capsys):
    np.save(data := str(tmp_path / "data.npy"), 10.0**-truth.data.values)
    fit = ["unmix", data, "-m", "3", "-o", str(tmp_path / "out"), "--absorbance", "--jobs=1"]
    assert main([*fit, "--draws=10", "--warmup=20"]) == 0
    for flags in ([], ["--absorbance"]):
        capsys.readouterr()
        new = ["apply", str(tmp_path / "out"), data, "-o", str(tmp_path / "new"), "--overwrite"]
        assert main([*new, *flags]) == 0
        assert ("give it here too" in capsys.readouterr().err) == (not flags)
