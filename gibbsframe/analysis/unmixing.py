"""The front door: from spectra and settings to a result."""

import difflib
import time
import warnings
from collections.abc import Callable
from typing import Any

import attrs

from gibbsframe.analysis.choosing.case import Case
from gibbsframe.analysis.choosing.choices import (
    given_topics,
    suggest,
)
from gibbsframe.analysis.counting import Evidence, weigh_evidence
from gibbsframe.analysis.fitting import find_checkpoint, fit
from gibbsframe.analysis.settling import checked_count, checked_size, settle
from gibbsframe.analysis.validation import cross_validate
from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import name_of
from gibbsframe.core.schedule import Schedule
from gibbsframe.data.preprocessing import prepare
from gibbsframe.data.spectra import as_spectra
from gibbsframe.model.model import Model
from gibbsframe.model.preparation import recipe_of
from gibbsframe.model.wiring import wire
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

    `data` is `Spectra`, an (N, L) array, an image cube, a DataFrame, a DataArray or a HyperSpy
    signal; it is never changed. Any field of `Model` or `Run` can be given as a keyword, such as
    `prior="gamma"`, `background=True` or `seed=1`, and overrides that of `model` or `run`.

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
        settled = settle(spectra, n_sources, model, run, given if auto else None, saved)
        model, prepared, size, chosen = settled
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
    if auto or error_bars or model.known_error:
        result = result._with_error_bars()
    return result if run.keep_draws else result._compacted()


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
        return weigh_evidence(spectra, model, run, max_sources and checked_count(max_sources))


def build_schedule(
    data: Any, n_sources: int, *, model: Model | None = None, **settings: Any
) -> Schedule:
    """The schedule that `unmix` would run, to print, or to edit and pass as `schedule=`."""
    model, _ = _apply_settings(model, None, settings)
    prepared = prepare(as_spectra(data), attrs.evolve(recipe_of(model), baseline=None))
    return wire(model, prepared, checked_size(n_sources, prepared, model)).schedule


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
