"""Every check on a model that is not about spectra, with many kinds of sampler."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing

SDS = np.array([15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0])
WIDTH = 5.0  # of the normal prior of mu, and of the half-normal one of tau


def simulate(rng):
    mu, tau = rng.normal(0, WIDTH), abs(rng.normal(0, WIDTH))
    theta = rng.normal(mu, tau, 8)
    return gf.State({"mu": mu, "tau": tau, "theta": theta}, {"y": rng.normal(theta, SDS)})


def log_density(state):
    mu, tau, theta = state["mu"], state["tau"], state["theta"]
    squares = np.sum(((state["y"] - theta) / SDS) ** 2 + ((theta - mu) / tau) ** 2)
    return -0.5 * (squares + (mu**2 + tau**2) / WIDTH**2) - 8 * np.log(tau)


MODEL = {"simulate": simulate, "log_density": log_density}


@attrs.frozen
class Rule(gf.ConditionalSampler):
    name: str
    rule: object
    density: object = None

    @property
    def writes(self):
        return (self.name,)

    def update(self, state, rng):
        state[self.name] = self.rule(state, rng)

    def log_density(self, state):
        return self.density and self.density(state)


def draw_theta(state, rng):
    precision = SDS**-2 + state["tau"] ** -2
    mean = (state["y"] / SDS**2 + state["mu"] / state["tau"] ** 2) / precision
    return rng.normal(mean, precision**-0.5)


def mu_given(state):
    precision = WIDTH**-2 + 8 / state["tau"] ** 2
    return state["theta"].sum() / state["tau"] ** 2 / precision, precision**-0.5


def draw_mu(shift=0.0, chance=1.0, memory=0.0):
    """Its target is off by `shift` sds."""

    def rule(state, rng):
        mean, sd = mu_given(state)
        mean += shift * sd
        new = rng.normal(mean + memory * (state["mu"] - mean), sd * np.sqrt(1 - memory**2))
        return new if rng.random() < chance else state["mu"]

    return Rule("mu", rule)


def height(state, tau):
    """The log density of log tau."""
    trial = state.copy()
    trial["tau"] = tau
    return log_density(trial) + np.log(tau)


def slope(state, tau):
    return np.sum((state["theta"] - state["mu"]) ** 2) / tau**2 - tau**2 / WIDTH**2 - 7


def decided(state, rng, new, extra=0.0):
    ratio = height(state, new) - height(state, state["tau"]) + extra
    return new if rng.standard_exponential() > -ratio else state["tau"]


def walk(state, rng, error=0.0):
    step = 0.5 * rng.standard_normal()
    return decided(state, rng, state["tau"] * np.exp(step), error * step)


def uniform_walk(state, rng):
    new = state["tau"] * np.exp(0.5 * rng.standard_normal())
    is_taken = np.log(rng.random()) < height(state, new) - height(state, state["tau"])
    return new if is_taken else state["tau"]


def langevin(state, rng, size=0.3):
    def mean(tau):
        return np.log(tau) + 0.5 * size**2 * np.clip(slope(state, tau), -9, 9)

    old = state["tau"]
    new = np.exp(rng.normal(mean(old), size))
    squares = (np.log(new) - mean(old)) ** 2 - (np.log(old) - mean(new)) ** 2
    return decided(state, rng, new, 0.5 * squares / size**2)


def hamiltonian(state, rng, size=0.1):
    tau, momentum = state["tau"], rng.standard_normal()
    energy = 0.5 * momentum**2
    for _ in range(3):
        momentum += 0.5 * size * slope(state, tau)
        tau = tau * np.exp(size * momentum)
        momentum += 0.5 * size * slope(state, tau)
    return decided(state, rng, tau, energy - 0.5 * momentum**2)


def independence(state, rng):
    new = 3.0 * rng.standard_exponential()
    return decided(state, rng, new, (new - state["tau"]) / 3.0 - np.log(new / state["tau"]))


def laplace_walk(state, rng):
    step = 0.1 * rng.standard_exponential() * np.sign(rng.standard_normal())
    return decided(state, rng, state["tau"] * np.exp(step))


def barker(state, rng):
    new = state["tau"] * np.exp(rng.uniform(-0.7, 0.7))
    chance = -np.logaddexp(0, height(state, state["tau"]) - height(state, new))
    return new if rng.standard_exponential() > -chance else state["tau"]


def screened(state, rng):
    """Delayed acceptance, whose first stage is hidden in a uniform variate."""
    step = 0.5 * rng.standard_normal()
    if np.log(rng.random()) > 0.1 * step:
        return state["tau"]
    return decided(state, rng, state["tau"] * np.exp(step), -0.1 * step)


def noisy(state, rng):
    """Ceperley and Dewing's penalty makes up for the noise in its ratio."""
    return decided(state, rng, state["tau"] * np.exp(0.5 * rng.normal()), rng.normal(-0.5, 1.0))


def elliptical_slice(state, rng):
    def fit(theta):
        return -0.5 * np.sum(((state["y"] - theta) / SDS) ** 2)

    other, level = rng.normal(0, state["tau"], 8), fit(state["theta"]) - rng.standard_exponential()
    angle = high = rng.uniform(0, 2 * np.pi)
    low = high - 2 * np.pi
    while True:
        new = state["mu"] + (state["theta"] - state["mu"]) * np.cos(angle) + other * np.sin(angle)
        if fit(new) > level:
            return new
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)


def by_rejection(state, rng):
    """An exact draw, whose loop would never end if its exponential variates were all large."""
    while (size := rng.standard_exponential()) and (size - 1) ** 2 > 2 * rng.standard_exponential():
        pass
    mean, sd = mu_given(state)
    return mean + sd * size * rng.choice([-1, 1])


def by_box_muller(state, rng):
    mean, sd = mu_given(state)
    return mean + sd * np.sqrt(2 * rng.standard_exponential()) * np.cos(2 * np.pi * rng.random())


def walk_with(error):
    return Rule("tau", lambda state, rng: walk(state, rng, error))


STEPS = {"theta": Rule("theta", draw_theta), "mu": draw_mu(), "tau": Rule("tau", walk, log_density)}
SCHEDULE = gf.SystematicScan(STEPS)


def test_the_report_says_what_ran_and_what_did_not():
    report = testing.check(SCHEDULE, **MODEL, supports={"tau": "positive"})
    assert list(report.ran) == ["constraints", "density", "acceptance of 'tau'", "invariance"]
    assert list(report.sensitivity) == list(report.ran)
    assert "Skipped acceptance of 'mu': it makes no decision" in str(report)
    bare = testing.check(SCHEDULE, simulate=simulate)
    assert list(bare.ran) == ["constraints", "invariance"] and "supports" in bare.skipped
    assert "log_density=" in bare.skipped["density"] == bare.skipped["acceptance of 'tau'"]


@pytest.mark.parametrize(
    ("check", "given"),
    [
        (testing.check_density, MODEL),
        (testing.check_density, {"simulate": simulate}),
        (testing.check_acceptance, {"simulate": simulate}),
    ],
)
def test_a_check_that_ran_nothing_warns_and_is_false(check, given):
    with pytest.warns(UserWarning, match="Nothing was checked") as caught:
        assert not check(Rule("tau", walk), **given)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        *(("tau", rule) for rule in (uniform_walk, langevin, hamiltonian, independence)),
        *(("tau", rule) for rule in (laplace_walk, barker, screened, noisy)),
        *(("mu", rule) for rule in (by_rejection, by_box_muller, draw_mu(memory=0.9).rule)),
        ("theta", elliptical_slice),
    ],
)
@pytest.mark.parametrize("seeds", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_a_correct_sampler_that_is_no_plain_walk_passes(name, rule, seeds):
    for seed in range(seeds):
        report = testing.check(Rule(name, rule), **MODEL, seed=seed)
        assert "acceptance of 'Rule'" in report.skipped


def test_check_finds_an_error_in_a_ratio_that_sampling_does_not():
    least = testing.check(walk_with(0.0), **MODEL).sensitivity["acceptance of 'Rule'"]
    wrong = walk_with(2 * least / 0.4)  # its steps are 0.4 long on average
    testing.check_invariance(wrong, **MODEL)
    for check in (testing.check, testing.check_acceptance):
        with pytest.raises(AssertionError, match="the right ratio is"):
            check(wrong, **MODEL)


def test_a_density_that_is_off_by_twice_the_stated_size_is_found():
    least = testing.check_density(STEPS["tau"], **MODEL).sensitivity["density"]
    wrong = Rule("tau", walk, lambda s: log_density(s) + 2 * least / 0.4 * np.log(s["tau"]))
    with pytest.raises(AssertionError, match="conditional log density"):
        testing.check_density(wrong, **MODEL)


@pytest.mark.parametrize("kind", [{}, {"chance": 0.3}, {"memory": 0.7}], ids=str)
def test_invariance_finds_twice_the_shift_that_it_states_and_not_a_tenth(kind):
    given = {"simulate": simulate, "samples": 1200}  # fewer often cannot vouch for a slow chain
    least = testing.check_invariance(draw_mu(**kind), **given).sensitivity["invariance"]
    testing.check_invariance(draw_mu(least / 10, **kind), **given)
    with pytest.raises(AssertionError, match="'mu' is too high"):
        testing.check_invariance(draw_mu(2 * least, **kind), **given, seed=1)


@pytest.mark.parametrize("kind", [{"chance": 0.005}, {"memory": 0.999}], ids=str)
def test_invariance_vouches_for_little_if_the_sampler_hardly_moves(kind):
    report = testing.check_invariance(draw_mu(**kind), simulate=simulate)
    assert report.sensitivity["invariance"] == np.inf and "too few or too short" in str(report)


def test_a_sweep_that_fails_names_its_wrong_step():
    with pytest.raises(AssertionError, match=r"(?s)^The schedule .*singly\. The step 'mu' does"):
        testing.check_invariance(SCHEDULE.replace("mu", draw_mu(1.0)), simulate=simulate)


def test_calibration_finds_twice_the_shift_that_it_states():
    given = {"simulate": simulate, "thinning": 1}
    least = testing.check_calibration(draw_mu(), **given).sensitivity["calibration"]
    with pytest.raises(AssertionError, match="'mu' lies too high"):
        testing.check_calibration(draw_mu(2 * least), **given)


def test_a_support_that_is_left_in_twice_the_stated_share_of_states_is_found():
    given = {"simulate": simulate, "supports": {"tau": "positive"}, "examples": 100}
    share = testing.check_constraints(STEPS["tau"], **given).sensitivity["constraints"]
    wrong = Rule("tau", lambda state, _: -1.0 if state["y"][0] % 1 < 2 * share else 1.0)
    with pytest.raises(AssertionError, match=r"'tau' runs from -1 to -1, outside \(0, inf\)"):
        testing.check_constraints(wrong, **given)


@pytest.mark.parametrize(
    ("component", "given", "message"),
    [
        (SCHEDULE, {"log_density": log_density}, "give simulate too"),
        (SCHEDULE, {"simulate": lambda rng: {}}, "must return a gibbsframe.State"),
        (SCHEDULE, {"simulate": simulate, "supports": {"sigma": "positive"}}, "not 'sigma'"),
        (SCHEDULE, {"simulate": simulate, "step": "nu"}, "No step is named 'nu'"),
        (gf.SystematicScan(), {"simulate": simulate}, "a schedule with its steps"),
    ],
)
def test_a_model_that_is_described_wrongly_is_refused(component, given, message):
    with pytest.raises(gf.InputError, match=message):
        testing.check(component, **given)


def test_the_benchmark_measures_known_efficiencies():
    samplers = {"exact": draw_mu(), "slow": draw_mu(memory=0.6), "still": draw_mu(chance=0.0)}
    samplers["trembling"] = Rule("mu", lambda state, rng: rng.normal(mu_given(state)[0], 1e-6))
    found = testing.benchmark(samplers, simulate=simulate, schedule=SCHEDULE, draws=1000)
    sizes = {label: own.median.mean() for label, own in found.alone.items()}
    # An ESS from 1000 draws is good to about a fifth, and these are means of five.
    assert sizes["exact"] == pytest.approx(1.0, rel=0.3)
    assert sizes["slow"] == pytest.approx((1 - 0.6) / (1 + 0.6), rel=0.3)
    assert sizes["still"] == 0.0 and sizes["trembling"] <= 1 / 1000
    assert found.step == "mu" and list(found.in_schedule["slow"].shares) == list(STEPS)


def test_without_a_schedule_the_samplers_run_alone():
    found = testing.benchmark([draw_mu()], simulate=simulate, seeds=[3, 4], draws=50)
    assert found.alone["Rule"].per_second.shape == (2,) and not found.in_schedule
    assert "In the schedule" not in str(found)
