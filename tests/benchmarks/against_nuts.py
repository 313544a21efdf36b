"""Effective draws per second against NumPyro's NUTS and the paper's schedule, on one core."""

import argparse
import os

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from arviz_stats.base import array_stats
from common import compile_kernels, heading, row, timed

import gibbsframe as gf
from gibbsframe.data.preprocessing import prepare
from gibbsframe.model.wiring import wire
from gibbsframe.running.spectral.planning import begin

numpyro.enable_x64()


def paper_model(data, size):
    count, bands = data.shape
    shape = numpyro.sample("source_shape", dist.Exponential(0.01).expand([size]))
    rate = numpyro.sample("source_rate", dist.Gamma(2.0, 0.01).expand([size]))
    entries = dist.Gamma(shape[:, None], rate[:, None]).expand([size, bands])
    sources = numpyro.sample("sources", entries)
    abundances = numpyro.sample("abundances", dist.Dirichlet(np.ones(size)).expand([count]))
    scale = numpyro.sample("noise_scale", dist.ImproperUniform(dist.constraints.positive, (), ()))
    numpyro.factor("noise_scale_prior", -jax.numpy.log(scale))
    variance = numpyro.sample("noise_variance", dist.InverseGamma(1.0, scale / 2).expand([count]))
    numpyro.sample("data", dist.Normal(abundances @ sources, variance[:, None] ** 0.5), obs=data)


def run_nuts(data, seed, warmup, draws):
    """Draws of (sources, abundances) from our own first start, and seconds without compiling."""
    posterior = wire(gf.Model(), prepare(data), 3)
    start = begin(posterior, prepare(data), gf.Run(seed=seed)).chains[0].variables
    values = posterior.data.rows(slice(None))
    nuts = numpyro.infer.NUTS(paper_model, init_strategy=numpyro.infer.init_to_value(values=start))
    first = nuts.init(jax.random.PRNGKey(seed), warmup, model_args=(values, 3))

    def step(state, _):
        state = nuts.sample(state, (values, 3), {})
        return state, state.z

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=warmup + draws)[1])
    compiled = chain.lower(first).compile()
    free, seconds = timed(lambda: jax.block_until_ready(compiled(first)))
    sources = np.exp(free["sources"][warmup:]) * posterior.data.unit
    abundances = dist.biject_to(dist.constraints.simplex)(free["abundances"][warmup:])
    return np.asarray(sources), np.asarray(abundances), seconds


def least_ess(draws):
    return float(array_stats.ess(draws, chain_axis=0, draw_axis=1).min())


def our_rate(data, seed, **settings):
    """Four chains one after another; the time covers all that `unmix` does."""
    result, seconds = timed(gf.unmix, data, 3, seed=seed, jobs=1, **settings)
    return result, float(result.diagnostics.ess["abundances"].min()) / seconds


def compare(snr, seed, warmup, draws):
    data = gf.simulate(seed, snr=snr).data
    default_rate = our_rate(data, seed)[1]
    ours, rate = our_rate(data, seed, draws=2500)
    paper_rate = our_rate(data, seed, schedule="paper", draws=4000)[1]
    sources, abundances, seconds = run_nuts(data, seed, warmup, draws)
    order = gf.compare((sources.mean(axis=0), None), ours.sources).order
    abundances = abundances[..., order]
    ess = least_ess(abundances[None])
    sd = ours.sd("abundances")
    gap = float(np.max(np.abs(abundances.mean(axis=0) - ours.abundances) / sd))
    widths = float(np.median(abundances.std(axis=0) / sd))
    ratios = [own * seconds / ess for own in (default_rate, rate)] + [rate / paper_rate]
    row(snr, seed, rate, ess / seconds, *ratios, ess, gap, widths)
    return ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--warmup", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    compile_kernels()
    compile_kernels(schedule="paper")
    heading(
        "Least bulk ESS of the abundances per second",
        *(
            "dB",
            "seed",
            "ours",
            "NUTS",
            "default run × NUTS",
            "long run × NUTS",
            "× paper",
            "NUTS's ESS",
        ),
        *("largest gap of means (sds)", "ratio of sds"),
    )
    for snr in (20, 40):
        ratios = [compare(snr, s, options.warmup, options.draws) for s in range(options.seeds)]
        row(snr, "geometric mean", "", "", *np.exp(np.log(ratios).mean(axis=0)), "", "", "")
