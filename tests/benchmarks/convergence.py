"""How often, and how fast, the default run converges on simulated and measured data."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import carbs, compile_kernels, heading, read, row, timed

import gibbsframe as gf


def one_run(seed, settings):
    truth = gf.simulate(seed, **settings)
    result, seconds = timed(gf.unmix, truth.data, len(truth.sources), seed=seed, jobs=1)
    return result.converged, seconds, gf.compare(result, truth.sources).nmse_sources


def simulated(seeds, levels):
    columns = ("converged", "median s", "most s", "mean NMSE(S)")
    heading("Default runs on one core each", "abundances", "sources", "dB", *columns)
    kinds = [{"abundances": "reaction"}, {"abundances": "no-pure-sample"}]
    kinds += [{"abundances": "dirichlet", "n_sources": m, "n_mixtures": 30} for m in range(2, 7)]
    with ProcessPoolExecutor() as pool:
        for kind in kinds:
            for snr in levels:
                runs = pool.map(one_run, range(seeds), [{**kind, "snr": snr}] * seeds)
                converged, seconds, errors = np.array(list(runs)).T
                share = f"{converged.sum():.0f} of {seeds}"
                times = (np.median(seconds), seconds.max())
                row(kind["abundances"], kind.get("n_sources", 3), snr, share, *times, errors.mean())


def measured():
    heading("Default runs on all cores", "data", "options", "converged", "seconds", "draws")
    for name, data, size, options in (
        ("carbs", carbs()[0], 3, {}),
        ("carbs, fractions < 0.7", carbs(0.7)[0], 3, {}),
        ("carbs", carbs()[0], 3, {"background": True}),
        ("uvvis_kinetics", read("uvvis_kinetics/mixtures.csv"), 3, {"range": (300, 500)}),
        ("raman_reaction", read("raman_reaction/mixtures.csv"), 4, {}),
        ("samson", read("samson/cube.npy"), 3, {"scale": True}),
        ("raman_emulsion", read("raman_emulsion/map.npz"), 4, {}),
    ):
        result, seconds = timed(gf.unmix, data, size, seed=1, **options)
        row(name, options or "", result.converged, seconds, result._contents.notes["draws"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["simulated", "measured"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--snr", type=int, nargs="+", default=[10, 20, 30, 40, 60])
    options = parser.parse_args()
    compile_kernels()
    compile_kernels(background=True, scale=True)
    simulated(options.seeds, options.snr) if options.part == "simulated" else measured()
