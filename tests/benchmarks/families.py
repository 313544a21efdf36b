"""Four families of mixtures with an exact truth. Each gives (data, sources, abundances)."""

import numpy as np
from common import read

import gibbsframe as gf


def peaks(seed, snr):
    """The reference simulation: with a pure sample for even seeds, and without for odd ones."""
    truth = gf.simulate(seed, snr=snr, abundances=("reaction", "no-pure-sample")[seed % 2])
    return truth.data, truth.sources, truth.abundances


def raman(seed, snr):
    return _triple("solvents/pure.csv", seed, snr)


def ir(seed, snr):
    return _triple("ir_gases/pure.csv", seed, snr)


def broad(seed, snr):
    """Sources of three wide Gaussians each, as in UV-Vis."""
    rng, size = np.random.default_rng(seed), (3, 3, 1)
    z = (np.arange(256) / 256 - rng.uniform(0.03, 0.97, size)) / rng.uniform(0.04, 0.12, size)
    return _mixed((rng.uniform(0.1, 1.0, size) * np.exp(-0.5 * z**2)).sum(axis=1), rng, snr)


def _triple(library, seed, snr):
    rng, pure = np.random.default_rng(seed), read(library).values
    sources = pure[rng.choice(len(pure), 3, replace=False)]
    return _mixed(sources / np.linalg.norm(sources, axis=1, keepdims=True), rng, snr)


def _mixed(sources, rng, snr, count=30):
    """Dirichlet mixtures with no fraction above 0.7."""
    candidates = rng.dirichlet(np.ones(3), 10 * count)
    abundances = candidates[candidates.max(axis=1) < 0.7][:count]
    clean = abundances @ sources
    noise = np.sqrt(np.mean(clean**2, axis=1, keepdims=True)) * 10 ** (-snr / 20)
    return gf.Spectra(clean + noise * rng.standard_normal(clean.shape)), sources, abundances


FAMILIES = {family.__name__: family for family in (peaks, raman, ir, broad)}
