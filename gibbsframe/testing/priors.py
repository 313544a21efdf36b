"""The check that a prior's draws, density and conditional draws agree."""

from typing import Any

import numpy as np
from scipy import integrate, stats

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, provides
from gibbsframe.model import prior_draws
from gibbsframe.model.atoms import has_atoms
from gibbsframe.model.model import Model
from gibbsframe.model.trials import COUPLING_CURE, coupling
from gibbsframe.model.wrappers import unwrapped
from gibbsframe.priors.structured import AbundancePrior
from gibbsframe.samplers.block import select
from gibbsframe.samplers.slicing import from_real, to_real
from gibbsframe.testing.joint_priors import (
    Shape,
    check_gradient,
    check_joint_draws,
    check_row_conditionals,
    sampled_hyperparameters,
)
from gibbsframe.testing.report import Report, passed, skipped, warn_if_empty
from gibbsframe.testing.subject import instances, subject_of
from gibbsframe.testing.tiny_model import BANDS, default_size

_SETTINGS, _DRAWS = 6, 2000
_FALSE_ALARM, _MASS_TOLERANCE = 1e-4, 0.02
# (mean in sds of the Gaussian, that sd in units of the prior's median).
_GAUSSIANS = ((-3.0, 1.0), (0.5, 0.1), (2.5, 0.4), (20.0, 0.05), (0.0, 30.0))


def check_prior(prior: Any, *, false_alarm: float = _FALSE_ALARM, seed: int = 0) -> Report:
    """Compare `draw`, `draw_conditional` and a derived prior's `draw_latents` with `log_density`.

    It also checks that the density's integral does not depend on a sampled hyperparameter, and
    any `gradient`. A correct prior fails with a chance below `false_alarm`.
    """
    return warn_if_empty(prior_report(instances(prior)[0], seed, false_alarm))


def prior_report(
    given: Prior,
    seed: int,
    false_alarm: float = _FALSE_ALARM,
    model: Model | None = None,
    shape: tuple[int, ...] | None = None,
) -> Report:
    """Entries that stand alone are integrated numerically, and others are tested together."""
    prior, rng = unwrapped(given)[0], np.random.default_rng(seed)
    size = (default_size(Model(abundance_prior=prior)), BANDS)
    if has_atoms(prior, size):
        return skipped("draw", "point masses cannot be integrated; check_invariance covers them")
    if _stands_alone(prior, size):
        return _check_entries(prior, size, rng, false_alarm) + check_gradient(prior, size, rng)
    try:
        prior, size = _prepared(given, model, shape)
    except InputError as error:
        # A prior that needs to know nothing of the data can do without a model.
        if (
            isinstance(prior, AbundancePrior)
            or provides(prior, "prepare")
            or prior.support == "derived"
        ):
            return skipped("joint draws", f"the prior does not suit the tiny model. {error}")
    checks = (check_joint_draws, check_row_conditionals)
    reports = [own(prior, size, rng, false_alarm / len(checks)) for own in checks]
    return sum(reports, check_gradient(prior, size, rng))


def _stands_alone(prior: Prior, size: Shape) -> bool:
    if prior.support == "derived" or prior.couples_entries:
        return False
    if not coupling(prior, size):
        return True
    if provides(prior, "draw_conditional") or provides(prior, "samplers"):
        return False
    raise InputError(f"The log_density of an entry depends on others. {COUPLING_CURE}")


def _prepared(given: Prior, model: Model | None, shape: Any) -> tuple[Prior, Shape]:
    """As a tiny model holds it, with the shape of its values there."""
    if given.support in ("real", "unit"):
        raise InputError("It can only be the prior of a part's variable")
    subject = subject_of(given, model, None, False, shape)
    role = "abundance" if subject.model.abundance_prior is given else "source"
    block = subject.tiny().posterior.blocks[role]
    return block.prior, block.shape


def _check_entries(
    prior: Prior, size: Shape, rng: np.random.Generator, false_alarm: float
) -> Report:
    report = Report()
    if provides(prior, "natural_parameters"):
        _check_natural_parameters(prior, size, rng)
        report += passed("natural_parameters", "they give log_density, to a millionth", 1e-6)
    # With latent variables the density is a joint one, whose integral is their probability.
    has_integral = prior.support != "simplex" and not provides(prior, "draw_latents")
    is_joint = not has_integral and bool(sampled_hyperparameters(prior))
    false_alarm /= 2 if is_joint else 1
    level = false_alarm / (_SETTINGS * (1 + len(_GAUSSIANS)))
    if prior.support == "simplex":
        report += _check_on_simplex(prior, rng, level)
    else:
        report += _check_settings(prior, rng, level, has_integral)
    if not provides(prior, "draw"):
        report += skipped("draw", "the prior has none")
    return report + (check_joint_draws(prior, size, rng, false_alarm) if is_joint else Report())


def _check_settings(
    prior: Prior, rng: np.random.Generator, level: float, has_integral: bool
) -> Report:
    masses = []
    for _ in range(_SETTINGS):
        drawn = prior_draws.draw_arguments(prior, rng, (1, 1))
        arguments = select(drawn, slice(None), slice(None), 1)
        masses.append((_check_setting(prior, arguments, rng, level), arguments))
    methods = [name for name in ("draw", "draw_conditional") if provides(prior, name)]
    report = sum((_followed(name, level, _DRAWS) for name in methods), Report())
    if not (has_integral and sampled_hyperparameters(prior)):
        return report + passed("integral", "log_density has a finite one")
    (least, low), (most, high) = (pick(masses, key=lambda pair: pair[0]) for pick in (min, max))
    if most - least > _MASS_TOLERANCE:
        raise AssertionError(
            f"log_density integrates to {np.exp(least):.4g} with {_show(low)} but to "
            f"{np.exp(most):.4g} with {_show(high)}. Include every term that depends on a "
            f"hyperparameter."
        )
    what = f"it is the same to {_MASS_TOLERANCE:.0%} for {_SETTINGS} draws of the hyperparameters"
    return report + passed("integral", what, _MASS_TOLERANCE)


def _followed(method: str, level: float, count: int) -> Report:
    distance = float(stats.kstwobign.isf(level) / np.sqrt(count))
    what = f"it follows log_density to a Kolmogorov-Smirnov distance of {distance:.2g}"
    return passed(method, what, distance)


def _check_natural_parameters(prior: Prior, shape: Shape, rng: np.random.Generator) -> None:
    arguments = prior_draws.draw_arguments(prior, rng, shape)
    x = prior_draws.plausible_values(prior.support, rng, shape)
    a, b, c = (np.reshape(own, (-1, 1)) for own in prior.natural_parameters(**arguments))
    claimed = (a - 1.0) * np.log(x) - b * x - 0.5 * c * x**2
    gaps = prior.log_density(x, **arguments) - (
        claimed.sum(axis=0) if prior.support == "simplex" else claimed
    )
    if np.any(b * c) or not np.allclose(
        gaps, gaps[..., :1], atol=1e-6 * np.abs(claimed).max() + 1e-9
    ):
        raise AssertionError(
            f"natural_parameters, with {_show(arguments)}, must give the (a, b, c) of log_density, "
            f"with b or c zero."
        )


def _check_setting(
    prior: Prior, arguments: dict[str, Any], rng: np.random.Generator, level: float
) -> float:
    """Check both kinds of draw; returns the log of the density's integral."""

    def log_density(x: np.ndarray) -> np.ndarray:
        return prior.log_density(x[None], **arguments)[0]

    table = prior_draws.tabulate(log_density, prior.support)
    if provides(prior, "draw"):
        drawn = prior.draw(rng, (1, _DRAWS), **arguments)
        _match(drawn, table, prior.support, level, f"draw, with {_show(arguments)},")
    median = float(from_real(np.interp([0.5], table[1], table[0]), prior.support)[0][0])
    for centre, width in _GAUSSIANS if provides(prior, "draw_conditional") else ():
        sd = max(width * median, 1e-6)
        mean, precision = np.full((1, _DRAWS), centre * sd), np.full((1, _DRAWS), sd**-2.0)
        product = prior_draws.tabulate(
            lambda x, m=centre * sd, s=sd: log_density(x) - 0.5 * ((x - m) / s) ** 2, prior.support
        )
        drawn = prior.draw_conditional(rng, mean, precision, **arguments)
        what = f"draw_conditional, with mean={centre * sd:.3g}, sd={sd:.3g}, {_show(arguments)},"
        _match(drawn, product, prior.support, level, what)
    with np.errstate(all="ignore"):
        x, log_slope = from_real(table[0], prior.support)
        logs = np.nan_to_num(log_density(x) + log_slope, nan=-np.inf, neginf=-np.inf)
    return float(logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), table[0])))


def _match(drawn: Any, table: Any, support: str, level: float, what: str) -> None:
    with np.errstate(all="ignore"):
        positions = to_real(np.ravel(drawn), support)
    if positions.size != _DRAWS or np.isnan(positions).any():
        raise AssertionError(f"{what} must give one value in the support for each one asked for.")
    # What underflows is outside the table as well.
    quantiles = np.interp(positions[positions > -690.0], *table)
    _require(stats.kstest(quantiles, "uniform"), quantiles.mean() - 0.5, level, what)


def _check_on_simplex(prior: Prior, rng: np.random.Generator, level: float) -> Report:
    if not provides(prior, "draw"):
        return Report()
    shape = (default_size(Model(abundance_prior=prior)), _DRAWS)
    arguments = prior_draws.draw_arguments(prior, rng, shape)
    from_density = prior_draws.draw_on_simplex(prior, rng, shape, arguments)
    drawn = prior.draw(rng, shape, **arguments)
    for m, (own, other) in enumerate(zip(drawn, from_density, strict=True), start=1):
        offset = own.mean() - other.mean()
        _require(stats.ks_2samp(own, other), offset, level, f"draw, in component {m},")
    return _followed("draw", level, _DRAWS // 2)  # since both samples are noisy


def _require(test: Any, offset: float, level: float, what: str) -> None:
    if test.pvalue < level:
        raise AssertionError(
            f"{what} does not follow log_density: its values are too "
            f"{'high' if offset > 0 else 'low'} (Kolmogorov-Smirnov distance "
            f"{test.statistic:.3f}, p = {test.pvalue:.1g})."
        )


def _show(arguments: dict[str, Any]) -> str:
    return (
        ", ".join(f"{name}={np.ravel(value)[0]:.3g}" for name, value in arguments.items())
        or "no arguments"
    )
