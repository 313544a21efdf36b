"""The steps that need only a log density: on each support, and in spectral models."""

import numpy as np
import pytest
from scipy import stats

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.testing.subject import PEAKY

KINDS = [gf.Slice, gf.AdaptiveMetropolis, gf.EllipticalSlice, gf.Hamiltonian]
SUPPORTS = {"rate": "positive", "chance": "unit", "shares": "simplex"}
NAMES, POWERS = ("pair", *SUPPORTS), np.array([0.7, 2.0, 4.0])
KNOWN = np.array([[0.2, np.nan, np.nan], [1, 0, 0], *np.full((2, 3), np.nan)])


def simulate(rng):
    rate = rng.gamma(6.0)
    drawn = {"chance": rng.beta(2.0, 5.0), "shares": rng.dirichlet(POWERS)}
    return gf.State(drawn | {"rate": rate, "pair": rng.normal(0.0, rate**-0.5, 2)})


def density(state):
    rate, chance, pair = state["rate"], state["chance"], state["pair"]
    total = 6.0 * np.log(rate) - rate * (1.0 + 0.5 * pair @ pair)
    return total + np.log(chance) + 4.0 * np.log1p(-chance) + (POWERS - 1) @ np.log(state["shares"])


def gradient(state):
    rate, chance, pair = state["rate"], state["chance"], state["pair"]
    return {
        "pair": -rate * pair,
        "rate": 6.0 / rate - 1.0 - 0.5 * pair @ pair,
        "chance": 1.0 / chance - 4.0 / (1.0 - chance),
        "shares": (POWERS - 1) / state["shares"],
    }


def test_a_gradient_is_followed_on_every_support_and_a_wrong_one_costs_only_speed():
    def step(slopes):
        return gf.Hamiltonian(NAMES, density, support=SUPPORTS, gradient=slopes)

    run = {"seed": 0, "chains": 1, "warmup": 100, "draws": 50}
    right = gf.sample({"all": step(gradient)}, simulate, **run).figures["all"]
    halved = step(lambda state: {k: 0.5 * own for k, own in gradient(state).items()})
    wrong = gf.sample({"all": halved}, simulate, **run).figures["all"]
    assert right["acceptance"] > 0.7 and right["leaps"] < 0.5 * wrong["leaps"]
    with pytest.raises(gf.SamplingError, match="in a dict by name"):
        gf.sample({"all": step(lambda state: np.zeros(2))}, simulate, **run)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_passes_every_check_on_every_support(kind):
    given = {"gradient": gradient} if kind is gf.Hamiltonian else {}
    step = kind(NAMES, density, support=SUPPORTS, **given)
    report = testing.check(step, simulate=simulate, log_density=density, supports=SUPPORTS)
    assert {"constraints", "density", "invariance"} <= set(report.ran)
    assert report.sensitivity["invariance"] < 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_it_learns_scales_that_lie_far_apart(kind):
    sds = np.array([0.01, 1.0, 100.0])
    step = kind("x", lambda state: -0.5 * (state["x"] / sds) ** 2)
    run = {"seed": 0, "chains": 2, "warmup": 200, "draws": 300, "jobs": 1}
    found = gf.sample({"x": step}, lambda rng: {"x": rng.normal(0, sds)}, **run)
    sizes = found.diagnostics.ess["x"]
    assert sizes.min() > 100
    assert np.all(np.abs(np.log(found.sd("x") / sds)) < 4 / np.sqrt(np.minimum(sizes, 300)))


def test_ellipses_of_the_prior_give_a_gaussian_process_its_posterior():
    places = np.arange(12.0)
    covariance = np.exp(-0.5 * (places[:, None] - places) ** 2 / 4.0) + 0.01 * np.eye(12)
    precision, data = np.linalg.inv(covariance), 2.0 + np.sin(places)

    def posterior(state):
        offset = state["f"] - 2.0
        return -0.5 * (offset @ precision @ offset + np.sum((state["f"] - data) ** 2))

    step = gf.EllipticalSlice("f", posterior, mean=2.0, covariance=covariance)
    found = gf.sample({"f": step}, {"f": data}, seed=0, warmup=50, draws=700, jobs=1)
    exact = 2.0 + np.linalg.solve(precision + np.eye(12), data - 2.0)
    errors = found.sd("f") / np.sqrt(found.diagnostics.ess["f"])
    assert np.all(np.abs(found.mean("f") - exact) < 4 * errors) and errors.max() < 0.06


@pytest.mark.parametrize("kind", KINDS)
def test_a_spectral_model_fills_it_in_and_keeps_its_known_values(kind):
    model = gf.Model(prior=PEAKY, known_abundances=KNOWN, scale=True)
    testing.check_constraints(kind(), model=model, step="abundances", examples=3)
    assert testing.check_density(kind(), model=model, step="source_hyperparameters")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "step"),
    [
        ({"prior": PEAKY, "known_abundances": KNOWN, "scale": True}, "abundances"),
        ({"prior": gf.Smooth(gf.Background(PEAKY, spread=1.0), 2), "noise": "band"}, "sources"),
    ],
)
def test_the_hamiltonian_step_is_invariant_with_the_options_of_a_model(settings, step):
    model = gf.Model(**settings)
    report = testing.check_invariance("hamiltonian", model=model, step=step, missing=True)
    assert report.sensitivity["invariance"] < 0.5


def test_what_a_step_cannot_move_is_refused(truth):
    with pytest.raises(gf.InputError, match="A support is one of"):
        gf.Slice("x", density, support="negative")
    with pytest.raises(gf.InputError, match="not among the variables"):
        gf.Slice("x", density, support={"y": "unit"})
    with pytest.raises(gf.InputError, match="Name the variables"):
        gf.build_schedule(truth.data, 3, samplers={"shear": gf.Slice()})


@pytest.mark.parametrize(
    ("mean", "sd", "lower", "upper"),
    [
        (0.5, 2.0, 0.0, np.inf),
        (-300.0, 1.0, 0.0, np.inf),
        (3.0, 0.1, -np.inf, 1.0),
        (1.0, 2.0, -np.inf, np.inf),
        (0.0, 1.0, 8.0, 8.1),
        (0.0, 1.0, -1.0, 3.0),
    ],
)
def test_the_truncated_normal_follows_its_distribution(mean, sd, lower, upper):
    drawn = gf.truncated_normal(
        np.random.default_rng(0), np.full((2, 2000), mean), sd, lower, upper
    )
    exact = stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
    assert drawn.shape == (2, 2000) and stats.kstest(drawn.ravel(), exact.cdf).pvalue > 1e-3


@pytest.mark.parametrize("given", [(np.nan, 1.0), (0.0, 0.0), (0.0, 1.0, 2.0, 2.0)])
def test_a_truncated_normal_that_does_not_exist_is_refused(given):
    with pytest.raises(ValueError, match="needs a finite mean"):
        gf.truncated_normal(np.random.default_rng(0), *given)
