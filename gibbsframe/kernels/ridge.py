"""Moves along the ridge of the posterior, and their effect on its density, without the data.

A direction is an (M, M + B) matrix. Entry (m, k) shears source m against source k, with the
opposite shear of the abundances; entry (m, M + b) moves background spline b of source m against
its peaks. The likelihood is that of a low-rank surrogate for the data, Uᵀ V, which needs only
the small matrices in `Walker.sums`.
"""

import math
from typing import NamedTuple

import numpy as np

from gibbsframe.kernels.compilation import kernel, scalar_kernel, vector_kernel
from gibbsframe.kernels.splines import Basis, evaluate_into
from gibbsframe.kernels.sums import add_scaled, dot, gram, sum_of_logs
from gibbsframe.kernels.warp import (
    compensate,
    replace_entries,
    rescale_pairs,
    warp_entries,
    warp_pairs,
)

# Columns of `Walker.sums` and rows of `Walker.touched`.
_SOURCES, _ABUNDANCES = 0, 1


class Factor(NamedTuple):
    """What stays fixed on one side of the product, sources or abundances."""

    weights: np.ndarray  # precision of each band or mixture
    reference: np.ndarray  # this side of the surrogate, (rank, bands or mixtures)
    natural: np.ndarray  # (a, b, c) of each row's prior; (1, 0, 0) leaves the prior out
    width: np.ndarray  # (M, M): the warp's width in the move of m against k ...
    spread: np.ndarray  # ... times this, for each coefficient (M, K) or each mixture (1, N)
    overlap: np.ndarray  # (M, M): how much source k compensates for what source m holds back


class Structure(NamedTuple):
    """How the sources are built, and what is known; an empty array stands for an absent piece."""

    basis: Basis  # of smooth sources
    background: np.ndarray  # (B, bands): each spline's curve
    background_drive: np.ndarray  # (B, K): the same splines, as seen by the coefficients
    background_spans: np.ndarray  # (B, 4): where each of those two rows begins and ends
    background_precision: float  # of the normal prior of their weights
    additions: np.ndarray  # (M, bands): what other parts add to the sources, which stays as it is
    known: np.ndarray  # (M, bands), NaN where unknown
    known_precision: float
    free: np.ndarray  # (M, N): abundances that may move
    cells: (
        np.ndarray
    )  # (N, 3, bands): in place of the surrogate, a centre, slope and curvature each


class Walker(NamedTuple):
    """What moves. Index 0 of each array is the trial and index 1 the accepted state."""

    coefficients: np.ndarray  # (2, M, K), the non-negative part of the sources
    background: np.ndarray  # (2, M, bands + B): curves, then weights
    sources: np.ndarray  # (2, M, bands), or empty if they equal the coefficients
    abundances: np.ndarray  # (2, M, N)
    sums: np.ndarray  # (2, side, M, M + rank + 1): Gram matrix, projections, `_tie` or `_of_cells`
    touched: np.ndarray  # (side, M)
    scratch: np.ndarray


@kernel
def new_walker(
    coefficients: np.ndarray,
    background: np.ndarray,
    abundances: np.ndarray,
    left: Factor,
    right: Factor,
    structure: Structure,
) -> Walker:
    """A walker at the given state; `left` is the abundances' side and `right` the sources'."""
    size, bands, rank = abundances.shape[0], right.weights.size, right.reference.shape[0]
    rendered = (
        structure.basis.size + background.size + structure.additions.size + structure.known.size > 0
    )
    longest = max(coefficients.shape[1], bands, abundances.shape[1])
    walker = Walker(
        _twice(coefficients),
        _twice(background),
        np.zeros((2, size, bands if rendered else 0)),
        _twice(abundances),
        np.zeros((2, 2, size, size + rank + 1)),
        np.ones((2, size), np.bool_),
        np.empty((4, longest)),
    )
    if rendered:
        for m in range(size):
            _render(walker, structure, m, walker.scratch[0, :bands])
    sources = walker.sources[0] if rendered else walker.coefficients[0]
    _measure(sources, right, walker.sums[0, _SOURCES], walker.scratch[0])
    _measure(walker.abundances[0], left, walker.sums[0, _ABUNDANCES], walker.scratch[0])
    settle(walker, True)
    return walker


@scalar_kernel
def move(
    walker: Walker,
    left: Factor,
    right: Factor,
    structure: Structure,
    direction: np.ndarray,
    length: float,
) -> float:
    """Move the trial state, and return the change in its log density, Jacobian included."""
    size, sums = direction.shape[0], walker.sums[0]
    gain = -log_likelihood(sums) - _tie(sums)
    for turn in range(size * size):
        # Going backwards takes the parts in reverse order, and so undoes going forwards.
        m, k = divmod(turn if length > 0.0 else size * size - 1 - turn, size)
        if m == k:
            gain += _exchange(walker, right, structure, m, direction[m, size:], length)
        elif direction[m, k] != 0.0:
            factor = math.exp(min(max(length * direction[m, k], -5.0), 5.0))
            gain += _shear_sources(walker, right, structure, m, k, factor)
            gain += _shear_abundances(walker, left, structure, m, k, factor)
    changes = walker.scratch[0, : right.weights.size]
    weighted = walker.scratch[1, : right.weights.size]
    for m in range(size if walker.sources.size else 0):
        if walker.touched[_SOURCES, m]:
            _render(walker, structure, m, changes)
            _track(walker.sources[0], changes, right, sums[_SOURCES], m, -1, weighted)
    if structure.cells.size:
        sources = walker.sources[0] if walker.sources.size else walker.coefficients[0]
        sums[_ABUNDANCES, 0, -1] = _of_cells(
            walker.abundances[0], sources, structure.cells, changes
        )
    gain += log_likelihood(sums) + _tie(sums)
    return gain if gain < math.inf else -math.inf


@vector_kernel
def _of_cells(
    abundances: np.ndarray, sources: np.ndarray, cells: np.ndarray, scratch: np.ndarray
) -> float:
    """The log likelihood over that at the centres, if it is quadratic in each cell."""
    total = 0.0
    for i in range(cells.shape[0]):
        centres, slopes, curvatures, first = cells[i, 0], cells[i, 1], cells[i, 2], sources[0]
        for j in range(scratch.size):
            scratch[j] = abundances[0, i] * first[j] - centres[j]
        for m in range(1, sources.shape[0]):
            add_scaled(scratch, abundances[m, i], sources[m])
        for j in range(scratch.size):
            total += scratch[j] * (slopes[j] - 0.5 * curvatures[j] * scratch[j])
    return total


@scalar_kernel
def _tie(sums: np.ndarray) -> float:
    """The log density of the ties of sources to known values, and of backgrounds to zero."""
    total = 0.0
    for m in range(sums.shape[1]):
        total += sums[_SOURCES, m, -1]
    return total


@scalar_kernel
def settle(walker: Walker, keep: bool) -> None:
    """Make the trial and the accepted state equal again, keeping or dropping the trial."""
    old, new = (0, 1) if keep else (1, 0)
    for m in range(walker.touched.shape[1]):
        if walker.touched[_SOURCES, m]:
            _copy(walker.coefficients[old, m], walker.coefficients[new, m])
            _copy(walker.background[old, m], walker.background[new, m])
            _copy(walker.sources[old, m], walker.sources[new, m])
        if walker.touched[_ABUNDANCES, m]:
            _copy(walker.abundances[old, m], walker.abundances[new, m])
        for side in range(2):
            walker.touched[side, m] = False
            _copy(walker.sums[old, side, m], walker.sums[new, side, m])


@scalar_kernel
def log_likelihood(sums: np.ndarray) -> float:
    size, total = sums.shape[1], sums[_ABUNDANCES, 0, -1]
    for m in range(size):
        for k in range(sums.shape[2] - 1):
            total += (-0.5 if k < size else 1.0) * sums[_SOURCES, m, k] * sums[_ABUNDANCES, m, k]
    return total


@scalar_kernel
def _shear_sources(
    walker: Walker, side: Factor, structure: Structure, m: int, k: int, factor: float
) -> float:
    own, other = walker.background[0, m], walker.background[0, k]
    for j in range(own.size):
        own[j] = factor * own[j] + (1.0 - factor) * other[j]
    amount = (1.0 - factor) / math.sqrt(factor)
    gain = structure.background.shape[0] * math.log(factor)
    x, half = walker.coefficients[0], 0.5 * amount * side.overlap[m, k]
    if half == 0.0:
        return gain + _move_source(walker, side, m, factor, x[k], amount)
    # Where the warp holds source m back, source k compensates for it: half before and half after.
    size, scratch = x.shape[1], walker.scratch
    changes, ratios, halfway = scratch[0, :size], scratch[1, :size], scratch[3, :size]
    compensate(x[m], half, side.width[m, m], side.spread[m], x[k], halfway)
    gain += _move_source(walker, side, m, factor, halfway, amount)
    compensate(x[m], half, side.width[m, m], side.spread[m], halfway, changes)
    replace_entries(x[k], changes, ratios)
    gain += sum_of_logs(ratios) + _prior_change(side.natural[k], x[k], changes, 1.0, ratios)
    _follow_source(walker, side, k)
    return gain


@scalar_kernel
def _exchange(
    walker: Walker, side: Factor, structure: Structure, m: int, amounts: np.ndarray, length: float
) -> float:
    drive = walker.scratch[3, : walker.coefficients.shape[2]]
    moved = False
    for spline in range(amounts.size):
        if amounts[spline] != 0.0:
            if not moved:
                drive[:] = 0.0
            moved = True
            own, change = walker.background[0, m], length * amounts[spline]
            own[side.weights.size + spline] += change
            first = structure.background_spans[spline, 0]
            last = structure.background_spans[spline, 1]
            add_scaled(own[first:last], change, structure.background[spline, first:last])
            first = structure.background_spans[spline, 2]
            last = structure.background_spans[spline, 3]
            add_scaled(
                drive[first:last], amounts[spline], structure.background_drive[spline, first:last]
            )
    return _move_source(walker, side, m, 1.0, drive, -length) if moved else 0.0


@scalar_kernel
def _move_source(
    walker: Walker,
    side: Factor,
    m: int,
    factor: float,
    drive: np.ndarray,
    amount: float,
) -> float:
    """Warp the coefficients of source m; returns the log Jacobian plus the change in prior."""
    x, scratch = walker.coefficients[0, m], walker.scratch
    changes, ratios, slopes = scratch[0, : x.size], scratch[1, : x.size], scratch[2, : x.size]
    warp_entries(
        x, factor, drive, amount, side.width[m, m], side.spread[m], changes, ratios, slopes
    )
    gain = sum_of_logs(slopes) + _prior_change(side.natural[m], x, changes, 1.0, ratios)
    _follow_source(walker, side, m)
    return gain


@scalar_kernel
def _follow_source(walker: Walker, side: Factor, m: int) -> None:
    """Note a change of coefficients, which is in the first scratch row.

    Sources that must be rendered wait for the end of the move, which may change them again.
    """
    walker.touched[_SOURCES, m] = True
    if not walker.sources.size:
        changes, weighted = walker.scratch[0, : side.weights.size], walker.scratch[1]
        _track(
            walker.coefficients[0],
            changes,
            side,
            walker.sums[0, _SOURCES],
            m,
            -1,
            weighted[: changes.size],
        )


@scalar_kernel
def _shear_abundances(
    walker: Walker, side: Factor, structure: Structure, m: int, k: int, factor: float
) -> float:
    x, scratch = walker.abundances[0], walker.scratch
    count = x.shape[1]
    changes, ratios = scratch[0, :count], scratch[1, :count]
    shares, slopes = scratch[2, :count], scratch[3, :count]
    warp_pairs(x[m], x[k], factor, side.width[m, k], side.spread[0], ratios, shares, slopes)
    for i in range(structure.free.shape[1]):
        if not (structure.free[m, i] and structure.free[k, i]):
            ratios[i] = shares[i] = slopes[i] = 1.0
    rescale_pairs(x[m], x[k], ratios, shares, changes)
    gain = sum_of_logs(slopes) + _prior_change(side.natural[k], x[k], changes, 1.0, ratios)
    gain += _prior_change(side.natural[m], x[m], changes, -1.0, shares)
    _track(x, changes, side, walker.sums[0, _ABUNDANCES], k, m, ratios)
    walker.touched[_ABUNDANCES, m] = walker.touched[_ABUNDANCES, k] = True
    return gain


@vector_kernel
def _prior_change(
    natural: np.ndarray, x: np.ndarray, changes: np.ndarray, sign: float, ratios: np.ndarray
) -> float:
    """For entries that have become `x` by adding sign × changes, or multiplying by ratios."""
    gain = 0.0 if natural[0] == 1.0 else (natural[0] - 1.0) * sum_of_logs(ratios)
    if natural[1] != 0.0 or natural[2] != 0.0:
        rate, curvature = natural[1], natural[2]
        for j in range(x.size):
            change = sign * changes[j]
            gain -= change * (rate + curvature * (x[j] - 0.5 * change))
    return gain


@scalar_kernel
def _render(walker: Walker, structure: Structure, m: int, changes: np.ndarray) -> None:
    """Rebuild source m from its parts, and note how it changed."""
    source, curve = walker.sources[0, m], changes
    if structure.basis.size:
        evaluate_into(structure.basis, walker.coefficients[0, m], curve)
    else:
        _copy(walker.coefficients[0, m], curve)
    if walker.background.size:
        add_scaled(curve, 1.0, walker.background[0, m])
    if structure.additions.size:
        add_scaled(curve, 1.0, structure.additions[m])
    misfit = 0.0
    for j in range(structure.known.shape[1]):
        if not math.isnan(structure.known[m, j]):
            misfit += (curve[j] - structure.known[m, j]) ** 2
            curve[j] = structure.known[m, j]
    weights = walker.background[0, m, source.size :]
    misfit = structure.known_precision * misfit + structure.background_precision * dot(
        weights, weights
    )
    walker.sums[0, _SOURCES, m, -1] = -0.5 * misfit
    for j in range(source.size):
        source[j], changes[j] = curve[j], curve[j] - source[j]


@vector_kernel
def _track(
    x: np.ndarray,
    changes: np.ndarray,
    side: Factor,
    sums: np.ndarray,
    plus: int,
    minus: int,
    weighted: np.ndarray,
) -> None:
    """Update `sums` for changes already added to row `plus` and taken from row `minus`, if any."""
    size, weights = x.shape[0], side.weights
    square = 0.0
    for j in range(changes.size):
        weighted[j] = weights[j] * changes[j]
        square += weighted[j] * changes[j]
    for k in range(size + side.reference.shape[0]):
        if k < size:
            overlap = dot(weighted, x[k]) - 0.5 * square * (int(k == plus) - int(k == minus))
        else:
            overlap = dot(weighted, side.reference[k - size])
        for row, sign in ((plus, 1.0), (minus, -1.0)):
            if row >= 0:
                sums[row, k] += sign * overlap
                if k < size:
                    sums[k, row] += sign * overlap


@kernel
def _measure(x: np.ndarray, side: Factor, sums: np.ndarray, scratch: np.ndarray) -> None:
    size, weighted = x.shape[0], scratch[: x.shape[1]]
    overlaps = gram(x, side.weights)
    for m in range(size):
        _copy(overlaps[m], sums[m])
        for j in range(weighted.size):
            weighted[j] = side.weights[j] * x[m, j]
        for k in range(side.reference.shape[0]):
            sums[m, size + k] = dot(weighted, side.reference[k])


@kernel
def _twice(x: np.ndarray) -> np.ndarray:
    """Room for both states, with the trial filled in."""
    both = np.empty((2, x.shape[0], x.shape[1]))
    for m in range(x.shape[0]):
        _copy(x[m], both[0, m])
    return both


@scalar_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(source.size):
        target[j] = source[j]
