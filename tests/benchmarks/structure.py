"""The priors over time and space, against the same model without them.

`chromatograms` are default runs, and the others short ones, whose means settle long before their
verdict. Seconds are the processor's.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import DATA, heading, read, row
from scoring import percent_inside, profile_error

import gibbsframe as gf

SHORT = {"chains": 1, "warmup": 200, "draws": 300, "jobs": 1}
REACTIONS = {
    "No flags": {},
    "--auto": {"auto": True},
    "--auto --part sharing": {"auto": True, "parts": ["sharing"]},
}


def hplc(prior, seed):
    data = read("als2004_hplc/mixtures.csv")
    truth = gf.read_known(DATA / "als2004_hplc/true_abundances.csv").values
    began = time.process_time()
    result = gf.unmix(data, 4, auto=True, abundance_prior=prior, seed=seed, jobs=1)
    seconds, found = time.process_time() - began, result.abundances
    matched = truth[:, np.argmax(np.corrcoef(found.T, truth.T)[:4, 4:], axis=1)]
    matched = matched * np.sum(found * matched, axis=0) / np.sum(matched**2, axis=0)
    inside = percent_inside(result.error_bars("abundances"), matched)
    return profile_error(found, truth), inside, result.converged, seconds


def chromatograms(pool, seeds):
    runs = {prior: pool.submit(hplc, prior, seeds[0]) for prior in ("unimodal", "gamma")}
    heading("als2004_hplc, --auto", "prior", "error", "inside (%)", "converged", "seconds")
    for prior, run in runs.items():
        row(prior, *run.result())


def reaction(seed, bands, settings):
    truth = gf.simulate(seed, snr=10, n_mixtures=100, n_bands=bands)
    fits = (
        gf.unmix(truth.data, 3, abundance_prior=prior, seed=seed, **SHORT, **settings)
        for prior in ("dirichlet", "temporal")
    )
    return [gf.compare(fit, truth.sources, truth.abundances).rmse_abundances for fit in fits]


def reactions(pool, seeds):
    heading("Reactions of 100 spectra at 10 dB", "bands", "with", "plain", "temporal", "ratio")
    for bands in (200, 1000):
        for flags, settings in REACTIONS.items():
            runs = [pool.submit(reaction, seed, bands, settings) for seed in seeds]
            plain, smooth = np.mean([run.result() for run in runs], axis=0)
            row(bands, flags, plain, smooth, smooth / plain)


def patches(seed, side, size, bands=150, count=16):
    """The cells around random points, each of one mixture, at 10 dB."""
    rng = np.random.default_rng(seed)
    sources = gf.simulate(seed, n_sources=size, n_bands=bands, abundances="dirichlet").sources
    pixels = np.indices((side, side)).reshape(2, -1).T
    cells = np.argmin(np.sum((pixels[:, None] - rng.uniform(0, side, (count, 2))) ** 2, 2), 1)
    abundances = rng.dirichlet(np.ones(size), count)[cells]
    clean = abundances @ sources
    noisy = clean + np.sqrt(np.mean(clean**2) / 10) * rng.standard_normal(clean.shape)
    return noisy.reshape(side, side, bands), sources, abundances


def scene(seed, side, size, prior):
    """The error, and the milliseconds of a recorded sweep."""
    (cube, *truth), ends = patches(seed, side, size), {}

    def note(stage, *_):
        ends[stage] = time.process_time()

    result = gf.unmix(cube, size, abundance_prior=prior, seed=seed, progress=note, **SHORT)
    seconds = ends["draws"] - ends["warm-up"]
    return gf.compare(result, *truth).rmse_abundances, 1e3 * seconds / SHORT["draws"]


def scenes(pool, seeds):
    columns = ("side", "sources", "plain", "spatial", "ratio", "× the time of a sweep")
    heading("Scenes of 16 patches at 10 dB", *columns)
    for side, size in ((40, 3), (80, 3), (80, 5)):
        runs = [
            [pool.submit(scene, seed, side, size, prior) for prior in ("dirichlet", "spatial")]
            for seed in seeds
        ]
        plain, spatial = np.mean([[run.result() for run in own] for own in runs], axis=0)
        row(side, size, plain[0], spatial[0], *(spatial / plain))


TABLES = {table.__name__: table for table in (chromatograms, reactions, scenes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}; by default all")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=2000, help="seeds below 100 built the method")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as workers:
        for table in options.tables or TABLES:
            TABLES[table](workers, range(options.first, options.first + options.seeds))
