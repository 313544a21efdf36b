"""The one view of the data that is prepared for a model, and handed to all that decides on it."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.evening import Evened, evened, fit_to, fit_under
from gibbsframe.data.features import has_order, peak_width
from gibbsframe.data.known import Known
from gibbsframe.data.misfit import EvenView
from gibbsframe.data.observations import Observations
from gibbsframe.data.sampling import bridged, spread_of
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.spikes import SUSPECT, Cells, find_outliers, find_spikes
from gibbsframe.data.survey import Survey

_ENOUGH_FOR_A_MEAN = 200  # spectra

Limits = tuple[float, float]
# The version of the preprocessing. Stored runs keep theirs: 1 left out nothing but NaN, and fitted
# baselines to scaled spectra with no regard for gaps in the axis. 2 took no codes for outliers,
# and took the misfit of a peak for them.
RULES = 3


@attrs.frozen(kw_only=True, eq=False)
class Recipe:
    """What is done to the data. New spectra are searched for outliers beside the fit's `shapes`.

    `uncertainties` are of the data as given, and `rough_sd` is the likelihood's, if it has one.
    """

    range: Limits | None = None
    exclude: Sequence[Limits] = ()
    saturation: float | None = None
    baseline: str | None = None
    rules: int = RULES
    shapes: np.ndarray | None = None
    uncertainties: np.ndarray | None = None
    rough_sd: Callable[["Case", np.ndarray], np.ndarray] | None = None


@attrs.frozen(kw_only=True, eq=False)
class LeftOut:
    """Rows count in the original. `copies` maps those that only repeat another to that one.

    `cells` has the rows, the bands and the values of those that parts set aside, if any looked.
    """

    zero_rows: np.ndarray = np.empty(0, int)
    blanks: np.ndarray = np.empty(0, int)
    copies: dict[int, int] = attrs.field(factory=dict)
    empty_bands: int = 0
    saturated: int = 0
    flat_top: float | None = None
    cells: tuple[np.ndarray, ...] | None = None


@attrs.frozen(eq=False)
class Cleaning:
    """What `Part.clean` finds in the spectra.

    Attributes:
        cells: Values to treat as missing: an (N, L) mask, or a pair of their rows and bands.
        blanks: An (N,) mask of the spectra to leave out. Their abundances are NaN.
        term: A rough guess at what the part adds to them, (N, L), in the data's unit. Starts, the
            count of sources and the other offers look past it.
    """

    cells: Any = None
    blanks: np.ndarray | None = None
    term: np.ndarray | None = None


@attrs.frozen(eq=False, repr=False)
class Case:
    """The data as they are to be fitted, and the model as far as it is settled.

    Attributes:
        spectra: The `Spectra`, with NaN for the values that are left out.
        n_sources: None until they have been counted, and so are the last three.
        original: The spectra as they were given, of which `spectra` has these `rows` and `bands`.
        given: The names of the settings and the parts that are not for `auto` to choose.
        blocks: As in `Part.samplers`.
        known_abundances, known_sources: With NaN where unknown, or None if all are.
    """

    spectra: Spectra
    n_sources: int | None = None
    original: Spectra = attrs.field(
        kw_only=True, default=attrs.Factory(lambda case: case.spectra, takes_self=True)
    )
    rows: np.ndarray = attrs.field(kw_only=True)
    bands: np.ndarray = attrs.field(kw_only=True)
    given: Collection[str] = attrs.field(kw_only=True, default=())
    blocks: Any = attrs.field(kw_only=True, default=None)
    _known: Known = attrs.field(alias="_known", kw_only=True, default=Known((), ()))
    _recipe: Recipe = attrs.field(alias="_recipe", kw_only=True, default=Recipe())
    _left_out: LeftOut = attrs.field(alias="_left_out", kw_only=True, default=LeftOut())
    _uncleaned: "Case | None" = attrs.field(alias="_uncleaned", kw_only=True, default=None)
    # That of the noise, for values that have been evened already.
    _even_sd: np.ndarray | None = attrs.field(alias="_even_sd", kw_only=True, default=None)
    # The `clean` of each part that guesses at a term, and what makes a short fit.
    _guessers: Sequence[Callable] = attrs.field(alias="_guessers", kw_only=True, default=())
    _fitter: Callable[..., Any] | None = attrs.field(alias="_fitter", kw_only=True, default=None)
    # Copies share what has been worked out, for as long as they share the spectra.
    _memory: dict[Any, Any] = attrs.field(alias="_memory", kw_only=True, factory=dict)

    @rows.default
    def _all_rows(self) -> np.ndarray:
        return np.arange(len(self.spectra.values))

    @bands.default
    def _all_bands(self) -> np.ndarray:
        return np.arange(self.spectra.axis.size)

    @property
    def known_abundances(self) -> np.ndarray | None:
        return self._known.abundances

    @property
    def known_sources(self) -> np.ndarray | None:
        return self._known.sources

    @property
    def uncertainties(self) -> np.ndarray | None:
        """The sd of each of the spectra's values, if the user has stated them."""
        if (stated := self._recipe.uncertainties) is None:
            return None
        return self._recall("uncertainties", lambda: stated[np.ix_(self.rows, self.bands)])

    @property
    def has_open_sources(self) -> bool:
        """Whether any value of the sources is neither known nor computed from parameters."""
        known = self.known_sources
        return self.blocks.has_free_sources and (known is None or bool(np.isnan(known).any()))

    @property
    def filled(self) -> np.ndarray:
        """A float64 copy of the values, with straight lines across their gaps."""
        return bridged(self.spectra.values)

    @property
    def survey(self) -> Survey:
        """Their noise and their singular values, less what parts are guessed to add."""
        given = (self._rough, self.n_sources, self._evened(self.spectra.values).band_sd)
        return self._recall(("survey", self.n_sources), Survey.of, *given)

    @property
    def has_order(self) -> bool:
        """Whether neighbouring columns are alike, as in a spectrum and not in a list of species."""
        some = spread_of(self.rows.size, _ENOUGH_FOR_A_MEAN)
        return has_order(bridged(self._rough.values[some]).mean(axis=0))

    @property
    def peak_width(self) -> float | None:
        """The typical full width at half height, in bands, or None if no peak shows."""
        return peak_width(self.survey)

    @property
    def variation_of_totals(self) -> float:
        """The least relative sd that the mixtures' total amounts can have."""
        return self._even_view.totals().variation

    def sample(self, most: int) -> "Case":
        """At most so many of the spectra, evenly spread."""
        return self._with_rows(spread_of(self.rows.size, most))

    def outliers(self, threshold: float = SUSPECT) -> Cells:
        """Spikes that lie so many sds from what the rest predict, and codes such as -999."""
        given = (self.spectra.values, threshold, self._recipe.shapes)
        if self._recipe.rules <= 2:
            return self._recall(("outliers", threshold), find_spikes, *given)
        return self._recall(("outliers", threshold), find_outliers, *given, self._evened)

    def short_fit(self, **settings: Any) -> Any:
        """The `Result` of a short run on some spectra, with these fields of `Model` changed."""
        if self._fitter is None:
            raise InputError("Only an offer to auto can make a fit, once the sources are counted.")
        return self._fitter(**settings)

    @property
    def _rough(self) -> Spectra:
        """What the sources must explain, roughly."""
        spectra = self.spectra
        if self._recipe.rough_sd:
            spectra = attrs.evolve(spectra, values=self._evened(spectra.values).values)
        return self._recall("rough", self._less_terms, spectra)

    @property
    def _even_view(self) -> EvenView:
        return self._recall(("even view", self.n_sources), EvenView.of, self.survey)

    def _observations(self, unit: float | None) -> Observations:
        return self._recall(("observations", unit), Observations.of, self.spectra.values, unit)

    def _rough_observations(self) -> Observations:
        data = self._observations(None)
        is_changed = self._guessers or self._recipe.rough_sd
        return Observations.of(self._rough.values, data.unit) if is_changed else data

    def _evened(self, values: np.ndarray) -> Evened:
        """Its own values, or others in their place, with noise that factors by mixture and band."""
        rough_sd, shapes = self._recipe.rough_sd, self._recipe.shapes
        if rough_sd is None:
            return Evened(values, self._even_sd)
        case = self if values is self.spectra.values else self._with_values(values)
        sd_of = functools.partial(rough_sd, case)

        def work_out() -> Evened:
            fit = fit_under(values, sd_of) if shapes is None else fit_to(values, sd_of, shapes)
            return evened(values, *fit[:2])

        return case._recall("evened", work_out)

    def _less_terms(self, spectra: Spectra) -> Spectra:
        for clean in self._guessers:
            cleaning = clean(Case(spectra))
            if cleaning and cleaning.term is not None:
                spectra = attrs.evolve(spectra, values=spectra.values - cleaning.term)
        return spectra

    def _with_values(self, values: np.ndarray, **changes: Any) -> "Case":
        return attrs.evolve(
            self, spectra=attrs.evolve(self.spectra, values=values), _memory={}, **changes
        )

    def _with_rows(self, places: np.ndarray) -> "Case":
        """Without some of its pixels, an image is no longer a grid."""
        if places.size == self.rows.size:
            return self
        values, labels = self.spectra.values[places], self.spectra.labels[places]
        fewer = attrs.evolve(self.spectra, values=values, labels=labels, image_shape=None)
        known, left_out = self._known, self._left_out
        if known.abundances is not None:
            known = attrs.evolve(known, abundances=known.abundances[places], is_of_absence=None)
        if left_out.cells is not None:
            is_kept = np.isin(left_out.cells[0], self.rows[places])
            left_out = attrs.evolve(left_out, cells=tuple(own[is_kept] for own in left_out.cells))
        changes: dict[str, Any] = {"_known": known, "_left_out": left_out, "_memory": {}}
        return attrs.evolve(self, spectra=fewer, rows=self.rows[places], **changes)

    def _recall(self, key: Any, work_out: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self._memory:
            self._memory[key] = work_out(*arguments)
        return self._memory[key]
