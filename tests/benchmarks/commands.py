"""The time of whole commands and the size of their folders, against another install of gibbsframe.

Give that install's Python. The two take turns, with the same seeds; figures are medians over those.
Processor time includes the workers. "Limits apart" is the median distance between the two installs'
95% limits of the abundances, as a share of the interval's width.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, heading, row, timed

import gibbsframe as gf

FIRST = "first run"
CASES = {
    FIRST: "carbs/mixtures.csv -m 3",
    "carbs": "carbs/mixtures.csv -m 3",
    "carbs --background": "carbs/mixtures.csv -m 3 --background",
    "als2004_hplc": "als2004_hplc/mixtures.csv -m 4 --smooth --abundance-prior gamma",
    "samson --scale": "samson/cube.npy -m 3 --scale",
}
COLUMNS = ("seconds", "processor seconds", "MB")


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def command(python, name, *flags):
    """The figures in `COLUMNS`, the verdict, and the limits of the abundances."""
    file, *words = CASES[name].split()
    environment = dict(os.environ)
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)  # which would hand it this install's code
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        if name == FIRST:
            environment["NUMBA_CACHE_DIR"] = str(Path(scratch, "cache"))
        words = [python, "-m", "gibbsframe", "unmix", DATA / file, *words, *flags, "-o", out]
        before = processor_seconds()
        done, seconds = timed(
            subprocess.run, words, env=environment, cwd=scratch, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        megabytes = sum(path.stat().st_size for path in out.iterdir()) / 1e6
        limits = [gf.read_known(out / f"abundances_{end}.csv").values for end in ("lower", "upper")]
        converged = json.loads((out / "summary.json").read_text())["converged"]
    return (seconds, processor_seconds() - before, megabytes), converged, np.array(limits)


def apart(then, now):
    from scipy.optimize import linear_sum_assignment

    costs = np.abs(then[..., :, None] - now[..., None, :]).sum(axis=(0, 1))
    now = now[..., linear_sum_assignment(costs)[1]]
    return np.median(np.abs(now - then) / (then[1] - then[0]))


def compare(other, only, seeds, flags):
    installs = (os.path.abspath(other), sys.executable)
    columns = [f"{column}: {whose}" for column in COLUMNS for whose in ("other", "this", "ratio")]
    heading("Whole commands", "command", *columns, "converged: other, this", "limits apart")
    for name in only or CASES:
        for python in () if name == FIRST else installs:  # so that compiling is not counted
            command(python, name, "--seed=0", "--warmup=30", "--draws=20", *flags)
        runs = [[command(p, name, f"--seed={s}", *flags) for p in installs] for s in seeds]
        then, now = np.median([[figures for figures, *_ in pair] for pair in runs], axis=0)
        counts = np.sum([[converged for _, converged, _ in pair] for pair in runs], axis=0)
        row(
            name,
            *np.column_stack([then, now, then / now]).ravel(),
            f"{counts[0]}, {counts[1]} of {len(seeds)}",
            np.median([apart(old[2], new[2]) for old, new in runs]),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("only", nargs="*", help=f"names of cases: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--jobs", type=int, help="default: all cores")
    options = parser.parse_args()
    if unknown := set(options.only) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    jobs = [f"--jobs={options.jobs}"] if options.jobs else []
    compare(options.python, options.only, range(1, options.seeds + 1), jobs)
