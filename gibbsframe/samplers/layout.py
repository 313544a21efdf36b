"""How a source is put together from the non-negative coefficients that its prior describes."""

import functools

import attrs
import numpy as np

from gibbsframe.kernels import splines

# A known value replaces the modelled one, which is tied to it with this precision so that the
# prior still learns from it and stays continuous at the edge of a known range.
KNOWN_PRECISION = 1e6


@attrs.frozen(eq=False, slots=False)
class Layout:
    """sources = known values where there are any, else peaks + background.

    The peaks are the coefficients themselves, or a curve on `basis`. The background is a curve
    on `background_basis`, whose weights are normal with the sd `background_spread`.
    """

    basis: splines.Basis | None = None
    background_basis: splines.Basis | None = None
    background_spread: float = 1.0
    has_known: bool = False

    @property
    def is_plain(self) -> bool:
        return self.basis is None and self.background_basis is None and not self.has_known

    @property
    def variable(self) -> str:
        """The name of the coefficients in the state."""
        if self.basis is not None:
            return "spline_weights"
        return "sources" if self.is_plain else "peaks"

    @functools.cached_property
    def background_matrix(self) -> np.ndarray:
        """The background's splines, a row each."""
        assert self.background_basis is not None
        return splines.dense(self.background_basis)

    @functools.cached_property
    def background_drive(self) -> np.ndarray:
        """Coefficients whose peaks look like each of the background's splines."""
        matrix = self.background_matrix
        return matrix if self.basis is None else splines.local_means(self.basis, matrix)

    def log_background_prior(self, weights: np.ndarray) -> float:
        return -0.5 * float(np.vdot(weights, weights)) / self.background_spread**2
