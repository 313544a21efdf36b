"""The rules by which samplers adapt during warm-up."""

from typing import Any

import numpy as np

from gibbsframe.core.state import State

# The share of a warm-up over which inflated noise falls back to the real level.
COOLING = 0.5
# After this share, steps change gently, so that they end near their best and not at a fluke.
_SETTLING = 0.85
# True in the tuning of a sampler that `has_costly_moves` while the run wants them.
IS_SLOW = "is_slow"


def is_cooling(state: State) -> bool:
    """Whether the noise is being held above its real level."""
    return state.warmup_progress < COOLING and bool(state["annealing"])


def usual_value(state: State, name: str, value: np.ndarray, default: np.ndarray) -> np.ndarray:
    """A running mean over the warm-up. It follows closely at first, while the chain still moves."""
    if state.warming_up:
        share, usual = 0.5 * 0.05**state.warmup_progress, state.tuning.get(name, value)
        state.tuning[name] = usual + share * (value - usual)
    return state.tuning.get(name, default)


def adapted_steps(
    state: State, steps: Any, surplus: Any, paces: tuple[float, float], longest: float
) -> Any:
    """Steps scaled by how far their acceptance passed its target; `paces` are (early, late)."""
    early, late = paces
    pace = early if state.warmup_progress < _SETTLING else late
    return np.clip(steps * np.exp(pace * surplus), 1e-12, longest)


def adapted_widths(widths: Any, moved: Any) -> Any:
    """Slice windows of about four times the distance that a draw goes."""
    return np.maximum(0.8 * widths + 0.2 * 4.0 * moved, 1e-6)
