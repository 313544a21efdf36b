"""Makes the chains agree on which source is which, and finds chains that disagree on more."""

import numpy as np

from gibbsframe.running.diagnostics import ALL
from gibbsframe.running.plan import Plan
from gibbsframe.running.recording import Packing
from gibbsframe.running.rhat import LEAST_DRAWS
from gibbsframe.running.spectral.recording import SpectralRecorder
from gibbsframe.running.spectral.rivalry import unit_rows

# Two chains are on different solutions if a mean differs by this many of their own sds ...
_DISTINCT_SDS = 6.0
# ... and by this share of the quantity's size, so that it matters.
_DISTINCT_SHARE = 0.02


def chain_orders(recorder: SpectralRecorder, plan: Plan) -> np.ndarray:
    """For each chain, the order of its components that matches the other chains.

    Only components that the model cannot tell apart change places. They are listed by when their
    abundance peaks within an experiment: the order in which they appear or elute.
    """
    from scipy.optimize import linear_sum_assignment

    means = [recorder.draw.unpack(chain.moments[0]) for chain in plan.chains]  # type: ignore[index]
    kinds = recorder.kinds
    abundances = means[0]["abundances"]
    centres = abundances @ recorder.turns / (abundances.sum(axis=1) + 1e-300)
    first = np.arange(kinds.size)
    for kind in set(kinds.tolist()):
        members = np.flatnonzero(kinds == kind)
        first[members] = members[np.argsort(centres[members], kind="stable")]
    barred = np.where(kinds[:, None] == kinds, 0.0, 1e6)
    orders = []
    for own in means:
        similarity = sum(
            unit_rows(means[0][name][first]) @ unit_rows(own[name]).T
            for name in ("sources", "abundances")
        )
        orders.append(linear_sum_assignment(barred - similarity)[1])
    return np.array(orders)


def reorder(rows: np.ndarray, packing: Packing, names: tuple[str, ...], order: np.ndarray) -> None:
    """Put the components of one chain's packed rows in the given order, in place."""
    if (order != np.arange(order.size)).any():
        for name, values in packing.unpack(rows).items():
            if name in names:
                for first in range(0, len(values), 64):
                    own = values[first : first + 64]
                    own[...] = packing.reordered(name, own, order)


def aligned_traces(
    recorder: SpectralRecorder, plan: Plan, orders: np.ndarray
) -> dict[str, np.ndarray]:
    """The traces as (chain, draw, ...), with abundances as (mixture, source)."""
    assert plan.traces
    shapes = recorder.trace.shapes
    packing = Packing({name: own for name, own in shapes.items() if not name.startswith(ALL)})
    rows = plan.traces.kept[..., : packing.width].copy()
    for own, order in zip(rows, orders, strict=True):
        reorder(own, packing, recorder.by_component, order)
    traces = packing.unpack(rows)
    return {k: x.swapaxes(2, 3) if k in recorder.swapped else x for k, x in traces.items()}


def group_chains(traces: dict[str, np.ndarray]) -> list[list[int]]:
    """Chains by the solution that they settled on."""
    groups: list[list[int]] = []
    for chain in range(len(traces["sources"])):
        home = next((g for g in groups if not any(_differ(traces, chain, c) for c in g)), None)
        if home is None:
            groups.append([chain])
        else:
            home.append(chain)
    return groups


def _differ(traces: dict[str, np.ndarray], one: int, other: int) -> bool:
    for name in ("abundances", "sources"):
        pair = traces[name][[one, other]]
        gap = np.abs(pair[0].mean(axis=0) - pair[1].mean(axis=0))
        spread = np.sqrt(pair.var(axis=1).mean(axis=0))
        least = np.maximum(_DISTINCT_SDS * spread, _DISTINCT_SHARE * np.abs(pair).max())
        if pair.shape[1] >= LEAST_DRAWS and (gap > least).any():
            return True
    return False
