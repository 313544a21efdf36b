"""The paper's experiments on the reference simulation: its three tables and its two figures."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import peers
from common import compile_kernels, heading, row, timed
from matplotlib.figure import Figure

import gibbsframe as gf

# One chain of the paper's length, on the default schedule.
CHAIN = {"chains": 1, "warmup": 200, "draws": 800, "jobs": 1}
MODELS = {
    "Gamma prior (the paper's model)": {},
    "truncated Gaussian prior": {"prior": "truncated-gaussian"},
    "exponential prior": {"prior": "exponential"},
    "smooth Gamma prior": {"smooth": True},
}


def one_run(seed):
    truth = gf.simulate(seed)
    values, reference = truth.data.values, (truth.sources, truth.abundances)
    found = {}
    for name, options in MODELS.items():
        result, seconds = timed(gf.unmix, values, 3, seed=seed, **CHAIN, **options)
        found[name] = gf.compare(result, *reference), seconds
    bpss, seconds = timed(gf.unmix, values, 3, seed=seed, abundance_prior="gamma", **CHAIN)
    unscaled = {
        "BPSS": ((bpss.sources, bpss.abundances), seconds),
        "NN-ICA": timed(peers.nonnegative_ica, values, 3, np.random.default_rng(seed)),
        "NMF": timed(peers.nmf, values, 3),
    }
    for name, (pair, seconds) in unscaled.items():
        found[name] = gf.compare(peers.at_true_scale(*pair, truth.sources), *reference), seconds
        found[f"{name}, rescaled"] = gf.compare(peers.rescaled(*pair), *reference), seconds
    found["pyMCR, best start"] = timed(peers.best_mcr, values, *reference)
    return {
        name: (own.nmse_sources, own.nmse_abundances, 100 * own.dissimilarity, seconds)
        for name, (own, seconds) in found.items()
    }


def comparison(runs):
    heading(
        f"Means of {runs} runs at 20 dB",
        "method",
        "NMSE(S)",
        "NMSE(C)",
        "dissimilarity (%)",
        "seconds",
    )
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(one_run, range(runs)))
    for name in found[0]:
        row(name, *np.mean([run[name] for run in found], axis=0))


def monitors(picture):
    truth = gf.simulate(0)
    heading("PSRF of each noise variance, from 10 chains", "schedule", *range(1, 11), "worst R-hat")
    for schedule in ("paper", "systematic"):
        result = gf.unmix(
            truth.data, 3, seed=0, chains=10, warmup=200, draws=800, schedule=schedule
        )
        figures = (*result.diagnostics.psrf, result.diagnostics.worst_rhat)
        row(schedule, *(f"{value:.3f}" for value in figures))
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    curve, *histograms = figure.subplots(1, 3)
    errors = result.reconstruction_error()
    curve.semilogx(np.arange(errors.size) + 1, errors * 1e4)
    curve.set(xlabel="draws", ylabel="reconstruction error × 10⁴")
    order = gf.compare(result, truth.sources).order
    for axes, (mixture, source) in zip(histograms, ((1, 1), (8, 2)), strict=True):
        axes.hist(
            result.draws["abundances"][:, :, mixture, order[source]].ravel(), 40, density=True
        )
        axes.axvline(truth.abundances[mixture, source], color="black", label="truth")
        axes.set(xlabel=f"abundance of source {source + 1} in mixture {mixture + 1}", yticks=[])
    axes.legend(frameon=False)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--picture", default="paper.png")
    options = parser.parse_args()
    for settings in ({}, {"smooth": True, "abundance_prior": "gamma"}):
        compile_kernels(**settings)
    comparison(options.runs)
    monitors(options.picture)
