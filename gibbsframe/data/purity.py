"""Finds the purest mixtures and bands, and tells which known source each belongs to."""

import numpy as np

from gibbsframe.data.known import Known
from gibbsframe.data.subspace import Subspace


def corners(points: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
    """Indices of M columns of `points`, (M, n), that span a large volume.

    Successive projections pick them, along random directions if there is a generator (vertex
    component analysis). Without one, they are then exchanged while the volume grows.
    """
    rest = points.copy()
    chosen: list[int] = []
    for _ in range(len(points)):
        if rng is None:
            reach = np.einsum("mn,mn->n", rest, rest)
        else:
            reach = np.abs(rng.standard_normal(len(points)) @ rest)
        reach[chosen] = -1.0
        chosen.append(int(np.argmax(reach)))
        direction = rest[:, chosen[-1]] / max(np.linalg.norm(rest[:, chosen[-1]]), 1e-150)
        rest -= np.outer(direction, direction @ rest)
    for _ in range(3 * len(points) if rng is None else 0):
        growth = np.abs(np.linalg.pinv(points[:, chosen]) @ points)
        m, column = np.unravel_index(np.argmax(growth), growth.shape)
        if growth[m, column] < 1.0001:
            break
        chosen[m] = int(column)
    return np.array(chosen)


def on_plane(points: np.ndarray, damping: float) -> np.ndarray:
    """Columns divided by their intensity, plus `damping` times the largest to hold back noise."""
    intensity = np.abs(points[0])
    return points / (intensity + damping * intensity.max() + 1e-150)


def purest_rows(
    space: Subspace, sum_to_one: bool, rng: np.random.Generator | None = None
) -> np.ndarray:
    scores = space.scores / space.strengths[:, None]
    return corners(scores if sum_to_one else on_plane(scores, 0.02), rng)


def match_to_known(abundances: np.ndarray, sources: np.ndarray, known: Known) -> np.ndarray:
    """The order of a rough solution's components, (M, N) and (M, L), that fits known values."""
    from scipy.optimize import linear_sum_assignment

    cost = np.zeros((len(sources), len(sources)))
    given = None if known.abundances is None else known.abundances.T
    for table, rough in ((given, abundances), (known.sources, sources)):
        if table is not None:
            rough = rough / np.maximum(np.sqrt(np.mean(rough**2, axis=1, keepdims=True)), 1e-150)
            for m, row in enumerate(table):
                seen = ~np.isnan(row)
                if row[seen].any() and seen.sum() > 1:
                    # Only the shape counts, since a rough solution's scale is unsettled.
                    norms = np.linalg.norm(rough[:, seen], axis=1) * np.linalg.norm(row[seen])
                    cost[m] += 1.0 - rough[:, seen] @ row[seen] / np.maximum(norms, 1e-150)
                elif seen.any():
                    share = rough[:, seen] / np.maximum(rough.max(axis=1, keepdims=True), 1e-150)
                    cost[m] += np.mean((share - np.minimum(row[seen], 1.0)) ** 2, axis=1)
    return linear_sum_assignment(cost)[1]


def overlaps(peaks: np.ndarray) -> np.ndarray:
    """At (m, k), the height of source m over that of k, in the quarter of k's area with least."""
    peaks = np.maximum(peaks, 1e-12 * np.abs(peaks).max() + 1e-300)
    found = np.empty((len(peaks), len(peaks)))
    for m, k in np.ndindex(found.shape):
        order = np.argsort(ratios := peaks[m] / peaks[k])
        area = np.cumsum(peaks[k, order])
        found[m, k] = ratios[order[np.searchsorted(area, 0.25 * area[-1])]]
    return found
