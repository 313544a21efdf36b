"""Sources on a non-negative spline basis."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.kernels import splines
from gibbsframe.priors.wrapper import Wrapper
from gibbsframe.samplers.layout import Layout

_SPACINGS = (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 26.0, 32.0)


@register("prior", "smooth")
@attrs.frozen
class Smooth(Wrapper):
    """Each source is a cubic B-spline curve whose non-negative weights follow `prior`.

    `spacing` is the distance between knots, in bands. By default the data choose it, and if any
    spacing would blunt their peaks the sources are left unsmoothed.
    """

    spacing: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )

    def _extend(self, layout: Layout, data: Any, n_sources: int) -> Layout:
        if layout.basis is not None:
            raise InputError("The prior is smoothed twice; ask for it once only.")
        spacing = self.spacing or _choose_spacing(data.values, n_sources)
        if spacing is None:
            return layout
        return attrs.evolve(layout, basis=splines.spline_basis(data.axis.size, spacing))


def _choose_spacing(values: np.ndarray, n_sources: int) -> float | None:
    """The spacing with the least estimated error (Mallows's Cp) on the leading components."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    sample = np.array(values[:: -(-len(values) // 500)], dtype=float)
    gaps = np.isnan(sample)
    bands = np.arange(sample.shape[1])
    for row, gap in zip(sample, gaps, strict=True):
        row[gap] = np.interp(bands[gap], bands[~gap], row[~gap]) if not gap.all() else 0.0
    _, strengths, axes = np.linalg.svd(sample / np.abs(sample).max(), full_matrices=False)
    signal = strengths[:n_sources, None] * axes[:n_sources]
    freedom = (len(sample) - n_sources) * (bands.size - n_sources)
    if freedom > 0:
        variance = np.sum(strengths[n_sources:] ** 2) / freedom
    else:
        variance = np.median(np.diff(signal, 2) ** 2) / (6 * 0.455) if bands.size > 2 else 0.0
    risks: dict[float | None, float] = {None: 2.0 * variance * signal.size}
    for spacing in _SPACINGS:
        basis = splines.spline_basis(bands.size, spacing)
        if basis.size < bands.size:
            columns = (basis.first[:, None] + np.arange(4)).ravel()
            design = sparse.csc_array((basis.heights.ravel(), (bands.repeat(4), columns)))
            weights = spsolve((design.T @ design).tocsc(), design.T @ signal.T)
            misfit = np.sum((design @ weights.reshape(basis.size, -1) - signal.T) ** 2)
            risks[spacing] = misfit + 2.0 * variance * basis.size * len(signal)
    return min(risks, key=risks.__getitem__)
