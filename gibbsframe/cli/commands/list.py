"""`gibbsframe list`."""

import argparse
from importlib import metadata

from gibbsframe.cli import terminal
from gibbsframe.core import registry

_HEADINGS = {
    "prior": "Priors (--prior, --abundance-prior)",
    "part": "Parts (--part)",
    "likelihood": "Likelihoods (--noise)",
    "sampler": "Samplers (--sampler STEP=NAME)",
    "schedule": "Schedules (--schedule)",
    "reader": "Readers (--format)",
}


def run(args: argparse.Namespace) -> None:
    plugins = metadata.entry_points(group=registry.ENTRY_POINT_GROUP)
    distributions = {_package(point.module): point.dist.name for point in plugins if point.dist}
    for number, kind in enumerate(registry.KINDS):
        rows = []
        for name, cls in registry.registered(kind).items():
            package, purpose = _package(cls.__module__), (cls.__doc__ or "").strip()
            rows.append([name, distributions.get(package, package), purpose.partition("\n")[0]])
        if number:
            terminal.say()
        terminal.say(_HEADINGS.get(kind, kind))
        terminal.say_table(rows)


def _package(module: str) -> str:
    return module.partition(".")[0]
