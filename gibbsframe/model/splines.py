"""Sources on a non-negative spline basis."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.data.case import Case
from gibbsframe.data.sampling import bridged
from gibbsframe.data.spectra import Spectra
from gibbsframe.kernels import splines
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.variates import stream
from gibbsframe.model.part import Offer, Part
from gibbsframe.samplers.likelihood import Conditional, Expansion, Gaussian

_SPACINGS = (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 26.0, 32.0)


@register("part", "smooth")
@attrs.frozen
class SmoothSources(Part):
    """Each source is a cubic B-spline curve whose non-negative weights follow the source prior.

    `spacing` is the distance between knots, in bands. By default the data choose it, and if any
    spacing would blunt their peaks the sources are left unsmoothed.
    """

    offer_order = 50

    spacing: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )

    @classmethod
    def offer(cls, case: Case) -> Offer | None:
        survey = case.survey
        if not case.has_open_sources or survey.rank != case.n_sources:  # or they leave no residuals
            return None
        if not case.blocks.is_gaussian:
            return Offer("No smoothing", "splines converge slowly under this model of the noise")
        if not case.has_order:
            return Offer("No smoothing", "the columns seem to have no order")
        signal = survey.components(survey.rank)[0].T @ survey.whitened
        if spacing := _best_spacing(signal, np.log(survey.values.size), survey.band_sd):
            reason = (
                f"knots {spacing:g} channels apart fit best for their number (Schwarz's criterion)"
            )
            return Offer("Smooth sources", reason, cls(spacing))
        return Offer("No smoothing", "any spacing of knots would blunt the peaks")

    def prepare(self, data: Spectra, n_sources: int) -> "SmoothSources":
        return attrs.evolve(self, spacing=self.spacing or _choose_spacing(data.values, n_sources))

    def expansion(self, case: Case) -> Expansion:
        """How the weights make peaks. They do not reach across an excluded range."""
        if self.spacing is None:
            return Expansion(case.bands.size)
        breaks = np.flatnonzero(np.diff(case.bands) > 1) + 1 if case._recipe.exclude else ()
        basis = splines.spline_basis(case.bands.size, self.spacing, breaks)
        return _Splines(basis.size, "spline_weights", basis)

    def summary(self, result: Any) -> Iterator[str]:
        if self.spacing is not None:
            spacing = (result.axis.size - 1) / (
                splines.spline_basis(result.axis.size, self.spacing).size - 3
            )
            yield f"Sources are splines with a knot every {spacing:.3g} channels."
        else:
            yield (
                "The sources are not smoothed: any spacing of knots would have blunted their peaks."
            )


class _Splines(Expansion):
    basis: splines.Basis

    def curves(self, coefficients: np.ndarray) -> np.ndarray:
        return splines.evaluate(self.basis, readonly(coefficients))

    def coefficients(self, curves: np.ndarray) -> np.ndarray:
        return self.sums(curves) / self.sums(np.ones((1, curves.shape[1])))

    def sums(self, curves: np.ndarray) -> np.ndarray:
        return splines.sums_under(self.basis, readonly(curves))

    def conditionals(self, row: np.ndarray, mean: Any, precision: Any) -> Iterator[Conditional]:
        precision = readonly(precision)
        for first in range(4):  # splines four apart do not overlap
            own = splines.weight_gaussians(self.basis, row, mean, precision, first)
            yield slice(first, None, 4), own[0], own[1]

    def draw(
        self, rng: np.random.Generator, x: np.ndarray, curves: Gaussian, natural: np.ndarray
    ) -> np.ndarray:
        x = x.copy()
        splines.draw_weights(stream(rng), self.basis, x, *curves, natural)
        return x


def _choose_spacing(values: np.ndarray, n_sources: int) -> float | None:
    """That with the least estimated error (Mallows's Cp) on the leading components."""
    sample = bridged(values[:: -(-len(values) // 500)])
    bands = np.arange(sample.shape[1])
    _, strengths, axes = np.linalg.svd(sample / np.abs(sample).max(), full_matrices=False)
    signal = strengths[:n_sources, None] * axes[:n_sources]
    freedom = (len(sample) - n_sources) * (bands.size - n_sources)
    if freedom > 0:
        variance = np.sum(strengths[n_sources:] ** 2) / freedom
    else:
        variance = np.median(np.diff(signal, 2) ** 2) / (6 * 0.455) if bands.size > 2 else 0.0
    return _best_spacing(signal, 2.0 * variance, np.ones(bands.size))


def _best_spacing(signal: np.ndarray, penalty: float, band_sd: np.ndarray) -> float | None:
    """That with the least misfit plus `penalty` for each weight, for curves over `band_sd`."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    bands = np.arange(band_sd.size)
    risks: dict[float | None, float] = {None: penalty * signal.size}
    for spacing in _SPACINGS:
        basis = splines.spline_basis(bands.size, spacing)
        if basis.size < bands.size:
            columns = (basis.first[:, None] + np.arange(4)).ravel()
            heights = (basis.heights / band_sd[:, None]).ravel()
            design = sparse.csc_array((heights, (bands.repeat(4), columns)))
            weights = spsolve((design.T @ design).tocsc(), design.T @ signal.T)
            misfit = np.sum((design @ weights.reshape(basis.size, -1) - signal.T) ** 2)
            risks[spacing] = misfit + penalty * basis.size * len(signal)
    return min(risks, key=risks.__getitem__)
