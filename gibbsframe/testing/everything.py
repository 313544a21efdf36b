"""One call for all the checks that fit a component."""

from typing import Any

from gibbsframe.core.prior import Prior
from gibbsframe.model.model import Model
from gibbsframe.testing.acceptance import check_acceptance, is_built_in_walk
from gibbsframe.testing.constraints import check_constraints
from gibbsframe.testing.density import check_density
from gibbsframe.testing.invariance import check_invariance
from gibbsframe.testing.priors import check_prior
from gibbsframe.testing.subject import instances, subject_of


def check(
    component: Any,
    *,
    model: Model | None = None,
    step: str | None = None,
    missing: bool = False,
    shape: tuple[int, ...] | None = None,
    seed: int = 0,
) -> None:
    """Apply the prior, constraint, density, acceptance and invariance checks, as far as they fit.

    A sampler takes the place of the `step` that writes the same variables, or is added if there
    is none. A prior or a schedule is tested through the whole sweep. The data are 4 mixtures of 8
    bands, or have another `shape`, such as (10, 9, 8) for an image; `missing` leaves gaps in them.
    """
    for instance in instances(component):
        if isinstance(instance, Prior):
            check_prior(instance, seed=seed)
            if instance.support in ("real", "unit"):
                continue  # only ever the prior of a hyperparameter
        subject = subject_of(instance, model, step, missing, shape)
        check_constraints(subject)
        check_density(subject, seed=seed)
        if is_built_in_walk(subject):
            check_acceptance(subject, seed=seed)
        check_invariance(subject, seed=seed)
