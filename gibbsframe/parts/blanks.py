"""Spectra that are noise alone, and so have no composition."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.data.observations import row_chunks
from gibbsframe.data.preprocessing import Prepared
from gibbsframe.data.sampling import bridged, spread_of
from gibbsframe.parts.choice import Choice
from gibbsframe.parts.part import BuiltIn

# A blank is this many times weaker than every other spectrum. A chromatogram fades into its noise
# with no such gap, and keeps all its spectra.
_GAP = 3.0
# What the others' components find in a blank, and what they leave of it, in sds of noise.
_MOST_SIGNAL, _MOST_NOISE = 3.0, 3.0
_MOST_MIXTURES, _MOST_COMPONENTS = 200, 10


@register("part", "blanks")
@attrs.frozen
class Blanks(BuiltIn):
    """Leaves out spectra that hold nothing but noise and an offset. Their abundances are NaN.

    Fractions of nothing mean nothing, and one such spectrum would hide that the rest sum to one.
    """

    @classmethod
    def offer_first(cls, prepared: Prepared) -> Choice | None:
        if not (count := np.count_nonzero(cls().find_blanks(prepared.spectra.values))):
            return None
        reason = f"{count} of the spectra cannot be told from noise, and so cannot be fractions"
        return Choice("blanks", "Blanks left out", reason, {"parts": ["blanks"]})

    def find_blanks(self, values: np.ndarray) -> np.ndarray:
        sizes = np.concatenate([_sizes(bridged(values[rows])) for rows in row_chunks(values)])
        ordered = np.sort(sizes)
        for limit in ordered[:-1][ordered[1:] > _GAP * ordered[:-1]][::-1]:
            dim, bright = np.flatnonzero(sizes <= limit), np.flatnonzero(sizes > limit)
            samples = (own[spread_of(own.size, _MOST_MIXTURES)] for own in (dim, bright))
            if _are_noise(*(bridged(values[rows]) for rows in samples)):
                return sizes <= limit
        return np.zeros(len(values), bool)

    def for_new_spectra(self, result: object) -> None:
        return None


def _are_noise(dim: np.ndarray, others: np.ndarray) -> bool:
    dim, others = (own - own.mean(axis=1, keepdims=True) for own in (dim, others))
    rank = min(_MOST_COMPONENTS, len(others) // 2, others.shape[1] // 3)
    if rank < 1:
        return False
    axes = np.linalg.svd(others, full_matrices=False)[2][:rank]
    noise, usual = (_sizes(own - own @ axes.T @ axes) for own in (dim, others))
    is_faint = _sizes(dim @ axes.T) <= _MOST_SIGNAL * noise
    return bool(np.all(is_faint & (noise <= _MOST_NOISE * np.median(usual))))


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=1))
