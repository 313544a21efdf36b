"""Settles what a fit needs: the data as prepared, the number of sources, and the model."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.choosing.choices import choose, choose_first, with_choices
from gibbsframe.analysis.counting import Evidence, allowed_count, weigh_evidence
from gibbsframe.core.errors import InputError
from gibbsframe.data.preprocessing import RULES, Prepared, prepare
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.model import Model
from gibbsframe.model.preparation import recipe_of
from gibbsframe.parts.choice import Choice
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
) -> tuple[Model, Prepared, int, dict[str, Any]]:
    """Those three, and a record of what was chosen. All but the `given` topics are, unless None.

    A resumed run keeps the choices that it `saved`, even if a later release would make others.
    """
    assert run.seed is not None
    earlier = saved["chosen"] if saved else {}
    chosen: dict[str, Any] = {"rules": earlier.get("rules", 1) if saved else RULES}
    choices = []
    if given is not None and "choices" in earlier:
        choices = [Choice(**own) for own in earlier["choices"] if own["topic"] not in given]
    elif given is not None:
        choices = choose_first(spectra, model, chosen["rules"], given)
    asked, model = model, with_choices(model, choices)
    prepared = prepare(spectra, recipe_of(model, chosen["rules"]))
    if n_sources is None or (isinstance(n_sources, str) and n_sources == "auto"):
        found = earlier.get("evidence") or counted(prepared, model, run, earlier, budget)
        chosen["evidence"] = found
        n_sources = chosen["evidence"]["n_sources"]
    size = checked_size(n_sources, prepared, model)
    if given is not None:
        later = [] if "choices" in earlier else choose(model, given, prepared, size, run, budget)
        model = with_choices(model, later)
        if later and prepared.blanks.size and model.abundance_prior.support != "simplex":
            # Free amounts can be zero, so blanks belong in the fit after all.
            choices = [choice for choice in choices if choice.topic != "blanks"]
            model = with_choices(asked, [*choices, *later])
            prepared = prepare(spectra, recipe_of(model, chosen["rules"]))
        chosen["choices"] = [attrs.asdict(choice) for choice in (*choices, *later)]
    return model, prepared, size, chosen


def counted(
    prepared: Prepared, model: Model, run: Run, earlier: Mapping[str, Any], budget: Budget
) -> dict[str, Any]:
    """The evidence, as plain values. A checkpoint of format 1 knows only the number it took."""
    if prepared.rows.size <= (size := _standards(model)):
        reason = "There are too few mixtures to show any beyond the standards."
        return {"log": [], "n_sources": size, "is_clear": False, "reason": reason}
    found = weigh_evidence(prepared.spectra, model, run, budget=budget)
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


def checked_size(n_sources: Any, prepared: Prepared, model: Model) -> int:
    size, (count, bands) = checked_count(n_sources), prepared.spectra.values.shape
    if size > (most := min(count + _standards(model), bands)):
        raise InputError(
            f"{count} mixtures of {bands} bands cannot hold {size} sources; ask for at most "
            f"{most}, or check that each row of the data is a spectrum."
            + (
                " Copies and empty rows do not count."
                if count < prepared.original.labels.size
                else ""
            )
        )
    return size
