"""Which choices the user has left open, and the order in which they are made."""

from collections.abc import Collection, Iterable, Iterator

import attrs
import numpy as np

from gibbsframe.analysis.choosing import amounts
from gibbsframe.analysis.choosing.candidates import try_candidate
from gibbsframe.analysis.choosing.case import Case
from gibbsframe.analysis.choosing.smoothness import choose_smoothness
from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.data.band_names import band_labels
from gibbsframe.data.detector import find_hot_channels
from gibbsframe.data.preprocessing import Prepared, prepare
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.description import describe_model
from gibbsframe.model.model import Model, parts_of
from gibbsframe.model.preparation import recipe_of
from gibbsframe.model.wiring import wire
from gibbsframe.parts.choice import Choice
from gibbsframe.parts.part import BuiltIn, Part
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES

_EXCUSED = 1.5  # times the lack of fit


def given_topics(model: Model, keywords: Iterable[str]) -> set[str]:
    """What the user has set: keywords, fields that differ from their defaults, and parts."""
    own, default = describe_model(model), describe_model(Model())
    names = {*keywords, *(name for name in own if own[name] != default[name])}
    for part in parts_of(model, False)[1]:
        names |= {
            name for name, cls in registry.registered("part").items() if isinstance(part, cls)
        }
    if "sharing" in names:  # which accounts for the mixing matrix in its own way
        names.add("mixing")
    # The standards' intensities are those at which the amounts sum to one.
    return names | {"abundance_prior", "scale"} if model.free_intensity else names


def with_choices(model: Model, choices: Iterable[Choice]) -> Model:
    for choice in choices:
        parts = [*model.parts, *choice.settings.get("parts", ())]
        model = attrs.evolve(model, **{**choice.settings, "parts": parts})
    return model


def choose_first(
    spectra: Spectra, model: Model, rules: int, given: Collection[str]
) -> list[Choice]:
    """The parts without which one wild cell, or a drift, would sway every other choice."""
    offering = [
        cls
        for name, cls in registry.registered("part").items()
        if issubclass(cls, BuiltIn) and "offer_first" in vars(cls) and name not in given
    ]
    offers = [cls.offer_first for cls in sorted(offering, key=lambda c: "screen" not in vars(c))]
    if "exclude" not in given and (model.spikes or "spikes" not in given):
        offers.insert(0, _exclude_hot_channels)
    choices: list[Choice] = []
    data = None
    for offer in offers:
        data = data or prepare(spectra, recipe_of(with_choices(model, choices), rules))
        if choice := offer(data):
            choices.append(choice)
            data = None if choice.settings else data
    return choices


def _exclude_hot_channels(prepared: Prepared) -> Choice | None:
    spectra = prepared.spectra
    if not (hot := find_hot_channels(spectra.values)).size:
        return None
    names = ", ".join(band_labels(spectra.axis, spectra.band_names)[hot])
    reason = f"the signal at {names} varies as that of no other band does, like a hot pixel's"
    ranges = [[position, position] for position in spectra.axis[hot].tolist()]
    return Choice("exclude", "Erratic bands left out", reason, {"exclude": ranges})


def choose(
    model: Model,
    given: Collection[str],
    prepared: Prepared,
    n_sources: int,
    run: Run,
    budget: Budget,
) -> list[Choice]:
    """A choice for every topic that is not `given`. Each is made in the light of the earlier."""
    if model.schedule.steps:
        raise InputError(
            "A schedule whose steps are filled in suits one model only, so auto cannot choose "
            "another. Leave one of the two out, or swap steps with samplers=."
        )
    choices = []
    try:
        posterior = wire(model, prepared, n_sources)
    except InputError:
        if "abundance_prior" in given or model.scale or model.known_abundances is None:
            raise
        choices = [amounts.free_amounts("the known abundances are not fractions that sum to one")]
        posterior = wire(with_choices(model, choices), prepared, n_sources)
    assert run.seed is not None
    case = attrs.evolve(Case.of(prepared, posterior, run.seed), jobs=run.jobs, budget=budget)
    if _are_amounts_open(case, given):
        first = amounts.choose_amounts(case, with_choices(model, _offers(case, given)), given)
        choices = [_if_possible(first, model, case)]
        case = attrs.evolve(case, posterior=wire(with_choices(model, choices), prepared, n_sources))
    if "abundance_prior" not in given and (smoothness := choose_smoothness(case)):
        choices.append(_if_possible(smoothness, with_choices(model, choices), case))
    for offer in _offers_of_sources(case, given):
        try:
            if offer.settings:
                supplied = wire(with_choices(model, [*choices, offer]), prepared, n_sources)
                case = attrs.evolve(case, posterior=supplied)
            choices.append(offer)
        except InputError as error:
            reason = f"what was given rules it out ({str(error).rstrip('.')})"
            choices.append(_passed_over(offer, reason))
    for offer in _offers(case, given):
        so_far = with_choices(model, choices)
        choices.append(_unless_excusing(_if_possible(offer, so_far, case), so_far, case))
    for name, cls in registry.registered("part").items():
        if issubclass(cls, Part) and cls.is_candidate and name not in given:
            so_far = with_choices(model, choices)
            choices.append(_if_possible(try_candidate(case, so_far, name), so_far, case))
    return choices


def _if_possible(choice: Choice, model: Model, case: Case) -> Choice:
    """A sampler that the user has swapped in may not work with it."""
    try:
        if model.samplers and choice.settings:
            wire(with_choices(model, [choice]), case.prepared, case.posterior.n_sources)
    except InputError as error:
        reason = f"the samplers that were given rule it out ({str(error).rstrip('.')})"
        return _passed_over(choice, reason)
    return choice


def _unless_excusing(choice: Choice, model: Model, case: Case) -> Choice:
    """Standards cannot adapt, so more variances may only excuse the bands where they are off."""
    if "noise" not in choice.settings or not case.posterior.known.whole_sources.any():
        return choice
    before, after = (
        case.short_fit(own).fit.lack_of_fit for own in (model, with_choices(model, [choice]))
    )
    if after < _EXCUSED * before:
        return choice
    reason = f"it would let the standards' lack of fit grow from {before:.2g}% to {after:.2g}%"
    return _passed_over(choice, reason)


def _passed_over(choice: Choice, reason: str) -> Choice:
    return Choice(choice.topic, f"Passed over: {choice.what.lower()}", reason)


def suggest(case: Case, given: Collection[str]) -> list[str]:
    """What `choose` would change, as far as that shows without a fit."""
    offers = _offers(case, given)
    changes = [own.what.lower() for own in offers if own.settings and not own.is_routine]
    if _are_amounts_open(case, given) and not amounts.closed_amounts(case):
        changes.insert(0, "totals that vary")
    return changes


def _offers(case: Case, given: Collection[str]) -> Iterator[Choice]:
    """The built-in parts' own verdicts."""
    posterior, known = case.posterior, case.posterior.known.sources
    are_all_known = known is not None and not np.isnan(known).any()
    are_sources_open = posterior.blocks.has_free_sources and not are_all_known
    for kind in ("noise", "part") if are_sources_open else ("noise",):
        for cls in registry.registered(kind).values():
            # A subclass would only repeat its parent's offer.
            if issubclass(cls, BuiltIn) and "offer" in vars(cls):
                choice = cls.offer(case.survey, posterior.blocks)
                if choice and choice.topic not in given:
                    yield choice


def _offers_of_sources(case: Case, given: Collection[str]) -> Iterator[Choice]:
    """The verdicts of the parts that would take the place of the source prior."""
    if "prior" in given or not case.posterior.blocks.has_free_sources:
        return
    for name, cls in registry.registered("part").items():
        if issubclass(cls, BuiltIn) and "offer_sources" in vars(cls) and name not in given:
            size = case.posterior.n_sources
            yield from filter(None, [cls.offer_sources(case.prepared, case.survey, size)])


def _are_amounts_open(case: Case, given: Collection[str]) -> bool:
    blocks = case.posterior.blocks
    are_fractions = blocks["abundance"].prior.support == "simplex"
    is_settled = "abundance_prior" in given and "scale" in given
    return are_fractions and not (is_settled or blocks.effects[MULTIPLIES_ABUNDANCES])
