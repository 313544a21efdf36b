"""Sources that are the averages of a scene's pure pixels."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.data.preprocessing import Prepared
from gibbsframe.data.scene.finding import Scene, find_scene
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.survey import Survey, noise_edge
from gibbsframe.parts.choice import Choice
from gibbsframe.parts.part import BuiltIn
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.variable import ADDS_TO_DATA, ON_SOURCES, SUPPLIES_SOURCES, Variable

_NAME = "pure-pixels"
# Of the strongest pattern that the sources leave, over the strongest that noise alone would give.
_LEAST_VARIATION = 1.5
# The clusters also fit the shares of their faces, and so gain a little even where no pixel is pure.
# Simulated blends reach 1.1, and most scenes with few pure pixels pass 1.3.
_LEAST_EVIDENCE = 1.2
# One large cluster would give that evidence alone, so this share must be pure in other sources.
_LEAST_IN_OTHERS = 0.02
_FEW_PIXELS = 3.0
_CHUNK = 2**20  # weights at a time


@register("part", _NAME)
@attrs.frozen
class PurePixels(BuiltIn):
    """Each source is the average of the pixels that are pure in it, and varies as they do.

    The paper's model puts a source beyond every pixel, and so outside a cluster of pure ones. This
    finds the clusters first, and the chains then sample the abundances given their averages. With
    `by_area`, a dark source also takes in the pixels of which a brighter one covers only a trace.
    """

    by_area: bool = attrs.field(default=False, metadata={"added_later": True})

    @classmethod
    def offer_sources(cls, prepared: Prepared, survey: Survey, n_sources: int) -> Choice | None:
        if not prepared.original.image_shape or survey.rank < n_sources:
            return None
        variation = survey.strengths[n_sources] / noise_edge(survey.values)
        if variation < _LEAST_VARIATION:
            return Choice(_NAME, "No pure pixels that vary", "the sources leave only noise")
        try:
            scene = find_scene(prepared.spectra.values, n_sources, by_area=True)
        except InputError:
            return None
        if doubt := _lack_of_purity(scene):
            return Choice(_NAME, "No pure pixels that vary", doubt)
        reason = (
            f"{scene.pure_shares.sum():.0%} of the pixels lie in clusters at the corners, which "
            f"fit {scene.evidence:.2f} times as well as sources beyond every pixel, and they vary "
            f"by {variation:.1f} times what noise could"
        )
        settings = {"parts": [f"{_NAME}:by_area=True"]}
        return Choice(_NAME, "Sources that are averages of pure pixels", reason, settings)

    def prepare(self, data: Spectra, n_sources: int) -> "FoundPixels":
        return FoundPixels(find_scene(data.values, n_sources, self.by_area))


@attrs.frozen(eq=False)
class FoundPixels(BuiltIn):
    """That part, once it has seen the data."""

    scene: Scene

    def variables(self, data: Spectra, n_sources: int) -> dict[str, Variable]:
        averages = Variable(
            ("source", "band"), effect=SUPPLIES_SOURCES, known=self.scene.sources, recorded=False
        )
        return {"pure_pixel_averages": averages}

    def samplers(self, blocks: Blocks) -> dict[str, ConditionalSampler]:
        has_others = sum(len(blocks.effects[k]) for k in (*ON_SOURCES, ADDS_TO_DATA)) > 1
        if has_others or blocks.sources.has_known or blocks["abundance"].free is not None:
            raise InputError(
                f"The part {_NAME!r} takes the sources from the pixels alone, so it cannot go with "
                f"a background, a drift, known values or computed abundances. Leave one out."
            )
        return {}

    def draw_sources(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Rubin's Bayesian bootstrap, in which a source has the weight of its pure pixels."""
        pixels, drawn = self.scene.pixels, []
        step = _CHUNK // len(pixels.totals)
        for weights, pure in zip(self.scene.weights, self.scene.pure_counts, strict=True):
            rows = np.flatnonzero(weights)
            own, counts = pixels.only(rows), weights[rows] * max(pure, 1.0)
            sizes = np.diff([*range(0, count, step), count])
            drawn.append(np.vstack([own.averages(rng.dirichlet(counts, n)) for n in sizes]))
        return np.stack(drawn, axis=1)

    def draw_variants(self, rng: np.random.Generator, count: int) -> np.ndarray:
        scene = self.scene
        # Outliers weigh little in an average, but are part of how a source varies.
        chances = np.where(scene.pure_counts[:, None] > 1.0, scene.chances, scene.weights)
        rows = np.array([rng.choice(own.size, count, p=own / own.sum()) for own in chances])
        return scene.pixels.shapes[rows.T] * scene.sources.sum(axis=1, keepdims=True)

    def summary(self, result: Any) -> Iterator[str]:
        shares = zip(result.names, self.scene.pure_shares, strict=True)
        yield (
            f"Each source is the average of the pixels that are pure in it: "
            f"{', '.join(f'{share:.1%} in {name!r}' for name, share in shares)}. Those were "
            f"settled before the run, so R-hat and ESS are of the rest, given the averages."
        )

    def cautions(self, result: Any) -> Iterator[str]:
        scene = self.scene
        if doubt := _lack_of_purity(scene):
            yield f"The sources are probably mixtures, since {doubt}. Leave out --part {_NAME}."
        elif (is_rare := scene.pure_counts < _FEW_PIXELS).any():
            names = ", ".join(repr(result.names[m]) for m in np.flatnonzero(is_rare))
            yield (
                f"Hardly any pixel is pure in {names}, so the purest ones stand in, which may be "
                f"mixtures. Compare a run with fewer sources."
            )
        if scene.rival_angle:
            yield (
                f"Another choice of pure pixels does nearly as well, with a source that is "
                f"{scene.rival_angle:.0f}° from all of these. No interval here allows for it. The "
                f"scene may hold more materials, so try a larger -m."
            )
        if not scene.is_level:
            yield (
                "The search for the pure pixels had not settled when it ended, whatever R-hat "
                "says. Try another number of sources."
            )


def _lack_of_purity(scene: Scene) -> str | None:
    total = scene.pure_shares.sum()
    if scene.evidence < _LEAST_EVIDENCE:
        return (
            f"only {total:.0%} of the pixels lie in clusters at the corners, which fit "
            f"{scene.evidence:.2f} times as well as sources beyond every pixel"
        )
    if total - scene.pure_shares.max() < _LEAST_IN_OTHERS:
        return "the pixels cluster at one corner only"
    return None
