"""The checks of what a part does before a fit: its `clean` and its `offer`."""

import contextlib
import inspect
import itertools
import numbers
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.choosing.choices import with_model
from gibbsframe.analysis.simulation import simulate
from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.data.case import Case
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.description import plain
from gibbsframe.model.model import Model
from gibbsframe.model.part import Offer, Part, defines
from gibbsframe.model.preparation import _checked
from gibbsframe.model.wiring import wire
from gibbsframe.testing.report import Report, passed, skipped

_SETS, _SOURCES, _MIXTURES, _BANDS = 4, 3, 30, 200
_NOISE = 0.005  # beside peaks of about 1
_FALSE_ALARMS = 0.01  # as a share of the cells
_UNIT = 2.0**-10  # a power of two changes no digit
_SPIKES, _SPIKE_SIZE = (np.arange(2, 30, 4), np.arange(15, 200, 28)), 4.0  # in thresholds


class _Refused(Exception):
    """The part may be made for other data than these, so that is no failure."""


def hooks_report(part: Part, missing: bool, seed: int) -> Report:
    rng, report = np.random.default_rng(seed), Report()
    tests = {"clean": _check_clean} if defines(part, "clean") else {}
    if inspect.getattr_static(part, "offer") is not vars(Part)["offer"]:
        tests["offer"] = _check_offer
    if isinstance(part, registry.registered("part").get("spikes", ())):
        tests["spikes"] = _check_spikes
    for name, test in tests.items():
        try:
            report += test(part, [_plain_data(rng, missing) for _ in range(_SETS)])
        except _Refused as error:
            why = f"it raised {error.__cause__!r} on {_MIXTURES} mixtures of {_BANDS} channels"
            report += skipped(name, why)
    return report


def _plain_data(rng: np.random.Generator, missing: bool) -> np.ndarray:
    truth = simulate(rng, n_mixtures=_MIXTURES, n_bands=_BANDS, abundances="dirichlet")
    values = rng.normal(truth.abundances @ truth.sources, _NOISE)
    if missing:
        values[[0, 0, -1], [0, -1, 1]] = np.nan
    return values


def _spiked(values: np.ndarray, sds: float) -> np.ndarray:
    values = values.copy()
    values[_SPIKES] += sds * _NOISE
    return values


def _flawed(values: np.ndarray) -> np.ndarray:
    """With spikes and a blank, since a part that finds nothing would agree with itself anyway."""
    values = _spiked(values, 50.0)
    values[1] = np.random.default_rng(0).normal(0.0, _NOISE, _BANDS)
    return values


def _call(part: Part, hook: str, values: np.ndarray, is_counted: bool = False) -> tuple[Any, Case]:
    changed = AssertionError(f"{hook} must leave the spectra of its case unchanged.")
    try:
        case = Case(part.arrange(Spectra(values.copy())))
        if is_counted:
            case = with_model(attrs.evolve(case, _fitter=_no_fit), wire(Model(), case, _SOURCES))
        before = case.spectra.values.copy()
        answer = getattr(part, hook)(case)
    except (ValueError, IndexError) as error:
        raise changed if "read-only" in str(error) else _Refused from error
    if not np.array_equal(case.spectra.values, before, equal_nan=True):
        raise changed
    return answer, case


def _no_fit(**_: Any) -> None:
    raise InputError("the checks make no short_fit")


def _cleaning(part: Part, values: np.ndarray, unit: float = 1.0) -> np.ndarray:
    """For each cell, whether it is set aside, and the term. The part sees `values` times `unit`."""
    answer, case = _call(part, "clean", values * unit)
    try:
        cleaning = _checked(answer, case.spectra.values.shape)
    except InputError as error:
        raise AssertionError(f"clean gave an invalid answer: {error}.") from None
    is_aside, term = found = np.zeros((2, *case.spectra.values.shape))
    for chosen in (cleaning.cells, cleaning.blanks):
        if chosen is not None:
            is_aside[chosen] = 1.0
    if cleaning.term is not None:
        term += cleaning.term / unit
    return found


def _check_clean(part: Part, sets: list[np.ndarray]) -> Report:
    flawed = _flawed(sets[0])
    if not np.array_equal(_cleaning(part, flawed), _cleaning(part, flawed)):
        raise AssertionError("clean gave two different answers for the same spectra.")
    report = passed("clean", "its answer is valid, repeatable and the same in another unit")
    if not _agrees(part, part, flawed, _UNIT) and not _has_option_in_unit(part, flawed, _UNIT):
        raise AssertionError("clean gave another answer for the same spectra in another unit.")
    is_aside = np.array([_cleaning(part, values)[0] for values in sets]) > 0.0
    # Cells that it names whatever the data, such as a detector's dead channels, are no alarm.
    is_fixed = is_aside.all(axis=0)
    share = (is_aside & ~is_fixed if is_fixed.mean() < 0.5 else is_aside).mean()
    what = f"clean sets aside {share:.2%} of the cells of plain data, and may {_FALSE_ALARMS:.0%}"
    if share <= _FALSE_ALARMS:
        return report + passed("false alarms", what, _FALSE_ALARMS)
    if any(_has_option_in_unit(part, sets[0], unit) for unit in (_UNIT, _UNIT**-2)):
        return report + skipped("false alarms", "an option is in the unit of other data")
    raise AssertionError(f"{what}.")


def _agrees(part: Part, other: Part, values: np.ndarray, unit: float) -> bool:
    """Whether `other` does in that unit what `part` does in the first."""
    return np.allclose(_cleaning(part, values), _cleaning(other, values, unit), atol=0.01 * _NOISE)


def _has_option_in_unit(part: Part, values: np.ndarray, unit: float) -> bool:
    """Such as a level of saturation: the unit matters, but not if the option is converted too."""
    converted = (_agrees(part, other, values, unit) for other in _conversions(part, unit))
    return not _agrees(part, part, values, unit) and any(converted)


def _conversions(part: Any, unit: float) -> Iterator[Part]:
    """Copies with any one, two or three of its numbers in that unit."""
    options: dict[str, Any] = {
        name: getattr(part, name, None) for name in registry.options_of(type(part))
    }
    names = [name for name, value in options.items() if isinstance(value, numbers.Real)]
    for count in (1, 2, 3):
        for chosen in itertools.combinations(names, count):
            with contextlib.suppress(TypeError, ValueError):
                yield type(part)(**options | {name: options[name] * unit for name in chosen})


def _offer(part: Part, values: np.ndarray) -> Offer | None:
    if inspect.isfunction(inspect.getattr_static(part, "offer")):
        raise AssertionError("offer needs @classmethod above it.")
    offer = _call(part, "offer", values, is_counted=part.offer_order >= 0)[0]
    if not isinstance(offer, Offer | None):
        raise AssertionError(f"offer must return a gibbsframe.Offer or None, not {offer!r}.")
    return offer


def _is_taken(part: Part, values: np.ndarray) -> bool:
    offer = _offer(part, values)
    return offer is not None and offer.part is not None


def _check_offer(part: Part, sets: list[np.ndarray]) -> Report:
    for values in (sets[0], _flawed(sets[0])):
        one, other = _offer(part, values), _offer(part, values)
        if plain(one) != plain(other):
            raise AssertionError("offer gave two different answers for the same spectra.")
        if _is_taken(part, values) != _is_taken(part, values * _UNIT):
            raise AssertionError("offer gave another answer for the same spectra in another unit.")
    taken = sum(_is_taken(part, values) for values in sets)
    what = "its answer is valid, repeatable and the same in another unit"
    return passed("offer", f"{what}; it takes the part for {taken} of {_SETS} plain data sets")


def _check_spikes(part: Any, sets: list[np.ndarray]) -> Report:
    size = _SPIKE_SIZE * part.threshold
    spiked = [_spiked(values, size) for values in sets]
    share = np.mean([_cleaning(part, values)[0][_SPIKES] for values in spiked])
    what = f"clean finds {share:.0%} of planted spikes of {size:g} noise sds"
    if share < 0.9:
        raise AssertionError(f"{what}.")
    if not _is_taken(part, _spiked(sets[0], 100.0)):
        raise AssertionError("offer declines spectra with spikes of 100 noise sds.")
    return passed("spikes", what)
