"""Settles what a fit needs: the data as prepared, the number of sources, and the model."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.choosing.choices import Chooser, with_choices
from gibbsframe.analysis.counting import Evidence, allowed_count, weigh_evidence
from gibbsframe.core.errors import InputError
from gibbsframe.data.case import RULES, Case
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.model import Model
from gibbsframe.model.preparation import case_of
from gibbsframe.results.notes import Choice
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run


def settle(
    spectra: Spectra,
    n_sources: int | str | None,
    model: Model,
    run: Run,
    given: Collection[str] | None,
    saved: Mapping[str, Any] | None,
    budget: Budget,
) -> tuple[Model, Case, int, dict[str, Any]]:
    """Those three, and a record of what was chosen. All but the `given` topics are, unless None.

    A resumed run keeps the choices that it `saved`, even if a later release would make others.
    """
    earlier = saved["chosen"] if saved else {}
    chosen: dict[str, Any] = {"rules": earlier.get("rules", 1) if saved else RULES}
    made = map(Choice.restored, earlier.get("choices", ()))
    kept = [choice for choice in made if choice.topic not in (given or ())]
    model, is_open = with_choices(model, kept), given is not None and "choices" not in earlier
    case = attrs.evolve(case_of(spectra, model, chosen["rules"], run.memory), given=given or ())
    chooser = Chooser(model, case, run, budget, kept)
    if is_open:
        chooser.before_counting()
    if n_sources is None or (isinstance(n_sources, str) and n_sources == "auto"):
        found = earlier.get("evidence") or counted(
            chooser.case, chooser.model, run, earlier, budget
        )
        chosen["evidence"], n_sources = found, found["n_sources"]
    size = checked_size(n_sources, chooser.case, chooser.model)
    if is_open:
        chooser.after_counting(size)
    if given is not None:
        chosen["choices"] = [choice.stored() for choice in chooser.choices]
    return chooser.model, chooser.case, size, chosen


def counted(
    case: Case, model: Model, run: Run, earlier: Mapping[str, Any], budget: Budget
) -> dict[str, Any]:
    """The evidence, as plain values. A checkpoint of format 1 knows only the number it took."""
    if case.rows.size <= (size := _standards(model)):
        reason = "There are too few mixtures to show any beyond the standards."
        return {"log": [], "n_sources": size, "is_clear": False, "reason": reason}
    found = weigh_evidence(case, model, run, budget=budget)
    if (size := earlier.get("n_sources", found.n_sources)) != found.n_sources:
        found = Evidence(found.log_evidence, size, False, "It is that of the resumed run.")
    elif (size := allowed_count(model, size)) != found.n_sources:
        reason = f"The data suggest {found.n_sources}, but the names or known values need {size}."
        found = Evidence(found.log_evidence, size, False, reason)
    plain = attrs.asdict(found)
    return {"log": list(plain.pop("log_evidence").values()), **plain}


def checked_count(n_sources: Any) -> int:
    if (
        isinstance(n_sources, bool)
        or not isinstance(n_sources, numbers.Integral)
        or int(n_sources) < 1
    ):
        raise InputError(f"The number of sources must be 1 or more, or 'auto', not {n_sources!r}.")
    return int(n_sources)


def _standards(model: Model) -> int:
    """How many sources are given, each of which can stand in for a mixture."""
    table = model.known_sources
    return 0 if table is None else int(np.sum(np.isnan(table.values).mean(axis=1) < 0.5))


def checked_size(n_sources: Any, case: Case, model: Model) -> int:
    size, (count, bands) = checked_count(n_sources), case.spectra.values.shape
    if size > (most := min(count + _standards(model), bands)):
        raise InputError(
            f"{count} mixtures of {bands} channels cannot hold {size} sources; ask for at most "
            f"{most}, or check that each row of the data is a spectrum."
            + (" Copies and empty rows do not count." if count < case.original.labels.size else "")
        )
    return size
