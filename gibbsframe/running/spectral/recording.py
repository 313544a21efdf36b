"""What is recorded of a spectral model, whose sources may trade places or scales."""

import functools
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from gibbsframe.core.state import State
from gibbsframe.data.case import Case
from gibbsframe.data.experiments import rows_by_experiment
from gibbsframe.data.sampling import spread_of
from gibbsframe.kernels.sums import closest_order
from gibbsframe.model.blocks import follows_source
from gibbsframe.model.posterior import Posterior
from gibbsframe.running.diagnostics import ALL
from gibbsframe.running.recording import (
    ENOUGH_DRAWS,
    LOG_POSTERIOR,
    WATCH_ALL,
    WATCHED,
    Packing,
    Recorder,
    Views,
    keeps_enough,
)
from gibbsframe.running.spectral.labels import component_kinds
from gibbsframe.running.spectral.score import mass_score
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.variable import Variable

_SEGMENTS, _LEAST_BANDS = 8, 16


@attrs.frozen(eq=False, kw_only=True)
class SpectralRecorder(Recorder):
    """Arrays named in `by_component` have the component first.

    Components of equal `kinds` are exchangeable. The trace has the sources as sums over segments.
    Unless the memory budget `keeps_enough` draws to judge the other values by, it goes on with a
    spread of them, under names that begin with `ALL`. `turns` number the mixtures, afresh in each
    experiment.
    """

    posterior: Posterior
    by_component: tuple[str, ...]
    kinds: np.ndarray
    watched_rows: np.ndarray
    turns: np.ndarray
    _segments: np.ndarray
    _unscaled: np.ndarray
    _scale_powers: Mapping[str, float]

    @classmethod
    def of(
        cls, posterior: Posterior, state: State, case: Case, memory: float
    ) -> "SpectralRecorder":
        declared, (count, bands) = posterior.declared, posterior.data.shape
        is_image, turns = case.original.image_shape is not None, np.arange(count)
        if not is_image:
            for rows in rows_by_experiment(case.original.experiments[case.rows]).values():
                turns[rows] = np.arange(rows.size)
        recorded = {name: own for name, own in declared.variables.items() if _is_recorded(own)}
        by_component = tuple(name for name, own in recorded.items() if "source" in own.dimensions)
        swapped = tuple(name for name in by_component if recorded[name].dimensions[0] != "source")
        shapes = {name: declared.shape(name) for name in recorded}
        shapes |= {name: (shapes[name][1], count, *shapes[name][2:]) for name in swapped}
        pairwise = [name for name, own in recorded.items() if effect.OTHER_SOURCE in own.dimensions]
        draw = Packing({**shapes, LOG_POSTERIOR: ()}, tuple(pairwise))

        def usual(length: int) -> int:
            return length if length <= WATCH_ALL and not is_image else WATCHED

        whole = draw.unpack(np.arange(draw.width))
        traced = [k for k in shapes if k in ("abundances", "noise_variance", *declared.added)]
        places = {k: _spread_of_each(whole[k], k in by_component, usual) for k in traced}
        segments = np.unique(np.linspace(0, bands, _SEGMENTS, endpoint=False).astype(int))
        places["sources"] = np.full((posterior.n_sources, segments.size), -1)
        room = memory * 1e6 / 8 / ENOUGH_DRAWS
        if not (has_room := keeps_enough(memory, draw, places)):
            others = [name for name in shapes if name not in traced]
            curves = sum(bands in shapes[name] for name in others) * posterior.n_sources
            most = max(int(room / 4 / curves), _LEAST_BANDS)
            for name in others:
                places[ALL + name] = _spread_of_each(
                    whole[name], name in by_component, lambda n: most if n == bands else usual(n)
                )
        powers = {name: 1 for name in by_component if follows_source(name, declared)}
        # Only the priors then say how a source's intensity trades against its amounts.
        blocks = posterior.blocks
        is_open = blocks.has_free_scales and blocks["abundance"].prior.support == "positive"
        traced_shapes = {name: own.shape for name, own in places.items()}
        return cls(
            draw=draw,
            trace=Packing(traced_shapes, tuple(ALL + name for name in pairwise)),
            places=np.concatenate([own.ravel() for own in places.values()]),
            keeps_enough=has_room,
            swapped=swapped,
            posterior=posterior,
            by_component=(*by_component, *(ALL + name for name in by_component)),
            kinds=component_kinds(posterior, state),
            watched_rows=spread_of(count, usual(count)),
            turns=turns,
            segments=segments,
            unscaled=~posterior.known_scales,
            scale_powers={**powers, "abundances": -1} if is_open else {},
        )

    def score(self, state: State) -> float:
        return mass_score(self.posterior, state)

    def log_density(self, state: State) -> float:
        return self.posterior.log_density(state)

    def pack(self, state: State, views: Views, means: Views) -> None:
        super().pack(state, views, means)
        if self._scale_powers:
            # Such sources get equal areas, at which the rows of abundances sum to one on average.
            areas = np.maximum(np.abs(views["sources"]).mean(axis=1), 1e-150)
            common = areas @ views["abundances"].mean(axis=1)
            factors = np.where(self._unscaled, common / areas, 1.0)
            for name, power in self._scale_powers.items():
                views[name].T[...] *= factors**power
        # Label switching is undone by the order that is closest to the mean sources.
        order = closest_order(views["sources"], means["sources"], self.kinds)
        if order.size:
            for name in views.keys() & self.by_component:
                views[name][...] = self.draw.reordered(name, views[name], order)

    def watch(self, row: np.ndarray, views: Views, trace: np.ndarray) -> None:
        super().watch(row, views, trace)
        trace[self._sums] = np.add.reduceat(views["sources"], self._segments, axis=1).ravel()

    @functools.cached_property
    def _sums(self) -> np.ndarray:
        return np.flatnonzero(self.places < 0)


def _spread_of_each(
    places: np.ndarray, is_by_component: bool, most: Callable[[int], int]
) -> np.ndarray:
    """An even spread along each axis but the components'; `most` is a function of its length."""
    for axis in range(is_by_component, places.ndim):
        places = places.take(spread_of(places.shape[axis], most(places.shape[axis])), axis)
    return places


def _is_recorded(variable: Variable) -> bool:
    """Copies of the sources, and terms as large as the data, can be computed again."""
    is_large = variable.compute and {"mixture", "band"} <= set(variable.dimensions)
    if variable.effect in (
        effect.ADDS_TO_SOURCES,
        effect.MULTIPLIES_ABUNDANCES,
        effect.MULTIPLIES_NOISE,
    ):
        return True  # a result's summaries need them
    return (
        variable.recorded
        and not is_large
        and not (variable.compute and variable.effect == effect.SUPPLIES_SOURCES)
    )
