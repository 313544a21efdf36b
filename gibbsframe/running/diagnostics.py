"""The verdict on convergence."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.running.rhat import LEAST_DRAWS, measure_convergence, rhat_of_moments

MOST_RHAT, LEAST_ESS, LEAST_INNER_ESS = 1.05, 400.0, 100.0
# Chains whose R-hat is above this are far apart.
APART_RHAT = 1.3

# Before a variable's name, for the figures of its every value if the plain name has only some.
ALL = "all "


@attrs.frozen(eq=False)
class Diagnostics:
    """Convergence of every variable of a result.

    Under "sources" they are summed over segments, and of many mixtures "abundances" has only a
    spread. "all sources" and "all abundances" then have the single values.

    Attributes:
        rhat: Rank-normalised split R-hat of each quantity's values. It is NaN where one is known
            and infinite where one never moved.
        ess: Their bulk effective sample sizes; NaN too where the memory budget kept no trace.
        psrf: The paper's diagnostic, Gelman and Rubin's factor for each noise variance. It can
            look fine when the chains have not converged.
        traces: The watched values, as (chain, draw, ...).
        tail_ess: The effective sample sizes of their 5% and 95% quantiles, whichever is less.
    """

    rhat: Mapping[str, np.ndarray]
    ess: Mapping[str, np.ndarray]
    psrf: np.ndarray
    traces: Mapping[str, np.ndarray] = attrs.field(repr=False)
    tail_ess: Mapping[str, np.ndarray] = attrs.field(factory=dict)
    # Quantities that only shape a prior or split a source, of which no interval is quoted.
    _inner: Sequence[str] = attrs.field(factory=list, repr=False)
    # Those in which separate modes are looked for.
    _answer: Sequence[str] = attrs.field(default=("abundances", "sources"), repr=False)

    @property
    def worst_rhat(self) -> float:
        """NaN if there is none: one chain, or too few draws."""
        return _extreme(np.max, np.concatenate([v.ravel() for v in self.rhat.values()]), np.nan)

    @property
    def least_ess(self) -> float:
        """In the bulk or a tail, of the quantities that need 400."""
        return min(_least(self, name) for name in self.ess if name not in self._inner)

    @property
    def converged(self) -> bool:
        """R-hat ≤ 1.05, and enough ESS in the bulk and the tails, over at least two chains."""
        return len(next(iter(self.traces.values()))) > 1 and not shortfalls(self)


def needed_ess(checks: Diagnostics, name: str) -> float:
    return LEAST_INNER_ESS if name in checks._inner else LEAST_ESS


def shortfalls(checks: Diagnostics) -> dict[str, tuple[float, float]]:
    """The worst R-hat and least ESS of each quantity that falls short."""
    worst = {k: (_extreme(np.max, x, np.nan), _least(checks, k)) for k, x in checks.rhat.items()}
    return {k: v for k, v in worst.items() if v[0] > MOST_RHAT or v[1] < needed_ess(checks, k)}


def lack_of_draws(checks: Diagnostics) -> float:
    """The factor by which the effective sample sizes must still grow."""
    return max(needed_ess(checks, name) / max(_least(checks, name), 1.0) for name in checks.ess)


def frozen(checks: Diagnostics) -> list[str]:
    """The quantities of which no value that should move has moved."""
    return [
        name
        for name, rhat in checks.rhat.items()
        if np.isinf(rhat).any() and not np.isfinite(rhat).any()
    ]


def has_separate_modes(checks: Diagnostics) -> bool:
    """Whether chains lie far apart in values in which each, about its own mean, has converged."""
    apart = np.concatenate(
        [checks.traces[k][:, :, checks.rhat[k] > APART_RHAT] for k in checks._answer], 2
    )
    if not apart.size or apart.shape[1] < LEAST_DRAWS or not np.all(np.ptp(apart, axis=1) > 0.0):
        return False
    # The squares of amounts in a profile's far tail would vanish, so they are scaled up first.
    own = (apart - apart.mean(axis=1, keepdims=True)) / np.ptp(apart, axis=1, keepdims=True)
    rhat, ess, _ = measure_convergence(own / own.std(axis=1, keepdims=True))
    return bool(np.all(rhat <= MOST_RHAT) and np.all(ess >= LEAST_ESS))


def psrf(values: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's factor for draws of shape (chain, draw, ...)."""
    chains, draws = values.shape[:2]
    if min(chains, draws) < 2:
        return np.full(values.shape[2:], np.nan)
    values = values / (np.abs(values).max(axis=(0, 1)) + 1e-300)
    return rhat_of_moments(values.mean(axis=1), values.var(axis=1, ddof=1), draws)


def _least(checks: Diagnostics, name: str) -> float:
    both = np.fmin(checks.ess[name], checks.tail_ess.get(name, np.nan))
    return _extreme(np.min, np.ravel(both), np.inf)


def _extreme(pick: Callable[[np.ndarray], Any], values: np.ndarray, otherwise: float) -> float:
    present = values[~np.isnan(values)]
    return float(pick(present)) if present.size else otherwise
