"""The result of an analysis."""

import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.inference_data import inference_data
from gibbsframe.analysis.labelled import as_data_frame, as_dataset, checked_names
from gibbsframe.core.errors import InputError
from gibbsframe.core.libraries import drawing
from gibbsframe.core.wording import table_lines
from gibbsframe.model.carrying import Carried
from gibbsframe.model.model import as_parts
from gibbsframe.results.contents import Contents, ErrorBars
from gibbsframe.results.fit import Fit
from gibbsframe.results.intervals import ENDINGS, Interval, credible_interval
from gibbsframe.results.left_out import Outliers
from gibbsframe.results.precision import is_settled
from gibbsframe.results.storage import netcdf
from gibbsframe.results.storage.compaction import compact
from gibbsframe.results.uncertainty import ambiguity, error_bars, variation
from gibbsframe.results.uncertainty.derived import Estimate, derive
from gibbsframe.results.uncertainty.populations import sample_mixings
from gibbsframe.results.validation import Validation, validation_of
from gibbsframe.running.budget import Budget
from gibbsframe.running.diagnostics import ALL, Diagnostics
from gibbsframe.running.run import Run
from gibbsframe.running.workers.local import one_blas_thread
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES
from gibbsframe.verdict.convergence import is_finished, verdict_of
from gibbsframe.verdict.finding import Finding
from gibbsframe.verdict.findings import assess
from gibbsframe.verdict.keywords import with_keywords
from gibbsframe.verdict.summary import Summary

_FACTORS = ("sources", "abundances")


@attrs.frozen(eq=False, repr=False, slots=False)
class Result:
    """Sources and abundances with their uncertainty, and how far to trust them.

    `print(result)` gives the answer and how far to trust it. Methods that take a `name` take any
    key of `draws`. If the chains settled on different solutions, means and intervals describe the
    first of `solutions` only. A mixture that had no values has NaN throughout.
    """

    _contents: Contents
    _carried: tuple[Carried, ...] = ()  # which `apply` need not then make again
    _bands: dict[str, Interval] = attrs.field(factory=dict, init=False)

    @property
    def sources(self) -> np.ndarray:
        """(M, L) posterior mean, in the data's units."""
        return self.mean("sources")

    @property
    def abundances(self) -> np.ndarray:
        """(N, M) posterior mean."""
        return self.mean("abundances")

    @property
    def draws(self) -> Mapping[str, np.ndarray]:
        """The kept draws of each variable, as (chain, draw, ...), with labels aligned."""
        return self._contents.draws

    @property
    def converged(self) -> bool:
        """Whether the chains have explored the posterior well enough for its credible intervals."""
        return self.diagnostics.converged

    @property
    def settled(self) -> bool:
        """Whether the starts agree, and more draws would hardly move the means or error bars."""
        return is_settled(self._contents)

    @property
    def diagnostics(self) -> Diagnostics:
        checks = self._contents.diagnostics
        drawn = {name: self.draws[name.removeprefix(ALL)] for name in checks.rhat}
        return attrs.evolve(checks, traces={**drawn, **checks.traces})

    @property
    def fit(self) -> Fit:
        return self._contents.fit

    @property
    def names(self) -> tuple[str, ...]:
        """The sources' names."""
        return tuple(self._contents.notes.names)

    @property
    def labels(self) -> np.ndarray:
        """The mixtures' labels, (N,)."""
        return self._contents.labels

    @property
    def experiments(self) -> np.ndarray:
        """The name of each mixture's experiment, (N,); all "" if there was only one."""
        return self._contents.experiments

    @property
    def times(self) -> np.ndarray:
        """The time in each mixture's label, (N,), or NaN."""
        return self._contents.times

    @property
    def axis(self) -> np.ndarray:
        """Positions of the bands that were used, (L,)."""
        return self._contents.axis

    @property
    def band_names(self) -> np.ndarray | None:
        """Their names, (L,), if the data's columns had names in place of positions."""
        return self._contents.band_names

    @property
    def image_shape(self) -> tuple[int, int] | None:
        """(rows, columns) if the data were an image."""
        shape = self._contents.notes.image_shape
        return None if shape is None else (shape[0], shape[1])

    @property
    def maps(self) -> np.ndarray:
        """The abundances of an image, as (rows, columns, M)."""
        if self.image_shape is None:
            raise InputError("These data were not an image; use result.abundances.")
        return self.abundances.reshape(*self.image_shape, -1)

    @property
    def background(self) -> np.ndarray:
        """(M, L) mean of what parts add to the sources; zero in a model without any."""
        return self._contents.background

    @property
    def peaks(self) -> np.ndarray:
        """(M, L) mean of the sources without their backgrounds."""
        return self._contents.peaks

    @property
    def outliers(self) -> Outliers:
        """The cells that were set aside, each with the probability that it is an outlier."""
        return Outliers.of(self._contents.notes.outliers)

    wild_cells = outliers

    @property
    def validation(self) -> Validation | None:
        """Known abundances against their predictions when left out, if three rows have any."""
        return validation_of(self._contents.notes)

    @property
    def solutions(self) -> tuple[tuple[int, ...], ...]:
        """Chain numbers grouped by the solution that they found, the best solution first."""
        return tuple(map(tuple, self._contents.notes.solutions))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The model and the run, seed included, as plain values."""
        return self._contents.notes.settings

    @property
    def figures(self) -> Mapping[str, Mapping[str, float]]:
        """What each step reported, such as its acceptance rate."""
        return self._contents.notes.figures

    @property
    def best(self) -> dict[str, np.ndarray]:
        """The kept draw of the highest posterior density: the paper's MAP estimate."""
        chains = list(self.solutions[0])
        density = self._contents.log_posterior[chains]
        chain, draw = np.unravel_index(np.argmax(density), density.shape)
        return {name: values[chains[chain], draw] for name, values in self.draws.items()}

    @property
    def _is_reliable(self) -> bool:
        """As far as the sampling goes."""
        return is_finished(self._contents)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """All that is said of the result, convergence first. `print` gives only a summary."""
        return tuple(attrs.evolve(own, text=with_keywords(own.text)) for own in self._findings)

    @property
    def _findings(self) -> tuple[Finding, ...]:
        """With the command's flags in place of keywords, as in `_summary`."""
        return self._assessment[0]

    @property
    def _summary(self) -> Summary:
        return self._assessment[1]

    @property
    def _details(self) -> str:
        return "\n".join(finding.text for finding in self._findings)

    @functools.cached_property
    def _assessment(self) -> tuple[tuple[Finding, ...], Summary]:
        intervals = {kind: band("abundances") for kind, band in self._kinds.items()}
        with one_blas_thread():
            return assess(self._contents, intervals)

    def mean(self, name: str) -> np.ndarray:
        """The posterior mean (the paper's MMSE estimate), over every draw that was made."""
        return self._contents.means[self._checked(name, self.draws)]

    def sd(self, name: str) -> np.ndarray:
        """The posterior standard deviation, over every draw that was made."""
        return self._contents.sds[self._checked(name, self.draws)]

    def interval(self, name: str, probability: float = 0.95) -> Interval:
        """The central credible interval, as (lower, upper). It holds only if the prior does."""
        cache = self._bands
        if probability != 0.95 or name not in _FACTORS:
            return credible_interval(self._contents, self._checked(name, self.draws), probability)
        if f"{name}_credible" not in cache:
            cache[f"{name}_credible"] = credible_interval(self._contents, name, probability)
        return cache[f"{name}_credible"]

    def ambiguity(self, name: str) -> Interval:
        """The range of "sources" or "abundances" over all solutions that fit as well.

        It rests on non-negativity and on known values, not on the prior, and includes the 95%
        credible interval.
        """
        if f"{self._checked(name, _FACTORS)}_ambiguity" not in self._bands:
            self._find_bands()
        return self._bands[f"{name}_ambiguity"]

    def _find_bands(self, progress: Callable[[str, int, int], None] | None = None) -> None:
        show = functools.partial(progress or (lambda *_: None), "ambiguity ranges")
        with one_blas_thread():
            if variation.has_variation(self._contents):
                bands = variation.bands_of(self._contents)
            else:
                bands = ambiguity.bands_of(self._contents, show)
        for factor, (lower, upper) in zip(_FACTORS, bands, strict=True):
            credible = self.interval(factor)
            widest = np.minimum(lower, credible.lower), np.maximum(upper, credible.upper)
            self._bands[f"{factor}_ambiguity"] = Interval(*widest)

    def error_bars(self, name: str) -> Interval:
        """The interval to quote for "sources" or "abundances". It allows for a wrong prior.

        It is worked out here if `unmix` was not asked for it.
        """
        return Interval(*self._error_bars.limits[self._checked(name, _FACTORS)])

    def derive(self, function: Callable[[np.ndarray, np.ndarray], Any]) -> Estimate:
        """`(mean, lower, upper)` of `function(abundances, sources)`, which gives numbers.

        The first is its value for the posterior means. The others are its error bar, which allows
        for what `error_bars` does, and for errors that cancel.
        """
        with one_blas_thread():
            return derive(self._contents, self._error_bars, lambda own: function(*own[:2]))

    def renamed(self, names: Sequence[str] | Mapping[str, str]) -> "Result":
        """A copy whose sources have these names: all in their order, or some by their old ones."""
        return self._noting(names=checked_names(names, self.names))

    def to_dataframe(self, name: str = "abundances") -> Any:
        """A pandas table of any variable of `to_xarray`, such as "abundances_error_lower"."""
        return as_data_frame(self._contents, *self._array(self._checked(name, self._array_names)))

    def to_xarray(self) -> Any:
        """A `Dataset` of each variable's mean and its intervals' ends, named as the tables."""
        return as_dataset(self._contents, {key: self._array(key) for key in self._array_names})

    def to_arviz(
        self,
        *,
        against: "Result | Iterable[Result]" = (),
        memory: float | None = None,
        seed: int | None = None,
        parts: Any = (),
    ) -> Any:
        """ArviZ data, with the `log_likelihood` and a `posterior_predictive` draw of each cell.

        They keep to the cells that the results `against` have fitted too, as `arviz.compare`
        needs. To fit into `memory` megabytes they may have only some of the draws and the spectra,
        which their `attrs` say. `memory` and `seed` are the run's by default, and `parts` are as
        in `apply`.
        """
        others = list(against) if isinstance(against, Iterable) else [against]
        if not all(isinstance(other, Result) for other in others):
            raise InputError("against takes results, as in against=[first, second].")
        contents, rivals = self._contents, [other._contents for other in others]
        if memory is None:
            memory = min(own.settings["run"]["memory"] for own in (self, *others))
        run = Run(memory=memory, seed=contents.notes.seed if seed is None else seed)
        with one_blas_thread():
            return inference_data(contents, rivals, self._carried, as_parts(parts), run)

    @property
    def _array_names(self) -> dict[str, tuple[str, str | None, int]]:
        """Each with its variable, the kind of its interval if it is no mean, and which end."""
        found: dict[str, Any] = {name: (name, None, 0) for name in self.draws}
        for name in self.draws:
            for kind in self._kinds if name in _FACTORS else ["credible"]:
                found |= {name + end: (name, kind, at) for at, end in enumerate(ENDINGS[kind])}
        return found

    def _array(self, key: str) -> tuple[str, np.ndarray]:
        name, kind, end = self._array_names[key]
        return name, self._kinds[kind](name)[end] if kind else self.mean(name)

    def plot(self) -> Any:
        """A pyplot figure of the sources above their amounts. `gibbsframe.plot` has the parts."""
        return drawing("plates").overview(self)

    @functools.cached_property
    def _error_bars(self) -> ErrorBars:
        if self._contents.error_bars:
            return self._contents.error_bars
        with one_blas_thread():
            mixings = None
            if error_bars.needs_mixings(self._contents):
                mixings = sample_mixings(self._contents, Run(jobs=1), Budget()).matrices
            return self._worked_out(mixings)

    def _worked_out(self, mixings: np.ndarray | None) -> ErrorBars:
        credible, widest = (
            {name: band(name) for name in _FACTORS} for band in (self.interval, self.ambiguity)
        )
        return error_bars.work_out(self._contents, credible, widest, mixings)

    @property
    def _kinds(self) -> dict[str, Callable[[str], Interval]]:
        """The kinds of interval that are reported, the one to lead with first."""
        asked = {"error": self.error_bars} if self._contents.error_bars else {}
        return {**asked, "credible": self.interval, "ambiguity": self.ambiguity}

    def _with_error_bars(self, mixings: np.ndarray | None) -> "Result":
        return self._holding(attrs.evolve(self._contents, error_bars=self._worked_out(mixings)))

    def _compacted(self) -> "Result":
        return self._holding(compact(self._contents))

    def _noting(self, **changes: Any) -> "Result":
        return self._holding(self._contents.noting(**changes))

    def _holding(self, contents: Contents) -> "Result":
        result = Result(contents, self._carried)
        result._bands.update(self._bands)
        return result

    def reconstruction_error(self) -> np.ndarray:
        """The paper's curve: mean squared residual of the running means, after each kept draw."""
        chain, rows, contents = self.solutions[0][0], self.fit.rows, self._contents
        observed = self.fit.observed if contents.term is None else self.fit.observed - contents.term
        factors = [self.draws[name][chain] for name in contents.with_effect(MULTIPLIES_ABUNDANCES)]
        sources, loadings, errors = 0.0, 0.0, []
        for number, drawn in enumerate(self.draws["sources"][chain]):
            scale = math.prod((own[number] for own in factors), start=np.ones(self.labels.size))
            sources = sources + drawn
            loadings = loadings + scale[rows, None] * self.draws["abundances"][chain, number, rows]
            fitted = np.matmul(loadings, sources) / (number + 1) ** 2
            errors.append(np.nanmean((observed - fitted) ** 2))
        return np.array(errors)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `gibbsframe.load` and ArviZ both open."""
        netcdf.save(self._contents, path)

    def __str__(self) -> str:
        summary = self._summary.worded(with_keywords)
        actions = (f"- {action}" for action in summary.actions)
        return "\n".join(
            [summary.opening, *table_lines(summary.table), summary.verdict.text, *actions]
        )

    def __repr__(self) -> str:
        verdict = verdict_of(self._contents)
        size = f"{len(self.names)} sources, {self.labels.size} mixtures × {self.axis.size} channels"
        return f"<Result: {size}, {verdict}>"

    def _repr_html_(self) -> str:
        return drawing("page").notebook_view(self)

    @staticmethod
    def _checked(name: str, known: Any) -> str:
        if name not in known:
            raise InputError(f"There is no {name!r} here. Known names: {', '.join(known)}.")
        return name


def load(path: str | os.PathLike[str]) -> Result:
    """Open a saved result. Plugins that made it need not be installed."""
    return Result(netcdf.load(path))
