"""Counts, stated uncertainties, shifts and landscapes, on one core, beside other tools."""

import argparse
import os
import warnings

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import numpy as np
from common import DATA, compile_kernels, heading, read, row, timed
from scoring import geometric_mean, profile_error, score

import gibbsframe as gf

SITUATIONS = DATA.parent / "faults" / "situations"


def situation(name):
    data, sources = (gf.read(SITUATIONS / name / f"{k}.csv") for k in ("data", "true_sources"))
    return data, sources.values, gf.read_known(SITUATIONS / name / "true_abundances.csv").values


def rate(data, seed, **settings):
    """The result, and the least ESS of its abundances for each second of the whole call."""
    result, seconds = timed(gf.unmix, data, 3, seed=seed, jobs=1, **settings)
    return result, float(result.diagnostics.ess["abundances"].min()) / seconds


def judged(result, sources, truth):
    order = gf.compare(result, sources).order
    lower, upper = (own[:, order] for own in result.error_bars("abundances"))
    error = np.sqrt(np.mean((result.abundances[:, order] - truth) ** 2))
    return float(error), f"{np.mean((lower <= truth) & (truth <= upper)):.0%}"


def uncertainties(seeds):
    """The sds are even on a logarithmic scale, with the plain data's as their geometric mean."""
    compile_kernels()
    compile_kernels(uncertainties=np.ones((10, 60)))
    columns = ("Data", "Seed", "Converged", "ESS/s", "Plain", "Ratio", "Q / expected")
    heading("Sds that span a hundredfold", *columns)
    for shape in ({}, {"n_mixtures": 40, "n_bands": 300, "abundances": "dirichlet"}):
        ratios = []
        for seed in range(seeds):
            truth, rng = gf.simulate(seed, **shape), np.random.default_rng(seed)
            clean = truth.abundances @ truth.sources
            sds = np.std(truth.data.values - clean) * 10 ** rng.uniform(-1.0, 1.0, clean.shape)
            result, own = rate(rng.normal(clean, sds), seed, uncertainties=sds)
            plain, (found, expected) = rate(truth.data, seed)[1], result._contents.notes.q
            row(clean.shape, seed, result.converged, own, plain, own / plain, found / expected)
            ratios.append(own / plain)
        row(clean.shape, "geometric mean", "", "", "", geometric_mean(ratios), "")


def nuts_on_counts(counts, start, seed):
    """The same model, from one of our draws: its abundances, and seconds without compiling."""
    import jax
    import numpyro
    import numpyro.distributions as dist

    numpyro.enable_x64()
    unit = np.sqrt(np.mean(counts**2))

    def model():
        shape = numpyro.sample("source_shape", dist.Exponential(0.01).expand([3]))
        rate = numpyro.sample("source_rate", dist.Gamma(2.0, 0.01).expand([3]))
        entries = dist.Gamma(shape[:, None], rate[:, None]).expand([3, counts.shape[1]])
        sources = numpyro.sample("sources", entries)
        amounts = numpyro.sample("abundances", dist.Dirichlet(np.ones(3)).expand([len(counts)]))
        numpyro.sample("data", dist.Poisson(unit * amounts @ sources + 1e-12), obs=counts)

    start = {**start, "sources": np.maximum(start["sources"] / unit, 1e-30)}
    nuts = numpyro.infer.NUTS(model, init_strategy=numpyro.infer.init_to_value(values=start))
    first = nuts.init(jax.random.PRNGKey(seed), 1000, model_args=())

    def step(state, _):
        state = nuts.sample(state, (), {})
        return state, state.z["abundances"]

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=2000)[1]).lower(first).compile()
    free, seconds = timed(lambda: jax.block_until_ready(chain(first)))
    return np.asarray(dist.biject_to(dist.constraints.simplex)(free[1000:])), seconds


def counts(seeds):
    from arviz_stats.base import array_stats
    from sklearn.decomposition import NMF

    data, sources, truth = situation("low-counts")
    gf.unmix(data, 3, noise="poisson", seed=0, warmup=30, draws=20, jobs=1)
    columns = ("Seed", "Error", "Inside", "Converged", "NMF", "ESS/s", "NUTS", "Ratio")
    heading("Low counts", *columns, "NUTS's ESS", "Largest gap of means (sds)", "Ratio of sds")
    for seed in range(seeds):
        nmf = NMF(3, init="nndsvdar", solver="mu", beta_loss="kullback-leibler", max_iter=5000)
        amounts = nmf.set_params(tol=1e-7, random_state=seed).fit_transform(data.values)
        amounts *= nmf.components_.sum(axis=1)
        amounts = amounts[:, gf.compare((nmf.components_, None), sources).order]
        peer = np.sqrt(np.mean((amounts / amounts.sum(axis=1, keepdims=True) - truth) ** 2))
        result, own = rate(data, seed, noise="poisson")
        start = {name: draws[0, -1] for name, draws in result.draws.items()}
        drawn, seconds = nuts_on_counts(data.values, start, seed)
        ess, sd = (
            array_stats.ess(drawn[None], chain_axis=0, draw_axis=1).min(),
            result.sd("abundances"),
        )
        gap = np.max(np.abs(drawn.mean(axis=0) - result.abundances) / sd)
        speeds = own, ess / seconds, own * seconds / ess, ess
        agreement = gap, np.median(drawn.std(axis=0) / sd)
        row(seed, *judged(result, sources, truth), result.converged, peer, *speeds, *agreement)


def situations(seeds):
    heading("With --quick", "Data", "Seed", "Error", "Inside", "Sources", "Noise", "Seconds")
    known = gf.read(SITUATIONS / "shifted-standards" / "known.csv")
    cases = [(name, {}) for name in ("low-counts", "sparse-ms", "species-table")]
    cases += [
        ("shifted-standards", {"known_sources": known, "parts": own}) for own in ([], ["shift"])
    ]
    for name, settings in cases:
        data, sources, truth = situation(name)
        for seed in range(seeds):
            result, seconds = timed(gf.unmix, data, quick=True, seed=seed, **settings)
            noise = result.settings["model"]["noise"].partition("(")[0]
            label = " ".join([name, *settings.get("parts", ())])
            row(label, seed, *judged(result, sources, truth), len(result.names), noise, seconds)
    data, known = read("minerals_xrd/mixtures.csv"), read("minerals_xrd/standards.csv")
    shifts = gf.unmix(data, 7, known_sources=known, parts=["shift"], quick=True, seed=0).mean(
        "shift"
    )
    row("minerals_xrd: least, mean and most shift", shifts.min(), shifts.mean(), shifts.max())


def landscapes(seeds):
    """The first five excitations, below 225 nm, hold far more noise than the rest."""
    from tensorly.decomposition import non_negative_parafac

    whole = np.load(DATA / "dorrit_fluorescence" / "landscapes.npz")["values"]
    truth = gf.read_known(DATA / "dorrit_fluorescence" / "true_abundances.csv").values
    heading("Landscapes", "Data", "Seed", "TensorLy", "Plain", "--quick", "Inside", "Ambiguity")
    for values in (whole, whole[..., 5:]):
        part, mask = f"trilinear:shape=65x{values.shape[2]}", ~np.isnan(values)
        for seed in range(seeds):
            options = {"init": "random", "random_state": seed, "n_iter_max": 1000, "tol": 1e-9}
            peer = non_negative_parafac(np.nan_to_num(values), 4, mask=mask, **options).factors[0]
            plain = gf.unmix(values, 4, parts=[part], abundance_prior="gamma", draws=300, seed=seed)
            quick = gf.unmix(values, 4, parts=[part], quick=True, seed=seed)
            errors = (profile_error(own, truth) for own in (peer, plain.abundances))
            width = np.diff(quick.ambiguity("abundances"), axis=0).mean()
            row(values.shape, seed, *errors, *score(quick, truth)[:2], width)


if __name__ == "__main__":
    tables = {own.__name__: own for own in (uncertainties, counts, situations, landscapes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables[options.table](options.seeds)
