"""Turns a command's flags into spectra and settings."""

import argparse
from typing import Any

import attrs

from gibbsframe.cli import terminal
from gibbsframe.cli.read_options import read_options
from gibbsframe.core.errors import InputError
from gibbsframe.data.experiments import rows_by_experiment
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.known import read_known
from gibbsframe.io.parsing.messages import listing
from gibbsframe.io.reading import read
from gibbsframe.io.standards import read_standards
from gibbsframe.model.model import Model


def given_fields(args: argparse.Namespace, settings: type) -> dict[str, Any]:
    """The fields of `Model` or `Run` whose flags were given; the rest keep their defaults."""
    fields = attrs.fields_dict(settings)
    return {key: value for key, value in vars(args).items() if key in fields and value is not None}


def model_settings(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    """The given fields of `Model`, and the files that were read for them."""
    settings = given_fields(args, Model)
    files = [
        settings[key]
        for key in ("known_abundances", "known_sources", "uncertainties")
        if key in settings
    ]
    if args.uncertainties:
        settings["uncertainties"] = read_uncertainties(args)
    text = {"decimal": args.decimal, "encoding": args.encoding}
    if args.known_abundances:
        settings["known_abundances"] = read_known(args.known_abundances, **text)
    if args.known_sources:
        settings["known_sources"] = _read_standards(args.known_sources, args, bool(args.resample))
    return settings, files


def read_uncertainties(args: argparse.Namespace) -> Spectra | None:
    """They are read as the data are."""
    if args.uncertainties and args.absorbance:
        raise InputError(
            "--absorbance would convert the data but not their --uncertainties. Give both as "
            "absorbances; the sd of one is 0.434 times the relative sd of the transmittance."
        )
    return read(args.uncertainties, **read_options(args)) if args.uncertainties else None


def read_library(args: argparse.Namespace) -> Any:
    """Its members are put on one axis in any case, as they will be on the data's."""
    return _read_standards(args.library, args, resample=True)


def _read_standards(path: str, args: argparse.Namespace, resample: bool) -> Any:
    options = {"decimal": args.decimal, "encoding": args.encoding, "missing": args.missing}
    return read_standards(path, absorbance=bool(args.absorbance), resample=resample, **options)


def read_inputs(args: argparse.Namespace) -> Spectra:
    data = read(args.inputs, **read_options(args))
    if not args.quiet:
        terminal.tell(f"Read {data!r}.")
        if len(found := rows_by_experiment(data.experiments)) > 1:
            terminal.tell(f"They are {len(found)} experiments: {listing(found)}.")
    return data
