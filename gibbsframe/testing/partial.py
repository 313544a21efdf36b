"""Runs some steps of a schedule on their own, which a whole run would refuse."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gibbsframe.core.engine import StepRunner, check_step
from gibbsframe.core.schedule import Step
from gibbsframe.core.state import State


def run_steps(
    steps: Iterable[Step],
    state: State,
    rng: np.random.Generator,
    tuning: dict[str, dict[str, Any]],
    warmup_progress: float = 1.0,
) -> None:
    """Update `state` and the steps' `tuning` in place."""
    steps = list(steps)
    for step in steps:
        check_step(step, state)
    StepRunner("the test", tuning).run(steps, state, rng, warmup_progress)
