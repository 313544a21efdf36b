"""`gibbsframe look`."""

import argparse
import shlex

import attrs

from gibbsframe.cli import terminal
from gibbsframe.cli.inputs import model_settings, read_inputs
from gibbsframe.cli.progress import compile_notice, progress_display
from gibbsframe.io.output import names
from gibbsframe.io.output.folder import claim_for_look
from gibbsframe.report.look import look

_ONLY_FOR_THE_LOOK = ("--overwrite", "--quiet")


def run(args: argparse.Namespace) -> None:
    settings, known = model_settings(args)
    with claim_for_look(args.output, [*args.inputs, *known], args.overwrite) as folder:
        data = read_inputs(args)
        with compile_notice(args.quiet), progress_display(args.quiet) as progress:
            found = look(data, seed=args.seed, jobs=args.jobs, progress=progress, **settings)
        flags = [own for own in shlex.split(args.command_line)[2:] if own not in _ONLY_FOR_THE_LOOK]
        command = shlex.join(["gibbsframe", "unmix", "--quick", "-m", str(found.n_sources), *flags])
        found = attrs.evolve(found, next_step=command)
        say = (lambda *_, **__: None) if args.quiet else terminal.say
        *lines, heading = found._lines()
        for line in lines:
            say(line)
        found.save(folder / names.LOOK)
    say(f"The figures are in {folder / names.LOOK}", wrap=False)
    say(heading)
    say(command, wrap=False)
