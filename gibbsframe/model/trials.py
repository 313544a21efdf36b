"""Trial calls of priors and parts, so that a mistake in one is blamed on it and not sampled.

They look only at shapes and at what depends on what, so their fixed generators decide no draw.
"""

from typing import Any

import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, provides
from gibbsframe.core.registry import name_of
from gibbsframe.core.state import State
from gibbsframe.model.declarations import blamed_on
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.prior_draws import (
    draw_arguments,
    draw_values,
    draw_variables,
    plausible_values,
)
from gibbsframe.priors.structured import AbundancePrior
from gibbsframe.samplers.block import select
from gibbsframe.samplers.groups import Group, find_groups, single_columns
from gibbsframe.samplers.target import Target
from gibbsframe.samplers.variable import MULTIPLIES_NOISE, TRANSFORMS_SIGNAL

COUPLING_CURE = (
    "If it couples entries, or depends on where they lie, set `couples_entries = True` in its "
    "class, and it will always get the whole matrix."
)


def coupling(prior: Prior, shape: tuple[int, int]) -> str | None:
    """ "rows" if the prior needs the whole matrix, "columns" if whole rows will do, or else None.

    That is found by trial, whatever it declares. A malformed prior is refused.
    """
    if provides(prior, "natural_parameters") and not prior.couples_entries:
        return None  # a built-in density, which a large image need not pay to have tried
    if isinstance(prior, AbundancePrior):
        return "rows"
    rng = np.random.default_rng(0)
    arguments = draw_arguments(prior, rng, shape)
    if prior.support == "derived":
        _check_derived(prior, rng, shape, arguments)
        return None
    x, other = (plausible_values(prior.support, rng, shape) for _ in range(2))
    _check_call(prior, x, arguments)

    def change(rows: Any, columns: Any) -> np.ndarray:
        """A difference, in which terms that do not involve the values cancel."""
        own = select(arguments, rows, columns, shape[1])
        return np.subtract(*(prior.log_density(y[rows][:, columns], **own) for y in (x, other)))

    def holds_for(rows: Any, columns: Any) -> bool:
        try:
            found, expected = change(rows, columns), whole[..., columns]
            expected = expected if expected.ndim == 1 else expected[rows]
        except (ValueError, IndexError):
            return False
        return found.shape == expected.shape and np.allclose(found, expected, equal_nan=True)

    everything, half = slice(None), rng.permutation(shape[1])[: (shape[1] + 1) // 2]
    rows = [] if prior.support == "simplex" else [slice(m, m + 1) for m in range(shape[0])]
    with np.errstate(all="ignore"):
        whole = change(everything, everything)
        if not all(holds_for(row, everything) for row in rows) or (rows and whole.ndim != 2):
            return "rows"
        is_separate = holds_for(everything, half) and holds_for(everything, half[:1])
    return None if is_separate and not prior.couples_entries else "columns"


def sums_to_one(block: Target) -> bool:
    if not block.is_derived:
        return block.prior.support == "simplex"
    rng, prior = np.random.default_rng(0), block.prior
    arguments = (draw_arguments(prior, rng, block.shape) for _ in range(3))
    return all(
        np.allclose(draw_values(prior, rng, block.shape, own).sum(axis=0), 1.0) for own in arguments
    )


def _check_derived(prior: Prior, rng: np.random.Generator, shape: Any, arguments: Any) -> None:
    name = f"The derived prior {registry.name_of(prior)!r}"
    try:
        x = np.asarray(prior.draw(rng, shape, **arguments))
    except (ValueError, IndexError, NotImplementedError) as error:
        raise InputError(
            f"{name} failed to `draw` values of the shape {shape}: {error!r}."
        ) from error
    if x.shape != shape or (x < -1e-9 * np.abs(x).max()).any():
        raise InputError(
            f"{name} must `draw` non-negative values of the shape {shape} here, not {x.shape} from "
            f"{x.min():.3g} up. Is it given as the right one of `prior` and `abundance_prior` "
            f"(--prior and --abundance-prior)?"
        )


def _check_call(prior: Prior, x: np.ndarray, arguments: dict[str, Any]) -> None:
    name = f"The log_density of the prior {registry.name_of(prior)!r}"
    try:
        with np.errstate(all="ignore"):
            shape = np.shape(prior.log_density(x, **arguments))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{name} failed: {error}. It is called as log_density({', '.join(['x', *arguments])}), "
            f"with hyperparameters as keywords and here an x of the shape {x.shape}."
        ) from error
    wanted, each = (x.shape[1:], "column") if prior.support == "simplex" else (x.shape, "entry")
    if shape != wanted and not prior.couples_entries:
        cure = (
            "For proportions, set support = 'simplex'." if shape == x.shape[1:] else COUPLING_CURE
        )
        raise InputError(
            f"{name} gave the shape {shape} for x of {x.shape}. With support = "
            f"{prior.support!r} it must give one value for each {each}. {cure}"
        )


def try_out_parts(posterior: Posterior) -> None:
    """So that a mistake in a part is blamed on it, and not on the first sampler that meets it."""
    declared = posterior.declared
    names = [
        name
        for name, part in declared.owners.items()
        if name in declared.added
        or (callable(declared.variables[name].compute) and part is not posterior.noise)
    ]
    if not names and not posterior.likelihood:
        return
    state = posterior.state(draw_variables(posterior, np.random.default_rng(0)))
    if posterior.likelihood:
        with blamed_on(f"The log_density of the likelihood {name_of(posterior.likelihood)!r}"):
            if (shape := np.shape(state["cell_terms"])) != posterior.data.shape:
                raise InputError(f"it must give a value for each cell, not the shape {shape}")
    for name in names:
        own = declared.variables[name]
        about = f"The variable {name!r} of the part {name_of(declared.owners[name])!r}"
        try:
            values = state[name]
        except KeyError as error:
            raise InputError(f"{about} cannot be computed. {error.args[0]}") from error
        if own.effect == TRANSFORMS_SIGNAL and _mixes_spectra(posterior, state, name):
            raise InputError(
                f"{about} {own.effect}, so it must do that to each spectrum by itself."
            )
        may_be_negative = (own.prior and own.prior.support == "real") or not np.all(
            (values > 0) & (values < np.inf)
        )
        if own.effect == MULTIPLIES_NOISE and may_be_negative:
            raise InputError(
                f"{about} {own.effect}, so it must be positive and finite under all of its prior."
            )


def _mixes_spectra(posterior: Posterior, state: State, name: str) -> bool:
    signal = state["signal"].copy()
    signal[::2] *= 1.5
    other = posterior.state(state.variables, given={"signal": signal})
    return not np.allclose(state[name][1::2], other[name][1::2], 1e-12, 0.0, equal_nan=True)


def groups_of(block: Target, posterior: Posterior) -> tuple[Group, ...]:
    """Only mixtures and bands are looked at: other entries may meet at values not tried here."""
    count = block.shape[1]
    if not (block.is_per_mixture or "band" in block.dimensions or block.role == "source"):
        return single_columns(count)
    # The sampler checks the groups on every draw, so this generator decides only their size.
    rng = np.random.default_rng(0)
    state = posterior.state(draw_variables(posterior, rng))
    x, arguments = block.values(state), block.arguments(state)
    redrawn = block.as_rows(draw_variables(posterior, rng)[block.variable])
    others = (redrawn, plausible_values(block.prior.support, rng, block.shape))
    probes = (
        # NaN shows in all that is computed from it, and the extremes get past comparisons.
        (lambda y: np.ravel(block.log_entries(y, arguments)), (*others, np.nan, 1e9, 1e-9, -1e9)),
        (lambda y: block.likelihood_terms(block.with_values(state, y)), others),
    )

    def touched(columns: np.ndarray) -> np.ndarray:
        chosen = np.isin(np.arange(count), columns)
        marks = [
            np.any([terms(np.where(chosen, value, x)) != base for value in values], axis=0)
            for (terms, values), base in zip(probes, bases, strict=True)
        ]
        return np.concatenate(marks)

    with np.errstate(all="ignore"):
        bases = [terms(x) for terms, _ in probes]
        if not np.isfinite(bases[0]).all():  # which would hide what any change does
            return single_columns(count)
        try:
            return find_groups(touched, count)
        except ValueError:  # a density that refuses such values
            return single_columns(count)
