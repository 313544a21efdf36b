"""What `unmix` and `demo` share: sampling in view of the user, into an output folder."""

import argparse
import contextlib
import importlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs

from gibbsframe.analysis.unmixing import unmix
from gibbsframe.cli.progress import compile_notice, progress_bar
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.output import names
from gibbsframe.results.intervals import Interval
from gibbsframe.results.result import Result
from gibbsframe.running.errands import errands
from gibbsframe.running.run import Run


def sample(
    args: argparse.Namespace,
    data: Spectra,
    n_sources: int | str | None,
    run: Run,
    begin: Callable[[], None] = lambda: None,
    **settings: Any,
) -> Result:
    with compile_notice(args.quiet), progress_bar(args.quiet) as show:

        def progress(stage: str, done: int, total: int) -> None:
            begin()
            show(stage, done, total)

        result = unmix(data, n_sources, run=attrs.evolve(run, progress=progress), **settings)
    if result._contents.notes["ending"] == "interrupted":
        raise KeyboardInterrupt
    return result


def write_folder(result: Result, folder: Path, command: str, jobs: int | None) -> None:
    """The draws come first and the pictures last, so that a failure costs the least."""
    from gibbsframe.io.output.folder import remove_derived
    from gibbsframe.io.output.summary import summarise_result, write_summary
    from gibbsframe.io.output.tables import write_result_tables

    with errands([lambda: _all_bands(result)], jobs) as bands:
        result.save(folder / names.RESULT)
        remove_derived(folder)
        with contextlib.suppress(Exception):  # said below, where it costs only the pictures
            importlib.import_module("gibbsframe.report.page")
        result._bands.update(*bands())
    write_result_tables(result, folder)
    write_summary(summarise_result(result), command, folder)
    with errands([lambda: _draw_overview(result, folder / names.OVERVIEW)], jobs) as overview:
        with _at_worst_a_warning(names.REPORT, folder):
            _draw_report(result, folder / names.REPORT, command, jobs)
        with _at_worst_a_warning(names.OVERVIEW, folder):
            overview()


def _all_bands(result: Result) -> dict[str, Interval]:
    result.ambiguity("sources")
    return result._bands


@contextlib.contextmanager
def _at_worst_a_warning(name: str, folder: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.warn(
            f"Could not make {name} ({type(error).__name__}: {error}). The result, the tables "
            f"and the summary in {folder} are whole.",
            stacklevel=1,
        )


def _draw_overview(result: Result, path: Path) -> None:
    from gibbsframe.report.plates import write_overview

    write_overview(result, path)


def _draw_report(result: Result, path: Path, command: str, jobs: int | None) -> None:
    from gibbsframe.report.page import write_report

    write_report(result, path, command=command, jobs=jobs)
