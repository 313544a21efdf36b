"""All that a result holds: plain arrays and plain values, so that a file can hold the same."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from gibbsframe.data.absence import absence_mask, with_implied
from gibbsframe.data.band_names import band_labels
from gibbsframe.data.case import Case
from gibbsframe.data.evening import Evened, evened, factored
from gibbsframe.data.experiments import experiments_of, times_of
from gibbsframe.data.sampling import spread_of
from gibbsframe.data.spectra import Spectra
from gibbsframe.results.fit import Fit
from gibbsframe.results.notes import Notes
from gibbsframe.running.diagnostics import MOST_RHAT, Diagnostics, psrf
from gibbsframe.samplers.variable import (
    ADDS_TO_SOURCES,
    MULTIPLIES_ABUNDANCES,
    MULTIPLIES_NOISE,
    aligned,
)

_MOST_SURVEYED = 200  # spectra


@attrs.frozen(eq=False)
class ErrorBars:
    """`limits` has the lower and the upper one of "sources" and "abundances".

    The rest carries them over to new spectra: the `mixings` T for which T S could be the true
    sources, and the `noise_excess` of each source and then of its abundances.
    """

    mixings: np.ndarray
    noise_excess: np.ndarray
    limits: dict[str, np.ndarray]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Contents:
    """`dimensions` names the axes of each variable after chain and draw.

    `known` marks the fixed entries of the sources and abundances. `term` is the mean of what parts
    add to the data, in the rows that `fit` keeps. `error_bars` are there if they were asked for. If
    draws have been dropped since the run, `limits` has each variable's 95% interval from before.

    For the likelihood of each cell, the rows that `fit` keeps have any stated `uncertainties`. If
    the draws were mixed after the run, `unmixed` has an even spread of them from before.
    """

    draws: dict[str, np.ndarray]
    dimensions: dict[str, tuple[str, ...]]
    means: dict[str, np.ndarray]
    sds: dict[str, np.ndarray]
    log_posterior: np.ndarray
    known: dict[str, np.ndarray]
    labels: np.ndarray
    axis: np.ndarray
    diagnostics: Diagnostics
    fit: Fit
    notes: Notes
    term: np.ndarray | None = None
    error_bars: ErrorBars | None = None
    limits: dict[str, np.ndarray] = attrs.field(factory=dict)
    uncertainties: np.ndarray | None = None
    unmixed: dict[str, np.ndarray] = attrs.field(factory=dict)

    def noting(self, **changes: Any) -> "Contents":
        return attrs.evolve(self, notes=attrs.evolve(self.notes, **changes))

    @functools.cached_property
    def evened(self) -> Evened:
        """The spectra that `fit` keeps, with noise that factors by mixture and band."""
        fit = self.fit
        return (
            Evened(fit.observed)
            if fit.noise is None
            else evened(fit.observed, fit.fitted, fit.noise)
        )

    @functools.cached_property
    def case(self) -> Case:
        """Some of the spectra that `fit` keeps, less the term. Its rows count among all."""
        some = spread_of(self.fit.rows.size, _MOST_SURVEYED)
        values = self.evened.values[some] - (0.0 if self.term is None else self.term[some])
        return Case(
            Spectra(values, self.axis),
            len(self.notes.names),
            rows=self.fit.rows[some],
            _even_sd=None if self.evened.sd is None else self.evened.sd[some],
        )

    @property
    def is_closed(self) -> bool:
        """Whether the amounts of the data sum to one, with no scale."""
        return self.notes.sum_to_one and not self.with_effect(MULTIPLIES_ABUNDANCES)

    @property
    def allowed_mixing(self) -> np.ndarray:
        """At (m, k), whether the model lets source m take in some of another source k."""
        given = self.notes.allowed_mixing
        return ~np.eye(len(self.notes.names), dtype=bool) & (True if given is None else given)

    @property
    def experiments(self) -> np.ndarray:
        return experiments_of(self.labels, self.notes.timetable)

    @property
    def times(self) -> np.ndarray:
        return times_of(self.labels, self.notes.timetable)

    @property
    def band_names(self) -> np.ndarray | None:
        names = self.notes.band_names
        return None if names is None else np.array(names)[self.notes.bands]

    @property
    def band_labels(self) -> np.ndarray:
        """What a message calls each band."""
        return band_labels(self.axis, self.band_names)

    @property
    def is_reference(self) -> np.ndarray:
        """Which abundances are known as amounts, and not just from the absence of a source."""
        known = self.known["abundances"]
        mask = absence_mask(self.notes.absent, self.experiments, known.shape[1])
        return known & ~with_implied(mask, self.notes.sum_to_one)

    @property
    def background(self) -> np.ndarray:
        added = self.means_with(ADDS_TO_SOURCES, ("source", "band"))
        return sum(added, np.zeros_like(self.means["sources"]))

    @property
    def peaks(self) -> np.ndarray:
        return self.means["sources"] - self.background

    @property
    def noise_variances(self) -> np.ndarray:
        """The mean variance of each value that is `evened`."""
        if self.fit.noise is not None:
            return factored(self.fit.fitted, self.fit.noise) ** 2
        variances = math.prod(self.means_with(MULTIPLIES_NOISE, ("mixture", "band")))
        return np.broadcast_to(variances, (self.labels.size, self.axis.size))[self.fit.rows]

    def spacing(self, kind: str) -> float:
        """How many of the run's draws there are to each of the "draws" or the "traces" here."""
        thinning = self.notes.thinning if kind == "draws" else self.notes.trace_thinning
        return thinning * self.notes.spacing.get(kind, 1)

    def rounded(self, group: str) -> list[str]:
        """The variables in a group of the file whose values fit into single precision."""
        return self.notes.rounded.get(group, [])

    def with_effect(self, effect: str) -> list[str]:
        return [name for name, own in self.notes.effects.items() if own == effect]

    def means_with(self, effect: str, wanted: tuple[str, ...]) -> list[np.ndarray]:
        """The means of the variables with an effect, with an axis for each wanted dimension."""
        return [
            aligned(self.means[k], self.dimensions[k], wanted) for k in self.with_effect(effect)
        ]


def is_split_in_doubt(contents: Contents) -> bool:
    """Whether the chains differ in the level of what parts add to the sources."""
    if (before_compaction := contents.notes.is_split_in_doubt) is not None:
        return before_compaction
    added = contents.with_effect(ADDS_TO_SOURCES)
    curves = (contents.draws[name] for name in added if "band" in contents.dimensions[name])
    return any(np.any(psrf(curve.mean(axis=-1)) > MOST_RHAT) for curve in curves)
