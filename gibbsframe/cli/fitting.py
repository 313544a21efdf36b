"""What `unmix` and `demo` share: sampling in view of the user, into an output folder."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from gibbsframe.analysis.unmixing import unmix
from gibbsframe.cli.progress import compile_notice, progress_bar
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.output import names
from gibbsframe.results.result import Result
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


def write_folder(result: Result, folder: Path, command: str) -> None:
    """The draws come first and the pictures last, so that a failure costs the least."""
    from gibbsframe.io.output.folder import remove_derived
    from gibbsframe.io.output.summary import summarise_result, write_summary
    from gibbsframe.io.output.tables import write_result_tables

    result.save(folder / names.RESULT)
    remove_derived(folder)
    write_result_tables(result, folder)
    write_summary(summarise_result(result), command, folder)
    for name, draw in ((names.OVERVIEW, _draw_overview), (names.REPORT, _draw_report)):
        try:
            draw(result, folder / name, command)
        except Exception as error:
            warnings.warn(
                f"Could not make {name} ({type(error).__name__}: {error}). The result, the tables "
                f"and the summary in {folder} are whole.",
                stacklevel=1,
            )


def _draw_overview(result: Result, path: Path, _: str) -> None:
    from gibbsframe.report.plates import write_overview

    write_overview(result, path)


def _draw_report(result: Result, path: Path, command: str) -> None:
    from gibbsframe.report.page import write_report

    write_report(result, path, command=command)
