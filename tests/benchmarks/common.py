"""What the benchmarks share: the public data, timing, and printing tables."""

import os
import platform
import time
import warnings
from pathlib import Path

import numpy as np

import gibbsframe as gf

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def read(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one axis has a known misprint
        return gf.read(DATA / name)


def carbs(most=1.1):
    """Data, sources and abundances of the rows whose fractions are all below `most`."""
    data = read("carbs/mixtures.csv")
    abundances = gf.read_known(DATA / "carbs/true_abundances.csv").values
    rows = abundances.max(axis=1) < most
    # The noise is uniform on [0, 1.92], so its mean is part of the best attainable sources.
    sources = read("carbs/true_sources.csv").values + 0.96
    return gf.Spectra(data.values[rows], data.axis, data.labels[rows]), sources, abundances[rows]


def image(side, bands, size=5):
    """A simulated float32 cube at about 30 dB, built a row at a time to spare memory."""
    rng = np.random.default_rng(0)
    sources = gf.simulate(0, n_sources=size, n_bands=bands, abundances="dirichlet").sources
    cube = np.empty((side, side, bands), np.float32)
    for line in cube:
        line[:] = rng.dirichlet(np.ones(size), side) @ sources + rng.normal(0, 0.005, line.shape)
    return cube


def timed(function, *args, **kwargs):
    began = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - began


def compile_kernels(**settings):
    gf.unmix(gf.simulate(0, n_bands=60).data, 3, seed=0, warmup=30, draws=20, jobs=1, **settings)


def heading(title, *columns):
    cpu = platform.processor() or platform.machine()
    print(f"\n{title} ({os.cpu_count()} cores, {cpu}, Python {platform.python_version()})\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    texts = (
        f"{c:,.0f}"
        if isinstance(c, float) and c >= 100
        else f"{c:.3g}"
        if isinstance(c, float)
        else str(c)
        for c in cells
    )
    print("| " + " | ".join(texts) + " |", flush=True)
