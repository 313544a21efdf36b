"""The front door: from spectra and settings to a result."""

import difflib
import numbers
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.choosing.case import Case
from gibbsframe.analysis.choosing.choices import (
    choose,
    choose_first,
    given_topics,
    suggest,
    with_choices,
)
from gibbsframe.analysis.counting import Evidence, allowed_count, weigh_evidence
from gibbsframe.analysis.fitting import find_checkpoint, fit
from gibbsframe.analysis.validation import cross_validate
from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import name_of
from gibbsframe.core.schedule import Schedule
from gibbsframe.data.preprocessing import RULES, Prepared, prepare
from gibbsframe.data.spectra import as_spectra
from gibbsframe.model.model import Model
from gibbsframe.model.preparation import recipe_of
from gibbsframe.model.wiring import wire
from gibbsframe.parts.choice import Choice
from gibbsframe.parts.part import BuiltIn
from gibbsframe.results.contents import Contents
from gibbsframe.results.result import Result
from gibbsframe.running.run import Run
from gibbsframe.running.workers import one_blas_thread


def unmix(
    data: Any,
    n_sources: int | str | None = None,
    *,
    auto: bool = False,
    error_bars: bool = False,
    model: Model | None = None,
    run: Run | None = None,
    **settings: Any,
) -> Result:
    """Separate mixed spectra into `n_sources` sources, or as many as "auto" finds.

    `data` is `Spectra`, an (N, L) array, an image cube, a DataFrame or a DataArray; it is never
    changed. Any field of `Model` or `Run` can be given as a keyword, such as `prior="gamma"`,
    `background=True` or `seed=1`, and overrides that of `model` or `run`.

    `auto` chooses from the data whatever is not given as a keyword, or set in `model` to other
    than its default. It implies `error_bars`, which makes the summary and the plots lead with them.

    Ctrl-C saves the checkpoint and raises. Without a checkpoint it returns the draws so far, if
    there are any, with a warning.
    """
    began = time.perf_counter()
    if n_sources is None and not auto:
        raise InputError("Give the number of sources (-m), or let auto=True (--auto) choose it.")
    model, run = _apply_settings(model, run, settings)
    with one_blas_thread():
        spectra, given = as_spectra(data), given_topics(model, settings)
        run, saved = find_checkpoint(run)
        assert run.seed is not None
        # A resumed run keeps its choices, even if a later release would make others.
        earlier = saved["chosen"] if saved else {}
        chosen: dict[str, Any] = {"rules": earlier.get("rules", 1) if saved else RULES}
        choices = [
            Choice(**own)
            for own in earlier.get("choices", ())
            if auto and own["topic"] not in given
        ]
        if auto and "choices" not in earlier:
            choices = choose_first(spectra, model, chosen["rules"], given)
        prepared = prepare(spectra, recipe_of(with_choices(model, choices), chosen["rules"]))
        if n_sources is None or (isinstance(n_sources, str) and n_sources == "auto"):
            chosen["evidence"] = earlier.get("evidence") or _evidence(
                prepared, with_choices(model, choices), run, earlier
            )
            n_sources = chosen["evidence"]["n_sources"]
        size = _checked_size(n_sources, prepared, model)
        if auto:
            if "choices" not in earlier:
                choices += choose(with_choices(model, choices), given, prepared, size, run.seed)
            model = with_choices(model, choices)
            chosen["choices"] = [attrs.asdict(choice) for choice in choices]
        posterior = wire(model, prepared, size)
        case = Case.of(prepared, posterior, run.seed)
        suggested = [] if auto else suggest(case, given)
        contents = fit(model, run, prepared, posterior, saved=saved, chosen=chosen, began=began)
        if contents.notes["ending"] not in ("interrupted", "max_seconds"):
            _add_validation(contents, case, model, run)
    if contents.notes["ending"] == "interrupted":
        warnings.warn("Interrupted: the result holds the draws made so far.", stacklevel=2)
    contents.notes["suggested"] = suggested
    for part in posterior.parts:
        _add_sentences(contents, "remarks", part, part.summary)
        _add_sentences(contents, "cautions", part, part.cautions)
    for block in posterior.blocks.values():
        _add_sentences(contents, "cautions", block.prior, block.prior.cautions)
    result = Result(contents, tuple(p for p in posterior.parts if not isinstance(p, BuiltIn)))
    return result._with_error_bars() if auto or error_bars or model.known_error else result


def count_sources(
    data: Any,
    max_sources: int | None = None,
    *,
    model: Model | None = None,
    run: Run | None = None,
    **settings: Any,
) -> Evidence:
    """The evidence for each number of sources up to `max_sources`; see `unmix` for the rest."""
    model, run = _apply_settings(model, run, settings)
    with one_blas_thread():
        spectra = prepare(as_spectra(data), recipe_of(model)).spectra
        return weigh_evidence(spectra, model, run, max_sources and _checked(max_sources))


def build_schedule(
    data: Any, n_sources: int, *, model: Model | None = None, **settings: Any
) -> Schedule:
    """The schedule that `unmix` would run, to print, or to edit and pass as `schedule=`."""
    model, _ = _apply_settings(model, None, settings)
    prepared = prepare(as_spectra(data), attrs.evolve(recipe_of(model), baseline=None))
    return wire(model, prepared, _checked_size(n_sources, prepared, model)).schedule


def _evidence(
    prepared: Prepared, model: Model, run: Run, earlier: Mapping[str, Any]
) -> dict[str, Any]:
    """As plain values. A checkpoint of format 1 knows only the number that its run took."""
    if prepared.rows.size <= (size := _standards(model)):
        reason = "There are too few mixtures to show any beyond the standards."
        return {"log": [], "n_sources": size, "is_clear": False, "reason": reason}
    found = weigh_evidence(prepared.spectra, model, run)
    if (size := earlier.get("n_sources", found.n_sources)) != found.n_sources:
        found = Evidence(found.log_evidence, size, False, "It is that of the resumed run.")
    elif (size := allowed_count(model, size)) != found.n_sources:
        reason = f"The data suggest {found.n_sources}, but the names or known values need {size}."
        found = Evidence(found.log_evidence, size, False, reason)
    plain = attrs.asdict(found)
    return {"log": list(plain.pop("log_evidence").values()), **plain}


def _add_validation(contents: Contents, case: Case, model: Model, run: Run) -> None:
    try:
        contents.notes["validation"] = cross_validate(case, model, run)
    except KeyboardInterrupt:
        if run.checkpoint is not None:
            raise
        warnings.warn("Interrupted: the known rows were not predicted.", stacklevel=3)


def _add_sentences(contents: Contents, key: str, component: Any, ask: Callable[..., Any]) -> None:
    try:
        said = ask(Result(contents))
        contents.notes[key] += [said] if isinstance(said, str) else map(str, said)
    except Exception as error:  # which must not cost the draws
        warnings.warn(f"The summary of {name_of(component)!r} failed: {error!r}", stacklevel=3)


def _apply_settings(
    model: Model | None, run: Run | None, settings: dict[str, Any]
) -> tuple[Model, Run]:
    known = [*attrs.fields_dict(Model), *attrs.fields_dict(Run)]
    for name in settings:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"Unknown setting {name!r}.{hint} Known settings: {', '.join(known)}.")

    def evolved(given: Any, cls: Any) -> Any:
        own = {name: value for name, value in settings.items() if name in attrs.fields_dict(cls)}
        return cls(**own) if given is None else attrs.evolve(given, **own)

    return evolved(model, Model), evolved(run, Run)


def _checked(n_sources: Any) -> int:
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


def _checked_size(n_sources: Any, prepared: Prepared, model: Model) -> int:
    size, (count, bands) = _checked(n_sources), prepared.spectra.values.shape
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
