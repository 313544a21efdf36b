"""`--auto` against pyMCR and against the best plain flags: errors, error bars and time.

Every run of `--auto` is a default one on one core, with nothing else given but the number of
sources and a seed. Seconds are the processor's.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA, carbs, compile_kernels, heading, read, row
from families import FAMILIES
from peers import best_mcr, mcr_runs
from scipy.optimize import linear_sum_assignment

import gibbsframe as gf

# The truth picks the best of these for each family. Their means settle long before their verdict.
FLAGS = {
    "none": {},
    "--smooth": {"smooth": True},
    "--background --smooth": {"background": True, "smooth": True},
}
SHORT = {"chains": 2, "warmup": 200, "draws": 300}
MEASURED = {
    "cocrni_uvvis": ("cocrni_uvvis", 3, None),
    "cocrni_uvvis, 400–600 nm": ("cocrni_uvvis", 3, (400, 600)),
    "dorrit_fluorescence": ("dorrit_fluorescence", 4, None),
    "anions_raman, with 5": ("anions_raman", 5, None),
    "als2004_hplc": ("als2004_hplc", 4, None),
}


def run_auto(data, size, seed, **settings):
    """The result, its seconds, and their ratio to those of the chosen model's run alone.

    That run is all that reports progress, so the ratio needs no second one.
    """
    marks, began = [], time.process_time()

    def note(*_):
        marks.append(time.process_time())

    result = gf.unmix(data, size, auto=True, seed=seed, jobs=1, progress=note, **settings)
    seconds = time.process_time() - began
    return result, seconds, seconds / (marks[-1] - marks[0])


def judged(limits, truth):
    """The percentage inside, and the interval score: the width plus 40 times any miss."""
    lower, upper = limits
    misses = np.maximum(lower - truth, 0.0) + np.maximum(truth - upper, 0.0)
    return 100.0 * np.mean(misses == 0.0), np.mean(upper - lower + 40.0 * misses)


def with_truth(data, sources, abundances, seed):
    result, seconds, ratio = run_auto(data, 3, seed)
    errors = gf.compare(result, sources, abundances)
    back = np.argsort(errors.order)
    inside, score = judged(result.error_bars("abundances"), abundances[:, back])
    return {
        "RMSE": errors.rmse_abundances,
        "pyMCR's": best_mcr(data.values, sources, abundances).rmse_abundances,
        "inside (%)": inside,
        "sources inside (%)": judged(result.error_bars("sources"), sources[back])[0],
        "score": score,
        "the band's": judged(result.ambiguity("abundances"), abundances[:, back])[1],
        "credible inside (%)": judged(result.interval("abundances"), abundances[:, back])[0],
        "converged (%)": 100.0 * result.converged,
        "seconds": seconds,
        "× the run": ratio,
    }


def one_set(family, snr, seed):
    case = FAMILIES[family](seed, snr)
    fits = {k: gf.unmix(case[0], 3, seed=seed, jobs=1, **SHORT, **v) for k, v in FLAGS.items()}
    others = {k: gf.compare(fit, *case[1:]).rmse_abundances for k, fit in fits.items()}
    figures = {name: float(value) for name, value in (with_truth(*case, seed) | others).items()}
    print((family, snr, seed, figures), file=sys.stderr)  # the table comes only at the end
    return figures


def families(pool, seeds):
    cases = [(family, snr) for family in FAMILIES for snr in (20, 40)]
    runs = {(*case, seed): pool.submit(one_set, *case, seed) for seed in seeds for case in cases}
    for case in cases:
        found = [runs[*case, seed].result() for seed in seeds]
        if case == cases[0]:
            heading(f"Means of {len(seeds)} sets", "family", "dB", *found[0])
        row(*case, *(np.mean([own[name] for own in found]) for name in found[0]))


def sugars(pool, seeds):
    runs = {most: pool.submit(with_truth, *carbs(most), seeds[0]) for most in (1.1, 0.7)}
    heading("carbs", "rows", *runs[1.1].result())
    for most, run in runs.items():
        row("all" if most > 1 else f"below {most}", *run.result().values())


def profile_error(found, truth):
    """The mean relative error of the true profiles, each matched to one found and scaled."""
    found, truth = (x / (np.linalg.norm(x, axis=0) + 1e-300) for x in (found, truth))
    errors = np.sqrt(np.maximum(1.0 - (truth.T @ found) ** 2, 0.0))
    return float(errors[linear_sum_assignment(errors)].mean())


def one_measured(folder, size, limits, seed):
    data, truth = (
        read(f"{folder}/mixtures.csv"),
        gf.read_known(DATA / folder / "true_abundances.csv"),
    )
    result, seconds, ratio = run_auto(data, size, seed, range=limits)
    peers = mcr_runs(data.values[:, np.isin(data.axis, result.axis)], size, closure=False)
    counted = gf.count_sources(data, range=limits, jobs=1)
    return (
        profile_error(result.abundances, truth.values),
        min(profile_error(abundances, truth.values) for _, abundances in peers),
        result.converged,
        result.diagnostics.worst_rhat,
        result.diagnostics.least_ess,
        seconds,
        ratio,
        f"{counted.n_sources}{', clear' if counted.is_clear else ''}",
        str(result).split("in place of --auto: ")[1].splitlines()[0],
    )


def measured(pool, seeds):
    runs = {name: pool.submit(one_measured, *own, seeds[0]) for name, own in MEASURED.items()}
    columns = ("error", "pyMCR's", "converged", "R-hat", "ESS", "seconds", "× the run", "count")
    heading("Measured mixtures", "set", *columns, "chosen")
    for name, run in runs.items():
        row(name, *run.result())


TABLES = {"families": families, "carbs": sugars, "measured": measured}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}; by default all")
    parser.add_argument("--seeds", type=int, default=4, help="sets for each family and noise level")
    parser.add_argument("--first", type=int, default=1003, help="seeds below 100 built the method")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    compile_kernels(auto=True, background=True, smooth=True)
    with ProcessPoolExecutor(options.jobs) as workers:
        for table in options.tables or TABLES:
            TABLES[table](workers, range(options.first, options.first + options.seeds))
