"""Mixes the sources into one another, and the abundances the opposite way, so that the fit stays.

How far that can go hangs on the heights that are near zero, and they hang on it in turn. So a
compiled loop alternates many times between the two, with the shapes held.
"""

import math
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf
from gibbsframe_lines import likelihood
from gibbsframe_lines.coordinates import BACKGROUND, background_of
from gibbsframe_lines.heights import draw_height, lower_gradient

_ROUNDS, _ACCEPTANCE = 40, 0.4


@attrs.frozen
class RidgeSampler(gf.ConditionalSampler):
    """`shape` is that of the heights' prior. It rests if any abundance or source is known.

    The loop is reversible under a flat prior on the abundances, and leaves out any addition to
    the sources but the background. A last Metropolis test against the model makes up for both.
    """

    shape: float
    blocks: Any = attrs.field(repr=False)
    reads = ("source_likelihood", "log_likelihood", "line_profiles", "line_height_rate")

    @property
    def writes(self) -> tuple[str, ...]:
        return ("abundances", "line_height", *([BACKGROUND] if BACKGROUND in self.blocks else []))

    def update(self, state: gf.State, rng: np.random.Generator) -> dict[str, float] | None:
        tuning, (size, count) = state.tuning, state["line_height"].shape
        if size == 1 or "known_sources" in state or self.blocks["abundance"].free is not None:
            return None
        splines, spline_precision = background_of(state, self.blocks)
        curves = np.vstack([state["line_profiles"], splines])
        gram, overlaps = next(likelihood.curvatures(state, curves))
        if state.warming_up:
            tuning["precisions"] = np.outer(np.diag(gram), np.diag(overlaps)[:count])
        steps = tuning.get("steps", np.full((size, size), 0.01))

        weights = state[BACKGROUND] if len(splines) else np.empty((size, 0))
        amounts = np.hstack([state["line_height"], weights])
        abundances = np.array(state["abundances"].T, order="C")
        gradient = likelihood.pull(state, state["modelled_sources"]) @ curves.T
        fit = amounts, abundances, gradient, np.array(gram, order="C"), overlaps
        prior = self.shape, state["line_height_rate"].copy(), float(spline_precision)
        expected, tried, taken = _walk(rng, fit, prior, tuning["precisions"].copy(), steps.copy())

        trial = state.copy()
        trial["line_height"], trial["abundances"] = amounts[:, :count].copy(), abundances.T
        if len(splines):
            trial[BACKGROUND] = amounts[:, count:].copy()
        is_taken = rng.standard_exponential() > expected - self._fit(trial) + self._fit(state)
        if is_taken:
            state.adopt(trial)
        if state.warming_up:
            surplus = (taken - _ACCEPTANCE * tried) / np.maximum(tried, 1.0)
            tuning["steps"] = np.clip(steps * np.exp(surplus), 1e-8, 0.3)
        return {"acceptance": is_taken}

    def _fit(self, state: gf.State) -> float:
        return state["log_likelihood"] + self.blocks["abundance"].log_prior(state)


@gf.kernel
def _walk(
    rng: np.random.Generator, fit: Any, prior: Any, precisions: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Changes `fit` in place. Gives the rise of the log likelihood, and counts of the shears."""
    size = len(steps)
    rise, tried, taken = 0.0, np.zeros((size, size)), np.zeros((size, size))
    # Every choice is at random, since a fixed order would not be reversible.
    for _ in range(_ROUNDS):
        if rng.random() < 0.4:
            rise += _scan(rng, fit, prior, precisions.shape[1], rng.random() < 0.5)
            continue
        for _ in range(2 * size * (size - 1)):
            m = int(rng.random() * size)
            k = (m + 1 + int(rng.random() * (size - 1))) % size
            factor = math.exp(steps[m, k] * rng.standard_normal())
            is_taken, change = _shear(rng, fit, prior, precisions[m], m, k, factor)
            rise += change
            tried[m, k] += 1.0
            taken[m, k] += is_taken
    return rise, tried, taken


@gf.kernel
def _scan(rng: np.random.Generator, fit: Any, prior: Any, count: int, is_backward: bool) -> float:
    """Each height and background weight given the rest."""
    (amounts, _, gradient, gram, overlaps), (shape, rates, spline_precision) = fit, prior
    rise = 0.0
    for turn in range(amounts.size):
        place = amounts.size - 1 - turn if is_backward else turn
        j, m = place // len(amounts), place % len(amounts)
        old, precision = amounts[m, j], gram[m, m] * overlaps[j, j]
        slope = gradient[m, j] + precision * old
        if j < count:
            amounts[m, j] = draw_height(rng, old, shape, slope - rates[m], precision, 1)
        else:
            total = precision + spline_precision
            amounts[m, j] = rng.normal(slope / total, 1.0 / math.sqrt(total))
        change = amounts[m, j] - old
        if change != 0.0:
            rise += change * (gradient[m, j] - 0.5 * precision * change)
            lower_gradient(gradient, gram[m], overlaps[j], change)
    return rise


@gf.kernel
def _shear(
    rng: np.random.Generator,
    fit: Any,
    prior: Any,
    precisions: np.ndarray,
    m: int,
    k: int,
    factor: float,
) -> tuple[bool, float]:
    """Source m becomes factor m + (1 - factor) k, but for its heights in the spike at zero.

    Those are told by a random rate for each height, as `HamiltonianSampler` explains.
    """
    (amounts, abundances, gradient, gram, overlaps), (shape, rates, spline_precision) = fit, prior
    handed = 1.0 - 1.0 / factor  # the share of m's abundance that goes to k
    for n in range(abundances.shape[1]):
        if abundances[k, n] + handed * abundances[m, n] <= 0.0:
            return False, 0.0
    # Holding a height changes the fit as adding `lag` to it would have, before the shear.
    new, lag = amounts[m].copy(), np.zeros(len(overlaps))
    gain = -abundances.shape[1] * math.log(factor)
    for j in range(len(overlaps)):
        old, apart = amounts[m, j], amounts[m, j] - amounts[k, j]
        is_height = j < precisions.size
        spike_rate = rng.standard_gamma(1.0 - shape) / old if is_height else 0.0
        if is_height and spike_rate > math.sqrt(precisions[j]):
            lag[j] = -handed * apart
            continue
        new[j] += (factor - 1.0) * apart
        if is_height and new[j] <= 0.0:
            return False, 0.0
        rate = spike_rate + rates[m] if is_height else 0.5 * spline_precision * (new[j] + old)
        gain += math.log(factor) - rate * (new[j] - old)
    spread = overlaps @ lag
    rise = gradient[m] @ lag - 0.5 * gram[m, m] * (lag @ spread)
    if not rng.standard_exponential() > -gain - rise:
        return False, 0.0
    for j in range(new.size):
        amounts[m, j] = new[j]
    lower_gradient(gradient, gram[m], spread, 1.0)
    _hand_over(abundances, m, k, factor)
    _hand_over(gradient, m, k, factor)
    _hand_over(gram, m, k, factor)
    _hand_over(gram.T, m, k, factor)
    return True, rise


@gf.kernel
def _hand_over(rows: np.ndarray, m: int, k: int, factor: float) -> None:
    for j in range(rows.shape[1]):
        rows[k, j] += (1.0 - 1.0 / factor) * rows[m, j]
        rows[m, j] /= factor
