"""The density of the shares of each of the chains' sources in each of the true ones."""

import functools

import attrs
import numpy as np

from gibbsframe.data.purity import overlaps
from gibbsframe.kernels.clouds import invert
from gibbsframe.kernels.compilation import readonly
from gibbsframe.results.mixing_matrix.clouds import Cloud, clouds_of
from gibbsframe.results.mixing_matrix.factors import Factors, Limits, inverse_of

# These constants are set on the simulations of tests/benchmarks/lifelike.py and families.py.
# A share has a Lomax prior of this shape on each side of zero. Its scale is a sum of these terms.
_SHAPE = 1.0
_LEAST_SCALE, _MOST_SCALE = 0.002, 1.0
# The chains count every channel as evidence, and so are too sure.
_PER_SPREAD = 2.0
_PER_MISFIT = 0.5
# The source prior favours purity, so a source is more often too pure than not pure enough.
_PER_OVERLAP = np.array([0.03, 0.25])
# Where the source prior is wrong, it tends to be so for all shares, whose scales grow together.
_FACTORS, _CHANCES = np.array([1.0, 4.0]), np.array([0.7, 0.3])
# The source prior would make near twins into their common part and a trace of their difference.
_BALANCE = 6.0
_ROUNDING = 1e-9


@attrs.frozen(eq=False, slots=False)
class MixingPosterior:
    """Its variables are the (M, M) shares, with a zero diagonal, and each cloud's parameters.

    Source m is the chains' source m plus `shares[m, k]` of each other source k, up to a factor.
    Every method takes a batch, along the first axis.

    Attributes:
        scales: Of the prior, for negative shares and then for positive ones; 0 for fixed shares.
        references: Known amounts that set a source's unit, beside the values of the `limits`, and
            0 elsewhere. Other sources keep the unit that they have.
        mean_fractions: Of each source, if the amounts sum to one and no value is known.
    """

    scales: np.ndarray
    clouds: list[Cloud]
    limits: Limits
    references: np.ndarray
    mean_fractions: np.ndarray | None

    @classmethod
    def of(cls, factors: Factors, limits: Limits, references: np.ndarray) -> "MixingPosterior":
        is_blind = factors.is_free.all() and not np.any(limits.lowest == limits.highest)
        means = factors.amounts.mean(axis=0) if factors.is_closed and is_blind else None
        return cls(_scales(factors), clouds_of(factors), limits, references, means)

    @functools.cached_property
    def is_free(self) -> np.ndarray:
        return self.scales[0] > 0.0

    @functools.cached_property
    def parameter_prior(self) -> np.ndarray:
        """The means and then the sds of normal priors, with a row for each cloud."""
        return np.stack([cloud.prior for cloud in self.clouds], axis=1)

    def draw_shares(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """From their prior."""
        below, above = self.scales
        shape = (count, *below.shape)
        is_above = rng.random(shape) * (below + above) < above
        factors = rng.choice(_FACTORS, (count, 1, 1), p=_CHANCES)
        return np.where(is_above, above, -below) * factors * rng.pareto(_SHAPE, shape)

    def log_prior(self, shares: np.ndarray) -> np.ndarray:
        own, (below, above) = shares[:, self.is_free], self._free_scales
        sizes = np.maximum(own / above, own / -below) / _FACTORS[:, None, None]
        weights = np.log(_CHANCES) - own.shape[1] * np.log(_FACTORS)
        return np.logaddexp(*(weights[:, None] - (_SHAPE + 1.0) * np.log1p(sizes).sum(axis=2)))

    def mixings(self, shares: np.ndarray) -> np.ndarray:
        """The matrices T. Rows that sum to one keep closure, and equal areas."""
        mixings = shares + self._identity
        mixings /= np.einsum("dmk->dm", mixings)[..., None]
        if self._has_unit.size:
            moved = self.limits.values @ invert(readonly(mixings))[0]
            units = np.sum(moved * self.references, axis=1) / np.sum(self.references**2 + 1e-300, 0)
            mixings[:, self._has_unit] *= units[:, self._has_unit, None]
        return mixings

    def log_likelihoods(self, shares: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A column for each cloud, and a last one for the rest, -inf where T is not allowed."""
        maps, rest = self.maps(shares)
        return np.column_stack([self.of_clouds(maps, parameters), rest])

    def maps(self, shares: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """T and T⁻ᵀ at a determinant of 1, and the rest of the log likelihood."""
        mixings = self.mixings(shares)
        inverses, determinants = invert(readonly(mixings))
        # Beyond these bounds a source would change its sign, or its place with another.
        is_barred = ~(np.minimum(determinants, np.einsum("dmm->md", mixings).min(axis=0)) > 0.0)
        is_barred |= np.any(np.abs(shares[:, ~self.is_free]) > _ROUNDING, axis=1)
        mixings[is_barred] = inverses[is_barred] = self._identity
        determinants[is_barred] = 1.0
        root = determinants[:, None, None] ** (1.0 / len(self._identity))
        rest = np.where(is_barred, -np.inf, self._log_balance(inverses) - self._misses(inverses))
        return (readonly(mixings / root), readonly(inverses.mT * root)), rest

    def of_clouds(self, maps: tuple[np.ndarray, np.ndarray], parameters: np.ndarray) -> np.ndarray:
        """The log likelihood of each cloud, as columns."""
        found = np.empty(parameters.shape[:2])
        for number, cloud in enumerate(self.clouds):
            found[:, number] = cloud.log_likelihood(maps[cloud.of_amounts], parameters[:, number])
        return found

    def _misses(self, inverses: np.ndarray) -> np.ndarray | float:
        """Half the squares of how far the amounts pass their limits."""
        values, lowest, highest, sd = self.limits
        if not values.size:
            return 0.0
        moved = values @ inverses
        moved -= np.minimum(np.maximum(moved, lowest), highest)
        moved /= sd
        return 0.5 * np.einsum("dnm,dnm->d", moved, moved)

    def _log_balance(self, inverses: np.ndarray) -> np.ndarray | float:
        """A Dirichlet prior on the sources' shares of all the mixtures together."""
        if self.mean_fractions is None:
            return 0.0
        means = np.abs(np.einsum("m,dmk->kd", self.mean_fractions, inverses)) + 1e-300
        return _BALANCE * np.log(means / means.sum(axis=0)).sum(axis=0)

    @functools.cached_property
    def _free_scales(self) -> np.ndarray:
        return self.scales[:, self.is_free]

    @functools.cached_property
    def _has_unit(self) -> np.ndarray:
        return np.flatnonzero(self.references.any(axis=0))

    @functools.cached_property
    def _identity(self) -> np.ndarray:
        return np.eye(self.scales.shape[-1])


def _scales(factors: Factors) -> np.ndarray:
    """The terms are for sources of equal length, and are then put in the sources' own units."""
    peaks = np.maximum(factors.peaks, 0.0)
    lengths = np.linalg.norm(peaks, axis=1)
    lengths = np.maximum(lengths, 1e-6 * lengths.max() + 1e-150)
    units = lengths[:, None] / lengths
    shared = overlaps(peaks / lengths[:, None])
    # Misfit that happens to follow the amounts of a source passes for a part of its spectrum.
    taken_up = np.diag(inverse_of(factors.amounts.T @ factors.amounts)) * factors.leftover.strength
    misfit = np.sqrt(taken_up / (np.sum(factors.sources**2, axis=1) + 1e-300))[:, None]
    scales = _LEAST_SCALE + _PER_SPREAD * factors.spread / units + _PER_MISFIT * misfit
    scales = np.minimum(scales + _PER_OVERLAP[:, None, None] * shared, _MOST_SCALE)
    return (
        scales * units * (factors.is_free[:, None] & factors.allowed) * (1.0 - np.eye(len(peaks)))
    )
