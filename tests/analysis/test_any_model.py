"""`gf.sample`, on models that are not about spectra."""

import arviz
import attrs
import numpy as np
import pytest
from scipy import stats

import gibbsframe as gf

EFFECTS = np.array([28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0])
SDS = np.array([15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0])
SHORT = {"seed": 1, "warmup": 50, "draws": 40}


def fits(mu, tau, z):
    return -0.5 * ((EFFECTS - mu - tau * z) / SDS) ** 2


def density(state):
    mu, tau, z = state["mu"], state["tau"], state["z"]
    return fits(mu, tau, z).sum() - 0.5 * (mu / 5) ** 2 - np.log1p((tau / 5) ** 2) - 0.5 * z @ z


def start(rng):
    return {"mu": rng.normal(0, 5), "tau": rng.exponential(5), "z": rng.normal(size=8)}


STEPS = {
    "pool": gf.Slice(("mu", "tau"), density, support={"tau": "positive"}),
    "schools": gf.EllipticalSlice("z", density, covariance=1.0),
}


def exact_means():
    """By quadrature, with each school's own effect integrated out."""
    mu, tau = np.meshgrid(np.linspace(-20, 30, 300), np.arange(0.025, 80, 0.05))
    likelihood = stats.norm.pdf(EFFECTS, mu[..., None], np.hypot(SDS, tau[..., None])).prod(axis=2)
    weights = likelihood * stats.norm.pdf(mu, 0, 5) * stats.cauchy.pdf(tau, 0, 5)
    return {"mu": np.average(mu, weights=weights), "tau": np.average(tau, weights=weights)}


@attrs.frozen
class Rule(gf.ConditionalSampler):
    rule: object
    writes = ("x",)

    def update(self, state, rng):
        state["x"] = self.rule(state["x"], rng)


def test_the_eight_schools_converge_on_the_exact_answer():
    found = gf.sample(STEPS, start, seed=1, jobs=1)
    assert found.converged and "Converged" in str(found) and "z[7]" in str(found)
    for name, mean in exact_means().items():
        error = found.sd(name) / np.sqrt(found.diagnostics.ess[name])
        assert abs(found.mean(name) - mean) < 4 * error
        assert found.interval(name)[0] < mean < found.interval(name)[1]


def test_the_draws_depend_on_the_seed_and_not_on_the_workers():
    one, two = (gf.sample(STEPS, start, jobs=jobs, **SHORT) for jobs in (1, 2))
    np.testing.assert_equal(dict(one.draws), dict(two.draws))
    assert one.draws["z"].shape == (4, 40, 8) and len(set(one.draws["mu"][:, 0])) == 4
    assert gf.sample(STEPS, start, jobs=1, **SHORT | {"seed": 2}).mean("mu") != one.mean("mu")


def test_a_resumed_run_is_the_one_that_never_stopped_and_is_of_the_same_model(tmp_path):
    run = SHORT | {"jobs": 1, "checkpoint": tmp_path / "run.npz", "resume": True}
    gf.sample(STEPS, start, **run | {"draws": 15})
    resumed, whole = gf.sample(STEPS, start, **run), gf.sample(STEPS, start, jobs=1, **SHORT)
    np.testing.assert_equal(dict(resumed.draws), dict(whole.draws))
    changed = attrs.evolve(STEPS["pool"], density=lambda state: 2 * density(state))
    with pytest.raises(gf.InputError, match="Cannot resume"):
        gf.sample(STEPS | {"pool": changed}, start, **run)


def test_arviz_gets_the_draws_and_a_recorded_likelihood():
    pointwise = gf.Statistic(("mu", "tau", "z"), fits)
    found = gf.sample(
        STEPS,
        lambda rng: gf.State(start(rng), statistics={"log_likelihood": pointwise}),
        record=["log_likelihood"],
        jobs=1,
        **SHORT | {"draws": 250},
    )
    last = {name: own[-1, -1] for name, own in found.draws.items()}
    np.testing.assert_allclose(last.pop("log_likelihood"), fits(**last))
    assert len(arviz.summary(found.to_arviz())) == 10
    assert len(arviz.loo(found.to_arviz(), pointwise=True).pareto_k) == 8


def test_the_budget_thins_the_draws_but_not_the_means():
    steps, run = {"x": Rule(lambda x, rng: rng.normal(size=500))}, SHORT | {"draws": 400, "jobs": 1}
    whole = gf.sample(steps, {"x": np.zeros(500)}, **run)
    thinned = gf.sample(steps, {"x": np.zeros(500)}, memory=1, **run)
    assert thinned.thinning > 1 and thinned.draws["x"].nbytes <= 1e6
    assert f"one draw in {thinned.thinning}" in str(thinned)
    np.testing.assert_allclose(thinned.mean("x"), whole.draws["x"].mean(axis=(0, 1)), atol=1e-12)


def test_whole_numbers_stay_whole():
    found = gf.sample({"x": Rule(lambda x, rng: rng.integers(5))}, {"x": 0}, seed=0, jobs=1)
    assert found.draws["x"].dtype.kind == "i" and found.converged
    assert "All chains began at one point" in str(found)


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (lambda x, rng: 20.0 * np.sign(x) + rng.normal(), "separate modes"),
        (lambda x, rng: x + rng.normal(), "Raise max_draws"),
        (lambda x, rng: x, "never moved"),
    ],
)
def test_a_run_that_has_not_converged_says_why(rule, said):
    starts = iter([-1.0, -2.0, 1.0, 2.0])
    found = gf.sample({"x": Rule(rule)}, lambda _: {"x": next(starts)}, seed=0, max_draws=600)
    assert not found.converged and "NOT CONVERGED" in str(found) and said in str(found)


def test_one_value_among_many_that_does_not_mix_is_noticed():
    def rule(x, rng):
        return np.where(np.arange(x.size) == 1234, x + rng.normal(), rng.normal(size=x.size))

    assert not gf.sample({"x": Rule(rule)}, {"x": np.zeros(3000)}, seed=0, draws=500).converged


@pytest.mark.parametrize(
    ("schedule", "begin", "settings", "message"),
    [
        (STEPS["pool"], start, {}, "dict of samplers"),
        (STEPS, [1.0], {}, "A start is a State"),
        (STEPS, {"mu": 0.0, "tau": 1.0}, {}, "'z'"),
        (STEPS, {"mu": np.nan, "tau": 1.0, "z": np.ones(8)}, {}, "finite numbers"),
        (STEPS, lambda rng: gf.State(start(rng), {"y": rng.random()}), {}, "not of one model"),
        (STEPS, start, {"record": ["theta"]}, "no such statistic"),
        (STEPS, start, {"quick": True}, "for spectra"),
        (STEPS, start, {"drawz": 10}, "drawz"),
    ],
)
def test_bad_input_is_refused(schedule, begin, settings, message):
    with pytest.raises(gf.InputError, match=message):
        gf.sample(schedule, begin, **settings)


@pytest.mark.parametrize(
    ("tau", "message"), [(-1.0, "start inside their support"), (1, "start it at a float")]
)
def test_a_start_that_a_step_cannot_take_names_the_step(tau, message):
    with pytest.raises(gf.SamplingError, match=f"'pool'.*{message}"):
        gf.sample(STEPS, {"mu": 0.0, "tau": tau, "z": np.zeros(8)}, jobs=1, **SHORT)
