"""What spikes and fluorescence cost, with the parts that allow for them and without."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import compile_kernels, heading, row
from families import FAMILIES

import gibbsframe as gf

SHORT = {"chains": 2, "warmup": 200, "draws": 200, "jobs": 1}


def spiked(values, noise, rng):
    """Runs of one to three cells, of 10 to 10,000 times the noise, in 0.5% of the cells."""
    extra = np.zeros(values.shape)
    while np.count_nonzero(extra) < 0.005 * values.size:
        mixture, band = map(rng.integers, values.shape)
        extra[mixture, band : band + rng.choice([1, 1, 2, 3])] = noise * 10 ** rng.uniform(1, 4)
    return values + extra


def glowing(values, rng):
    """Two Gaussian humps in each spectrum, each up to as tall as the typical tallest peak."""
    shape = (2, len(values), 1)
    places = (np.linspace(0, 1, values.shape[1]) - rng.random(shape)) / rng.uniform(
        0.25, 0.6, shape
    )
    return values + values.max(axis=1).mean() * (rng.random(shape) * np.exp(-0.5 * places**2)).sum(
        0
    )


def one_set(family, snr, seed):
    data, sources, abundances = FAMILIES[family](seed, snr)
    rng, clean = np.random.default_rng(seed), data.values
    wild, bright = spiked(clean, np.std(clean - abundances @ sources), rng), glowing(clean, rng)
    fits = {
        "clean": (clean, {}),
        "spiked, --spikes": (wild, {"spikes": True}),
        "clean, --drift": (clean, {"drift": True}),
        "glowing, --drift": (bright, {"drift": True}),
        "glowing, --baseline": (bright, {"baseline": True}),
    }
    results = {name: gf.unmix(y, 3, seed=seed, **SHORT, **own) for name, (y, own) in fits.items()}
    return {k: gf.compare(own, sources, abundances).rmse_abundances for k, own in results.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    compile_kernels(drift=True)
    cases = [(family, snr) for family in ("peaks", "raman", "ir") for snr in (20, 40)]
    with ProcessPoolExecutor(options.jobs) as pool:
        seeds = range(1000, 1000 + options.seeds)
        runs = {case: [pool.submit(one_set, *case, seed) for seed in seeds] for case in cases}
        for case, own in runs.items():
            found = [run.result() for run in own]
            if case == cases[0]:
                heading(f"Abundance RMSE, means of {len(seeds)} sets", "family", "dB", *found[0])
            row(*case, *(np.mean([errors[name] for errors in found]) for name in found[0]))
