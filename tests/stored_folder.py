"""Reads a folder of `tests/stored`, given the script of cases that wrote it."""

import runpy
from pathlib import Path

import numpy as np


def read_cases(folder, script):
    """The script's names, and by a case's name its data and settings, and its expected arrays."""
    cases = runpy.run_path(str(Path(__file__).with_name(script)))

    def case(name):
        kind, settings = cases["CASES"][name]
        return cases["spectra"](np.load(folder / "data.npz")[kind]), {**cases["RUN"], **settings}

    def expected_of(name):
        with np.load(folder / "expected.npz") as file:
            return {key.partition("/")[2]: file[key] for key in file if key.startswith(f"{name}/")}

    return cases, case, expected_of
