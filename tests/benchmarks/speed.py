"""Where a sweep's time goes, and how it scales. Every figure is a ratio within this run."""

import argparse
import subprocess
import sys
import time
import timeit

import attrs
import numba
import numpy as np
from common import carbs, compile_kernels, heading, image, read, row, timed
from peers import mcr_runs

import gibbsframe as gf
from gibbsframe.data.preprocessing import prepare
from gibbsframe.kernels import variates
from gibbsframe.model.wiring import wire
from gibbsframe.running import chain
from gibbsframe.running.spectral import planning
from gibbsframe.running.spectral.recording import SpectralRecorder
from gibbsframe.running.workers import local


def sweeper(data, size, warmup, **settings):
    """A function that makes and records some draws of a warmed-up chain, as a run does."""
    prepared = prepare(data)
    posterior = wire(gf.Model(**settings), prepared, size)
    start = planning.begin(posterior, prepared, gf.Run(seed=0, chains=1))
    first = start.chains[0]
    shared = (
        posterior,
        SpectralRecorder.of(posterior, posterior.state(first.variables), prepared, 200),
    )
    batch = chain.Batch(first, "", warmup, warmup, start.annealing)
    ready = attrs.evolve(chain.advance(shared, batch, local.carry_on)[0], done=1)
    stride = 1 if data.values.size < 10**5 else 2**20
    return lambda n: chain.advance(shared, chain.Batch(ready, "", n, 0, (), stride), local.carry_on)


def per_call(function, count):
    return min(timeit.repeat(lambda: function(count), number=1, repeat=5)) / count


def compiled_share(sweeps, count=2000):
    """The share of the time inside kernels, less a microsecond for each call."""
    inside, calls, entered = 0.0, 0, []

    def clocked(kernel):
        def call(*arguments):
            nonlocal inside, calls
            began = time.perf_counter()
            result = kernel(*arguments)
            inside, calls = inside + time.perf_counter() - began, calls + 1
            return result

        return call

    whole = per_call(sweeps, count)
    for name, module in list(sys.modules.items()):
        for key, value in list(vars(module).items()) if name.startswith("gibbsframe.") else ():
            if isinstance(value, numba.core.dispatcher.Dispatcher):
                entered.append((module, key, value))
                setattr(module, key, clocked(value))
    best = np.inf
    for _ in range(5):
        inside, calls = 0.0, 0
        sweeps(count)
        best = min(best, (inside - 1e-6 * calls) / count)
    for module, key, value in entered:
        setattr(module, key, value)
    return best / whole, whole


@attrs.frozen
class DensityOnlyGamma(gf.Gamma):
    def log_density(self, x, shape, rate):
        return super().log_density(x, shape, rate)


def small():
    heading("The reference simulation", "measure", "value")
    data, rng = gf.simulate(0).data, np.random.default_rng(0)
    share, seconds = compiled_share(sweeper(data, 3, 200))
    row("a recorded sweep (µs)", seconds * 1e6)
    row("Python's share of it (%)", 100 * (1 - share))
    generic = per_call(sweeper(data, 3, 100, prior=DensityOnlyGamma()), 50)
    row("a sweep with a density-only prior, against the built-in one", generic / seconds)
    direct = numba.njit(lambda generator: generator.random())
    ours = lambda: variates.opened(variates.stream(rng))  # noqa: E731
    for name, call in (("a Generator", lambda: direct(rng)), ("a stream of four words", ours)):
        row(f"handing {name} to a kernel (µs)", min(timeit.repeat(call, number=1000)) * 1e3)
    one, two = (timed(gf.unmix, data, 3, seed=0, draws=3000, jobs=jobs)[1] for jobs in (1, 2))
    row(f"two cores against one, on a run of {one:.0f} s", one / two)
    sugars = carbs()[0]
    turns = [
        (timed(gf.unmix, sugars, 3, seed=seed)[1], timed(list, mcr_runs(sugars.values, 3))[1])
        for seed in range(1, 6)
    ]
    own, peer = np.median(turns, axis=0)
    row(f"a converged unmix of carbs ({own:.1f} s) against pyMCR's four starts", own / peer)
    demo = [sys.executable, "-m", "gibbsframe", "demo"]
    row("the demo (s)", min(timed(subprocess.run, demo, capture_output=True)[1] for _ in range(3)))


def images():
    columns = ("sweep (ms)", "two BLAS products (ms)", "ratio", "ratio to float64 BLAS")
    heading("Sweeps on float32 images", "data", *columns)
    samson = read("samson/cube.npy")
    for name, make, size, settings in (
        ("samson", lambda: samson, 3, {}),
        ("samson --scale", lambda: samson, 3, {"scale": True}),
        ("162 × 162 × 200, 5 sources", lambda: gf.Spectra(image(162, 200)), 5, {}),
        ("162 × 162 × 2000, 5 sources", lambda: gf.Spectra(image(162, 2000)), 5, {}),
        ("512 × 512 × 200, 5 sources", lambda: gf.Spectra(image(512, 200)), 5, {}),
    ):
        data = make()
        count = 200 if data is samson else 6
        seconds = per_call(sweeper(data, size, 300 if data is samson else 20, **settings), count)
        floors = [two_products(np.asarray(data.values, kind), size) for kind in "fd"]
        row(name, seconds * 1e3, floors[0] * 1e3, *(seconds / floor for floor in floors))


def two_products(values, size):
    sources, loadings = (np.ones((size, n), values.dtype) for n in values.shape[::-1])
    return min(timeit.repeat(lambda: (values @ sources.T, loadings @ values), number=1, repeat=9))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["small", "images"])
    part = {"small": small, "images": images}[parser.parse_args().part]
    compile_kernels()
    with local.one_blas_thread():
        part()
