"""The time of `--quick` and of `look`, and how far a settled answer lies from a converged one.

    python quick.py [times] [sets] [agreement] [--other PYTHON]

`--other` is the Python of another install, whose `--auto` and first run are then timed too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
from common import DATA, heading, read, row, timed
from peers import mcr_runs
from scipy.optimize import linear_sum_assignment
from scoreboard import SETS

import gibbsframe as gf

CASES = {"carbs": ("carbs/mixtures.csv", 3, {})}
CASES |= {name: (f"{name}/mixtures.csv", size, {}) for name, (size, _) in SETS.items()}
CASES["als2004_hplc"] = ("als2004_hplc/mixtures.csv", 4, {"abundance_prior": "unimodal"})
CASES["jasper"] = ("jasper/cube.npy", 4, {})
CARBS = ("unmix", DATA / "carbs/mixtures.csv", "-m", 3)


def command(*words, python=sys.executable, is_first=False):
    """Its seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = dict(os.environ, **{"NUMBA_CACHE_DIR": scratch} if is_first else {})
        words = [python, "-m", "gibbsframe", *map(str, words), "-o", "out"]
        done, seconds = timed(
            subprocess.run, words, env=environment, cwd=scratch, capture_output=True, text=True
        )
    if done.returncode:
        sys.exit(done.stderr)
    return seconds


def median_seconds(seeds, *words, **options):
    return float(np.median([command(*words, "--seed", seed, **options) for seed in seeds]))


def times(options):
    data, seeds = read("carbs/mixtures.csv"), options.seeds
    gf.unmix(data, 3, quick=True, seed=0)
    heading("Times on carbs", "Measure", "Seconds", "Against", "Seconds", "Ratio")

    def compare(name, seconds, against, others):
        row(name, float(seconds), against, float(others), float(seconds / others))

    peer = [timed(list, mcr_runs(data.values, 3))[1] for _ in seeds]
    ours = [timed(lambda s=s: str(gf.unmix(data, 3, quick=True, seed=s)))[1] for s in seeds]
    compare("quick=True and its summary", np.median(ours), "pyMCR", np.median(peer))
    whole = median_seconds(seeds, *CARBS, "--quick")
    for name in ("carbs", "raman_reaction"):
        seconds = median_seconds(seeds, "look", DATA / name / "mixtures.csv")
        compare(f"look on {name}", seconds, "the command on carbs", whole)
    first = command(*CARBS, "--quick", "--seed", seeds[0], is_first=True)
    compare("The first command, which compiles", first, "later ones", whole)
    if other := options.other:
        short = (*CARBS, "--auto", "--warmup", 30, "--draws", 20, "--seed", 1)
        extras = [
            command(*short, python=own, is_first=True)
            - min(command(*short, python=own) for _ in range(2))
            for own in (sys.executable, other)
        ]
        compare("What the first run adds", extras[0], "the other's", extras[1])
        auto = median_seconds(seeds, *CARBS, "--auto", python=other)
        compare("The command", whole, "the other's --auto", auto)


def sets(options):
    heading("Whole commands", "Set", "Seconds", "× carbs")
    usual = median_seconds(options.seeds, *CARBS, "--quick")
    for name in options.only:
        file, size, settings = CASES[name]
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
        seconds = command("unmix", DATA / file, "-m", size, "--quick", "--seed", 1, *flags)
        row(name, seconds, seconds / usual)


def distances(quick, full):
    """Of the means and of the bars' ends, over the mean width; the worse of the two factors."""
    profiles = [np.nan_to_num(own.abundances).T for own in (full, quick)]
    size = len(full.names)
    order = linear_sum_assignment(-np.corrcoef(*profiles)[:size, size:])[1]
    found = []
    for name, axis in (("sources", 1), ("abundances", 2)):
        ours, theirs = (np.array([own.mean(name), *own.error_bars(name)]) for own in (quick, full))
        gaps = np.nanmean(np.abs(ours.take(order, axis) - theirs), axis=(1, 2))
        found.append(np.array([gaps[0], gaps[1:].mean()]) / np.nanmean(theirs[2] - theirs[1]))
    return np.max(found, axis=0)


def agreement(options):
    """The long run has a seed of its own, and is made only where a quick run settles."""
    heading("Settled against converged", "Set", "Settled", "Long run", "Means", "Ends")
    pooled = []
    for name in options.only:
        file, size, settings = CASES[name]
        data = read(file)
        runs = [gf.unmix(data, size, quick=True, seed=seed, **settings) for seed in options.seeds]
        count = f"{sum(own.settled for own in runs)} of {len(runs)}"
        if not (settled := [own for own in runs if own.settled]):
            row(name, count, "", "", "")
            continue
        full = gf.unmix(data, size, auto=True, seed=0, max_seconds=options.seconds, **settings)
        found = np.array([distances(own, full) for own in settled])
        verdict = "converged" if full.converged else f"R-hat {full.diagnostics.worst_rhat:.2f}"
        row(name, count, verdict, *(", ".join(f"{x:.2f}" for x in own) for own in found.T))
        pooled += list(found)
    within = np.sum(np.array(pooled) <= 0.1, axis=0)
    print(f"\nWithin a tenth, of {len(pooled)}: {within[0]} means and {within[1]} ends.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["times"])
    parser.add_argument("--other", type=os.path.abspath)
    parser.add_argument("--only", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--seconds", type=float, default=300.0, help="for each long run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for table in arguments.tables:
        {"times": times, "sets": sets, "agreement": agreement}[table](arguments)
