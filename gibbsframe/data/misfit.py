"""Splits what some components leave of the data into white noise and misfit.

Measured mixtures are never exactly bilinear: peaks shift, and absorbance bends. Unlike noise, such
misfit gathers in a few patterns, so it does not average out over the channels.
"""

import attrs
import numpy as np

from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.data.survey import Survey, noise_edge, pooled

# White noise in a small table can pass its largest expected singular value by about this factor.
_CHANCE = 1.1
# Neighbouring channels are pooled until a variance rests on about this many residuals.
_POOLED, _ROUNDS = 50, 4


@attrs.frozen(eq=False)
class Leftover:
    """`noise` and `misfit` are variances: of each row's error along any one unit direction.

    `strength` is the squared singular value of the strongest pattern, less what noise explains,
    and `pattern` its unit shape along the columns. For white noise the strength is zero.
    """

    noise: np.ndarray
    misfit: np.ndarray
    strength: float
    pattern: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray, rank: int) -> "Leftover":
        """`rank` is the number of components that were fitted along both sides."""
        count, width = residuals.shape
        left, strengths, right = np.linalg.svd(residuals, full_matrices=False)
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
        return cls(noise, excess[0] * shares, float(excess[0]), right[0])


@attrs.frozen(eq=False)
class EvenView:
    """A survey's values over `band_sd`, which allows for misfit as well as for noise.

    Misfit is largest on the strongest peaks, yet they say the most. So it counts as the white noise
    that would be as strong a pattern, whose sd is the `floor` under every channel's own. `left` has
    the leading singular vectors along the mixtures, and `strengths` their singular values.
    """

    band_sd: np.ndarray
    floor: float
    left: np.ndarray
    strengths: np.ndarray
    residuals: np.ndarray
    leftover: Leftover

    @classmethod
    def of(cls, survey: Survey) -> "EvenView":
        values, rank = survey.values, survey.rank
        spare = max(len(values) - rank, 1)
        # Even weights come first, or a source with one sharp peak could be weighted away as noise.
        band_sd, floor = np.ones(values.shape[1]), 0.0
        for turn in range(_ROUNDS + 1):
            left, strengths, right = np.linalg.svd(values / band_sd, full_matrices=False)
            residuals = (left[:, rank:] * strengths[rank:]) @ right[rank:]
            leftover = Leftover.of(residuals, rank)
            if turn < _ROUNDS:
                edge = noise_edge(values) * np.linalg.norm(leftover.pattern / band_sd)
                floor = float(np.sqrt(leftover.strength) / edge)
                own = pooled(np.sum((residuals * band_sd) ** 2, 0) / spare, _POOLED // 2 // spare)
                band_sd = np.sqrt(own + floor**2 + 0.05 * np.median(own) + NOISE_FLOOR)
        return cls(band_sd, floor, left[:, :rank], strengths[:rank], residuals, leftover)
