"""Gaussians that stand in for the likelihood of each column of a block, whatever its true form.

None depends on the present values of those columns, or a move under it would not be reversible.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.kernels import columns
from gibbsframe.kernels.compilation import readonly
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.likelihood import KNOWN_PRECISION
from gibbsframe.samplers.target import Target
from gibbsframe.samplers.tuning import usual_value

Quadratic = tuple[np.ndarray, np.ndarray]

# Of a finite difference, as a share of each row's typical value.
_NUDGE = 1e-5
# A cell that answers to a nudge by less than this share of the most does so only by rounding.
_ROUNDING = 1e-7


class StandIn(NamedTuple):
    """For some `columns`, x·projection - x·gram·x / 2. `owners` is as in a `Group`, for each cell.

    It is None where the columns are the mixtures or the bands themselves.
    """

    columns: Any
    grams: np.ndarray
    projections: np.ndarray
    owners: np.ndarray | None = None


def usual_quadratic(state: State) -> Quadratic:
    """That of each cell, about what the model has expected there in warm-up, or else the data."""
    if (cells := state["cells"]).is_gaussian:
        return cells.quadratic(None)
    return cells.quadratic(usual_value(state, "expected", state["expected"], state["dense_data"]))


def of_abundances(state: State, quadratic: Quadratic) -> StandIn:
    """For a signal that no part transforms."""
    pulls, weights = _less_term(state, quadratic)
    grams, projections = _products(state["sources"], pulls.T, weights.T)
    if "intensity" in state:
        factor = state["intensity"][:, None]
        grams, projections = grams * factor[..., None] ** 2, projections * factor
    return StandIn(slice(None), grams, projections)


def of_factor(state: State, quadratic: Quadratic, others: Iterable[str]) -> StandIn:
    """The same, for one of the factors of each mixture."""
    (pulls, weights), rest = _less_term(state, quadratic), state["abundances"] @ state["sources"]
    for name in others:
        rest *= state[name][..., None]
    grams = np.einsum("ij,ij,ij->i", weights, rest, rest)
    return StandIn(slice(None), grams[:, None, None], np.einsum("ij,ij->i", pulls, rest)[:, None])


def of_sources(state: State, quadratic: Quadratic) -> StandIn:
    """The same, for sources that have a coefficient in each band."""
    grams, projections = _products(state["loadings"], *_less_term(state, quadratic))
    rest = state["additions"].T if "additions" in state else np.zeros(projections.shape)
    if "known_sources" not in state:
        if "additions" in state:
            projections -= np.einsum("jmk,jk->jm", grams, rest)
        return StandIn(slice(None), grams, projections)
    is_open = np.isnan(known := state["known_sources"].T)
    projections -= np.einsum("jmk,jk->jm", grams, np.where(is_open, rest, known))
    grams *= is_open[:, None] & is_open[..., None]
    np.einsum("jmm->jm", grams)[...] += KNOWN_PRECISION * ~is_open
    projections = np.where(is_open, projections, KNOWN_PRECISION * (known - rest))
    return StandIn(slice(None), grams, projections)


def _less_term(state: State, quadratic: Quadratic) -> Quadratic:
    pulls, weights = quadratic
    return (pulls - weights * state["term"] if "term" in state else pulls), weights


def _products(other: np.ndarray, pulls: np.ndarray, weights: np.ndarray) -> tuple[Any, Any]:
    size = len(other)
    pairs = (other[:, None] * other).reshape(size * size, -1)
    return (weights.T @ pairs.T).reshape(-1, size, size), pulls.T @ other.T


def by_differences(
    block: Target, state: State, usual: np.ndarray, quadratic: Quadratic
) -> Iterator[StandIn]:
    """For any block, a group of columns at a time. The caller moves each before it takes the next.

    The model is taken to be linear about the `usual` values.
    """
    pulls, weights = quadratic
    if _has_ties(block, state):
        ties = KNOWN_PRECISION * ~np.isnan(known := state["known_sources"])
        pulls, weights = np.vstack([pulls, ties * np.nan_to_num(known)]), np.vstack([weights, ties])
    pulls, weights = pulls.ravel(), readonly(weights.ravel())
    nudges = _NUDGE * (np.sqrt(np.mean(usual**2, axis=1, keepdims=True)) + 1e-3)

    def outputs(x: np.ndarray) -> np.ndarray:
        trial = block.with_values(state, x)
        if _has_ties(block, state):
            return np.vstack([trial["expected"], trial["modelled_sources"]]).ravel()
        return trial["expected"].ravel()

    groups = _groups(block, usual, nudges, outputs, int(state.tuning.get("stride", 1)))
    if state.warming_up:
        state.tuning["stride"] = len(groups)
    for group, owners in groups:
        x = block.values(state).copy()
        x[:, group] = usual[:, group]
        base, effects = outputs(x), np.empty((len(x), owners.size))
        for m, nudge in enumerate(nudges[:, 0]):
            x[m, group] += nudge
            effects[m] = (outputs(x) - base) / nudge
            x[m, group] = usual[m, group]
        grams, projections = columns.sum_by_owner(
            effects, pulls - weights * base, weights, owners, group.size
        )
        projections += np.einsum("jmk,kj->jm", grams, usual[:, group])
        yield StandIn(group, grams, projections, owners)


def cell_terms(block: Target, state: State) -> np.ndarray:
    """The log likelihood of each cell, and below them of any ties to known sources."""
    if not _has_ties(block, state):
        return state["cell_terms"]
    misses = np.nan_to_num(state["modelled_sources"] - state["known_sources"])
    return np.vstack([state["cell_terms"], -0.5 * KNOWN_PRECISION * misses**2])


def _has_ties(block: Target, state: State) -> bool:
    return "known_sources" in state and not block.is_per_mixture


def _groups(
    block: Target, usual: Any, nudges: Any, outputs: Any, stride: int
) -> list[tuple[Any, np.ndarray]]:
    """Every k-th column, for a k at which no two share a cell, with the owner of each cell.

    A shift changes which cells those are, so they are found afresh. Each column is nudged by its
    own multiple of the same amount, which a cell that answers to that one alone gives away.
    """
    base, count = outputs(usual), usual.shape[1]
    if block.is_per_mixture and (block.likelihood or isinstance(block, BasisBlock)):
        return [(np.arange(count), np.arange(count).repeat(base.size // count))]

    def owners_of(group: np.ndarray) -> np.ndarray | None:
        # In an irregular order, so that no blend of neighbours passes for one of them.
        order = np.argsort(np.cos(np.arange(group.size) ** 2.0))
        shares = np.zeros((2, count))
        shares[0, group], shares[1, group[order]] = 1.0, 1.0 + np.arange(group.size) / group.size
        plain, coded = (outputs(usual + nudges * own) - base for own in shares)
        cells = np.flatnonzero(np.abs(plain) > _ROUNDING * _NUDGE * np.abs(base).max())
        places = (coded[cells] / plain[cells] - 1.0) * group.size
        whole = np.clip(np.rint(places), 0, group.size - 1).astype(int)
        is_plain = np.abs(plain[cells]) > 1e-3 * np.abs(plain).max()
        if group.size > 1 and np.any(np.abs(places - whole)[is_plain] > 0.1):
            return None
        # Where each band is by itself, one that a transform has flattened is still its own.
        is_by_band = block.variable in ("sources", "peaks") and group.size == count
        owners = np.arange(base.size) % count if is_by_band else np.full(base.size, group.size)
        owners[cells] = order[whole]
        return owners

    while True:
        found = []
        for group in (np.arange(first, count, stride) for first in range(min(stride, count))):
            if (owners := owners_of(group)) is None:
                break
            found.append((group, owners))
        else:
            return found
        stride *= 2
