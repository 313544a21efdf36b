"""`gibbsframe unmix`."""

import argparse
from typing import Any

import attrs

from gibbsframe.cli import messages, terminal
from gibbsframe.cli.fitting import sample, write_folder
from gibbsframe.cli.read_options import read_options
from gibbsframe.data.experiments import rows_by_experiment
from gibbsframe.io.known import read_known
from gibbsframe.io.output import names
from gibbsframe.io.output.folder import claim_for_fit
from gibbsframe.io.parsing.messages import listing
from gibbsframe.io.reading import read
from gibbsframe.io.standards import read_standards
from gibbsframe.model.model import Model
from gibbsframe.running.run import Run


def run(args: argparse.Namespace) -> None:
    settings = _given(args, Model)
    known = {key: settings[key] for key in ("known_abundances", "known_sources") if key in settings}
    text = {"decimal": args.decimal, "encoding": args.encoding}
    if args.known_abundances:
        settings["known_abundances"] = read_known(args.known_abundances, **text)
    if args.known_sources:
        settings["known_sources"] = read_standards(
            args.known_sources,
            **text,
            missing=args.missing,
            absorbance=bool(args.absorbance),
            resample=bool(args.resample),
        )
    model, inputs = Model(**settings), [*args.inputs, *known.values()]
    with claim_for_fit(args.output, inputs, args.overwrite, args.resume) as (folder, begin):
        usual: dict[str, Any] = {"keep_draws": args.memory is not None}
        plan = Run(**usual | _given(args, Run), checkpoint=folder / names.CHECKPOINT)
        data = read(args.inputs, **read_options(args))
        if not args.quiet:
            terminal.tell(f"Read {data!r}.")
            if len(found := rows_by_experiment(data.experiments)) > 1:
                terminal.tell(f"They are {len(found)} experiments: {listing(found)}.")
        # As keywords, so that --auto sees which are given even if they name a default.
        given = {key: getattr(model, key) for key in settings}
        asked = {"auto": args.auto, "error_bars": args.error_bars}
        result = sample(args, data, args.n_sources, plan, begin, **asked, **given)
        result._contents.notes["was_converted"] = bool(args.absorbance)
        # A drawn seed belongs in the command that repeats the run.
        seed = f" --seed {result.settings['run']['seed']}" if args.seed is None else ""
        write_folder(result, folder, args.command_line + seed, args.jobs)
    if args.quiet:
        messages.warn_unless_converged(result)
    else:
        messages.say_result(result, data)
        messages.say_where(folder)


def _given(args: argparse.Namespace, settings: type) -> dict[str, Any]:
    """The fields of `Model` or `Run` whose flags were given; the rest keep their defaults."""
    fields = attrs.fields_dict(settings)
    return {key: value for key, value in vars(args).items() if key in fields and value is not None}
