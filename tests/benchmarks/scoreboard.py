"""The scoreboard: `--auto -m M` against pyMCR's best start, in errors, error bars and counts.

    python scoreboard.py [measured] [others] [lifelike] [families]

Runs are short, since longer ones give about the same errors. `lifelike` and `families` are the
kinds of simulation on which the method's constants are set.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA, carbs, compile_kernels, heading, read, row
from families import FAMILIES
from lifelike import simulate
from peers import best_mcr, mcr_runs
from scoring import geometric_mean, percent_inside, profile_error, score

import gibbsframe as gf

SHORT = {"chains": 2, "warmup": 150, "draws": 150, "jobs": 1}
# Each folder's number of sources, and whether it is also scored without its pure rows.
SETS = {
    "sugars_raman": (5, True),
    "napalm_ir": (3, False),
    "glycol_nir": (3, True),
    "rat_tissues": (3, True),
    "metals_visible": (4, False),
    "nitrate_ir": (4, False),
    "dough_nir": (4, False),
    "clays_reflectance": (3, False),
    "cocrni_uvvis": (3, False),
    "dorrit_fluorescence": (4, False),
}
OTHERS = {"carbs": (3,), "anions_raman": (5,), "als2004_hplc": (4,), "nir_alcohols": (3,)}
CASES = [(name, pure) for name, (_, twice) in SETS.items() for pure in (True, False)[: 1 + twice]]
COLUMNS = ("Error", "pyMCR", "Ratio", "Cover (%)", "Width", "Count", "Seconds", "Chosen")


def measured_case(folder, has_pure_rows=True):
    data, truth = (
        read(f"{folder}/mixtures.csv"),
        gf.read_known(DATA / folder / "true_abundances.csv"),
    )
    rows = has_pure_rows | (np.count_nonzero(truth.values, axis=1) > 1)
    data = gf.Spectra(data.values[rows], data.axis, data.labels[rows])
    return (
        data,
        truth.values[rows],
        (SETS | OTHERS)[folder][0],
        folder + ("" if has_pure_rows else ", no pure"),
    )


def lifelike_case(seed):
    data, truth, kind = simulate(seed)
    return data, truth, truth.shape[1], f"{seed}: {kind}"


def best_of_mcr(values, truth, size):
    runs = (run for closure in (True, False) for run in mcr_runs(values, size, closure))
    return min(profile_error(amounts, truth) for _, amounts in runs)


def counted(data):
    """The count of a run of `--auto` with no `-m`, and whether it is called clear."""
    result = gf.unmix(data, auto=True, seed=0, chains=1, warmup=10, draws=10, jobs=1)
    return len(result.names), result._contents.notes.evidence["is_clear"]


def judge(make, arguments, seed, settings):
    warnings.simplefilter("ignore")
    data, truth, size, name = make(*arguments)
    began = time.process_time()
    result = gf.unmix(data, size, auto=True, seed=seed, **SHORT, **settings)
    seconds = time.process_time() - began
    chosen = result._details.split("in place of --auto: ")[1].split("--error-bars")[0]
    peer = best_of_mcr(data.values, truth, size)
    return name, score(result, truth), peer, size, counted(data), seconds, chosen


def table(pool, title, make, cases, seed, settings):
    heading(title, "Set", *COLUMNS)
    found = []
    for run in [pool.submit(judge, make, case, seed, settings) for case in cases]:
        name, (error, cover, width), peer, size, (count, is_clear), seconds, chosen = run.result()
        said = f"{count} of {size}{', clear' if is_clear else ''}"
        row(name, error, peer, error / peer, 100 * cover, width, said, seconds, chosen)
        found.append(
            (error / peer, cover, width / error, count == size, count != size and is_clear)
        )
    ratios, covers, widths, are_right, are_misleading = np.array(found).T
    print(
        f"\nError over pyMCR's: {geometric_mean(ratios):.2f}, and {ratios.max():.2f} at worst. "
        f"Cover: {covers.mean():.0%}, and {covers.min():.0%} at least. "
        f"Width: {geometric_mean(widths):.1f} errors. "
        f"Counts: {are_right.sum():.0f} of {len(found)} right, "
        f"{are_misleading.sum():.0f} wrong and clear."
    )


def with_exact_truth(case, seed):
    """The abundances' RMSE beside pyMCR's, and the bars' cover of both factors and their width."""
    data, sources, abundances = case
    result = gf.unmix(data, 3, auto=True, seed=seed, **SHORT)
    errors = gf.compare(result, sources, abundances)
    back, covers = np.argsort(errors.order), []
    for name, truth in (("sources", sources[back]), ("abundances", abundances[:, back])):
        covers.append(percent_inside(result.error_bars(name), truth))
    peer = best_mcr(data.values, sources, abundances).rmse_abundances
    return (
        errors.rmse_abundances,
        peer,
        *covers,
        np.diff(result.error_bars("abundances"), axis=0).mean(),
    )


def families(pool, seeds):
    cases = {
        f"{name}, {snr} dB": [(make(seed, snr), seed) for seed in seeds]
        for name, make in FAMILIES.items()
        for snr in (20, 40)
    }
    cases |= {"carbs": [(carbs(), seeds[0])], "carbs, below 0.7": [(carbs(0.7), seeds[0])]}
    runs = {k: [pool.submit(with_exact_truth, *case) for case in own] for k, own in cases.items()}
    columns = ("RMSE", "pyMCR", "Sources inside (%)", "Abundances inside (%)", "Width")
    heading(f"Numerical mixtures, means of {len(seeds)} sets", "Data", *columns)
    for name, own in runs.items():
        row(name, *np.mean([run.result() for run in own], axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["measured"])
    parser.add_argument("--seed", type=int, default=1, help="of the runs")
    parser.add_argument("--first", type=int, default=1003, help="sets below 200 built the method")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--prior", help="of the sources, such as minimum-volume")
    options = parser.parse_args()
    settings = {"prior": options.prior} if options.prior else {}
    compile_kernels(auto=True, background=True, smooth=True)
    seeds = range(options.first, options.first + 35)
    tables = {
        "measured": ("Measured mixtures", measured_case, CASES),
        "others": ("Other sets", measured_case, [(name,) for name in OTHERS]),
        "lifelike": ("Simulated measurements", lifelike_case, [(seed,) for seed in seeds]),
    }
    with ProcessPoolExecutor(options.jobs) as workers:
        for name in options.tables:
            if name == "families":
                families(workers, seeds[:4])
            else:
                table(workers, *tables[name], options.seed, settings)
