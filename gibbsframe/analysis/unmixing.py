"""The front door: from spectra and settings to a result."""

import warnings
from collections.abc import Collection
from typing import Any

import attrs

from gibbsframe.analysis.choosing.choices import (
    given_topics,
    suggest,
    with_model,
)
from gibbsframe.analysis.counting import Evidence, weigh_evidence
from gibbsframe.analysis.finishing import finish
from gibbsframe.analysis.fitting import Fitting
from gibbsframe.analysis.result import Result
from gibbsframe.analysis.settling import checked_count, checked_size, settle
from gibbsframe.core.errors import InputError
from gibbsframe.core.schedule import Schedule
from gibbsframe.data.spectra import as_spectra
from gibbsframe.model.model import Model
from gibbsframe.model.preparation import case_of
from gibbsframe.model.suiting import check_memory
from gibbsframe.model.wiring import wire
from gibbsframe.results.mixing_matrix.clouds import load_kernels
from gibbsframe.running.budget import Budget
from gibbsframe.running.launch import INTERRUPTED, find_checkpoint
from gibbsframe.running.preloading import compiling_aside
from gibbsframe.running.run import Run, check_settings
from gibbsframe.running.workers.local import one_blas_thread

# Of a budget of time, at most.
_CHOOSING_SHARE = 0.25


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
    `quick=True` is `auto` that ends once the answer has settled, and is the way to begin.

    Ctrl-C saves the checkpoint and raises. Without a checkpoint it returns the draws so far, if
    there are any, with a warning.
    """
    model, run = apply_settings(model, run, settings)
    given = given_topics(model, settings)
    budget = Budget.of(run.max_seconds)
    return unmix_within(budget, data, n_sources, model, run, given, auto, error_bars)


def unmix_within(
    budget: Budget,
    data: Any,
    n_sources: int | str | None,
    model: Model,
    run: Run,
    given: Collection[str],
    auto: bool = False,
    error_bars: bool = False,
) -> Result:
    """For a caller that has other work to do in the run's time. `auto` leaves what is `given`."""
    run, saved = find_checkpoint(run)
    auto = auto or run.quick or "choices" in (saved["chosen"] if saved else ())
    if n_sources is None and not auto:
        raise InputError(
            "Give the number of sources (-m), or let quick=True (--quick) or auto=True (--auto) "
            "choose it."
        )
    with one_blas_thread():
        spectra, choosing = as_spectra(data), budget.share(_CHOOSING_SHARE)
        settled = settle(spectra, n_sources, model, run, given if auto else None, saved, choosing)
        model, case, size, chosen = settled
        posterior = wire(model, case, size)
        if not posterior.blocks.is_gaussian:
            check_memory(case, run.memory)
        case = with_model(attrs.evolve(case, given=given), posterior)
        suggested = [] if auto else suggest(case)
        has_bars = auto or error_bars or bool(model.known_error)
        with compiling_aside(load_kernels if has_bars else list, run.jobs):
            fitting = Fitting.of(model, run, case, posterior, saved, chosen)
        result = finish(fitting, has_bars, budget)
    if fitting.ending == "interrupted":
        warnings.warn(INTERRUPTED, stacklevel=3)
    result = result._noting(suggested=suggested)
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
    model, run = apply_settings(model, run, settings)
    with one_blas_thread():
        case = case_of(as_spectra(data), model)
        return weigh_evidence(case, model, run, max_sources and checked_count(max_sources))


def build_schedule(
    data: Any, n_sources: int, *, model: Model | None = None, **settings: Any
) -> Schedule:
    """The schedule that `unmix` would run, to print, or to edit and pass as `schedule=`."""
    model, _ = apply_settings(model, None, settings)
    case = case_of(as_spectra(data), attrs.evolve(model, baseline=None))
    return wire(model, case, checked_size(n_sources, case, model)).schedule


def apply_settings(
    model: Model | None, run: Run | None, settings: dict[str, Any]
) -> tuple[Model, Run]:
    check_settings(settings, [*attrs.fields_dict(Model), *attrs.fields_dict(Run)])

    def evolved(given: Any, cls: Any) -> Any:
        own = {name: value for name, value in settings.items() if name in attrs.fields_dict(cls)}
        return cls(**own) if given is None else attrs.evolve(given, **own)

    return evolved(model, Model), evolved(run, Run)
