"""Gandy and Scott's (2020) sequential test, which spends more samples only on doubtful cases."""

from collections.abc import Callable

import numpy as np
from scipy import stats

_ROUNDS, _GROWTH = 4, 4

# For each claim that the component would be wrong, how many standard errors support it.
Claims = dict[str, float]


class Rejected(AssertionError):
    """A claim stands."""


def decide(gather: Callable[[int], Claims], samples: int, false_alarm: float, what: str) -> float:
    """Raise if a claim stands. A correct component fails with a chance below `false_alarm`.

    It returns the error, in standard errors of `samples` values, that has even odds of raising a
    doubt. The later rounds are so much larger that they would all but surely confirm it.
    """
    level = false_alarm / _ROUNDS
    doubt = level ** (1.0 / _ROUNDS)
    for turn in range(_ROUNDS):
        count = samples * (_GROWTH if turn else 1)
        claims = gather(count)
        ranked = sorted(claims, key=claims.__getitem__, reverse=True)
        # Two-sided, with Bonferroni's correction for the number of claims.
        chances = [2 * len(ranked) * stats.t.sf(claims[claim], count - 1) for claim in ranked]
        if not ranked or chances[0] > doubt + level:
            break
        if chances[0] <= level:
            standing = [
                claim for claim, chance in zip(ranked, chances, strict=True) if chance <= 0.01
            ]
            lines = "".join(
                f"\n  {claim} ({claims[claim]:.1f} standard errors)" for claim in standing[:6]
            )
            raise Rejected(f"{what} (p = {chances[0]:.1g}, {count} samples):{lines}")
        level /= doubt
    return float(stats.t.isf(doubt / (2 * max(len(ranked), 1)), samples - 1))


def weigh(claims: Claims, values: np.ndarray, name: str, words: tuple[str, str]) -> None:
    """Add the claim that independent values do not average zero; `words` are (down, up)."""
    if np.abs(values).max() > 1e-12:
        # The uncentred variance keeps the tails light when few of the values are not zero.
        score = values.sum() / np.sqrt(np.sum(values**2))
        down, up = words
        claims[f"{name} {up if score > 0 else down}"] = abs(float(score))
