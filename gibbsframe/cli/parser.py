"""The commands and their flags. A flag is named as the field of `Model` or `Run` that it sets."""

import argparse
from importlib import metadata
from typing import Any, NoReturn

from gibbsframe.cli import terminal
from gibbsframe.cli.read_options import add_read_options


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def parse_known_args(self, *args: Any, **options: Any) -> Any:
        found, rest = super().parse_known_args(*args, **options)
        if getattr(found, "n_sources", 0) is None and not (
            found.auto or found.quick or found.resume or found.names
        ):
            self.error(
                "give the number of sources with -m/--n-sources, or let --quick or --auto choose it"
            )
        return found, rest

    def error(self, message: str) -> NoReturn:
        terminal.tell(f"error: {message}. See '{self.prog} --help'.")
        self.exit(2)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gibbsframe",
        description="Separate mixed spectra into sources and abundances, with their uncertainty.",
        epilog="Start with 'gibbsframe demo', then 'gibbsframe unmix spectra.csv --quick -o out'.",
    )
    version = f"gibbsframe {metadata.version('gibbsframe')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_flags, purpose in (
        ("demo", _demo, "unmix a simulated reaction, and compare the answer with its truth"),
        (
            "list",
            lambda _: None,
            "show the priors, parts, noise models, samplers, schedules and readers",
        ),
        ("look", _look, "look at spectra before any choice, with quick fits side by side"),
        ("unmix", _unmix, "separate spectra into sources and abundances"),
        ("apply", _apply, "find the abundances of new spectra from an earlier result"),
        ("identify", _identify, "find which spectra of a library are present, and how much"),
    ):
        add_flags(commands.add_parser(name, help=purpose, description=purpose.capitalize() + "."))
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, required=False)
    _add_verbose(parser)
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="of the data and the run (default: 1)"
    )
    _add_jobs(parser)


def _unmix(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... (--quick | --auto | -m M) -o DIR [options]"
    parser.epilog = "A component takes options as NAME:key=value,key=value; see 'gibbsframe list'."
    _add_inputs(parser)
    parser.add_argument(
        "-m",
        "--n-sources",
        type=_source_count,
        metavar="M",
        help="the number of sources, or 'auto' to weigh the evidence for each",
    )
    parser.add_argument(
        "--auto",
        action="store_true",
        help="choose from the data whatever is not given, -m included, and add --error-bars",
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="as --auto, but end once the answer has settled, which is far sooner",
    )
    parser.add_argument("--error-bars", action="store_true", help="also give the interval to quote")
    parser.add_argument(
        "--names",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,C",
        help="what to call the sources, in the order in which a run lists them",
    )
    parser.add_argument("--library", metavar="FILE", help="name its best matches for each source")
    _add_output(parser, required=True)
    _add_verbose(parser)
    _add_model(parser.add_argument_group("the model"))
    _add_run(parser.add_argument_group("the run"))
    add_read_options(parser)


def _look(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o DIR [options]"
    _add_inputs(parser)
    _add_output(parser, required=True)
    parser.add_argument("--seed", type=int, metavar="N", help="the seed (default: 0)")
    _add_jobs(parser)
    _add_model(parser.add_argument_group("the model"))
    add_read_options(parser)


def _apply(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT INPUT... -o DIR [options]"
    parser.add_argument("result", metavar="RESULT", help="a result.nc, or the folder that holds it")
    _add_inputs(parser)
    _add_output(parser, required=True)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the seed (default: 0)")
    _add_uncertainties(parser)
    _add_jobs(parser)
    _add_scheduler(parser)
    add_read_options(parser)


def _identify(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... --library FILE -o DIR [options]"
    add = parser.add_argument
    _add_inputs(parser)
    add("--library", required=True, metavar="FILE", help="spectra in a file, folder or pattern")
    _add_output(parser, required=True)
    add(
        "--free-intensity",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="let the amounts have any sum (default), or make them sum to one",
    )
    add("--seed", type=int, default=0, metavar="N", help="the seed (default: 0)")
    _add_jobs(parser)
    add_read_options(parser)


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, folders or patterns")


def _add_output(parser: argparse.ArgumentParser, required: bool) -> None:
    add = parser.add_argument
    add("-o", "--output", required=required, metavar="DIR", help="the folder for the results")
    add("--overwrite", action="store_true", help="replace the results that are in that folder")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_verbose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="also print every finding")


def _add_uncertainties(group: Any) -> None:
    group.add_argument(
        "--uncertainties", metavar="FILE", help="the sd of each value, laid out as the data"
    )


def _add_model(group: Any) -> None:
    add = group.add_argument
    add(
        "--prior",
        metavar="NAME",
        help="of the sources: gamma (default), exponential, truncated-gaussian or a plugin's",
    )
    add(
        "--abundance-prior",
        metavar="NAME",
        help="dirichlet (default) makes rows sum to one; gamma does not; unimodal, temporal and "
        "spatial use the order in time or in an image",
    )
    add(
        "--noise",
        metavar="KIND",
        help="a variance per mixture (default), per channel (band), or shared; poisson for counts; "
        "signal for noise that grows with it; or a plugin's",
    )
    _add_uncertainties(group)
    for flag, purpose in (
        ("--scale", "give each mixture its own intensity factor"),
        ("--background", "add a smooth background to each source"),
        ("--smooth", "put the sources on a spline basis"),
        ("--drift", "give each mixture its own smooth baseline, sampled with the rest"),
        ("--spikes", "leave out cosmic rays, hot pixels and codes such as -999"),
    ):
        add(flag, action=argparse.BooleanOptionalAction, help=purpose)  # --no-… overrules --auto
    add("--range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="use only these channels")
    add(
        "--exclude",
        nargs=2,
        type=float,
        action="append",
        metavar=("LOW", "HIGH"),
        help="leave out these channels; may be repeated",
    )
    add("--saturation", type=float, metavar="LEVEL", help="leave out values at or above this")
    add(
        "--baseline",
        nargs="?",
        const=True,
        metavar="METHOD",
        help="first subtract a baseline: a polynomial of order 5, or a pybaselines method",
    )
    add("--pure-samples", action="store_true", help="take the purest mixtures to be pure")
    add(
        "--known-abundances",
        metavar="FILE",
        help="laid out as abundances.csv; an empty cell or an absent row is unknown",
    )
    add("--known-error", type=float, metavar="SD", help="of those values, for the error bars")
    add(
        "--known-sources",
        metavar="FILE",
        help="the same for sources.csv, or measured standards in any file, folder or pattern",
    )
    add("--free-intensity", action="store_true", help="let the data set each standard's intensity")
    add(
        "--absent",
        action="append",
        metavar="EXPERIMENT=SOURCE",
        help="that experiment lacks this source, given by name or number; may be repeated",
    )
    add(
        "--part",
        action="append",
        dest="parts",
        metavar="NAME",
        help="add any part; may be repeated",
    )
    add("--schedule", metavar="NAME", help="the order of the steps (default: systematic)")
    add(
        "--sampler",
        action="append",
        type=_swap,
        dest="samplers",
        metavar="STEP=NAME",
        help="swap the sampler of a step, such as sources=slice; may be repeated",
    )


def _add_run(group: Any) -> None:
    for flag, purpose in (
        ("--chains", "the number of chains (default: 4)"),
        ("--draws", "draws in each chain (default: until converged)"),
        ("--warmup", "sweeps of tuning before the draws (default: as needed)"),
        ("--seed", "the same seed gives the same draws (default: a fresh one)"),
        ("--max-draws", "the budget of draws in each chain, without --draws"),
    ):
        group.add_argument(flag, type=int, metavar="N", help=purpose)
    add = group.add_argument
    add("--max-seconds", type=float, metavar="S", help="the budget of time for the whole command")
    add("--memory", type=float, metavar="MB", help="megabytes for stored draws (default: 200)")
    add(
        "--keep-draws",
        action=argparse.BooleanOptionalAction,
        help="write them all, not just a spread of them (default: only with --memory)",
    )
    add("--start", choices=("data", "prior"), help="where the chains start (default: data)")
    _add_jobs(group)
    _add_scheduler(group)
    add("--resume", action="store_true", help="go on from the checkpoint in the output folder")


def _add_jobs(group: Any) -> None:
    group.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")


def _add_scheduler(group: Any) -> None:
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _source_count(text: str) -> int | str:
    if text == "auto":
        return text
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a number of 1 or more, or 'auto', not {text!r}")
    return int(text)


def _swap(text: str) -> tuple[str, str]:
    step, _, sampler = text.partition("=")
    if not step or not sampler or ":" in step:
        raise argparse.ArgumentTypeError(f"write STEP=NAME, such as sources=slice, not {text!r}")
    return step, sampler
