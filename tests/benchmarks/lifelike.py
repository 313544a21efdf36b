"""Simulated measurements, with what real ones have and the paper's model lacks.

Peaks shift with the composition, absorbance bends, noise grows with the signal, and designs hold
blanks, standards and binary mixtures. The constants of `--auto` are set on these.
"""

import itertools

import numpy as np
from common import read

import gibbsframe as gf

SPECTRA = ("raman", "infrared", "visible", "near-infrared", "columns")
DESIGNS = ("lattice", "standards", "series", "interior", "binary", "factorial", "reaction")


def simulate(seed):
    """The data, the true amounts, and a few words on their kind. Kinds come in turn."""
    rng = np.random.default_rng(seed)
    kind, design = SPECTRA[seed % len(SPECTRA)], DESIGNS[seed % len(DESIGNS)]
    size = int(rng.choice([2, 3, 3, 3, 4, 4, 5]))
    sources, amounts = _sources(rng, kind, size), _amounts(rng, design, size)
    flaws = 10 ** rng.uniform(-1.2, 0.0)
    if size > 2 and rng.random() < 0.25:  # the last source is a solvent
        design, solutes = f"{design} in a solvent", amounts[:, :-1]
        solutes *= rng.uniform(0.1, 0.6) / solutes.sum(axis=1).max()
        amounts[:, -1] = 1.0 - solutes.sum(axis=1)
    clean = _mixed(rng, amounts, sources, flaws, has_axis=kind != "columns")
    level = np.sqrt(np.mean(clean**2))
    growth = 1.0 if kind == "columns" else rng.choice([0.0, 0.0, 0.5])
    sd = level * (0.1 + np.abs(clean) / level) ** growth
    sd *= 10 ** rng.uniform(-1.8, -0.9) if kind == "columns" else 10 ** rng.uniform(-3.2, -1.5)
    data = gf.Spectra(clean + sd * rng.standard_normal(clean.shape))
    return data, amounts, f"{kind}, {design}, {size} in {len(amounts)}, flaws {flaws:.2f}"


def _sources(rng, kind, size):
    if kind in ("raman", "infrared"):
        pure = read("solvents/pure.csv" if kind == "raman" else "ir_gases/pure.csv").values
        curves = pure[rng.choice(len(pure), size, replace=False)]
        curves = curves[:, : curves.shape[1] // 3 * 3].reshape(size, -1, 3).mean(axis=2)
    elif kind == "columns":
        curves = rng.lognormal(0, 1.0, 300) * rng.lognormal(0, rng.uniform(0.5, 1.2), (size, 300))
    elif kind == "visible":
        curves = np.array([_bands(rng, rng.integers(1, 4), 0.04, 0.14) for _ in range(size)])
        curves += rng.uniform(0, 1.5, (size, 1)) ** 3 * np.exp(-np.arange(200) / 15)
    else:
        common = _bands(rng, 4, 0.03, 0.1) + rng.uniform(0, 0.4)
        own = np.array([_bands(rng, 5, 0.015, 0.08) for _ in range(size)])
        curves = own + rng.uniform(0.2, 1.5, (size, 1)) * common
    return curves / np.linalg.norm(curves, axis=1)[:, None] * rng.lognormal(0, 0.4, (size, 1))


def _bands(rng, count, narrowest, widest):
    shape = (count, 1)
    z = (np.arange(200) / 200 - rng.uniform(0, 1, shape)) / rng.uniform(narrowest, widest, shape)
    return (rng.uniform(0.15, 1.0, shape) * np.exp(-0.5 * z**2)).sum(axis=0)


def _amounts(rng, design, size):
    count = int(rng.integers(2 * size + 2, 50))
    if design == "lattice":  # fractions on a grid, with or without its corners
        steps = {2: 10, 3: 5, 4: 4, 5: 3}[size]
        grid = np.array(list(itertools.product(range(steps + 1), repeat=size)))
        grid = grid[grid.sum(axis=1) == steps] / steps
        return grid if rng.random() < 0.5 else grid[grid.max(axis=1) < 1]
    if design == "standards":  # dilutions of each substance, and mixtures
        alone = np.vstack([level * np.eye(size) for level in (1.0, 0.5)[: rng.integers(1, 3)]])
        return np.vstack([alone, rng.uniform(0.05, 0.6, (count, size))])
    if design == "series":  # fractions, of which some are pure
        pure = np.eye(size)[: rng.integers(1, size + 1)]
        return np.vstack([pure, rng.dirichlet(np.full(size, 2.0), count)])
    if design == "interior":  # no zeros at all
        if rng.random() < 0.5:
            return rng.dirichlet(np.full(size, rng.choice([1.0, 3.0, 8.0])), count)
        return rng.uniform(rng.uniform(0.05, 0.4), 1.0, (count, size))
    if design == "binary":  # each substance is left out of some mixtures
        is_in = rng.random((count, size)) < 0.65
        is_in[np.arange(count), np.arange(count) % size] = True
        amounts = is_in * rng.uniform(0.15, 1.0, (count, size))
        return amounts / amounts.sum(axis=1, keepdims=True) if rng.random() < 0.5 else amounts
    if design == "factorial":  # a few levels of each
        levels = np.linspace(rng.choice([0.0, 0.0, 0.2]), 1.0, rng.integers(3, 6))
        amounts = rng.choice(levels, (count + size, size))
        return amounts[amounts.any(axis=1)]
    rates = np.append(np.sort(rng.uniform(2.0, 12.0, size - 1))[::-1], 0.0)
    step = np.eye(size) + (np.diag(rates[:-1], 1) - np.diag(rates)) / (20 * count)
    return np.array([np.linalg.matrix_power(step, 20 * time)[0] for time in range(count)])


def _mixed(rng, amounts, sources, flaws, has_axis):
    """`flaws` of 1 give about the misfit of hydrogen-bonding liquids in the near infrared."""
    count, size = amounts.shape
    places = np.linspace(-1.0, 1.0, sources.shape[1])
    weighed = amounts * rng.lognormal(0, 0.03 * flaws, amounts.shape)
    shares = weighed / weighed.sum(axis=1, keepdims=True)
    clean = weighed @ sources
    for m, source in enumerate(sources):
        # Each band answers to the other substances in its own way.
        answers = np.cos(rng.uniform(2, 12, (size, 1)) * places + rng.uniform(0, 7, (size, 1)))
        answers[m] = 0.0
        slope = np.gradient(source) if has_axis else source * rng.standard_normal(source.size)
        change = (shares @ answers) * slope * np.linalg.norm(source) / np.linalg.norm(slope)
        clean += flaws * rng.uniform(0, 0.25) * weighed[:, m, None] * change
    clean *= 1.0 - flaws * rng.uniform(0, 0.3) * clean / clean.max()
    if has_axis:
        drift = rng.standard_normal((count, 2)) @ np.array([np.ones(places.size), places])
        clean += flaws * rng.uniform(0, 0.03) * np.sqrt(np.mean(clean**2)) * drift
    return clean * rng.lognormal(0, flaws * rng.uniform(0, 0.04), (count, 1))
