"""Simulation-based calibration (Talts et al. 2018) of a whole model."""

from typing import Any

import numpy as np
from scipy import special

from gibbsframe.core.state import State
from gibbsframe.model.model import Model
from gibbsframe.testing.own_model import LogDensity, Simulate
from gibbsframe.testing.report import Report, passed
from gibbsframe.testing.subject import Bed, subject_of
from gibbsframe.testing.tiny_model import run_steps
from gibbsframe.testing.verdict import Claims, decide, weigh

_KEPT, _WARMUP = 9, 60


def check_calibration(
    component: Any,
    *,
    model: Model | None = None,
    missing: bool = False,
    simulate: Simulate | None = None,
    log_density: LogDensity | None = None,
    samples: int = 100,
    thinning: int = 15,
    false_alarm: float = 1e-4,
    seed: int = 0,
) -> Report:
    """The truth must rank uniformly among the draws of a chain that starts somewhere else.

    Unlike `check_invariance`, this also fails a schedule that is right but does not mix within
    `thinning` sweeps; `false_alarm` holds for one that does. With `simulate`, variables that no
    step writes stay at the truth.
    """
    bed = subject_of(component, model, None, missing, None, simulate, log_density).bed()
    rng, evenly = np.random.default_rng(seed), np.arange(_KEPT + 1) / _KEPT - 0.5

    def gather(count: int) -> Claims:
        rows = [_ranks(bed, rng, thinning) for _ in range(count)]
        claims: Claims = {}
        expected = np.abs(evenly).mean()
        for name in rows[0]:
            centred = np.array([row[name] for row in rows]) / _KEPT - 0.5
            of = f"the posterior of {name}"
            weigh(claims, centred, of, ("lies too high", "lies too low"))
            weigh(claims, np.abs(centred) - expected, of, ("is too wide", "is too narrow"))
        return claims

    errors = decide(gather, samples, false_alarm, "The posterior is not calibrated")
    # A draw that is off by d sds exceeds the truth with the chance Φ(d / √2).
    chance = 0.5 + errors * evenly.std() / np.sqrt(samples)
    shift = np.sqrt(2.0) * special.ndtri(min(chance, 1.0))
    what = f"the truth ranks uniformly in {samples} runs, enough to find a shift of {shift:.2g} sds"
    return passed("calibration", f"{what} in the largest entry of a variable", shift)


def _ranks(bed: Bed, rng: np.random.Generator, thinning: int) -> dict[str, int]:
    state, tuning = bed.draw(rng), {}  # type: ignore[var-annotated]
    truth, start = _summaries(bed, state), bed.draw(rng)
    for name in state.variables if bed.posterior else _written(bed):
        state[name] = start[name]
    for sweep in range(_WARMUP):
        run_steps(bed.schedule.sweep(rng), state, rng, tuning, sweep / _WARMUP)
    draws = []
    for _ in range(_KEPT):
        for _ in range(thinning):
            run_steps(bed.schedule.sweep(rng), state, rng, tuning)
        draws.append(_summaries(bed, state))
    ranks = {}
    for name, value in truth.items():
        values = np.array([draw[name] for draw in draws])
        ties = np.isclose(values, value, rtol=1e-12, atol=0.0)
        ranks[name] = int(np.sum(values[~ties] < value) + rng.integers(ties.sum() + 1))
    return ranks


def _written(bed: Bed) -> list[str]:
    return sorted({name for step in bed.schedule.steps for name in step.writes})


def _summaries(bed: Bed, state: State) -> dict[str, float]:
    """Quantities that do not depend on how the components are labelled."""
    found = {f"the largest of {name!r}": float(state[name].max()) for name in _written(bed)}
    if bed.posterior:
        found["the first fitted value"] = float(state["loadings"][:, 0] @ state["sources"][:, 0])
    return found | bed.features(state)
