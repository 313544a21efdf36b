"""`check_prior` on priors that cannot be integrated entry by entry, and what it says it can see."""

import attrs
import numpy as np
import pytest
from scipy import special

import gibbsframe as gf
from gibbsframe import testing


@attrs.frozen
class LogWalk(gf.Prior):
    couples_entries = True
    step: float | gf.Prior = gf.hyperparameter(gf.Gamma(8.0, 25.0))
    fault: object = None

    def log_density(self, x, step):
        logs = np.log(x)
        normaliser = 0.0 if self.fault == "unnormalised" else np.log(step)
        return -0.5 * (np.diff(logs, axis=1, prepend=0.0) / step) ** 2 - logs - normaliser

    def draw(self, rng, size, step):
        x = np.exp(np.cumsum(step * rng.standard_normal(size), axis=1))
        return self.fault(x, rng) if callable(self.fault) else x


@attrs.frozen
class OddsWalk(gf.Prior):
    support, couples_entries = "simplex", True
    drawn_step: float = 1.0

    def log_density(self, x):
        steps = np.diff(np.log(x[:-1] / x[-1]), axis=1, prepend=0.0)
        return -0.5 * np.sum(steps**2, axis=0) - np.log(x).sum(axis=0)

    def draw(self, rng, size):
        odds = np.exp(np.cumsum(rng.normal(0, self.drawn_step, size), axis=1))
        odds[-1] = 1.0
        return odds / odds.sum(axis=0)


@attrs.frozen
class Box(gf.Prior):
    """Flat, so that only its edges tell."""

    support, couples_entries = "real", True
    drawn_edge: float = 1.0

    def log_density(self, x):
        return np.where(np.abs(x) < 1.0, 0.0, -np.inf)

    def draw(self, rng, size):
        return rng.uniform(-1.0, self.drawn_edge, size)


@attrs.frozen
class Tilted(gf.Prior):
    couples_entries = True
    tilt: float = 0.25

    def log_density(self, x):
        return -x * (1.0 + 0.25 * np.arange(x.shape[1]))

    def draw_conditional(self, rng, mean, precision):
        rates = 1.0 + self.tilt * np.arange(mean.shape[1])
        return gf.Gamma().draw_conditional(rng, mean, precision, 1.0, rates)


@attrs.frozen
class Decay(gf.Prior):
    support = "derived"
    shift: float = 0.0

    def draw_latents(self, rng, size):
        return {"rate": np.array(rng.lognormal(self.shift))}

    def log_density(self, x, rate):
        return -0.5 * np.log(rate) ** 2 - np.log(rate)

    def draw(self, rng, size, rate):
        return np.exp(-rate * np.outer(np.arange(size[0]), np.arange(size[1])))


@attrs.frozen
class Even(gf.Prior):
    """A Dirichlet distribution with a learnt concentration."""

    support = "simplex"
    is_normalised: bool = True
    power: float | gf.Prior = gf.hyperparameter(gf.Gamma(8.0, 4.0))

    def log_density(self, x, power):
        normaliser = special.gammaln(power.sum()) - special.gammaln(power).sum()
        return np.sum((power - 1) * np.log(x), axis=0) + self.is_normalised * normaliser

    def draw(self, rng, size, power):
        return rng.dirichlet(power.ravel(), size[1]).T


RIGHT = [LogWalk(), OddsWalk(), Box(), Tilted(), Decay(), Even()]


@pytest.mark.parametrize("prior", RIGHT, ids=lambda prior: type(prior).__name__)
@pytest.mark.parametrize("seeds", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_a_right_one_passes(prior, seeds):
    assert all(testing.check_prior(prior, seed=seed) for seed in range(seeds))


@pytest.mark.parametrize(
    ("prior", "verdict"),
    [
        (LogWalk(0.3, lambda x, rng: 100 + rng.random(x.shape)), r"x\[., 0\] is too high"),
        (LogWalk(0.3, lambda x, rng: x**1.2), "the log density is too low"),
        (LogWalk(0.3, lambda x, rng: -x), "one value in the support"),
        (LogWalk(fault="unnormalised"), r"(?s)lacks a term.*step\[., 0\] is too low"),
        (OddsWalk(0.8), "the log density is too high"),
        (Box(0.7), "is too low"),
        (Tilted(0.0), "^draw_conditional does not follow"),
        (Even(is_normalised=False), "lacks a term"),
    ],
)
def test_a_wrong_one_is_caught(prior, verdict):
    with pytest.raises(AssertionError, match=verdict):
        testing.check_prior(prior)


def test_latents_that_are_off_by_twice_the_stated_shift_are_found():
    least = testing.check_prior(Decay()).sensitivity["joint draws"]
    with pytest.raises(AssertionError, match=r"(?s)^draw_latents.*rate is too high"):
        testing.check_prior(Decay(2 * least))


def test_a_coupled_value_that_is_off_by_twice_the_stated_shift_is_found():
    least = testing.check_prior(LogWalk(0.3)).sensitivity["joint draws"]
    factors = np.ones((3, 8))
    factors[0, 0] = np.exp(2 * least * 0.3)
    with pytest.raises(AssertionError, match=r"x\[0, 0\] is too high"):
        testing.check_prior(LogWalk(0.3, lambda x, _: x * factors))


def test_draws_at_twice_the_stated_distance_are_found():
    distance = testing.check_prior(gf.Normal(0.0, 1.0)).sensitivity["draw"]

    class Shifted(gf.Normal):
        def draw(self, rng, size, mean, sd):
            return rng.normal(mean + 2 * special.ndtri(0.5 + distance), sd, size)

    with pytest.raises(AssertionError, match="too high"):
        testing.check_prior(Shifted(0.0, 1.0))


def test_a_jacobian_that_is_off_by_twice_the_stated_size_is_found():
    least = testing.check_jacobian(lambda x: (2 * x, np.log(2)), [1.0]).sensitivity["jacobian"]
    with pytest.raises(AssertionError, match="finite differences"):
        testing.check_jacobian(lambda x: (2 * x, np.log(2) + 2 * least), [1.0])


def test_a_coupled_prior_with_nothing_to_compare_warns():
    members = {"couples_entries": True, "log_density": Tilted.log_density}
    with pytest.warns(UserWarning, match="has no draw"):
        assert not testing.check_prior(type("Mine", (gf.Prior,), members)())


@pytest.mark.parametrize("name", ["unimodal", "temporal", "spatial"])
def test_the_built_in_coupled_priors_draw_from_their_densities(name):
    assert "joint draws" in testing.check_prior(name).ran
