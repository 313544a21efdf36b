"""What a model asks to have done to the data before its fit."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.data.case import RULES, Case, Cleaning, Recipe
from gibbsframe.data.preprocessing import prepare, set_aside, without_baseline, without_empty_bands
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.uncertainties import matched
from gibbsframe.model.declarations import blamed_on
from gibbsframe.model.likelihood import gives
from gibbsframe.model.model import Model, parts_of
from gibbsframe.model.part import Part, defines
from gibbsframe.model.suiting import check_memory, is_gaussian


def case_of(spectra: Spectra, model: Model, rules: int = RULES, memory: float = math.inf) -> Case:
    """Data that a likelihood would need more than `memory` for are refused before any work."""
    spectra = arranged(spectra, parts_of(model, False)[1])
    stated = model.uncertainties and arranged(model.uncertainties, parts_of(model, False)[1])
    recipe = Recipe(
        range=model.range,
        exclude=model.exclude,
        saturation=model.saturation,
        baseline=model.baseline,
        rules=rules,
        uncertainties=None if stated is None else matched(stated, spectra),
        rough_sd=rough_sd_of(model),
    )
    case = prepare(spectra, recipe)
    if not is_gaussian(model.noise):
        check_memory(case, memory)
    return without_empty_bands(cleaned(case, cleaners_of(model)))


def arranged(spectra: Spectra, parts: Iterable[Part]) -> Spectra:
    for part in parts:
        with blamed_on(f"The part {registry.name_of(part)!r}"):
            spectra = part.arrange(spectra)
    return spectra


def rough_sd_of(model: Model) -> Any:
    """The likelihood's guess at each cell's sd, if it makes one."""
    noise: Any = model.noise
    return noise.rough_sd if gives(noise, "rough_sd") else None


def cleaners_of(model: Model) -> list[Part]:
    """The parts that clean the data, in the order in which they do."""
    parts = (part for part in parts_of(model, False)[1] if defines(part, "clean"))
    return sorted(parts, key=lambda part: part.offer_order)


def cleaned(uncleaned: Case, parts: Iterable[Part]) -> Case:
    """Each part sees what the earlier ones have left, and any baseline comes off last."""
    case, guessers = uncleaned, []
    for part in parts:
        with blamed_on(f"The part {registry.name_of(part)!r}"):
            cleaning = _checked(part.clean(case), case.spectra.values.shape)
            if cleaning.term is not None:
                guessers.append(part.clean)
            case = set_aside(case, cleaning)
    case = attrs.evolve(without_baseline(case), _uncleaned=uncleaned)
    if guessers:
        case = attrs.evolve(case, _guessers=[*case._guessers, *guessers], _memory={})
    return case


def _checked(found: Any, shape: tuple[int, ...]) -> Cleaning:
    """NumPy would take a mask of 0 and 1 for row numbers, and a list of two arrays too."""
    if found is None:
        return Cleaning()
    if not isinstance(found, Cleaning):
        raise InputError(f"clean must return a gibbsframe.Cleaning, not {type(found).__name__}")
    cells, blanks, term = found.cells, found.blanks, found.term
    if isinstance(cells, tuple | list) and len(cells) == 2 and np.ndim(cells[0]) == 1:
        cells = tuple(np.asarray(own, dtype=None if np.size(own) else int) for own in cells)
        if any(np.any(own >= size) for own, size in zip(cells, shape, strict=True)):
            raise InputError(f"cells must be (rows, columns) within the shape {shape}")
    else:
        _check_mask("cells", cells, shape)
    _check_mask("blanks", blanks, shape[:1])
    if term is not None and np.shape(term) not in (shape, shape[1:], (shape[0], 1), ()):
        raise InputError(f"the term must have the shape {shape}, not {np.shape(term)}")
    if term is not None and not np.isfinite(term).all():
        raise InputError("the term must be finite; case.filled has the values without gaps")
    return Cleaning(cells, blanks, term)


def _check_mask(name: str, given: Any, shape: tuple[int, ...]) -> None:
    if given is not None and ((mask := np.asarray(given)).shape != shape or mask.dtype != bool):
        raise InputError(
            f"{name} must be True or False in the shape {shape}, not {mask.dtype} in {mask.shape}"
        )
