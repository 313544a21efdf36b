"""Errors with a few rows of known amounts or with standards, beside PLS and least squares."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA, compile_kernels, heading, read, row
from scipy.optimize import nnls
from sklearn.cross_decomposition import PLSRegression

import gibbsframe as gf

SHORT = {"chains": 2, "warmup": 300, "draws": 200, "jobs": 1}


def measured(folder, size, count, first=0):
    truth = gf.read_known(DATA / folder / "true_abundances.csv")
    return read(f"{folder}/mixtures.csv").values[first:], truth.values[first:], size, count


def solutes(seed):
    """Six gases' infrared spectra over a solvent's, which is twenty times as strong, at 50 dB."""
    rng, pure = np.random.default_rng(seed), read("ir_gases/pure.csv").values
    sources = pure[rng.choice(len(pure), 7, replace=False)]
    sources /= np.linalg.norm(sources, axis=1, keepdims=True)
    sources[-1] = np.convolve(sources[-1], np.hanning(101), "same")
    sources[-1] *= 20 / np.linalg.norm(sources[-1])
    amounts = rng.random((40, 6))
    clean = np.column_stack([amounts, 1 - 0.02 * amounts.sum(axis=1)]) @ sources
    noise = np.sqrt(np.mean(clean**2)) * 10 ** (-50 / 20)
    return clean + noise * rng.standard_normal(clean.shape), amounts, 7, 10


CASES = {
    "cocrni_uvvis": (measured, "cocrni_uvvis", 3, 6),
    "dorrit_fluorescence": (measured, "dorrit_fluorescence", 4, 6),
    "metals_visible, less its standards": (measured, "metals_visible", 4, 6, 20),
    "anions_raman": (measured, "anions_raman", 6, 10),
    **{f"six solutes, set {seed}": (solutes, seed) for seed in (1000, 1001)},
}


def with_standards(folder):
    data, standards = read(f"{folder}/mixtures.csv"), read(f"{folder}/true_sources.csv")
    truth = gf.read_known(DATA / folder / "true_abundances.csv")
    places = [list(standards.labels).index(name) for name in truth.columns]
    settings = {"known_sources": standards, "auto": True, "seed": 0, **SHORT}
    found = [
        gf.unmix(data, len(standards.values), **settings, **own).abundances
        for own in ({}, {"drift": True})
    ]
    found.append(np.array([nnls(standards.values.T, spectrum)[0] for spectrum in data.values]))
    return [relative_error(own[:, places], truth.values) for own in found]


def relative_error(found, truth):
    return np.mean(np.linalg.norm(found - truth, axis=0) / np.linalg.norm(truth, axis=0))


def one_case(make, *given):
    values, truth, size, count = make(*given)
    is_known = np.isin(np.arange(len(truth)), np.linspace(0, len(truth) - 1, count).round())
    x, y, rest = values[is_known], truth[is_known], truth[~is_known]

    def error(found):
        return relative_error(found, rest)

    table = np.full((len(truth), size), np.nan)
    table[is_known, : truth.shape[1]] = y
    result = gf.unmix(values, size, auto=True, known_abundances=table, seed=0, **SHORT)
    found, lower, upper = (
        own[~is_known, : truth.shape[1]]
        for own in (result.abundances, *result.error_bars("abundances"))
    )
    # Both peers get the choice that the truth favours: of components, and of an intercept.
    pls = min(
        error(PLSRegression(k, scale=False).fit(x, y).predict(values[~is_known]))
        for k in range(1, count)
    )
    designs = (y, np.column_stack([y, np.ones(count)]))
    squares = min(
        error((values[~is_known] @ np.linalg.pinv(np.linalg.pinv(own) @ x))[:, : y.shape[1]])
        for own in designs
    )
    inside = 100 * np.mean((lower <= rest + 1e-12) & (rest <= upper))
    return count, error(found), pls, squares, inside, np.mean((upper - lower) / rest.mean(axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int)
    compile_kernels()
    with ProcessPoolExecutor(parser.parse_args().jobs) as pool:
        runs = {name: pool.submit(one_case, *case) for name, case in CASES.items()}
        columns = ("known rows", "error", "PLS's", "least squares'", "inside (%)", "width / mean")
        heading("The other rows' relative error", "set", *columns)
        for name, run in runs.items():
            row(name, *run.result())
        heading("With every source known", "set", "error", "with --drift", "NNLS's")
        folders = ("cocrni_uvvis", "anions_raman")
        for folder, errors in zip(folders, pool.map(with_standards, folders), strict=True):
            row(folder, *errors)
