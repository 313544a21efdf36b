"""The result of `sample`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.arviz_data import arviz_data, describe_thinning
from gibbsframe.core.errors import InputError
from gibbsframe.core.wording import table_lines
from gibbsframe.results.intervals import Interval, check_probability, from_draws
from gibbsframe.running.chain import pooled
from gibbsframe.running.diagnostics import ALL, Diagnostics
from gibbsframe.running.plan import Plan, Planner
from gibbsframe.verdict.chains import describe_chains, say_idle
from gibbsframe.verdict.keywords import with_keywords

_MOST_ROWS = 8  # of the table, for each variable
_POINTWISE = "log_likelihood"


@attrs.frozen(eq=False, repr=False)
class Samples:
    """The draws of any model, and how far to trust them. `print` gives a table and the verdict.

    Attributes:
        draws: The kept draws of each variable, as (chain, draw, ...).
        thinning: How many draws were made for each that the memory budget kept.
        figures: What each step reported, such as its acceptance rate.
    """

    draws: Mapping[str, np.ndarray]
    diagnostics: Diagnostics
    figures: Mapping[str, Mapping[str, float]]
    thinning: int
    seed: int
    _means: Mapping[str, np.ndarray]
    _sds: Mapping[str, np.ndarray]
    _made: int
    _verdict: str

    @classmethod
    def _of(
        cls,
        planner: Planner,
        plan: Plan,
        checks: Diagnostics,
        ending: str,
        cuts: Sequence[str],
        has_one_start: bool,
    ) -> "Samples":
        assert plan.draws and planner.run.seed is not None
        chains, unpack, stride = plan.chains, planner.recorder.unpack, plan.draws.stride
        draws, counts = unpack(plan.draws.kept), [chain.done for chain in chains]
        kinds = {name: own.dtype for name, own in chains[0].variables.items()}
        draws |= {name: draws[name].astype(kind, copy=False) for name, kind in kinds.items()}
        moments: list[Any] = [chain.moments for chain in chains]
        said = [*describe_chains(checks, len(chains), min(counts), ending), *cuts]
        if idle := plan.idle_steps(planner.posterior.schedule):
            said.append(say_idle(idle, plan.warmups))
        if has_one_start and len(chains) > 1:
            said.append(
                "All chains began at one point, so they may all miss another mode. A start that is "
                "a function of a Generator can spread them out."
            )
        if stride > 1:
            said.append(f"The memory budget (--memory) kept one draw in {stride}.")
        means, sds = map(unpack, pooled(moments, counts))
        verdict = with_keywords(" ".join(said))
        return cls(
            draws, checks, plan.figures, stride, planner.run.seed, means, sds, min(counts), verdict
        )

    @property
    def converged(self) -> bool:
        return self.diagnostics.converged

    def mean(self, name: str) -> np.ndarray:
        """The posterior mean, over every draw that was made."""
        return self._means[self._checked(name)]

    def sd(self, name: str) -> np.ndarray:
        """The posterior standard deviation, over every draw that was made."""
        return self._sds[self._checked(name)]

    def interval(self, name: str, probability: float = 0.95) -> Interval:
        """The central credible interval of the kept draws, as (lower, upper)."""
        check_probability(probability)
        draws = np.asarray(self.draws[self._checked(name)], dtype=float)
        return from_draws(draws, probability, slice(None))

    def to_arviz(self) -> Any:
        """ArviZ data. A recorded statistic named "log_likelihood" goes into that group."""
        groups = {"posterior": dict(self.draws)}
        if _POINTWISE in self.draws:
            groups[_POINTWISE] = {"data": groups["posterior"].pop(_POINTWISE)}
        kept = next(iter(self.draws.values())).shape[1]
        return arviz_data(groups, {}, {}, describe_thinning(self._made, kept, self.thinning))

    def __str__(self) -> str:
        rows = [("", "mean", "sd", "2.5%", "97.5%", "R-hat", "ESS")]
        rows += [row for name in self.draws if name != _POINTWISE for row in self._rows(name)]
        return "\n".join([*table_lines(rows), self._verdict])

    def __repr__(self) -> str:
        return f"<Samples of {', '.join(self.draws)}: {'' if self.converged else 'NOT '}converged>"

    def _rows(self, name: str) -> Iterator[Any]:
        checks, mean = self.diagnostics, self.mean(name)
        rhat, ess = (own.get(ALL + name, own[name]) for own in (checks.rhat, checks.ess))
        estimates = (mean, self.sd(name), *self.interval(name))
        for _, place in zip(range(_MOST_ROWS), np.ndindex(mean.shape), strict=False):
            label = f"{name}{list(place)}" if place else name
            texts = (f"{own[place]:.3g}" for own in estimates)
            yield label, *texts, f"{rhat[place]:.3f}", f"{ess[place]:.0f}"
        if mean.size > _MOST_ROWS:
            yield f"and {mean.size - _MOST_ROWS} more", *[""] * 6

    def _checked(self, name: str) -> str:
        if name not in self.draws:
            raise InputError(f"There is no {name!r} here. Known names: {', '.join(self.draws)}.")
        return name
