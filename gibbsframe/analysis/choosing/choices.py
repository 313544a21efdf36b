"""Which choices the user has left open, and the order in which they are made."""

import contextlib
import inspect
import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import attrs

from gibbsframe.analysis.choosing import amounts
from gibbsframe.analysis.choosing.amounts import choose_smoothness
from gibbsframe.analysis.result import Result
from gibbsframe.analysis.short_fits import sample_of, short_fit, try_candidate
from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.data.band_names import band_labels
from gibbsframe.data.case import Case
from gibbsframe.data.detector import find_hot_channels
from gibbsframe.data.preprocessing import without_empty_bands
from gibbsframe.model.declarations import blamed_on
from gibbsframe.model.description import describe_model, plain, spelled
from gibbsframe.model.model import SWITCHES, Model, as_parts, parts_of
from gibbsframe.model.noise import Noise
from gibbsframe.model.part import Offer, Part, defines
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.preparation import case_of, cleaned, cleaners_of, rough_sd_of
from gibbsframe.model.wiring import wire
from gibbsframe.results.contents import Contents
from gibbsframe.results.notes import Choice
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run

# The `offer_order` from which on parts are asked if the totals vary, once the amounts are settled,
# and even in a run without `auto`, for its advice.
_OF_TOTALS, _AFTER_AMOUNTS, _OF_DETAILS = 0, 10, 20
_EXCUSED = 1.5  # times the lack of fit
_SHORT_FIT_SHARE = 0.5  # of the time that is left


def given_topics(model: Model, keywords: Iterable[str]) -> set[str]:
    """What the user has set: keywords, fields that differ from their defaults, and parts."""
    own, default = describe_model(model), describe_model(Model())
    names = {*keywords, *(name for name in own if own[name] != default[name])}
    for part in parts_of(model, False)[1]:
        names |= {
            name for name, cls in registry.registered("part").items() if isinstance(part, cls)
        }
    # The standards' intensities are those at which the amounts sum to one.
    return names | {"abundance_prior", "scale"} if model.free_intensity else names


def with_choices(model: Model, choices: Iterable[Choice]) -> Model:
    for choice in choices:
        added = choice.settings.get("parts", ())
        parts = [*model.parts, *([choice.part] if added and choice.part else added)]
        model = attrs.evolve(model, **{**choice.settings, "parts": parts})
    return model


@attrs.define
class Chooser:
    """Makes each choice in the light of the earlier. `case` is prepared for `model`."""

    model: Model
    case: Case
    run: Run
    budget: Budget
    choices: list[Choice] = attrs.field(factory=list)

    def before_counting(self) -> None:
        """The choices without which one spike, or a drift, would sway every other."""
        given = self.case.given
        if "exclude" not in given and (self.model.spikes or "spikes" not in given):
            self._consider(_exclude_hot_channels(self.case))
        for cls in _offering(given, -math.inf, _OF_TOTALS):
            if self._is_open(cls):
                self._consider(_ask(cls, self.case))

    def after_counting(self, n_sources: int) -> None:
        given = self.case.given
        if self.model.schedule.steps:
            raise InputError(
                "A schedule whose steps are filled in suits one model only, so auto cannot choose "
                "another. Leave one of the two out, or swap steps with samplers=."
            )
        self.case = attrs.evolve(self.case, n_sources=n_sources)
        self._take_back_noise()
        try:
            self._wire()
        except InputError as error:
            if not (taken := self._likelihood_taken):
                raise
            self._drop_likelihood(_ruled_out(taken, error))
            self._wire()
        if amounts.are_amounts_open(self.case):
            self._consider(amounts.choose_amounts(self.case, self._ask_of_totals))
        if "abundance_prior" not in given:
            self._consider(choose_smoothness(self.case))
        self._take_back_blanks()
        for cls in filter(self._is_open, _offering(given, _AFTER_AMOUNTS, math.inf)):
            case = attrs.evolve(self.case, _fitter=self._result_of)
            choice = _ask(cls, case) if "offer" in vars(cls) else self._try_out(cls)
            self._consider(choice and self._unless_excusing(choice))

    def _wire(self) -> None:
        model = self.model
        try:
            self._adopt(model)
        except InputError:
            if "abundance_prior" in self.case.given or model.scale or not model.known_abundances:
                raise
            free = amounts.free_amounts("the known abundances are not fractions that sum to one")
            self._adopt(with_choices(model, [free]))
            self.choices.append(free)

    def _is_open(self, cls: Any) -> bool:
        """A model has one likelihood. Samplers from elsewhere may need that to be the Gaussian."""
        if _topic(cls) != "noise":
            return True
        return not self._likelihood_taken and (issubclass(cls, Noise) or _is_built_in(self.model))

    @property
    def _likelihood_taken(self) -> Choice | None:
        return next((own for own in self.choices if own.topic == "noise" and own.part), None)

    def _drop_likelihood(self, *instead: Choice) -> None:
        size, self.case = self.case.n_sources, attrs.evolve(self.case, n_sources=None)  # unwired
        self._adopt(attrs.evolve(self.model, noise=Model().noise))
        self.case = attrs.evolve(self.case, n_sources=size)
        self.choices = [own for own in self.choices if own is not self._likelihood_taken] + [
            *instead
        ]

    def _consider(self, choice: Choice | None) -> None:
        if choice is None or any(_are_related(choice.part, own) for own in self.model.parts):
            return
        try:
            if choice.settings:
                self._adopt(with_choices(self.model, [choice]))
        except InputError as error:
            choice = _ruled_out(choice, error)
        self.choices.append(choice)

    def _adopt(self, model: Model) -> None:
        """The data are prepared afresh only if this model treats them otherwise."""
        case = old = self.case
        if model.exclude != self.model.exclude or rough_sd_of(model) != rough_sd_of(self.model):
            case = case_of(old.original, model, old._recipe.rules, self.run.memory)
        elif plain(cleaners_of(model)) != plain(cleaners_of(self.model)):
            assert old._uncleaned
            case = without_empty_bands(cleaned(old._uncleaned, cleaners_of(model)))
        case = attrs.evolve(case, given=old.given)
        if old.n_sources:
            case = with_model(case, wire(model, case, old.n_sources))
        self.model, self.case = model, case

    def _take_back_noise(self) -> None:
        """A likelihood that suited as many components as show may not suit so few sources."""
        if not (taken := self._likelihood_taken):
            return
        cls: Any = type(taken.part)
        if not ((again := _ask(cls, self.case)) and again.settings):
            self._drop_likelihood()
            for later in _offering(self.case.given, cls.offer_order + 1, _OF_TOTALS):
                if _topic(later) == "noise" and self._is_open(later):
                    self._consider(_ask(later, self.case))

    def _take_back_blanks(self) -> None:
        """Free amounts can be zero, so blanks then belong in the fit after all."""
        blanks = [own for own in self.choices if own.topic == "blanks" and own.settings]
        if blanks and self.model.abundance_prior.support != "simplex":
            parts = [part for part in self.model.parts if part is not blanks[0].part]
            self._adopt(attrs.evolve(self.model, parts=parts))
            self.choices.remove(blanks[0])

    def _ask_of_totals(self, case: Case) -> Iterator[Choice]:
        """Their short fits have the details that the model is likely to get."""

        def fitter(**settings: Any) -> Result:
            likely = with_choices(self.model, _details(self.case))
            return Result(self._fit(sample_of(case), attrs.evolve(likely, **settings)))

        for cls in _offering(case.given, _OF_TOTALS, _AFTER_AMOUNTS):
            yield from filter(None, [_ask(cls, attrs.evolve(case, _fitter=fitter))])

    def _try_out(self, cls: Any) -> Choice:
        def fit(case: Case, *parts: Part) -> Contents:
            return self._fit(case, attrs.evolve(self.model, parts=[*self.model.parts, *parts]))

        assert self.run.seed is not None
        name = registry.name_of(cls)
        return _choice_of(cls, try_candidate(sample_of(self.case), fit, self.run.seed, name))

    def _result_of(self, **settings: Any) -> Result:
        parts = [*self.model.parts, *as_parts(settings.pop("parts", ()))]
        model = attrs.evolve(self.model, parts=parts, **settings)
        return Result(self._fit(sample_of(self.case), model))

    def _fit(self, sample: Case, model: Model) -> Contents:
        """Any part that is new in `model` cleans the sample first."""
        done = plain(cleaners_of(self.model))
        if new := [part for part in cleaners_of(model) if plain(part) not in done]:
            sample = cleaned(
                attrs.evolve(sample, _recipe=attrs.evolve(sample._recipe, baseline=None)), new
            )
        budget = Budget.of(_SHORT_FIT_SHARE * self.budget.left)
        contents = short_fit(sample, model, self.run, budget)
        if budget.cuts:
            self.budget.note_cut("The trial fits for the choice of a model were shortened.")
        return contents

    def _unless_excusing(self, choice: Choice) -> Choice:
        """Standards cannot adapt, so more variances may only excuse where they are off."""
        if "noise" not in choice.settings or not self.case._known.whole_sources.any():
            return choice
        before, after = (self._result_of(**own).fit.lack_of_fit for own in ({}, choice.settings))
        if after < _EXCUSED * before:
            return choice
        reason = f"it would let the standards' lack of fit grow from {before:.2g}% to {after:.2g}%"
        return _passed_over(choice, reason)


def with_model(case: Case, posterior: Posterior) -> Case:
    return attrs.evolve(
        case, n_sources=posterior.n_sources, blocks=posterior.blocks, _known=posterior.known
    )


def suggest(case: Case) -> list[str]:
    """What `auto` would change in the chains' model, as far as that shows without a fit."""
    changes = [choice.what.lower() for choice in _details(case)]
    if amounts.are_amounts_open(case) and not amounts.closed_amounts(case):
        changes.insert(0, "totals that vary")
    return changes


def _details(case: Case) -> Iterator[Choice]:
    """The late offers that would be taken, of those that need no fit and act during the run."""
    for cls in _offering(case.given, _OF_DETAILS, math.inf):
        with contextlib.suppress(InputError):  # which `auto` raises when it comes to that offer
            if (
                (choice := _ask(cls, case))
                and choice.part
                and not defines(choice.part, "after_run")
            ):
                yield choice


def _offering(given: Collection[str], low: float, high: float) -> list[Any]:
    """The classes whose turn lies in a range, in order. A subclass would only repeat its parent."""
    classes: Any = [*registry.registered("noise").values(), *registry.registered("part").values()]
    found = [
        cls
        for cls in classes
        if issubclass(cls, Part)
        and ("offer" in vars(cls) or cls.is_candidate)
        and _topic(cls) not in given
    ]
    found.sort(key=lambda cls: (cls.offer_order, -len(cls.__mro__)))  # a subclass first
    return [cls for cls in found if low <= cls.offer_order < high]


def _are_related(offered: Part | None, taken: Part) -> bool:
    return isinstance(offered, type(taken)) or isinstance(taken, type(offered))


def _topic(cls: type) -> str:
    return "noise" if cls in registry.registered("noise").values() else registry.name_of(cls)


def _ask(cls: Any, case: Case) -> Choice | None:
    with blamed_on(f"The offer of the part {registry.name_of(cls)!r}"):
        if inspect.isfunction(vars(cls).get("offer")):
            raise InputError("put @classmethod above it")
        if not isinstance(offer := cls.offer(case), Offer | None):
            raise InputError(f"it must return a gibbsframe.Offer or None, not {offer!r}")
        return None if offer is None else _choice_of(cls, offer)


def _choice_of(cls: type, offer: Offer) -> Choice:
    topic = _topic(cls)
    settings: dict[str, Any] = {}
    if offer.part is not None:
        kind, text = "noise" if topic == "noise" else "part", spelled(offer.part)
        if plain(registry.create(kind, text)) != plain(offer.part):
            raise InputError(
                f"{text!r} would not make it again; its options must be numbers, text or tuples"
            )
        if kind == "noise":
            settings["noise"] = text
        elif text in SWITCHES:
            settings[text] = True
        else:
            settings["parts"] = [text]
    return Choice(topic, offer.what, offer.reason, settings, offer.part)


def _exclude_hot_channels(case: Case) -> Choice | None:
    spectra = case.spectra
    if not (hot := find_hot_channels(spectra.values)).size:
        return None
    names = ", ".join(band_labels(spectra.axis, spectra.band_names)[hot])
    reason = f"the signal at {names} varies as that of no other channel does, like a hot pixel's"
    ranges = [[position, position] for position in spectra.axis[hot].tolist()]
    return Choice("exclude", "Erratic channels left out", reason, {"exclude": ranges})


def _is_built_in(model: Model) -> bool:
    prior, parts = parts_of(model, False)
    own = (prior, model.abundance_prior, model.schedule, *parts)
    return not model.samplers and all(registry.is_built_in(type(member)) for member in own)


def _ruled_out(choice: Choice, error: InputError) -> Choice:
    return _passed_over(choice, f"what was given rules it out ({str(error).rstrip('.')})")


def _passed_over(choice: Choice, reason: str) -> Choice:
    return Choice(choice.topic, f"Passed over: {choice.what.lower()}", reason)
