import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import gibbsframe as gf
from gibbsframe.cli import main

SHORT = ("--chains", 2, "--draws", 12, "--warmup", 6, "--jobs", 1)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def save_csv():
    def save(path, values, axis, labels):
        with open(path, "w", newline="", encoding="utf-8") as file:
            rows = ([label, *row] for label, row in zip(labels, values, strict=True))
            csv.writer(file).writerows([["sample", *axis], *rows])
        return path

    return save


@pytest.fixture(scope="session")
def truth():
    return gf.simulate(1, snr=30, n_sources=2, n_mixtures=8, n_bands=60, abundances="dirichlet")


@pytest.fixture(scope="session")
def spectra(tmp_path_factory, save_csv, truth):
    path = tmp_path_factory.mktemp("input") / "spectra.csv"
    return save_csv(path, truth.data.values, range(400, 460), [f"s{n}" for n in range(8)])


@pytest.fixture(scope="session")
def finished(tmp_path_factory, spectra):
    """The folder of a whole run, pictures included. Tests that change it use `earlier`."""
    folder = tmp_path_factory.mktemp("finished")
    words = ["unmix", spectra, "-m", 2, "-o", folder, "--seed", 5, "--quiet", *SHORT]
    assert main(list(map(str, words))) == 0
    return folder


@pytest.fixture
def earlier(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "out"))


@pytest.fixture
def command(capsys, monkeypatch, finished):
    """Runs the command in this process, without the pictures, which take most of the time."""
    for name in ("plates.write_overview", "page.write_report"):
        monkeypatch.setattr(f"gibbsframe.report.{name}", lambda *_, **__: None)

    def run(*words):
        capsys.readouterr()
        return Outcome(main(list(map(str, words))), *capsys.readouterr())

    return run


@pytest.fixture
def unmix(command, spectra, tmp_path):
    """A short run into `tmp_path / "out"`. A flag that is given again overrides the first."""
    return lambda *flags, data=spectra: command(
        "unmix", data, "-m", 2, "-o", tmp_path / "out", *SHORT, *flags
    )


@pytest.fixture(scope="session")
def snapshot():
    return lambda folder: {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def start():
    """Starts the command as a process of its own, which ends with the test."""
    processes = []

    def run(*words, env=(), **options):
        root = str(Path(gf.__file__).parents[1])
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        process = subprocess.Popen(
            [sys.executable, "-m", "gibbsframe", *map(str, words)],
            env={**os.environ, "PYTHONPATH": root, **dict(env)},
            **options,
        )
        processes.append(process)
        return process

    yield run
    for process in processes:
        with process:
            process.kill()
