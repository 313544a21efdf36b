"""Measures the convergence of every recorded value, from the best record that there is of it.

That is its trace, else its kept draws, else just each chain's running mean and variance.
"""

from concurrent import futures

import attrs
import numpy as np

from gibbsframe.running.diagnostics import ALL, Diagnostics, shortfalls
from gibbsframe.running.plan import Plan, Planner
from gibbsframe.running.recording import Packing
from gibbsframe.running.rhat import LEAST_DRAWS, measure_convergence, rhat_of_moments
from gibbsframe.running.workers.placement import usable_cores

# A first look at this many of the slowest values can already show that a run must go on.
_FIRST_LOOK, _BATCHES = 200, 8
_CHUNK = 2**20  # numbers at a time
_ROUNDING = 1e-12
_FROZEN = np.array([[np.inf], [0.0], [0.0]])


@attrs.frozen(eq=False)
class Watch:
    """A look at the draws of a plan. A subclass may align its chains, and excuse known values."""

    planner: Planner
    plan: Plan

    def diagnose(self, stop_early: bool = False) -> Diagnostics:
        """With `stop_early`, some of the values are enough if they already fall short."""
        plan, recorder = self.plan, self.planner.recorder
        assert plan.draws and plan.traces
        in_draw, in_trace = map(self.columns, (recorder.draw, recorder.trace))
        known, is_frozen, rhat = self._from_moments(in_draw)

        threads = min(usable_cores(self.planner.run.jobs), len(plan.chains))
        traced = _measure(plan.traces.kept, in_trace, threads)
        figures = np.full((3, recorder.draw.width), np.nan)
        figures[0] = rhat
        is_single = recorder.places >= 0
        figures[:, recorder.places[is_single]] = traced[:, is_single]
        traces = self.traces()

        def verdict() -> Diagnostics:
            figures[:, is_frozen], figures[:, known] = _FROZEN, np.nan
            traced[:, is_single] = figures[:, recorder.places[is_single]]
            return self.by_name(figures, traced, traces)

        if recorder.keeps_enough:
            is_left, rows = ~known, plan.draws.kept
            is_left[recorder.places[is_single]] = is_left[-1] = False
            left = np.flatnonzero(is_left)
            if stop_early and left.size > 2 * _FIRST_LOOK and rows.shape[1] >= _BATCHES:
                slowest = left[np.argsort(_slowness(rows, in_draw)[left])[-_FIRST_LOOK:]]
                figures[:, left] = np.nan
                figures[:, slowest] = _measure(rows, in_draw[:, slowest], threads)
                if shortfalls(first := verdict()):
                    return first
            figures[:, left] = _measure(rows, in_draw[:, left], threads)
        return verdict()

    def columns(self, packing: Packing) -> np.ndarray:
        """Where each value lies in the rows of each chain."""
        return np.tile(np.arange(packing.width), (len(self.plan.chains), 1))

    def traces(self) -> dict[str, np.ndarray]:
        assert self.plan.traces
        return self.planner.recorder.trace.unpack(self.plan.traces.kept.copy())

    def may_stand_still(self, name: str, is_constant: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which values of a quantity need not move. `is_constant` marks those that have not."""
        if name not in self.plan.chains[0].variables:
            return is_constant  # it is computed from others, which are watched
        is_discrete = self.plan.chains[0].variables[name].dtype.kind in "biu"
        # Of indicators or counts, some may well be certain while the others move.
        return is_constant & is_discrete & ~is_constant.all()

    def by_name(
        self, figures: np.ndarray, traced: np.ndarray, traces: dict[str, np.ndarray]
    ) -> Diagnostics:
        """From R-hat, bulk ESS and tail ESS of the values of a draw, and of those of a trace."""
        recorder = self.planner.recorder
        parts, places = map(recorder.trace.unpack, (traced, recorder.places))
        found = {k: parts[k].swapaxes(1, 2) if k in recorder.swapped else parts[k] for k in traces}
        for name, whole in recorder.unpack(figures).items():
            if name not in traces:
                found[name] = whole
            elif (places[name] < 0).any() or found[name].size < whole.size:
                found[ALL + name] = whole
        rhat, ess, tail_ess = ({k: np.array(x[at]) for k, x in found.items()} for at in range(3))
        return Diagnostics(rhat, ess, np.full(1, np.nan), traces, tail_ess, answer=tuple(traces))

    def _from_moments(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which values of a draw are known, which should have moved but have not; plain R-hat."""
        recorder, chains = self.planner.recorder, self.plan.chains
        length = min(chain.done for chain in chains)
        means, variances = np.empty((2, *columns.shape))
        for number, (chain, at) in enumerate(zip(chains, columns, strict=True)):
            assert chain.moments is not None
            means[number], variances[number] = chain.moments[:, at]
            variances[number] /= max(chain.done - 1, 1)
        is_still = np.all(variances <= (_ROUNDING * means) ** 2, axis=0) & (length >= LEAST_DRAWS)
        # The variance of values this small underflows.
        is_still &= np.all((np.abs(means) > 1e-140) | (means == means[0]), axis=0)
        has_one_value = is_still & (np.ptp(means, axis=0) <= _ROUNDING * np.abs(means[0]))
        has_rhat = ~is_still & (length >= LEAST_DRAWS) & np.any(variances > 0.0, axis=0)
        rhat = np.full(has_rhat.size, np.nan)
        if len(chains) > 1:
            np.copyto(rhat, rhat_of_moments(means, variances, length), where=has_rhat)
        known = np.zeros(has_rhat.size, dtype=bool)
        marks, constant, values = map(recorder.unpack, (known, has_one_value, means[0]))
        for name, own in marks.items():
            own[...] = self.may_stand_still(name, constant[name], values[name])
        is_still[-1] = False  # the log posterior has no moments
        return known, is_still & ~known, rhat


def _measure(rows: np.ndarray, columns: np.ndarray, threads: int = 1) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS of some columns of a store; NaN for a constant one."""
    found = np.full((3, columns.shape[1]), np.nan)
    step = max(_CHUNK // max(rows[..., 0].size, 1), 1)

    def measure_from(first: int) -> None:
        chunk = slice(first, first + step)
        values = np.stack([own[:, at] for own, at in zip(rows, columns[:, chunk], strict=True)])
        # A trace that an earlier release began lacks the first draws of some values.
        missed = np.isnan(values).any(axis=0).sum(axis=0)
        for begin in np.unique(missed):
            places, own = np.flatnonzero(missed == begin), values[:, begin:]
            if own.shape[1] < LEAST_DRAWS:
                found[1:, first + places] = 0.0
                continue
            is_moving = np.ptp(own, axis=(0, 1)) > _ROUNDING * np.abs(own).max(axis=(0, 1))
            places = places[is_moving[places]]
            found[:, first + places] = measure_convergence(own[..., places])

    with futures.ThreadPoolExecutor(threads) as pool:
        list(pool.map(measure_from, range(0, columns.shape[1], step)))
    return found


def _slowness(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A cheap guess: how much the means of long stretches vary, against neighbouring draws."""
    means, jumps = [], 1e-300
    for own, at in zip(rows, columns, strict=True):
        for stretch in np.array_split(own, _BATCHES):
            means.append(stretch.mean(axis=0)[at])
            jumps = jumps + np.square(np.diff(stretch[:10], axis=0)).sum(axis=0)[at]
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.var(means, axis=0) / jumps)
