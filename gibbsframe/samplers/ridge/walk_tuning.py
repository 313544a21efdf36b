"""What the walk of shears learns during warm-up. All of it lives in `state.tuning`."""

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import readonly
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.ridge.surrogate import fit_surrogate
from gibbsframe.samplers.tuning import adapted_steps

# Below this squared correlation of two sources' abundances, compensating is not worth its cost.
_ALIKE = 0.15
_WINDOWS = 5  # joint directions are learnt afresh in each but the last such part of a warm-up
_SLIGHT = 0.1
# A joint move costs several single ones, so it stays only if it goes this many single steps.
_WORTHWHILE = 2.0
_DAMPING = 1e-3
# The background's splines far outnumber the shears, which decide the answer and so come oftener.
_SHEARS_A_SCAN = 4


def observe(state: State, blocks: Blocks) -> None:
    """Follow the chain: refresh the surrogate and the widths, and learn joint directions."""
    tuning = state.tuning
    calls = tuning["calls"] = int(tuning.get("calls", -1)) + 1
    coefficients, share = blocks["source"].values(state), max(1.0 / (calls + 1), 0.04)
    tuning["typical"] = (1.0 - share) * tuning.get("typical", 0.0) + share * coefficients
    if calls % 4 == 0:
        if blocks.is_gaussian:
            fit_surrogate(state)
        _fit_widths(state, blocks)
    if calls == 0:
        _start_directions(state, blocks)
    window = int(state.warmup_progress * _WINDOWS)
    if window != tuning.get("window"):
        if calls and blocks.background:
            _decouple(state, blocks)
        if window == _WINDOWS - 1:
            _drop_short_directions(state)
        elif tuning.get("count", 0) >= 10:
            _learn_directions(state)
        size = len(tuning["axes"])
        tuning.update(window=window, count=0, total=np.zeros(size), outer=np.zeros((size, size)))
        tuning["origin"] = state["sources"]
        tuning["inverse"] = np.linalg.pinv(state["sources"])
        tuning["origin_weights"] = _background_weights(state, blocks)
    position = _position(state, blocks)
    tuning["count"] = tuning["count"] + 1
    tuning["total"] = tuning["total"] + position
    tuning["outer"] = tuning["outer"] + np.outer(position, position)


def scan(state: State) -> np.ndarray:
    """The numbers of the directions that one scan tries."""
    axes, (count, size, width) = state.tuning["axes"], state.tuning["directions"].shape
    if width == size:
        return np.arange(count)
    shears = np.flatnonzero(axes % width < size)
    return np.concatenate([np.arange(count), np.repeat(shears, _SHEARS_A_SCAN - 1)])


def adapt_steps(state: State, turns: np.ndarray, surplus: np.ndarray) -> None:
    """Scale steps by how far each turn's acceptance passed its target, gently at the end."""
    steps = state.tuning["steps"]
    tries = np.maximum(np.bincount(turns, minlength=steps.size), 1)
    surplus = np.bincount(turns, surplus, steps.size) / np.sqrt(tries)
    state.tuning["steps"] = readonly(adapted_steps(state, steps, surplus, (0.6, 0.1), 10.0))


def _fit_widths(state: State, blocks: Blocks) -> None:
    left, right = blocks["abundance"].gaussian(state), blocks["source"].gaussian(state)
    diagonal = np.diag(left.gram)
    curvatures = [diagonal[:, None] + diagonal - 2.0 * left.gram, np.abs(right.gram)]
    weights = blocks.sources.expansion.weights(right.weights)
    widths = 1.0 / np.sqrt(np.maximum(curvatures, 1e-12))
    spread = 1.0 / np.sqrt(np.maximum(weights, 1e-12))
    # An entry that sits near zero is best held still, and one that sits above it best let go.
    heights = state.tuning["typical"] / (np.diag(widths[1])[:, None] * spread)
    own = np.diag(right.gram) + 1e-100
    likeness = right.gram / own * right.gram / own[:, None]
    if blocks.background:  # which then compensates for what is held back
        likeness[:] = 0.0
    state.tuning.update(
        widths=readonly(widths),
        overlap=readonly(np.where(likeness > _ALIKE, right.gram / own, 0.0)),
        left_spread=readonly(1.0 / np.sqrt(np.maximum(left.weights, 1e-12))[None]),
        right_spread=readonly(spread * np.clip(0.7 / heights, 0.3, 1.3)),
    )


def _start_directions(state: State, blocks: Blocks) -> None:
    """One direction for each shear and each background spline, at plain Gibbs's step size."""
    size, extra = _background_weights(state, blocks).shape
    axes = np.flatnonzero(~np.eye(size, size + extra, dtype=bool))
    directions = np.eye(size * (size + extra))[axes].reshape(len(axes), size, size + extra)
    right = blocks["source"].gaussian(state)
    steps = np.empty((size, size + extra))
    steps[:] = 4.0 / np.sqrt(np.maximum(np.diag(right.gram) * right.weights.sum(), 1.0))[:, None]
    steps[:, size:] *= np.sqrt(extra)
    state.tuning.update(
        axes=axes, directions=readonly(directions), steps=readonly(steps.ravel()[axes])
    )


def _decouple(state: State, blocks: Blocks) -> None:
    """Let each move of a source carry along the change of its background that spares its zeros.

    Entries near zero are what resists a move, so the moves are made orthogonal over those.
    """
    tuning, expansion = state.tuning, blocks.sources.expansion
    typical, directions = tuning["typical"], tuning["directions"].copy()
    splines = expansion.coefficients(blocks.background.curves)
    weights = np.maximum(expansion.weights(blocks["source"].gaussian(state).weights), 1e-12)
    count = directions.shape[2] - 1
    for m, own in enumerate(typical):
        # Backwards, so that the shears come last and are freed of all the splines.
        drives = np.vstack([own - np.delete(typical, m, axis=0), -splines])[::-1]
        drives = drives / (own**2 * weights / tuning["widths"][1, m, m] ** 2 + 1.0) * weights**0.5
        sizes = np.linalg.norm(drives, axis=1) + 1e-100
        drives /= sizes[:, None]
        lower = np.linalg.cholesky(drives @ drives.T + _DAMPING * np.eye(count))
        moves = np.linalg.inv(lower) * np.outer(np.diag(lower) * sizes, 1.0 / sizes)
        columns = np.delete(np.arange(count + 1), m)
        directions[m * count : (m + 1) * count, m, columns] = moves[::-1, ::-1]
    tuning["directions"] = readonly(directions)


def _in_single_moves(state: State) -> np.ndarray:
    """The matrix that turns a position into lengths along the single moves."""
    axes, directions = state.tuning["axes"], state.tuning["directions"]
    return np.linalg.inv(directions[: axes.size].reshape(axes.size, -1)[:, axes])


def _learn_directions(state: State) -> None:
    """Add the directions in which the chain spread most, measured in single moves' steps."""
    tuning = state.tuning
    axes, count = tuning["axes"], tuning["count"]
    single, steps = tuning["directions"][: len(axes)], tuning["steps"][: len(axes)]
    if len(axes) < 2:
        return
    covariance = tuning["outer"] / count - np.outer(tuning["total"], tuning["total"]) / count**2
    in_steps = _in_single_moves(state) / steps
    _, vectors = np.linalg.eigh(in_steps.T @ covariance @ in_steps)
    vectors = vectors.T[::-1][: min(len(state["sources"]), len(axes) - 1)]
    # Each part of a direction costs a move, so the slight ones are left out.
    vectors = vectors * (np.abs(vectors) > _SLIGHT * np.abs(vectors).max(axis=1, keepdims=True))
    joint = np.tensordot(vectors * steps, single, 1)
    lengths = np.abs(joint).max(axis=(1, 2))
    tuning["directions"] = readonly(np.concatenate([single, joint / lengths[:, None, None]]))
    tuning["steps"] = readonly(np.concatenate([steps, 2.0 * lengths]))


def _drop_short_directions(state: State) -> None:
    tuning = state.tuning
    axes, directions, steps = tuning["axes"], tuning["directions"], tuning["steps"]
    if axes.size:
        moves = directions.reshape(steps.size, -1)[:, axes] @ _in_single_moves(state)
        moves *= steps[:, None] / steps[: axes.size]
        keep = (np.linalg.norm(moves, axis=1) > _WORTHWHILE) | (np.arange(steps.size) < axes.size)
        tuning.update(directions=readonly(directions[keep]), steps=readonly(steps[keep]))


def _position(state: State, blocks: Blocks) -> np.ndarray:
    """How far each single move would have to go to reach this state from the window's first."""
    tuning = state.tuning
    mixing = (state["sources"] - tuning["origin"]) @ tuning["inverse"]
    weights = _background_weights(state, blocks) - tuning["origin_weights"]
    exchanges = weights - mixing @ tuning["origin_weights"]
    return np.hstack([-mixing, exchanges]).ravel()[tuning["axes"]]


def _background_weights(state: State, blocks: Blocks) -> np.ndarray:
    if blocks.background:
        return blocks.background.values(state)
    return np.empty((len(state["sources"]), 0))
