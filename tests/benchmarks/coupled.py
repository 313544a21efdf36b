"""Default runs under priors that couple entries, beside the Gamma prior, in processor seconds."""

import argparse
import functools
import time

import numpy as np
from common import compile_kernels, heading, row
from gibbsframe_minimum_volume import MinimumVolume

import gibbsframe as gf


@functools.cache
def precision(size):
    distances = np.subtract.outer(np.arange(size), np.arange(size))
    return np.linalg.inv(np.exp(-0.5 * (distances / 2.0) ** 2) + 0.01 * np.eye(size))


class GaussianProcess(gf.Prior):
    couples_entries = True

    def log_density(self, x):
        return -0.5 * np.sum(x @ precision(x.shape[1]) * x)

    def gradient(self, x):
        return -x @ precision(x.shape[1])


class Markov(gf.Prior):
    """The logarithm of each source is a random walk."""

    couples_entries = True

    def log_density(self, x):
        return -0.5 * (np.diff(np.log(x), axis=1, prepend=0.0) / 0.3) ** 2 - np.log(x)

    def gradient(self, x):
        pulls = np.diff(np.log(x), axis=1, prepend=0.0) / 0.3**2
        return (np.diff(pulls, axis=1, append=0.0) - 1.0) / x


def without_gradient(kind):
    return type(kind.__name__, (kind,), {"log_density": kind.log_density})


def run(prior, seed):
    truth, began = gf.simulate(0, n_bands=150), time.process_time()
    result = gf.unmix(truth.data, 3, prior=prior, seed=seed, jobs=1)
    seconds = time.process_time() - began
    error = gf.compare(result, truth.sources, truth.abundances).rmse_abundances
    return result.converged, seconds, error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(11, 11 + parser.parse_args().seeds)
    for prior in ("gamma", Markov(), without_gradient(GaussianProcess)()):
        compile_kernels(prior=prior)
    usual = np.mean([run("gamma", seed)[1] for seed in seeds])
    heading(f"Gamma takes {usual:.1f} s", "Prior", "Gradient", "Converged", "Times Gamma", "Error")
    for kind in (MinimumVolume, GaussianProcess, Markov):
        for own in (kind, without_gradient(kind)):
            converged, seconds, errors = np.transpose([run(own(), seed) for seed in seeds])
            ratios = ", ".join(f"{ratio:.1f}" for ratio in seconds / usual)
            row(kind.__name__, own is kind, f"{converged.sum():.0f}", ratios, errors.mean())
