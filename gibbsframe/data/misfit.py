"""Splits what some components leave of the data into white noise and misfit.

Measured mixtures are never exactly bilinear: peaks shift, and absorbance bends. Unlike noise, such
misfit gathers in a few patterns, so it does not average out over the channels.
"""

from typing import NamedTuple

import attrs
import numpy as np

from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.data.survey import Survey, noise_edge, pooled

# In simulations, about this share of the strongest pattern's variance lies along any one direction.
TYPICAL_SHARE = 0.165
# White noise in a small table can pass its largest expected singular value by about this factor.
_CHANCE = 1.1
# Neighbouring channels are pooled until a variance rests on about this many residuals.
_POOLED, _ROUNDS = 50, 4
# The share of the typical variance that is added to each, so that none is zero.
_LEAN = 0.05
# White noise has no singular value of over about this many times its median one.
_PATTERN = 2.5
_MOST_STEPS, _CLOSE = 30, 1.03


@attrs.frozen(eq=False)
class Leftover:
    """`noise` and `misfit` are variances: of each row's error along any one unit direction.

    `strength` is the squared singular value of the strongest pattern, less what noise explains.
    For white noise it is zero.
    """

    noise: np.ndarray
    misfit: np.ndarray
    strength: float

    @classmethod
    def of(cls, residuals: np.ndarray, rank: int) -> "Leftover":
        """`rank` is the number of components that were fitted along both sides."""
        count, width = residuals.shape
        left, strengths, _ = np.linalg.svd(residuals, full_matrices=False)
        spare = max(min(count, width) - rank, 1)
        # The median of Marchenko and Pastur's law, closely enough.
        level = np.median(strengths[:spare] ** 2) / max(max(count, width) - rank - spare / 3, 1)
        rough = 0.5 * np.sum(np.diff(residuals, axis=1) ** 2, axis=1) + 1e-300
        # Among few rows the median is itself misfit, and only its smoothness gives it away.
        if width > 1:
            level = min(level, rough.sum() / (max(count - rank, 1) * max(width - 1 - rank, 1)))
        excess = np.maximum(strengths**2 - level * (_CHANCE * noise_edge(residuals)) ** 2, 0.0)
        # A row's own misfit shows only in part, since the components have taken up the rest.
        shares = 0.5 / count + 0.5 * (left**2 @ excess) / (excess.sum() + 1e-300)
        noise = level * (0.5 + 0.5 * rough / rough.mean())
        return cls(noise, excess[0] * shares, float(excess[0]))

    @classmethod
    def of_mixtures(cls, residuals: np.ndarray, rank: int) -> "Leftover":
        """The same for rows that are spectra, of which a noisy one must not pass for a pattern."""
        sd = _relative_noise(residuals)
        even = cls.of(residuals / sd[:, None], rank)
        misfit = even.misfit * sd**2
        return cls(even.noise * sd**2, misfit, float(misfit.sum()))


class Totals(NamedTuple):
    """How much they vary, how much noise and misfit would make them, and the bands' weights."""

    variation: float
    noise: float
    weights: np.ndarray


@attrs.frozen(eq=False)
class EvenView:
    """A survey's values over `band_sd`, which allows for misfit as well as for noise.

    Misfit is largest on the strongest peaks, yet they say the most. So every channel's variance is
    raised by the square of one `floor`, until white noise would be as strong as the misfit. The
    other fields are the singular value decomposition of the values over `band_sd`.
    """

    rank: int
    band_sd: np.ndarray
    floor: float
    left: np.ndarray
    strengths: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, survey: Survey) -> "EvenView":
        values, rank = survey.values / survey._pattern, survey.rank
        spare = max(len(values) - rank, 1)
        # A high floor comes first, or a source with one sharp peak could be weighted away as noise.
        floor = float(np.sqrt(np.mean((survey.band_sd / survey._pattern) ** 2)))
        band_sd = np.hypot(survey.band_sd / survey._pattern, floor)
        for _ in range(_ROUNDS):
            left = _leading_columns(values / band_sd, rank)
            residuals = values - left @ (left.T @ values)
            own = pooled(np.sum(residuals**2, axis=0) / spare, _POOLED // 2 // spare)
            own += _LEAN * np.median(own) + NOISE_FLOOR
            floor = _least_floor(residuals / _relative_noise(residuals / band_sd)[:, None], own)
            band_sd = np.sqrt(own + floor**2)
        decomposed = np.linalg.svd(values / band_sd, full_matrices=False)
        return cls(rank, band_sd * survey._pattern, floor, *decomposed)

    @property
    def residuals(self) -> np.ndarray:
        return self._beyond(self.rank)

    @property
    def leftover(self) -> Leftover:
        return Leftover.of_mixtures(self.residuals, self.rank)

    @property
    def noise(self) -> np.ndarray:
        """What the components leave, less the patterns of any misfit."""
        rest = self.strengths[self.rank :]
        is_pattern = rest > _PATTERN * np.median(rest) if self.floor else False
        count = self.rank + int(np.count_nonzero(is_pattern))
        # Among few channels, the components take up much of the noise of some.
        kept = 1.0 - np.sum(self.right[:count] ** 2, axis=0)
        return self._beyond(count) / np.sqrt(np.maximum(kept, 1e-3))

    def totals(self) -> "Totals":
        """Mixtures whose amounts sum to one lie on a plane, so a weighted sum of bands is 1."""
        rank, leftover, residuals = self.rank, self.leftover, self.residuals
        scores = self.left[:, :rank].sum(axis=0)
        misses = 1.0 - self.left[:, :rank] @ scores
        weights = scores / self.strengths[:rank] @ self.right[:rank]
        # Correlated noise is smooth, as the weights are, and so tells more than other misfit does.
        correlated = _variance_inflation(residuals, weights[None])[0] * np.mean(residuals**2)
        variance = max(np.mean(leftover.noise + TYPICAL_SHARE * leftover.misfit), correlated)
        return Totals(
            float(np.sqrt(misses @ misses / max(misses.size - rank, 1))),
            float(np.sqrt(variance * (weights @ weights))),
            weights / self.band_sd,
        )

    def _beyond(self, count: int) -> np.ndarray:
        return (self.left[:, count:] * self.strengths[count:]) @ self.right[count:]


def _leading_columns(values: np.ndarray, rank: int) -> np.ndarray:
    """The first left singular vectors, from the small product of the shorter side."""
    if len(values) <= values.shape[1]:
        return np.linalg.eigh(values @ values.T)[1][:, : -rank - 1 : -1]
    return np.linalg.qr(values @ _leading_columns(values.T, rank))[0]


def _relative_noise(residuals: np.ndarray) -> np.ndarray:
    """Each row's sd over the typical one, by its roughness where no peak makes it rough."""
    if residuals.shape[1] < _POOLED:
        return np.ones(len(residuals))
    squares = np.median(np.diff(residuals, axis=1) ** 2, axis=1) + 1e-300
    # A row that has drawn a component to itself shows less than its noise.
    return np.sqrt(np.maximum(squares / squares.mean(), 0.25))


def _least_floor(residuals: np.ndarray, variances: np.ndarray) -> float:
    """The sd to add to the channels' own, for the residuals to hold no more than noise could."""
    floor, edge = 0.0, noise_edge(residuals)
    for _ in range(_MOST_STEPS):
        whitened = residuals / np.sqrt(variances + floor**2)
        short = whitened if len(whitened) < whitened.shape[1] else whitened.T
        excess = np.linalg.eigvalsh(short @ short.T)[-1] / edge**2
        if excess < (_CLOSE if floor else _CHANCE) ** 2:
            break
        # No channel's variance grows by more than the excess, so this never overshoots.
        floor = float(np.sqrt(excess * floor**2 + (excess - 1.0) * variances.min()))
    return floor


def _variance_inflation(residuals: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """For each filter over the bands, the variance of its output over that under white noise.

    That is the residuals' power at the frequencies which the filter passes, and at least 1.
    """
    power = np.sum(np.abs(np.fft.fft(residuals)) ** 2, axis=0)
    # The fit has taken some of the noise at just those frequencies, so their neighbours help out.
    power = pooled(power, 4)
    passed = np.abs(np.fft.fft(filters)) ** 2
    return np.maximum(passed @ power / (passed.sum(axis=1) * power.mean() + 1e-300), 1.0)
