"""Sources made of peaks and a smooth background."""

from typing import Any

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.kernels.splines import spline_basis
from gibbsframe.priors.wrapper import Wrapper
from gibbsframe.samplers.layout import Layout


@register("prior", "background")
@attrs.frozen
class Background(Wrapper):
    """Each source is peaks, which follow `prior`, plus a smooth background of either sign.

    The background is a cubic spline with a knot every `spacing` bands. Its weights are normal
    with the sd `spread`, in units of the data's root mean square.
    """

    spacing: float = attrs.field(default=100.0, validator=attrs.validators.ge(2))
    spread: float = attrs.field(default=10.0, validator=attrs.validators.gt(0))

    def _extend(self, layout: Layout, data: Any, n_sources: int) -> Layout:
        if layout.background_basis is not None:
            raise InputError("The prior has two backgrounds; ask for one only.")
        basis = spline_basis(data.axis.size, self.spacing)
        if basis.size >= data.axis.size:
            raise InputError(
                f"A background of {basis.size} splines would leave nothing of {data.axis.size} "
                f"bands to the peaks; widen its spacing or leave it out."
            )
        return attrs.evolve(layout, background_basis=basis, background_spread=float(self.spread))
