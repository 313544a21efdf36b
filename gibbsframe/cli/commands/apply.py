"""`gibbsframe apply`."""

import argparse
import os
from pathlib import Path

from gibbsframe.analysis.application import apply, doubts
from gibbsframe.analysis.result import load
from gibbsframe.cli import messages, terminal
from gibbsframe.cli.inputs import read_uncertainties
from gibbsframe.cli.progress import compile_notice
from gibbsframe.cli.read_options import read_options
from gibbsframe.io.output import names
from gibbsframe.io.output.folder import claim_for_prediction, remove_derived
from gibbsframe.io.output.summary import summarise_prediction, write_summary
from gibbsframe.io.output.tables import write_prediction_tables
from gibbsframe.io.reading import read
from gibbsframe.verdict.convergence import verdict_of


def run(args: argparse.Namespace) -> None:
    path = Path(os.path.expanduser(args.result))
    path = path / names.RESULT if path.is_dir() else path
    result = load(path)
    inputs = [*args.inputs, *filter(None, [args.uncertainties])]
    with claim_for_prediction(args.output, inputs, args.overwrite) as folder:
        data = read(args.inputs, **read_options(args))
        if not args.quiet:
            terminal.tell(f"Read {data!r}.")
        if result._contents.notes.was_converted and not data.value_unit:
            terminal.tell(
                "warning: The fit's spectra were read with --absorbance. Unless these are "
                "absorbances already, give it here too."
            )
        with compile_notice(args.quiet):
            where = {"jobs": args.jobs, "scheduler": args.scheduler}
            stated = read_uncertainties(args)
            found = apply(result, data, seed=args.seed, uncertainties=stated, **where)
        remove_derived(folder)
        write_prediction_tables(found, result, data.label_name, folder)
        write_summary(summarise_prediction(found, result, args.seed), args.command_line, folder)
    lines = doubts(found)
    if not result._is_reliable:
        verdict = verdict_of(result._contents).upper()
        lines.insert(0, f"The fit in {path} has {verdict}; do not rely on these abundances.")
    if args.quiet:
        for doubt in lines:
            terminal.tell(f"warning: {doubt}")
        return
    for line in lines or ["The sources explain every spectrum."]:
        terminal.say(line)
    terminal.say(f"Abundances of {', '.join(found.names)} in {data!r}.")
    messages.say_where(folder)
