"""The data's leading singular vectors, found through the same two products as a sweep's."""

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.observations import NOISE_FLOOR, Observations
from gibbsframe.kernels.compilation import readonly


@attrs.frozen(eq=False)
class Subspace:
    """data ≈ scoresᵀ axes. `scores` is (M, N); `axes` is (M, L), with orthonormal rows."""

    scores: np.ndarray
    axes: np.ndarray
    strengths: np.ndarray
    noise_variance: float

    @classmethod
    def of(cls, data: Observations, rank: int) -> "Subspace":
        """By subspace iteration, filling gaps from the fit as it goes."""
        count, bands = data.shape
        size = min(rank + 3, count, bands)
        ones = readonly(np.ones(count)), readonly(np.ones(bands))
        # A fixed, irregular start: the subspace depends on the data alone.
        axes = np.cos(np.outer(np.arange(size) + 0.5, np.arange(bands) ** 2.0))
        filled = None
        if data.missing_rows.size:
            seen = count - np.bincount(data.missing_bands, minlength=bands)
            means = data.project_bands(readonly(np.ones((1, count))), ones[0])[0]
            filled = (means / np.maximum(seen, 1))[data.missing_bands]
        for _ in range(5 if filled is None else 30):
            whole = data.filled_with(filled)
            left = np.linalg.qr(whole.project_rows(readonly(axes), ones[1]).T)[0].T
            reduced = whole.project_bands(readonly(left), ones[0])
            turn, strengths, axes = np.linalg.svd(reduced, full_matrices=False)
            scores = (turn * strengths).T[:rank] @ left
            total = data.row_squares.sum() + (0.0 if filled is None else filled @ filled)
            filled = data.at_gaps(scores, axes[:rank])
        freedom = max((count - rank) * (bands - rank) - data.missing_rows.size, 1)
        variance = max((total - np.sum(strengths[:rank] ** 2)) / freedom, NOISE_FLOOR)
        return cls(scores, axes[:rank], strengths[:rank], float(variance))

    def check_rank(self, needed: int) -> None:
        """Refuse data that vary in fewer ways than there are sources to be found."""
        # The data are held in float32, whose rounding is below this.
        rank = int(np.sum(self.strengths > 2e-7 * self.strengths[0]))
        if rank < needed:
            raise InputError(
                f"The data hold only {rank} independent spectra, and no noise, so they cannot "
                f"hold {needed} sources; ask for at most {rank}."
            )
