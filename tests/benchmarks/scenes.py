"""Images: `--auto` against the plain `--scale` and archetypal analysis.

    python scenes.py [--seeds 2] [--first 100] [--max-draws N] [--only pure]

Each method is told the number of sources. Angles are in degrees. The abundances' error is the RMSE
of shares of the signal, which do not depend on how bright each method makes a source. Seconds are
processor time on one core. The references of the measured scenes are estimates themselves,
and that of `jasper` has no abundances, so their error is given as nan.
"""

import argparse
import time

import numpy as np
from common import DATA, compile_kernels, heading, row
from landscapes import scene
from peers import archetypes
from scipy.optimize import linear_sum_assignment

import gibbsframe as gf


def cases(seeds):
    for name in ("samson", "moffett"):
        reference = np.load(DATA / name / "reference.npz")
        truth = reference["sources"], reference["abundances"].reshape(-1, 3)
        yield name, seeds[0], (np.load(DATA / name / "cube.npy"), *truth)
    sources = np.load(DATA / "jasper" / "reference.npz")["sources"]
    yield "jasper", seeds[0], (np.load(DATA / "jasper" / "cube.npy"), sources, None)
    for seed in seeds:
        for size in (4, 5, 6):
            yield f"pure, {size} sources", seed, scene(seed, size)
        for size in (4, 5, 6):
            yield f"few pure, {size} sources", seed, scene(seed, size, blur=3.0)
        yield "mixed, 4 sources that vary", seed, scene(seed, 4, has_pure=False, side=40)
        yield "mixed, 4 fixed sources", seed, scene(seed, 4, False, varies=False, side=40)


def methods(cube, size, seed, max_draws):
    """Each gives its name, sources, abundances and verdict."""
    for name, settings in (("--auto", {"auto": True}), ("--scale", {"scale": True})):
        result = gf.unmix(cube, size, seed=seed, jobs=1, max_draws=max_draws, **settings)
        if any(part.startswith("pure-pixels") for part in result.settings["model"]["parts"]):
            name += " (pure pixels)"
        yield name, result.sources, result.abundances, "yes" if result.converged else "no"
    pixels = cube.reshape(-1, cube.shape[-1]).astype(float)
    yield "archetypes", *archetypes(pixels, size, np.random.default_rng(seed)), ""


def directions_and_shares(sources, abundances):
    lengths = np.linalg.norm(sources, axis=1)
    if abundances is None:
        return sources / lengths[:, None], np.nan
    return sources / lengths[:, None], abundances * lengths / (abundances @ lengths)[:, None]


def errors(found, truth):
    (own, shares), (true, true_shares) = (directions_and_shares(*pair) for pair in (found, truth))
    angles = np.degrees(np.arccos(np.clip(true @ own.T, -1.0, 1.0)))
    rows, order = linear_sum_assignment(angles)
    return angles[rows, order], float(np.sqrt(np.mean((shares[:, order] - true_shares) ** 2)))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--max-draws", type=int)
    parser.add_argument("--only", default="", help="the scenes whose names begin so")
    args = parser.parse_args()
    compile_kernels(scale=True)
    columns = ("Mean angle", "Worst angle", "Abundance error", "Converged", "Seconds")
    heading("Images", "Scene", "Seed", "Method", *columns)
    for name, seed, (cube, *truth) in cases(range(args.first, args.first + args.seeds)):
        if not name.startswith(args.only):
            continue
        began = time.process_time()
        for method, *found, verdict in methods(cube, len(truth[0]), seed, args.max_draws):
            seconds, (angles, error) = time.process_time() - began, errors(found, truth)
            row(name, seed, method, angles.mean(), angles.max(), error, verdict, seconds)
            began = time.process_time()


if __name__ == "__main__":
    main()
