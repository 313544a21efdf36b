"""Checks of a prior on whole matrices, for those whose entries have no densities of their own."""

from typing import Any

import numpy as np

from gibbsframe.core.prior import Prior, hyperparameters, provides
from gibbsframe.kernels.compilation import TINY
from gibbsframe.model import prior_draws
from gibbsframe.model.trials import coupling
from gibbsframe.samplers.block import select
from gibbsframe.testing.flux import Values, check_flux
from gibbsframe.testing.report import Report, passed, skipped

Shape = tuple[int, int]
_DIRECTIONS, _NUDGE, _SLOPE_TOLERANCE = 10, 1e-7, 1e-3


def sampled_hyperparameters(prior: Prior) -> dict[str, Prior]:
    return {name: own for name, own in hyperparameters(prior).items() if isinstance(own, Prior)}


def check_joint_draws(
    prior: Prior, shape: Shape, rng: np.random.Generator, false_alarm: float
) -> Report:
    """Values, latents and hyperparameters, drawn in turn, must follow their joint density.

    The hyperparameters do so only if `log_density` has every term that depends on them.
    """
    if not provides(prior, "draw"):
        return skipped("joint draws", "the prior has no draw to compare log_density with")
    hyperpriors, is_derived = sampled_hyperparameters(prior), prior.support == "derived"
    names = list(prior_draws.draw_arguments(prior, rng, shape))
    latents = [name for name in names if name not in hyperparameters(prior)]
    supports = dict.fromkeys(latents, "positive") if is_derived else {"x": prior.support}
    supports |= {name: own.support for name, own in hyperpriors.items()}

    def draw() -> Values:
        arguments = prior_draws.draw_arguments(prior, rng, shape)
        if is_derived:
            return arguments
        drawn = prior.draw(rng, shape, **arguments)
        return arguments | {"x": _checked(drawn, shape, prior.support, "draw")}

    def log_density(values: Values) -> float:
        arguments = {name: values[name] for name in names}
        x = prior_draws.draw_values(prior, rng, shape, arguments) if is_derived else values["x"]
        terms = [
            own.log_density(values[k], **hyperparameters(own)) for k, own in hyperpriors.items()
        ]
        return float(sum(map(np.sum, [prior.log_density(x, **arguments), *terms])))

    what = f"{'draw_latents' if is_derived else 'draw'} does not follow log_density"
    if hyperpriors:
        what += ", or that lacks a term which depends on a hyperparameter"
    shift = check_flux(draw, log_density, supports, false_alarm, what)
    report = _passed("joint draws", f"those of {', '.join(supports)} follow log_density", shift)
    if latents and not is_derived:
        why = f"the support of {', '.join(latents)} is not declared; check_invariance covers it"
        report += skipped("draw_latents", why)
    return report


def check_row_conditionals(
    prior: Prior, shape: Shape, rng: np.random.Generator, false_alarm: float
) -> Report:
    """A coupled prior's `draw_conditional` is handed one whole row at a time."""
    if not provides(prior, "draw_conditional"):
        return Report()
    if prior.support != "positive" or coupling(prior, shape) != "columns":
        return skipped("draw_conditional", "no built-in sampler calls it under this prior")
    row = (1, shape[1])

    def draw() -> Values:
        first = select(prior_draws.draw_arguments(prior, rng, shape), slice(1), slice(None), row[1])
        # Gaussians from weak to strong, of which some lie mostly below zero.
        sd = np.exp(rng.normal(-0.5, 0.5, row))
        mean, precision = rng.normal(1.0, 1.0, row), sd**-2.0
        drawn = prior.draw_conditional(rng, mean, precision, **first)
        x = _checked(drawn, row, prior.support, "draw_conditional")
        return {"x": x, "mean": mean, "precision": precision, "arguments": first}

    def log_density(values: Values) -> float:
        squares = values["precision"] * (values["x"] - values["mean"]) ** 2
        own = prior.log_density(values["x"], **values["arguments"])
        return float(np.sum(own) - 0.5 * squares.sum())

    what = "draw_conditional does not follow log_density times the Gaussian"
    shift = check_flux(draw, log_density, {"x": "positive"}, false_alarm, what)
    return _passed("draw_conditional", "its rows follow log_density times the Gaussian", shift)


def check_gradient(prior: Prior, shape: Shape, rng: np.random.Generator) -> Report:
    """It must give the slope of `log_density` along directions that stay in the support."""
    if not provides(prior, "gradient"):
        return Report()
    for _ in range(_DIRECTIONS):
        arguments = prior_draws.draw_arguments(prior, rng, shape)
        x, other = (prior_draws.plausible_values(prior.support, rng, shape) for _ in range(2))
        gradient, step = prior.gradient(x, **arguments), _NUDGE * (other - x)
        if np.shape(gradient) != shape:
            raise AssertionError(f"gradient must have the shape of x, not {np.shape(gradient)}.")
        ahead, behind = (np.sum(prior.log_density(x + own, **arguments)) for own in (step, -step))
        claimed, found = np.sum(gradient * step), 0.5 * (ahead - behind)
        tolerance = _SLOPE_TOLERANCE * np.linalg.norm(gradient * step) + 1e-13 * abs(ahead)
        if not abs(claimed - found) <= tolerance:
            raise AssertionError(
                f"gradient gives a slope of {claimed / _NUDGE:.6g} where finite differences of "
                f"log_density give {found / _NUDGE:.6g}."
            )
    what = f"it is that of log_density to {_SLOPE_TOLERANCE:.1%} in {_DIRECTIONS} directions"
    return passed("gradient", what, _SLOPE_TOLERANCE)


def _checked(drawn: Any, shape: Shape, support: str, method: str) -> np.ndarray:
    x = np.asarray(drawn, dtype=float)
    is_valid = x.shape == shape and np.isfinite(x).all() and (support == "real" or x.min() >= 0.0)
    if not is_valid or (support == "simplex" and not np.allclose(x.sum(axis=0), 1.0)):
        raise AssertionError(f"{method} must give one value in the support for each one asked for.")
    return x if support == "real" else np.maximum(x, TINY)


def _passed(name: str, what: str, shift: float) -> Report:
    return passed(name, f"{what}; one value off by about {shift:.2g} sds would show", shift)
