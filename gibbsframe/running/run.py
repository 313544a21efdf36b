"""How long and where an analysis runs."""

import difflib
import functools
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.errors import InputError


def _number(default: Any, least: float, kind: type = numbers.Integral) -> Any:
    def check(_: Any, field: Any, value: Any) -> None:
        if value is None and default is None:
            return
        if isinstance(value, bool) or not isinstance(value, kind) or not least <= value < np.inf:  # type: ignore[operator]
            noun = "a whole number" if kind is numbers.Integral else "a number"
            raise InputError(
                f"{field.name} must be {noun} of at least {least:g}, not {value!r}. Correct "
                f"--{field.name.replace('_', '-')} ({field.name}=)."
            )

    def plain(value: Any) -> Any:
        if isinstance(value, np.random.Generator):
            return int(value.integers(2**63))
        return value.item() if isinstance(value, np.generic) else value

    return attrs.field(default=default, validator=check, converter=plain)


@attrs.frozen(kw_only=True)
class Run:
    """Settings of a run. None of them changes the posterior, only how well it is explored.

    Attributes:
        chains: Number of chains. A verdict of convergence needs at least two.
        draws: Draws in each chain. By default it runs until converged or out of budget.
        quick: End once the answer has settled, which is far sooner. It implies `auto`.
        warmup: Sweeps of tuning before the draws. By default more follow if chains disagree.
        seed: The same seed gives the same draws, on any number of workers. Default: a fresh one.
        start: Pilots begin at the purest mixtures and bands ("data"), or at abundances drawn from
            the "prior". With the paper's schedule "prior" draws every variable, and has no pilots.
        max_draws: Budget of draws in each chain when `draws` is not given. The default falls
            with the size of the data.
        max_seconds: Budget of time for the whole call. The result says what it cut, and is then
            not repeatable.
        memory: Megabytes for stored draws. Beyond it they are thinned; means use every one.
        keep_draws: If False, as in the command, a large result holds only a spread of those
            draws, and the checkpoint of a finished run holds none if they are quick to make again.
        jobs: Chains that run at once on this machine. Default: one for each core.
        scheduler: A Dask client, or a scheduler's address, to run on instead.
        checkpoint: A file to which the run saves itself from time to time.
        resume: Go on from that file if it exists.
        progress: Called now and then with the stage's name, the steps done, and their total.
    """

    chains: int = _number(4, 1)
    draws: int | None = _number(None, 1)
    quick: bool = False
    warmup: int | None = _number(None, 0)
    seed: int | None = _number(None, 0)
    start: str = attrs.field(default="data")
    max_draws: int | None = _number(None, 1)
    max_seconds: float | None = _number(None, 0, numbers.Real)
    memory: float = _number(200, 0, numbers.Real)
    keep_draws: bool = True
    jobs: int | None = _number(None, 1)
    scheduler: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    resume: bool = attrs.field(default=False)
    progress: Callable[[str, int, int], None] | None = None

    @start.validator
    def _check_start(self, _: Any, start: str) -> None:
        if start not in ("data", "prior"):
            raise InputError(f"start must be 'data' or 'prior', not {start!r}.")

    @resume.validator
    def _check_resume(self, _: Any, resume: bool) -> None:
        if resume and self.checkpoint is None:
            raise InputError("resume=True needs checkpoint=, the file to go on from.")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Run":
        """Settings never change, and a client or a progress bar is to be shared, not copied."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A connection cannot be pickled. The copy runs locally, which gives the same draws."""
        settings = attrs.asdict(self, recurse=False)
        if not isinstance(self.scheduler, str):
            settings["scheduler"] = None
        return functools.partial(type(self), **settings), ()

    def __copy__(self) -> "Run":
        return self


def check_settings(given: Iterable[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"Unknown setting {name!r}.{hint} Known settings: {', '.join(known)}.")
