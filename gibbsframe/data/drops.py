"""Where the singular values drop from those of sources to those of misfit.

Misfit makes further components, well above the noise. They are weak, often only a baseline, and
follow one another closely, while the last source stands apart from the first of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gibbsframe.data.features import has_order
from gibbsframe.data.misfit import EvenView
from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.data.survey import Survey

# The first component of misfit commonly has a share of the first source's in this range. A drop
# that lies beyond it counts for less, by the power `_DOUBT` of how far.
_LEAST_MISFIT, _MOST_MISFIT, _DOUBT = 0.015, 0.045, 0.25
# The first drop is large for any spectra that are alike, and the second is so in part.
_EARLY = (0.0, 0.5)
# No mixture is scaled up more than a spectrum of this share of the typical size would be.
_DIMMEST = 0.2


class Drop(NamedTuple):
    """The last of some components and the next one, as shares of the first."""

    last: float
    following: float

    @classmethod
    def of(cls, survey: Survey) -> "Drop":
        """After the survey's rank: the geometric mean of two views of the data.

        In one, all mixtures are equally bright, so that a dark source counts. In the other, an
        offset and a slope of each mixture do not count.
        """
        view, rank = EvenView.of(survey), survey.rank
        values = survey.values / view.band_sd
        sizes = np.linalg.norm(values, axis=1, keepdims=True)
        equal = np.linalg.svdvals(values / np.maximum(sizes, _DIMMEST * np.median(sizes)))
        beyond = [_beyond_baselines(view, count) for count in (rank - 1, rank)]
        if rank == 1 or not has_order(survey.values.mean(axis=0)):
            beyond = list(view.strengths[rank - 1 : rank + 1])
        shares = equal[rank - 1 : rank + 1] / equal[0] * beyond / view.strengths[0]
        return cls(*np.sqrt(shares).clip(np.sqrt(NOISE_FLOOR)))

    @property
    def leaves_only_misfit(self) -> bool:
        return self.following < _MOST_MISFIT

    @property
    def support(self) -> float:
        """For its being the end of the sources."""
        distance = max(self.following / _MOST_MISFIT, _LEAST_MISFIT / self.last, 1.0)
        return self.last / self.following / distance**_DOUBT


def end_of_sources(drops: Sequence[Drop]) -> int:
    """The place of the drop with the most support, among those after 1, 2, ... components."""
    supports = np.array([drop.support for drop in drops])
    supports[: len(_EARLY)] *= _EARLY
    return int(np.argmax(supports))


def _beyond_baselines(view: EvenView, count: int) -> float:
    """The strongest pattern that `count` components and a straight baseline leave."""
    lines = np.vander(np.linspace(-1.0, 1.0, view.band_sd.size), 2) / view.band_sd[:, None]
    known = np.linalg.qr(np.hstack([view.right[:count].T, lines]))[0]
    rest = view.strengths[count:, None] * view.right[count:]
    rest -= rest @ known @ known.T
    return float(np.sqrt(max(np.linalg.eigvalsh(rest @ rest.T)[-1], 0.0)))
