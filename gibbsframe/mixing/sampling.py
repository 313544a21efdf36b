"""Draws mixing matrices by sequential Monte Carlo: from the prior, by tempering, to the posterior.

Zeros make the posterior narrow, with several modes, which a single chain could not weigh.
"""

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.mixing.moves import MixingMoves
from gibbsframe.mixing.posterior import MixingPosterior

_POPULATIONS, _PARTICLES = 2, 64
# Each stage raises the power of the likelihood until this share of the particles is effective.
_EFFECTIVE, _MOST_STAGES = 0.6, 60
_SWEEPS_A_STAGE, _LAST_SWEEPS, _KEPT_SWEEPS = 2, 6, 12


def draw_mixings(posterior: MixingPosterior, rng: np.random.Generator) -> np.ndarray:
    """As (population, draw, M, M). Independent populations show whether the sampling worked."""
    return np.array([posterior.mixings(_anneal(posterior, rng)) for _ in range(_POPULATIONS)])


def _anneal(posterior: MixingPosterior, rng: np.random.Generator) -> np.ndarray:
    means, sds = posterior.parameter_prior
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
