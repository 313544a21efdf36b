"""Measures the convergence of every recorded value, from the best record that there is of it.

That is its trace, else its kept draws, else just each chain's running mean and variance.
"""

from concurrent import futures

import numpy as np

from gibbsframe.model.posterior import Posterior
from gibbsframe.results import alignment
from gibbsframe.running.diagnostics import ALL, Diagnostics, psrf, shortfalls
from gibbsframe.running.plan import Plan, Planner
from gibbsframe.running.recording import Packing, Recorder
from gibbsframe.running.rhat import LEAST_DRAWS, measure_convergence, rhat_of_moments
from gibbsframe.running.workers.placement import usable_cores
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES

# A first look at this many of the slowest values can already show that a run must go on.
_FIRST_LOOK, _BATCHES = 200, 8
_CHUNK = 2**20  # numbers at a time
_ROUNDING = 1e-12
_FROZEN = np.array([[np.inf], [0.0], [0.0]])


def diagnose_plan(planner: Planner, plan: Plan, stop_early: bool = False) -> Diagnostics:
    """With `stop_early`, some of the values are enough if they already fall short."""
    assert plan.draws and plan.traces
    posterior, recorder = planner.posterior, planner.recorder
    orders = alignment.chain_orders(recorder, plan)
    in_draw, in_trace = (_columns(p, recorder, orders) for p in (recorder.draw, recorder.trace))
    known, is_frozen, rhat = _from_moments(planner, plan, in_draw)

    threads = min(usable_cores(planner.run.jobs), len(orders))
    traced = _measure(plan.traces.kept, in_trace, threads)
    figures = np.full((3, recorder.draw.width), np.nan)
    figures[0] = rhat
    is_single = recorder.places >= 0
    figures[:, recorder.places[is_single]] = traced[:, is_single]
    traces = alignment.aligned_traces(recorder, plan, orders)

    def verdict() -> Diagnostics:
        figures[:, is_frozen], figures[:, known] = _FROZEN, np.nan
        traced[:, is_single] = figures[:, recorder.places[is_single]]
        return _by_name(posterior, recorder, figures, traced, traces)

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


def shown_variables(posterior: Posterior, recorded: tuple[str, ...]) -> list[str]:
    """Variables that can describe the chemistry. Hyperparameters of others only shape a prior."""
    blocks, declared = posterior.blocks, posterior.declared
    telling = (b for b in blocks.values() if b.role == "abundance" or b.is_derived)
    names = {name for block in telling for name in block.parameter_names}
    names.update(declared.added, blocks.effects[MULTIPLIES_ABUNDANCES])
    return [name for name in recorded if name in names]


def _inner_variables(posterior: Posterior, recorder: Recorder) -> list[str]:
    outer = {*recorder.trace.shapes, *shown_variables(posterior, recorder.names)}
    return [name for name in recorder.names if name not in outer]


def _columns(packing: Packing, recorder: Recorder, orders: np.ndarray) -> np.ndarray:
    """Where each value lies in the rows of each chain, whose components have their own order."""
    columns = np.tile(np.arange(packing.width), (len(orders), 1))
    for own, order in zip(columns, orders, strict=True):
        alignment.reorder(own[None], packing, recorder.by_component, order)
    return columns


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


def _from_moments(
    planner: Planner, plan: Plan, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which values of a draw are known, which should have moved but did not, and plain R-hat."""
    posterior, recorder, chains = planner.posterior, planner.recorder, plan.chains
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
    inner = _inner_variables(posterior, recorder)
    for name, own in marks.items():
        if (table := posterior.known_values(name)) is not None:
            own[...] = ~np.isnan(table)
        own |= _is_implied(posterior, name, constant[name] & ~own, values[name])
        if name in inner and posterior.declared.variables[name].dimensions[:1] == ("source",):
            # What shapes or splits a source that is known bears on nothing else.
            own[posterior.known.whole_sources] = True
    is_still[-1] = False  # the log posterior has no moments
    return known, is_still & ~known, rhat


def _is_implied(
    posterior: Posterior, name: str, is_constant: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Which constant values are settled by others that are watched, and so may stand still."""
    blocks, declared = posterior.blocks, posterior.declared
    derived = [block.variable for block in blocks.values() if block.is_derived]
    is_computed = declared.variables[name].compute and name in declared.added
    if is_computed or name in derived or (name == "sources" and not blocks.has_free_sources):
        return is_constant
    # The convention for free scales makes a lone amount 1 as well.
    if name == "abundances" and (posterior.sums_to_one or values.size == 1):
        return is_constant & (is_constant.sum(axis=1, keepdims=True) == 1)
    # Of indicators or counts, some may well be certain while the others move.
    rest = tuple(range(1, values.ndim)) or None
    is_count = is_constant & (values == np.round(values)) & ~is_constant.all(rest, keepdims=True)
    return is_count & any(name in map(block.name, block.latents) for block in blocks.values())


def _by_name(
    posterior: Posterior,
    recorder: Recorder,
    figures: np.ndarray,
    traced: np.ndarray,
    traces: dict[str, np.ndarray],
) -> Diagnostics:
    parts = recorder.trace.unpack(traced)
    found = {k: parts[k].swapaxes(1, 2) if k in recorder.swapped else parts[k] for k in traces}
    for name, whole in recorder.unpack(figures).items():
        if name not in traces:
            found[name] = whole
        elif name == "sources" or found[name].size < whole.size:
            found[ALL + name] = whole
    inner = _inner_variables(posterior, recorder)
    rhat, ess, tail_ess = ({k: np.array(x[at]) for k, x in found.items()} for at in range(3))
    of_noise = psrf(traces["noise_variance"]) if "noise_variance" in traces else np.full(1, np.nan)
    return Diagnostics(rhat, ess, of_noise, traces, tail_ess, inner)
