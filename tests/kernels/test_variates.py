"""Each kernel's draws against scipy or numerical integration, across its range."""

import numba
import numpy as np
import pytest
from scipy import integrate, stats

from gibbsframe.kernels import variates
from gibbsframe.kernels.entries import half_normals
from gibbsframe.kernels.truncated_normal import truncated_normal

COUNT = 100_000
# About 200 tests, so a sound kernel fails one with a chance of 1 in 500.
LEVEL = 1e-5


@numba.njit
def repeated(function, words, count, *arguments):
    rng = variates.opened(words)
    return np.array([function(rng, *arguments) for _ in range(count)])


def draws(function, *arguments, count=COUNT, generator=np.random.PCG64):
    words = variates.stream(np.random.Generator(generator(0)))
    return repeated(function, words, count, *map(float, arguments))


@pytest.mark.parametrize("generator", [np.random.PCG64, np.random.MT19937])
@pytest.mark.parametrize(
    ("function", "reference"),
    [
        (variates.uniform, stats.uniform),
        (variates.normal, stats.norm),
        (variates.exponential, stats.expon),
    ],
)
def test_basic_variates_match_in_the_body_and_the_tails(function, reference, generator):
    quantiles = reference.cdf(draws(function, count=3_000_000, generator=generator))
    tails = np.array([2e-5, 1e-4, 5e-4, 2e-3])
    edges = np.concatenate([[0], tails, np.linspace(0.01, 0.99, 99), 1 - tails[::-1], [1]])
    counts = np.histogram(quantiles, edges)[0]
    assert stats.chisquare(counts, np.diff(edges) * quantiles.size).pvalue > LEVEL


def test_the_stream_is_numpys_sfc64():
    reference = np.random.SFC64(5)
    words = reference.state["state"]["state"].copy()
    assert [variates._bits(words) for _ in range(9)] == reference.random_raw(9).tolist()


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 1.5, 30, 1e5])
def test_gamma(shape):
    assert stats.kstest(draws(variates.gamma, shape), stats.gamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize("width", [1e-9, 0.3, 2, 4, np.inf])
@pytest.mark.parametrize("mean", [-300, -5, -0.5, 0, 0.1, 1.5, 3.9, 300])
def test_truncated_normal(mean, width):
    x = draws(truncated_normal, mean, 1, width, count=20_000)
    # scipy loses its digits on so narrow an interval, where the density is flat to 1 part in 1e6.
    reference = (
        stats.uniform(0, width) if width < 1e-6 else stats.truncnorm(-mean, width - mean, mean)
    )
    assert stats.kstest(x, reference.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [((0, 0, 2), stats.uniform(0, 2)), ((-1e12, 1, np.inf), stats.expon(scale=1e-12))],
)
def test_truncated_normal_in_its_limits(arguments, reference):
    assert stats.kstest(draws(truncated_normal, *arguments), reference.cdf).pvalue > LEVEL


@pytest.mark.parametrize("mean", [-1e4, -3, 0, 1.2, 1.4, 2.5, 3.3, 4.2, 5.2, 6, 12, 40])
@pytest.mark.parametrize("shape", [1e-3, 0.03, 0.25, 0.9, 1, 1.1, 5, 1e4])
def test_modified_half_normal(shape, mean):
    rng = np.random.default_rng(0)
    x = 2 * half_normals(rng, shape, np.full(COUNT, 2.0 * mean), 4.0)
    logs = np.concatenate([np.linspace(np.log(2e-300), -22, 9000), np.linspace(-21.99, 5, 200_000)])
    log_mass = shape * logs + mean * np.exp(logs) - np.exp(2 * logs) / 2
    mass = np.exp(log_mass - log_mass.max())
    cumulative = integrate.cumulative_trapezoid(mass, logs, initial=0) + mass[0] / shape
    quantiles = np.interp(np.log(x), logs, cumulative / cumulative[-1])
    floored = x <= 2e-300  # these stand for everything below the smallest float
    quantiles[floored] *= rng.random(floored.sum())
    assert x.min() > 0
    assert stats.kstest(quantiles, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("shape", [0.3, 1.0, 3.0])
def test_a_parameter_that_is_not_finite_raises_instead_of_spinning(shape, place, bad):
    arguments = [shape, 1.0, 1.0]
    arguments[place] = bad
    with pytest.raises(FloatingPointError):
        half_normals(np.random.default_rng(0), *np.array(arguments)[:, None])
