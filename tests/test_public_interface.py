"""Whatever has been public stays so. `public_interface.txt` only ever gains lines.

Run this file as a script to add the lines for something new.
"""

import argparse
import importlib
import inspect
import re
from pathlib import Path

import attrs

import gibbsframe as gf
from gibbsframe.analysis.after_run import AfterRun
from gibbsframe.analysis.any_model.samples import Samples
from gibbsframe.analysis.application import Prediction
from gibbsframe.analysis.comparison import Comparison
from gibbsframe.analysis.counting import Evidence
from gibbsframe.analysis.identification import Identification
from gibbsframe.analysis.simulation import Simulation
from gibbsframe.cli.parser import build_parser
from gibbsframe.core import registry
from gibbsframe.core.schedule import Step
from gibbsframe.data.survey import Survey
from gibbsframe.report.look import Look
from gibbsframe.results.fit import Fit
from gibbsframe.running.diagnostics import Diagnostics
from gibbsframe.samplers.joint import Blocks
from gibbsframe.testing.efficiency import Benchmark, Efficiency
from gibbsframe.verdict.finding import Finding

PROMISED = Path(__file__).with_name("public_interface.txt")
MODULES = ["gibbsframe", "gibbsframe.plot", "gibbsframe.sklearn", "gibbsframe.testing"]
# Users receive these and read them, but never make one.
RECEIVED = [
    gf.Result,
    gf.Block,
    AfterRun,
    Benchmark,
    Comparison,
    Efficiency,
    Diagnostics,
    Evidence,
    Finding,
    Fit,
    Identification,
    Look,
    Prediction,
    Samples,
    Simulation,
    Step,
]

# Of these, only some members are promised.
PARTLY = {
    Survey: "values unit rank mixture_sd band_sd whitened strengths noise_edge",
    Blocks: "effects has_known_sources is_gaussian",
}


def arguments(name, function):
    """A line for each argument, with its position and whether it may be left out."""
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        is_public = own.name != "self" and not own.name.startswith("_")
        if is_public and own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL):
            yield f"{name}({own.name})"
            if own.kind != own.KEYWORD_ONLY:
                yield f"{name}({own.name} at {place})"
            if own.default is not own.empty:
                yield f"{name}({own.name} optional)"


def members(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gibbsframe")]
    fields = attrs.fields_dict(cls) if attrs.has(cls) else {}
    for key in {*fields, *(key for base in ours for key in vars(base))}:
        if not key.startswith("_"):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(cls, key, None)):
                yield from arguments(f"{name}.{key}", member)


def interface():
    for module in map(importlib.import_module, MODULES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if value not in RECEIVED and not (
                inspect.isclass(value) and issubclass(value, Exception)
            ):
                yield from arguments(name, value)
                yield from members(name, value) if inspect.isclass(value) else ()
    for cls in RECEIVED:
        yield from members(cls.__name__, cls)
    for cls, names in PARTLY.items():
        held = {*dir(cls), *getattr(cls, "__annotations__", ())}
        yield from (f"{cls.__name__}.{name}" for name in names.split() if name in held)
    for kind in (*registry.KINDS, "noise"):
        for name, cls in gf.registered(kind).items():
            if cls.__module__.startswith("gibbsframe."):
                yield f"{kind} {name}"
                yield from (f"{kind} {name}:{option}" for option in registry.options_of(cls))
    actions = build_parser()._actions
    commands = next(own for own in actions if isinstance(own, argparse._SubParsersAction)).choices
    yield from (f"command {flag}" for action in actions for flag in action.option_strings)
    for name, parser in commands.items():
        yield from (
            f"command {name} {flag}" for own in parser._actions for flag in own.option_strings
        )


def test_nothing_public_has_gone_away():
    assert not sorted(set(PROMISED.read_text().splitlines()) - set(interface()))


def test_everything_public_is_on_record():
    assert not sorted(set(interface()) - set(PROMISED.read_text().splitlines()))


def test_the_reference_lists_every_public_name_and_flag():
    pages = Path(__file__).parents[1].glob("docs/*.md")
    words = set(re.findall(r"[\w-]+", "".join(page.read_text() for page in pages)))
    names = {re.split(r"[. :]", line)[-1] for line in interface() if "(" not in line}
    assert not sorted(names - words - {"-h", "--help"})


if __name__ == "__main__":
    before = PROMISED.read_text().splitlines() if PROMISED.exists() else []
    PROMISED.write_text("".join(f"{line}\n" for line in sorted({*before, *interface()})))
