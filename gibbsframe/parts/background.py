"""A smooth background in each source."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf

# Knots lie this many peak widths apart, so that the splines cannot follow a peak. There are at
# most so many spans between them, or they would follow a crowd of peaks.
_WIDTHS_APART, _MOST_SPANS, _LEAST_SPANS = 6, 14, 3
# Peaks cannot be negative, so a background is needed if this share of the mean spectrum lies so
# many sds below zero. With no more than so many bands, its splines would leave them nothing.
_NEGATIVE_SHARE, _NEGATIVE_SDS, _FEW_BANDS = 0.02, 5.0, 8
# Under a vague prior, free sources would swell until their backgrounds filled it. So their spread
# is this many times the spectra's floor, and at least the second.
_PER_FLOOR, _LEAST_SPREAD = 3.0, 0.05
_NO_FLOOR = 0.05  # of the mean
_MOST_MIXTURES = 200


@gf.register("part", "background")
@attrs.frozen
class SourceBackground(gf.Part):
    """A smooth background of either sign in each source.

    It is a cubic spline with a knot every `spacing` bands. Its weights are normal with the sd
    `spread`, in units of the data's root mean square.
    """

    offer_order = 30

    spacing: float = attrs.field(default=100.0, validator=attrs.validators.ge(2))
    spread: float = attrs.field(default=10.0, validator=attrs.validators.gt(0))

    @classmethod
    def offer(cls, case: gf.Case) -> gf.Offer | None:
        """Narrow peaks gain by one even with no baseline, since it takes up their tails."""
        if not case.has_open_sources or "drift_weights" in case.blocks:  # which does so already
            return None
        if not case.has_order:
            return gf.Offer("No background", "the columns seem to have no order")
        survey, width, bands = case.survey, case.peak_width, case.bands.size
        # Noise that falls with the signal makes the empty channels the surest, and a spline of
        # either sign would throw that away.
        mean = case.sample(_MOST_MIXTURES).filled.mean(axis=0)
        if not case.blocks.is_gaussian and abs(np.quantile(mean, 0.1)) < _NO_FLOOR * mean.mean():
            return gf.Offer("No background", "the spectra come down to zero")
        spacing = round(min(max(_WIDTHS_APART * (width or bands), bands / _MOST_SPANS), bands))
        reason = "no narrow peak shows"
        if width:
            reason = f"the peaks are about {width:g} of {bands} channels wide"
        negative = np.mean(survey.whitened.mean(axis=0) < -_NEGATIVE_SDS)
        if negative > _NEGATIVE_SHARE and bands > _FEW_BANDS:
            reason = (
                f"{negative:.0%} of the channels are negative beyond the noise, as no peak can be"
            )
        elif _LEAST_SPANS * spacing > bands:
            return gf.Offer("No background", f"{reason}, and one would compete with broad peaks")
        if case.blocks["abundance"].prior.support != "positive":
            return gf.Offer("A background", reason, cls(spacing))
        floors = [own.min() for own in np.array_split(survey.values.mean(axis=0), _FEW_BANDS)]
        spread = max(_PER_FLOOR * np.sqrt(np.mean(np.square(floors))), _LEAST_SPREAD)
        return gf.Offer("A background", reason, cls(spacing, float(f"{spread:.2g}")))

    def variables(self, data: gf.Spectra, n_sources: int) -> dict[str, gf.Variable]:
        basis = gf.spline_basis(data.axis.size, self.spacing)
        if len(basis) >= data.axis.size:
            raise gf.InputError(
                f"A background of {len(basis)} splines would leave nothing of {data.axis.size} "
                f"channels to the peaks; widen its spacing or leave it out."
            )
        weights = gf.Normal(0.0, self.spread)
        return {
            "background": gf.Variable(
                ("source", "band"), weights, basis=basis, effect="adds to sources", nuisance=True
            )
        }

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> dict[str, np.ndarray]:
        basis = gf.spline_basis(rough["axis"].size, self.spacing)
        lowest = [[row[on > 0.1 * on.max()].min() for on in basis] for row in rough["sources"]]
        return {"background_weights": np.array(lowest)}
