"""A smooth background in each source."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.data.features import has_order
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.survey import Survey
from gibbsframe.data.widths import peak_width
from gibbsframe.kernels import splines
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.variates import stream
from gibbsframe.parts.choice import Choice
from gibbsframe.parts.part import BuiltIn
from gibbsframe.parts.wrapper import Wrapper
from gibbsframe.samplers.joint import Blocks, SplineWeights
from gibbsframe.samplers.variable import ADDS_TO_DATA, ADDS_TO_SOURCES, Variable

# Knots lie this many peak widths apart, so that the splines cannot follow a peak. There are at
# most so many spans between them, or they would follow a crowd of peaks.
_WIDTHS_APART, _MOST_SPANS, _LEAST_SPANS = 6, 14, 3


@register("part", "background")
@attrs.frozen
class SourceBackground(BuiltIn):
    """A smooth background of either sign in each source.

    It is a cubic spline with a knot every `spacing` bands. Its weights are normal with the sd
    `spread`, in units of the data's root mean square.
    """

    spacing: float = attrs.field(default=100.0, validator=attrs.validators.ge(2))
    spread: float = attrs.field(default=10.0, validator=attrs.validators.gt(0))

    @classmethod
    def offer(cls, survey: Survey, blocks: Blocks) -> Choice | None:
        """Narrow peaks gain by one even with no baseline, since it takes up their tails."""
        if "drift" in blocks.effects[ADDS_TO_DATA]:  # which does so already
            return None
        if not has_order(survey.values.mean(axis=0)):
            return Choice("background", "No background", "the columns seem to have no order")
        width, bands = peak_width(survey), survey.values.shape[1]
        spacing = round(min(max(_WIDTHS_APART * (width or bands), bands / _MOST_SPANS), bands))
        reason = (
            f"the peaks are about {width:g} of {bands} bands wide"
            if width
            else "no narrow peak shows"
        )
        negative = np.mean(survey.whitened.mean(axis=0) < -5.0)
        if negative > 0.02 and bands > 8:
            reason = f"{negative:.0%} of the bands are negative beyond the noise, as no peak can be"
        elif _LEAST_SPANS * spacing > bands:
            return Choice(
                "background", "No background", f"{reason}, and one would compete with broad bands"
            )
        part = f"background:spacing={spacing}"
        if blocks["abundance"].prior.support == "positive":
            # Under a vague prior, free sources would swell until their backgrounds filled it.
            floors = [own.min() for own in np.array_split(survey.values.mean(axis=0), 8)]
            part += f",spread={max(3.0 * np.sqrt(np.mean(np.square(floors))), 0.05):.2g}"
        return Choice("background", "A background", reason, {"parts": [part]})

    def variables(self, data: Spectra, n_sources: int) -> dict[str, Variable]:
        basis = splines.spline_basis(data.axis.size, self.spacing)
        if basis.size >= data.axis.size:
            raise InputError(
                f"A background of {basis.size} splines would leave nothing of {data.axis.size} "
                f"bands to the peaks; widen its spacing or leave it out."
            )

        def curves(background_weights: np.ndarray) -> np.ndarray:
            return splines.evaluate(basis, readonly(background_weights))

        prior, sizes = SplineWeights(basis, float(self.spread)), {"knot": basis.size}
        return {
            "background_weights": Variable(
                ("source", "knot"), prior, unit=1, sizes=sizes, recorded=False
            ),
            "background": Variable(
                ("source", "band"), compute=curves, effect=ADDS_TO_SOURCES, unit=1
            ),
        }

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> dict[str, np.ndarray]:
        matrix = splines.dense(splines.spline_basis(rough["axis"].size, self.spacing))
        lowest = [[row[on > 0.1 * on.max()].min() for on in matrix] for row in rough["sources"]]
        return {"background_weights": np.array(lowest)}

    def samplers(self, blocks: Blocks) -> dict[str, ConditionalSampler]:
        return {"background": BackgroundSampler()}


@register("prior", "background")
@attrs.frozen
class Background(Wrapper):
    """Peaks that follow `prior`, plus the part "background" with these options."""

    spacing: float = 100.0
    spread: float = 10.0

    def _part(self) -> SourceBackground:
        return SourceBackground(self.spacing, self.spread)


@register("sampler", "background")
@attrs.frozen
class BackgroundSampler(ConditionalSampler):
    """The Gaussian draw of each source's background, given the rest of it."""

    writes = ("background_weights",)
    blocks: Blocks = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.blocks and not self.blocks.background:
            raise InputError("The sampler 'background' cannot work here: there is no background.")

    def update(self, state: State, rng: np.random.Generator) -> None:
        likelihood, prior = self.blocks.sources, self.blocks.background.prior
        sources, rest = state["sources"].copy(), state["peaks"]
        if self.blocks.has_other_additions:
            rest = state["modelled_sources"] - state["background"]
        weights = np.empty(state["background_weights"].shape)
        for m in range(len(sources)):
            mean, precision = likelihood.row_gaussian(state, sources, m)
            weights[m] = splines.draw_curve(
                stream(rng), prior.basis, mean - rest[m], readonly(precision), prior.spread**-2.0
            )
            sources[m] = likelihood.overlay(state, m, rest[m] + weights[m] @ prior.matrix)
        state["background_weights"] = weights

    def log_density(self, state: State) -> float:
        return state["log_likelihood"] + self.blocks.background.log_own_prior(state)
