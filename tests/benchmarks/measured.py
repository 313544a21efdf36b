"""The scoreboard of measured mixtures: `--auto -m M` against pyMCR's best start.

Runs are short, since on these sets longer ones give the same errors. `lifelike` gives the same
figures for the simulations on which the method's constants are set.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA, compile_kernels, heading, read, row
from lifelike import simulate
from peers import mcr_runs
from scoring import geometric_mean, profile_error, score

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
CASES = [(name, pure) for name, (_, twice) in SETS.items() for pure in (True, False)[: 1 + twice]]
COLUMNS = ("Error", "pyMCR", "Ratio", "Cover (%)", "Width", "Count", "Seconds", "Chosen")


def measured_case(folder, has_pure_rows):
    data, truth = (
        read(f"{folder}/mixtures.csv"),
        gf.read_known(DATA / folder / "true_abundances.csv"),
    )
    rows = has_pure_rows | (np.count_nonzero(truth.values, axis=1) > 1)
    data = gf.Spectra(data.values[rows], data.axis, data.labels[rows])
    return (
        data,
        truth.values[rows],
        SETS[folder][0],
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
    return len(result.names), result._contents.notes["evidence"]["is_clear"]


def judge(make, arguments, seed):
    warnings.simplefilter("ignore")
    data, truth, size, name = make(*arguments)
    began = time.process_time()
    result = gf.unmix(data, size, auto=True, seed=seed, **SHORT)
    seconds = time.process_time() - began
    chosen = str(result).split("in place of --auto: ")[1].split("--error-bars")[0]
    peer = best_of_mcr(data.values, truth, size)
    return name, score(result, truth), peer, size, counted(data), seconds, chosen


def table(title, pool, make, cases, seed):
    heading(title, "Set", *COLUMNS)
    found = []
    for run in [pool.submit(judge, make, case, seed) for case in cases]:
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=("measured", "lifelike"), default="measured")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--first", type=int, default=1000, help="sets below 500 built the method")
    parser.add_argument("--sets", type=int, default=35, help="how many simulated ones")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    compile_kernels(auto=True, background=True, smooth=True)
    with ProcessPoolExecutor(options.jobs) as workers:
        if options.table == "measured":
            table("Measured mixtures", workers, measured_case, CASES, options.seed)
        else:
            seeds = [(options.first + number,) for number in range(options.sets)]
            table("Simulated measurements", workers, lifelike_case, seeds, options.seed)
