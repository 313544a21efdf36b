"""Draws mixing matrices by sequential Monte Carlo: from the prior, by tempering, to the posterior.

Zeros make the posterior narrow, with several modes, which a single chain could not weigh.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.mixing.posterior import MixingPosterior

_POPULATIONS, _PARTICLES = 2, 64
# Each stage raises the power of the likelihood until this share of the particles is effective.
_EFFECTIVE, _MOST_STAGES = 0.6, 60
_SWEEPS_A_STAGE, _LAST_SWEEPS, _KEPT_SWEEPS = 2, 6, 12
# Among many sources a sweep tries only some of the single shares, to bound its time.
_MOST_SINGLE_MOVES = 30
_PARAMETER_MOVES, _PARAMETERS_AT_A_TIME = 3, 0.3
_ACCEPTANCE = 0.3
_SINGLE, _SOURCE, _AMOUNT, _WHOLE, _PARAMETERS = range(5)


@attrs.frozen
class MixingMoves(ConditionalSampler):
    """Metropolis moves of every particle, under the likelihood to some `power`.

    A step is the difference of two past particles, which are in the tuning, on one share, one row
    or column of them, or all. That is ter Braak and Vrugt's differential evolution, and symmetric.
    """

    reads = ("posterior", "power")
    writes = ("shares", "parameters")

    def update(self, state: State, rng: np.random.Generator) -> None:
        posterior, power, tuning = state["posterior"], state["power"], state.tuning
        shares, parameters = state["shares"].copy(), state["parameters"].copy()
        if "steps" not in tuning:
            tuning["steps"] = np.full(_PARAMETERS + len(posterior.clouds), 0.5)
            tuning["past"] = posterior.draw_shares(rng, _PARTICLES)
        steps, past, count = tuning["steps"], tuning["past"], len(shares)
        rates: list[list[float]] = [[] for _ in steps]
        likelihoods = posterior.log_likelihoods(shares, parameters)

        prior = posterior.log_prior(shares)
        for kind, mask in _masks(rng, posterior.is_free):
            one, other = past[rng.integers(len(past), size=(2, count))]
            lengths = steps[kind] * rng.lognormal(size=(count, 1, 1))
            trial = shares + lengths * mask * (one - other)
            new_prior, new = (
                posterior.log_prior(trial),
                posterior.log_likelihoods(trial, parameters),
            )
            gains = power * (new - likelihoods).sum(axis=1) + new_prior - prior
            is_taken = gains > -rng.standard_exponential(count)
            for held, proposed in ((shares, trial), (likelihoods, new), (prior, new_prior)):
                held[is_taken] = proposed[is_taken]
            rates[kind].append(is_taken.mean())

        # Given the shares the clouds are independent, so all try new parameters at once.
        means, sds = np.moveaxis([cloud.prior for cloud in posterior.clouds], 1, 0)
        for _ in range(_PARAMETER_MOVES):
            lengths = steps[_PARAMETERS:, None] * (
                rng.random(parameters.shape) < _PARAMETERS_AT_A_TIME
            )
            trial = parameters + lengths * sds * rng.standard_normal(parameters.shape)
            new = posterior.log_likelihoods(shares, trial)[:, :-1]
            squares = ((parameters - means) ** 2 - (trial - means) ** 2) / sds**2
            gains = power * (new - likelihoods[:, :-1]) + 0.5 * squares.sum(axis=2)
            is_taken = gains > -rng.standard_exponential(gains.shape)
            parameters[is_taken], likelihoods[:, :-1][is_taken] = trial[is_taken], new[is_taken]
            for own, rate in zip(rates[_PARAMETERS:], is_taken.mean(axis=0), strict=True):
                own.append(rate)

        state["shares"], state["parameters"] = shares, parameters
        if state.warming_up:
            surplus = np.array([np.mean(own) - _ACCEPTANCE for own in rates])
            tuning["steps"] = np.minimum(steps * np.exp(1.5 * surplus), 2.0)
            tuning["past"] = np.concatenate([shares, past])[: 2 * _PARTICLES]


def _masks(rng: np.random.Generator, is_free: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """A row of shares moves one source, and a column the zero of one source's amounts."""
    units = np.eye(len(is_free), dtype=bool)
    for m, k in rng.permutation(np.argwhere(is_free))[:_MOST_SINGLE_MOVES]:
        yield _SINGLE, np.outer(units[m], units[k])
    for unit in units:
        for kind, mask in ((_SOURCE, unit[:, None]), (_AMOUNT, unit), (_WHOLE, True)):
            if (mask & is_free).any():
                yield kind, mask & is_free


def draw_mixings(posterior: MixingPosterior, rng: np.random.Generator) -> np.ndarray:
    """As (population, draw, M, M). Independent populations show whether the sampling worked."""
    return np.array([posterior.mixings(_anneal(posterior, rng)) for _ in range(_POPULATIONS)])


def _anneal(posterior: MixingPosterior, rng: np.random.Generator) -> np.ndarray:
    means, sds = np.moveaxis([cloud.prior for cloud in posterior.clouds], 1, 0)
    shares = posterior.draw_shares(rng, _PARTICLES)
    parameters = rng.normal(means, sds, (_PARTICLES, *means.shape))
    # Among many sources most draws of the prior are not allowed, and must first be drawn in.
    while (is_out := np.isinf(posterior.log_likelihoods(shares, parameters)[:, -1])).any():
        shares[is_out] *= 0.5
    variables = {"shares": shares, "parameters": parameters, "power": 0.0}
    state, moves = State(variables, {"posterior": posterior}), MixingMoves()
    state.warmup_progress = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        logs = posterior.log_likelihoods(state["shares"], state["parameters"]).sum(axis=1)
        left = 1.0 - float(state["power"])
        rise = left if stage == _MOST_STAGES else _rise(logs - logs.max(), left)
        totals = np.cumsum(np.exp(rise * (logs - logs.max())))
        places = (np.arange(_PARTICLES) + rng.random()) / _PARTICLES * totals[-1]
        for name in moves.writes:
            state[name] = state[name][np.searchsorted(totals, places)]
        state["power"] = np.array(1.0 - (left - rise))
        for _ in range(_LAST_SWEEPS if rise == left else _SWEEPS_A_STAGE):
            moves.update(state, rng)
        if rise == left:
            break
    state.warmup_progress, kept = 1.0, []
    for _ in range(_KEPT_SWEEPS):
        moves.update(state, rng)
        kept.append(state["shares"])
    return np.concatenate(kept[1::2])


def _rise(logs: np.ndarray, most: float) -> float:
    """The largest rise of the power, to within a tenth, that leaves enough effective particles."""
    rise = most
    while (weights := np.exp(rise * logs)).sum() ** 2 < _EFFECTIVE * logs.size * weights @ weights:
        rise *= 0.9
    return rise
