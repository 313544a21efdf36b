"""The likelihood of a variable in which the signal is linear, and so Gaussian."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from gibbsframe.core.state import State
from gibbsframe.kernels import entries, splines, sums
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.variates import stream

# A known value replaces the modelled one, which is tied to it with this precision so that the
# prior still learns from it and stays continuous at the edge of a known range.
KNOWN_PRECISION = 1e6

# Before the name of a `Gaussian` that is only near the likelihood, and so serves only for tuning.
ROUGH = "rough_"

# Columns that are independent given the rest, with the mean and the precision of each.
Conditional = tuple[Any, np.ndarray, np.ndarray]


class Gaussian(NamedTuple):
    """The likelihood as a function of a matrix x with a row for each component.

    Its logarithm is Σ_j weights[j] (projection[:, j] · x[:, j] - x[:, j] · gram · x[:, j] / 2).
    """

    gram: np.ndarray
    projection: np.ndarray
    weights: np.ndarray

    def log_density(self, x: np.ndarray) -> float:
        return -0.5 * float(self.weights @ sums.misfits(readonly(x), self.gram, self.projection))


@attrs.frozen(eq=False)
class BlockLikelihood:
    """Of values that enter the signal as they are. `name` is that of their `Gaussian`."""

    name: str

    @property
    def is_exact(self) -> bool:
        return not self.name.startswith(ROUGH)

    def log_tie(self, state: State) -> float:
        """The pull of known values on the modelled ones."""
        return 0.0

    def gradient(self, state: State) -> Callable[[np.ndarray], np.ndarray]:
        """That of the log likelihood, as a function of the values."""
        gram, projection, weights = state[self.name]
        return lambda x: (projection - gram @ x) * weights

    def row_gaussian(self, state: State, whole: np.ndarray, m: int) -> tuple[Any, Any]:
        """Mean and precision of each entry of row m of `whole`, given its other rows."""
        gram, projection, weights = state[self.name]
        diagonal = max(gram[m, m], 1e-100)
        return entries.unexplained(whole, gram, projection, m) / diagonal, weights * diagonal

    def conditionals(self, state: State, x: np.ndarray) -> Iterator[tuple[int, Conditional]]:
        """Each row's groups. The caller writes its draws into `x` before it asks for the next."""
        for m in range(len(x)):
            yield m, (slice(None), *self.row_gaussian(state, x, m))

    def draw(
        self, rng: np.random.Generator, state: State, x: np.ndarray, natural: np.ndarray
    ) -> np.ndarray:
        """The compiled Gibbs draw of all of `x`, under a prior that has natural parameters."""
        return entries.draw_rows(stream(rng), x, *state[self.name], natural)


@attrs.frozen(eq=False)
class Expansion:
    """How the coefficients that the source prior describes make peaks: here, one for a band."""

    size: int
    variable: str = "peaks"
    basis: splines.Basis | None = None

    def curves(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def coefficients(self, curves: np.ndarray) -> np.ndarray:
        """Those that roughly reproduce the curves."""
        return curves

    def sums(self, curves: np.ndarray) -> np.ndarray:
        """The sum of each curve under each coefficient's own; the transpose of `curves`."""
        return curves

    def weights(self, band_weights: np.ndarray) -> np.ndarray:
        """Roughly, each coefficient's share of the bands' precision."""
        return self.sums(band_weights[None])[0]

    def conditionals(self, row: np.ndarray, mean: Any, precision: Any) -> Iterator[Conditional]:
        """The groups of one source's coefficients, given a Gaussian on its curve."""
        yield slice(None), mean, precision

    def draw(
        self, rng: np.random.Generator, x: np.ndarray, curves: Gaussian, natural: np.ndarray
    ) -> np.ndarray:
        """New coefficients, given a Gaussian on their curves and their prior's parameters."""
        return entries.draw_rows(stream(rng), x, *curves, natural)


@attrs.frozen(eq=False)
class SourceLikelihood(BlockLikelihood):
    """sources = known values where there are any, else expanded coefficients + additions."""

    expansion: Expansion
    has_additions: bool
    has_known: bool

    @property
    def is_direct(self) -> bool:
        return not (self.expansion.basis or self.has_additions or self.has_known)

    def log_tie(self, state: State) -> float:
        return float(state["tie_terms"].sum()) if self.has_known else 0.0

    def gradient(self, state: State) -> Callable[[np.ndarray], np.ndarray]:
        by_sources = super().gradient(state)
        added = state["additions"] if self.has_additions else 0.0

        def by_coefficients(x: np.ndarray) -> np.ndarray:
            modelled = self.expansion.curves(x) + added
            if not self.has_known:
                return self.expansion.sums(by_sources(modelled))
            known = state["known_sources"]
            pull = KNOWN_PRECISION * (known - modelled)
            return self.expansion.sums(overlay(by_sources(overlay(modelled, known)), pull))

        return by_sources if self.is_direct else by_coefficients

    def row_gaussian(self, state: State, whole: np.ndarray, m: int) -> tuple[Any, Any]:
        mean, precision = super().row_gaussian(state, whole, m)
        if not self.has_known:
            return mean, precision
        unknown = np.isnan(known := state["known_sources"][m])
        return np.where(unknown, mean, known), np.where(unknown, precision, KNOWN_PRECISION)

    def overlay(self, state: State, m: int, modelled: np.ndarray) -> np.ndarray:
        return overlay(modelled, state["known_sources"][m]) if self.has_known else modelled

    def conditionals(self, state: State, x: np.ndarray) -> Iterator[tuple[int, Conditional]]:
        for m, mean, precision in self._curve_gaussians(state, x):
            for group in self.expansion.conditionals(x[m], mean, precision):
                yield m, group

    def draw(
        self, rng: np.random.Generator, state: State, x: np.ndarray, natural: np.ndarray
    ) -> np.ndarray:
        if not self.has_known:
            gram, projection, weights = state[self.name]
            if self.has_additions:
                projection = readonly(projection - gram @ state["additions"])
            return self.expansion.draw(rng, x, Gaussian(gram, projection, weights), natural)
        x = x.copy()
        for m, mean, precision in self._curve_gaussians(state, x):
            alone, row = Gaussian(*map(readonly, ([[1.0]], [mean], precision))), slice(m, m + 1)
            x[row] = self.expansion.draw(rng, readonly(x[row]), alone, natural[row])
        return x

    def _curve_gaussians(self, state: State, x: np.ndarray) -> Iterator[tuple[int, Any, Any]]:
        """That of each source's peaks in turn, given what the caller has made of earlier ones."""
        whole = state["sources"].copy()
        for m in range(len(x)):
            mean, precision = self.row_gaussian(state, whole, m)
            added = state["additions"][m] if self.has_additions else 0.0
            yield m, mean - added, precision
            whole[m] = self.overlay(state, m, self.expansion.curves(x[m : m + 1])[0] + added)


def overlay(modelled: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(known), modelled, known)
