"""`gibbsframe apply`."""

import argparse
import os
from pathlib import Path

import numpy as np

from gibbsframe.analysis.application import Prediction, apply
from gibbsframe.cli import messages, terminal
from gibbsframe.cli.progress import compile_notice
from gibbsframe.cli.read_options import read_options
from gibbsframe.io.output import names
from gibbsframe.io.output.folder import claim_for_prediction, remove_derived
from gibbsframe.io.output.summary import summarise_prediction, write_summary
from gibbsframe.io.output.tables import write_prediction_tables
from gibbsframe.io.reading import read
from gibbsframe.results.result import load
from gibbsframe.results.wording import list_labels


def run(args: argparse.Namespace) -> None:
    path = Path(os.path.expanduser(args.result))
    path = path / names.RESULT if path.is_dir() else path
    result = load(path)
    with claim_for_prediction(args.output, args.inputs, args.overwrite) as folder:
        data = read(args.inputs, **read_options(args))
        if not args.quiet:
            terminal.tell(f"Read {data!r}.")
        if result._contents.notes.get("was_converted") and not data.value_unit:
            terminal.tell(
                "warning: The fit's spectra were read with --absorbance. Unless these are "
                "absorbances already, give it here too."
            )
        with compile_notice(args.quiet):
            found = apply(result, data, seed=args.seed, jobs=args.jobs, scheduler=args.scheduler)
        remove_derived(folder)
        write_prediction_tables(found, result, data.label_name, folder)
        write_summary(summarise_prediction(found, result, args.seed), args.command_line, folder)
    doubts = _doubts(found)
    if not result.converged:
        doubts.insert(0, f"The fit in {path} has NOT CONVERGED; do not rely on these abundances.")
    if args.quiet:
        for doubt in doubts:
            terminal.tell(f"warning: {doubt}")
        return
    for line in doubts or ["The sources explain every spectrum."]:
        terminal.say(line)
    terminal.say(f"Abundances of {', '.join(found.names)} in {data!r}.")
    messages.say_where(folder)


def _doubts(found: Prediction) -> list[str]:
    groups = {
        "The sources do not explain": found.labels[found.flagged],
        "Saturated or wild cells were left out of": found.labels[np.flatnonzero(found.left_out)],
        "There are no values, or only zeros, in": found.labels[np.isnan(found.residuals)],
    }
    return [
        f"{doubt} {labels.size} of the {found.labels.size} spectra: {list_labels(labels)}."
        for doubt, labels in groups.items()
        if labels.size
    ]
