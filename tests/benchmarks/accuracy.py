"""Accuracy on measured data beside pyMCR, coverage of both kinds of interval, and `-m auto`."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA, carbs, compile_kernels, heading, read, row
from families import raman
from peers import best_mcr

import gibbsframe as gf

# Enough for means and intervals; convergence.py has the default runs.
SHORT = {"chains": 2, "draws": 400, "jobs": 1}


def measured():
    heading("Measured data", "data", "options", "measure", "ours", "pyMCR", "converged", "flagged")
    for most, options in (
        (1.1, {}),
        (1.1, {"baseline": True}),
        (1.1, {"background": True}),
        (1.1, {"pure_samples": True}),
        (0.7, {}),
        (0.7, {"background": True}),
    ):
        data, sources, abundances = carbs(most)
        result = gf.unmix(data, 3, seed=0, **options)
        ours, peer = (
            gf.compare(result, sources, abundances),
            best_mcr(data.values, sources, abundances),
        )
        name = "carbs" if most > 1 else "carbs, fractions < 0.7"
        row(name, options, "RMSE", ours.rmse_abundances, peer.rmse_abundances, result.converged, "")

    data = read("nir_alcohols/mixtures.csv")
    truth = gf.read_known(DATA / "nir_alcohols/true_abundances.csv").values
    known, options = (
        dict(zip(data.labels[:3], truth[:3], strict=True)),
        {"background": True, "scale": True},
    )
    result = gf.unmix(data, 3, seed=0, known_abundances=known, **options)
    peer = best_mcr(data.values, result.sources, truth, known=truth[:3]).rmse_abundances
    error, flagged = (
        np.sqrt(np.mean((result.abundances - truth) ** 2)),
        result.labels[result.fit.flagged],
    )
    row(
        "nir_alcohols, 3 rows known",
        options,
        "RMSE",
        error,
        peer,
        result.converged,
        " ".join(flagged),
    )

    data, reference = read("samson/cube.npy"), np.load(DATA / "samson/reference.npz")["sources"]
    result = gf.unmix(data, 3, seed=0, scale=True)
    angles = gf.compare(result, reference), best_mcr(data.values, reference, closure=False)
    row(
        "samson",
        {"scale": True},
        "angle (°)",
        *(a.spectral_angle for a in angles),
        result.converged,
        "",
    )

    data = read("uvvis_kinetics/mixtures.csv")
    result = gf.unmix(data, 3, seed=0, range=(300, 500), abundance_prior="kinetics")
    for name in ("k_A_B", "k_B_C"):
        rate = 60 * float(result.mean(f"abundance_{name}"))
        row("uvvis_kinetics", "kinetics", f"{name} per minute", rate, "", result.converged, "")


def one_set(kind, snr, seed, options):
    if kind == "solvents":
        data, sources, abundances = raman(seed, snr)
    else:
        truth = gf.simulate(seed, snr=snr, abundances=kind)
        data, sources, abundances = truth.data, truth.sources, truth.abundances
    result = gf.unmix(data, 3, seed=seed, **SHORT, **options)
    errors = gf.compare(result, sources, abundances)
    figures = [errors.rmse_abundances, best_mcr(data.values, sources, abundances).rmse_abundances]
    for band in (result.ambiguity, result.interval):
        lower, upper = (limit[:, list(errors.order)] for limit in band("abundances"))
        figures += [
            100 * np.mean((lower <= abundances) & (abundances <= upper)),
            np.mean(upper - lower),
        ]
    return figures


def coverage(seeds):
    columns = ("ambiguity holds (%)", "width", "credible holds (%)", "width")
    heading(f"{seeds} data sets each", "data", "dB", "options", "median RMSE", "pyMCR's", *columns)
    cases = [("reaction", snr, {}) for snr in (20, 40)]
    cases += [("solvents", snr, {"background": True, "smooth": True}) for snr in (20, 30)]
    with ProcessPoolExecutor() as pool:
        for kind, snr, options in cases:
            runs = [pool.submit(one_set, kind, snr, seed, options) for seed in range(seeds)]
            figures = np.array([run.result() for run in runs])
            row(
                kind, snr, options, *np.median(figures[:, :2], axis=0), *figures[:, 2:].mean(axis=0)
            )


def counting(seeds):
    heading("The number of sources, at 30 dB with 30 mixtures", "sources", "right")
    for size in range(2, 7):
        settings = {"snr": 30, "n_sources": size, "n_mixtures": 30, "abundances": "dirichlet"}
        sets = (gf.simulate(seed, **settings).data for seed in range(seeds))
        right = sum(gf.count_sources(data, jobs=1).n_sources == size for data in sets)
        row(size, f"{right} of {seeds}")
    row("carbs", gf.count_sources(carbs()[0]).n_sources)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["measured", "coverage", "counting"])
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    compile_kernels(background=True, smooth=True)
    if options.part == "measured":
        measured()
    else:
        {"coverage": coverage, "counting": counting}[options.part](options.seeds)
