"""Updates the heights one at a time. This is the step that lets a line into or out of a source."""

import math
from typing import Any

import attrs
import numpy as np

import gibbsframe as gf
from gibbsframe_lines import likelihood
from gibbsframe_lines.priors import RATE_OF_RATE

_ZERO = 1e-300
_TRIES = 4


@attrs.frozen
class HeightSampler(gf.ConditionalSampler):
    """Each height given the rest, and then the rates of their Gamma prior, which has `shape`."""

    shape: float
    blocks: Any = attrs.field(repr=False)
    reads = ("source_likelihood", "modelled_sources", "line_profiles")
    writes = ("line_height", "line_height_rate")

    def update(self, state: gf.State, rng: np.random.Generator) -> None:
        lines, heights = state["line_profiles"], np.array(state["line_height"], order="C")
        gradient = likelihood.pull(state, state["modelled_sources"]) @ lines.T
        gradient -= state["line_height_rate"][:, None]
        pairs = zip(*likelihood.curvatures(state, lines), strict=True)
        among_sources, among_lines = (np.array(own) for own in pairs)
        _sweep(rng, heights, gradient, among_sources, among_lines, self.shape)
        state["line_height"] = heights
        shape = 1.0 + self.shape * len(lines)
        state["line_height_rate"] = rng.gamma(shape, 1.0 / (RATE_OF_RATE + heights.sum(axis=1)))

    def log_density(self, state: gf.State) -> float:
        return state["log_likelihood"] + self.blocks["line_height"].log_prior(state)


@gf.kernel
def _sweep(
    rng: np.random.Generator,
    heights: np.ndarray,
    gradient: np.ndarray,
    among_sources: np.ndarray,
    among_lines: np.ndarray,
    shape: float,
) -> None:
    """Changes the heights in place, and keeps the gradient up with them."""
    size, count = heights.shape
    for k in range(count):
        for m in range(size):
            precision = 0.0
            for term in range(len(among_lines)):
                precision += among_sources[term, m, m] * among_lines[term, k, k]
            old = heights[m, k]
            slope = gradient[m, k] + precision * old
            heights[m, k] = draw_height(rng, old, shape, slope, precision, _TRIES)
            for term in range(len(among_lines)):
                change = heights[m, k] - old
                lower_gradient(gradient, among_sources[term, m], among_lines[term, k], change)


@gf.kernel
def lower_gradient(
    gradient: np.ndarray, by_source: np.ndarray, by_curve: np.ndarray, change: float
) -> None:
    for m in range(by_source.size):
        factor = change * by_source[m]
        for j in range(by_curve.size):
            gradient[m, j] -= factor * by_curve[j]


@gf.kernel
def draw_height(
    rng: np.random.Generator, x: float, shape: float, slope: float, precision: float, tries: int
) -> float:
    """Metropolis steps on x^(shape - 1) exp(slope x - precision x² / 2).

    That has a spike at zero and may have a bump, so half of the proposals go to each.
    """
    precision = max(precision, 1e-100)
    rate, sd = math.sqrt(precision) + max(-slope, 0.0), 1.0 / math.sqrt(precision)
    mean = max(slope, 0.0) / precision
    log_weight = 0.0
    for attempt in range(tries + 1):
        new = x
        if attempt:  # the first pass only weighs the present value
            is_spike = rng.random() < 0.5
            new = max(rng.gamma(shape, 1.0 / rate), _ZERO) if is_spike else rng.normal(mean, sd)
        if new <= 0.0:
            continue
        power, bump = (shape - 1.0) * math.log(new), -0.5 * ((new - mean) / sd) ** 2
        proposal = np.logaddexp(
            power - rate * new + shape * math.log(rate) - math.lgamma(shape),
            bump - math.log(sd * math.sqrt(2.0 * math.pi)),
        )
        weight = power + bump + min(slope, 0.0) * new - proposal
        if not attempt or rng.standard_exponential() > log_weight - weight:
            x, log_weight = new, weight
    return x
