"""How many effective draws a sampler makes, and how a benchmark of several is shown."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from gibbsframe.core.wording import table_lines
from gibbsframe.running.rhat import measure_convergence

_LEAST_COVER = 0.1


@attrs.frozen(eq=False)
class Efficiency:
    """One sampler's figures. The arrays have a value for each seed.

    Attributes:
        median, worst: Effective draws a sweep, of the median and the worst entry that is written.
        seconds: CPU time of a sweep.
        shares: Each step's share of that time.
    """

    median: np.ndarray
    worst: np.ndarray
    seconds: np.ndarray
    shares: Mapping[str, float]

    @property
    def per_second(self) -> np.ndarray:
        """Effective draws a second, of the median entry."""
        return self.median / self.seconds


@attrs.frozen(eq=False, repr=False)
class Benchmark:
    """Each sampler's `Efficiency` in the `step` by its label, `alone` and `in_schedule`."""

    step: str
    alone: Mapping[str, Efficiency]
    in_schedule: Mapping[str, Efficiency]

    def __repr__(self) -> str:
        rows: list[Sequence[str]] = [
            ("", "a second", "(range)", "a sweep", "worst entry", "ms a sweep")
        ]
        for title, found in (("Alone", self.alone), ("In the schedule", self.in_schedule)):
            rows += [(title, *[""] * 5)] if found else []
            rows += [(f"  {label}", *_cells(own)) for label, own in found.items()]
        lines = [f"Effective draws of the median entry that {self.step!r} writes; medians of seeds"]
        lines += table_lines(rows, indent="")
        if self.in_schedule:
            shares = [own.shares for own in self.in_schedule.values()]
            times = [(f"  {name}", *(f"{own[name]:.0%}" for own in shares)) for name in shares[0]]
            lines += ["", *table_lines([("Share of the time", *self.in_schedule), *times], "")]
        return "\n".join(lines)


def _cells(own: Efficiency) -> tuple[str, ...]:
    low, middle, high = map(_rounded, np.quantile(own.per_second, [0.0, 0.5, 1.0]))
    others = (_rounded(np.median(x)) for x in (own.median, own.worst, 1e3 * own.seconds))
    return middle, f"({low} to {high})", *others


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def effective_shares(chains: Sequence[np.ndarray]) -> np.ndarray:
    """The bulk ESS a draw as (chain, entry), for chains (draw, entry) that have the same target."""
    draws = np.array(chains)
    count = draws.shape[1]
    sizes = np.nan_to_num([measure_convergence(chain[None])[1] for chain in draws])
    # A chain that seldom moves can look like white noise, but if a share p of its draws are new,
    # its autocorrelation is at least 1 - 2p.
    moves = np.count_nonzero(np.diff(draws, axis=1), axis=1)
    sizes = np.minimum(sizes, count * moves / (count - moves))
    # So can one that only trembles in one place. The chain that ranges most widely shows that up.
    widest = np.take_along_axis(draws, np.ptp(draws, axis=1).argmax(axis=0)[None, None], axis=0)
    low, high = draws.min(axis=1, keepdims=True), draws.max(axis=1, keepdims=True)
    is_stuck = np.mean((low <= widest) & (widest <= high), axis=1) < _LEAST_COVER
    return np.where(is_stuck, np.minimum(sizes, 1.0), sizes) / count
