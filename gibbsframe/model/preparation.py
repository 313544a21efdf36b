"""What a model asks to have done to the data before its fit."""

from collections.abc import Iterable

import attrs

from gibbsframe.data.preprocessing import RULES, Recipe
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.model import Model, parts_of
from gibbsframe.parts.part import BuiltIn, Part


def recipe_of(model: Model, rules: int = RULES) -> Recipe:
    screening = screening_part(parts_of(model, False)[1])
    return Recipe(
        range=model.range,
        exclude=model.exclude,
        saturation=model.saturation,
        baseline=model.baseline,
        screen=screening.screen if screening else None,
        rules=rules,
    )


def screening_part(parts: Iterable[Part]) -> BuiltIn | None:
    """The one that sets cells aside, if any does."""
    built_in = (part for part in parts if isinstance(part, BuiltIn))
    return next((part for part in built_in if type(part).screen is not BuiltIn.screen), None)


def without_terms(spectra: Spectra, parts: Iterable[Part]) -> Spectra:
    """Roughly what the sources must explain."""
    values = spectra.values
    for part in parts:
        values = part.without_term(values, spectra.axis) if isinstance(part, BuiltIn) else values
    return spectra if values is spectra.values else attrs.evolve(spectra, values=values)
