"""A prior with a point mass never meets a step that would lose it."""

import attrs
import numpy as np
import pytest
from scipy.special import erfcx, expit

import gibbsframe as gf
from gibbsframe import testing


@attrs.frozen
class Undrawn(gf.Prior):
    """An entry is zero, or with some `chance` is exponential. It does not say that it has atoms."""

    chance: float | gf.Prior = gf.hyperparameter(gf.Beta(4.0, 3.0))

    def log_density(self, x, chance):
        return np.where(x > 0.0, np.log(chance) - x, np.log1p(-chance))


class Sparse(Undrawn):
    def draw(self, rng, size, chance):
        return (rng.random(size) < chance) * rng.standard_exponential(size)

    def draw_conditional(self, rng, mean, precision, chance):
        sd, centre = precision**-0.5, mean - 1.0 / precision
        with np.errstate(over="ignore", divide="ignore"):
            slab = np.log(sd * np.sqrt(0.5 * np.pi) * erfcx(-centre / (sd * np.sqrt(2.0))))
        is_present = rng.random(np.shape(centre)) < expit(slab + np.log(chance / (1.0 - chance)))
        return is_present * gf.truncated_normal(rng, centre, sd)


class Denied(Sparse):
    has_atoms = False


def steps(truth, prior, **settings):
    return [step.name for step in gf.build_schedule(truth.data, 3, prior=prior, **settings).steps]


def test_atoms_are_detected_and_the_shear_is_left_out(truth, quick):
    assert "shear" not in steps(truth, Sparse()) and "shear" in steps(truth, Denied())
    result = gf.unmix(truth.data, 3, prior=Sparse(), **quick)
    assert np.mean(result.draws["sources"] < 1e-200) > 0.05


@pytest.mark.parametrize("shape", [0.003, 0.3, 1.0, 5.0])
def test_a_pole_at_zero_is_no_atom(truth, shape):
    class Pole(gf.Prior):
        def log_density(self, x):
            return (shape - 1.0) * np.log(x) - x

        def draw(self, rng, size):
            return rng.standard_gamma(shape, size)

    assert "shear" in steps(truth, Pole())


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": Undrawn()},
        {"prior": Sparse(), "samplers": {"sources": "hamiltonian"}},
        {"prior": Sparse(), "noise": "signal"},
    ],
)
def test_a_step_that_cannot_keep_them_is_refused(truth, settings):
    with pytest.raises(gf.InputError, match=r"point masses.*of the step 'sources'"):
        steps(truth, **settings)


@pytest.mark.slow
def test_the_sweep_is_invariant_and_the_step_that_would_spoil_it_is_named(truth):
    report = testing.check(Sparse())
    assert "invariance" in report.ran and "point masses" in report.skipped["draw"]
    # Each of the moves along the ridge shifts entries off zero, so either is rightly blamed.
    assert set(steps(truth, Denied())) - set(steps(truth, Sparse())) == {"shear", "leverage"}
    for prior in (Denied(), Denied(0.5)):
        with pytest.raises(AssertionError, match=r"The step '(shear|leverage)' does not"):
            testing.check_invariance(prior)
