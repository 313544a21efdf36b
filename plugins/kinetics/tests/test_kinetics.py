import numpy as np
import pytest
from gibbsframe_kinetics import Kinetics
from gibbsframe_kinetics.ratio_walk import RatioWalk
from gibbsframe_kinetics.scheme import parse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import gibbsframe as gf
from gibbsframe import testing


def test_it_passes_every_check():
    testing.check(Kinetics("A<->B;A->C"))


@pytest.mark.parametrize("rates", [(0.7, 0.2, 0.4, 0.1), (0.5, 1e-30, 0.25, 0.25)])
def test_fractions_solve_the_rate_equations(rates):
    ab, ba, bc, bd = rates
    times = np.linspace(0, 9, 10)

    def slopes(_, c):
        return [ba * c[1] - ab * c[0], ab * c[0] - (ba + bc + bd) * c[1], bc * c[1], bd * c[1]]

    expected = solve_ivp(slopes, (0, 9), [1, 0, 0, 0], t_eval=times, rtol=1e-10, atol=1e-12).y
    found = parse("A<->B->C; B->D").fractions(np.array(rates), times)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_it_recovers_the_rates_of_the_reference_simulation():
    truth = gf.simulate(0, snr=30, n_bands=300)
    result = gf.unmix(truth.data, 3, abundance_prior="kinetics", seed=0, chains=2, draws=200)
    assert result.names == ("A", "B", "C")
    assert result.mean("abundance_k_A_B") == pytest.approx(0.6, rel=0.05)
    assert result.mean("abundance_k_B_C") == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("scheme", "labels", "complaint"),
    [
        ("A+B->C", range(10), "Cannot read"),
        ("A->B;C->B", range(10), "never forms C"),
        ("A->B", range(10), "2 species"),
        ("A->B->C", "abcdefghij", "one label is 'a'"),
        ("A->B->C", range(-1, 9), "start_time"),
    ],
)
def test_what_cannot_be_a_reaction_is_refused(scheme, labels, complaint):
    data = gf.Spectra(gf.simulate(0, n_bands=50).data.values, labels=list(labels))
    with pytest.raises(gf.InputError, match=complaint):
        gf.unmix(data, 3, abundance_prior=f"kinetics:scheme={scheme}")


class InTwoRuns(Kinetics):
    """Takes the mixtures of the checks' tiny data for two experiments, turn about."""

    def prepare(self, data, n_sources):
        labels = [f"run{row % 2}:{0.4 * (row // 2 + 1):g}" for row in range(len(data.labels))]
        if len(labels) < 3:  # too few to be experiments
            return Kinetics(self.scheme).prepare(data, n_sources)
        return super().prepare(gf.Spectra(data.values, labels=labels), n_sources)


@pytest.mark.slow
@pytest.mark.parametrize("is_own", [False, True])
def test_it_passes_every_check_on_two_experiments(is_own):
    testing.check(InTwoRuns("A->B", own_rates=is_own, own_initial=is_own))


@pytest.mark.slow
def test_the_walk_on_the_ratios_is_right_alone_and_the_checks_would_see_it_wrong(monkeypatch):
    model = gf.Model(prior=gf.Gamma(2.0, 2.0), abundance_prior=InTwoRuns("A->B", own_initial=True))
    testing.check_invariance(model, step="abundance_ratios")
    right = RatioWalk.log_density

    def without_jacobian(self, state):
        return right(self, state) - np.log(state["abundance_B_per_A_run1"])

    monkeypatch.setattr(RatioWalk, "log_density", without_jacobian)
    with pytest.raises(AssertionError):
        testing.check_invariance(model, step="abundance_ratios")


def reactions(*runs):
    """Each run is the times of its labels, its rates and its initial amounts of A, B and C."""
    fractions, labels = [], []
    for number, (times, (ab, bc), initial) in enumerate(runs, 1):
        flows = np.array([[-ab, 0, 0], [ab, -bc, 0], [0, bc, 0]])
        fractions += [expm(flows * (time - times[0])) @ initial for time in times]
        labels += [f"run {number}:{time:g}" for time in times]
    clean = np.array(fractions) @ gf.simulate(0, n_bands=150).sources
    noise = 0.02 * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)
    return gf.Spectra(clean + noise, labels=labels)


def fitted(data, **options):
    run = {"seed": 0, "chains": 2, "warmup": 200, "draws": 100, "jobs": 1}
    return gf.unmix(data, 3, abundance_prior=Kinetics(**options), **run)


def test_experiments_restart_on_their_own_clocks_and_share_the_rates():
    clocks = np.arange(8.0), 500 + 0.4 * np.arange(6)
    data = reactions(*[(times, (0.6, 0.3), (1, 0, 0)) for times in clocks])
    result = fitted(data, start_time="first")
    assert result.mean("abundance_k_A_B") == pytest.approx(0.6, rel=0.05)
    assert result.mean("abundance_k_B_C") == pytest.approx(0.3, rel=0.05)
    np.testing.assert_allclose(result.abundances[[0, 8], 0], 1.0)
    (caution,) = Kinetics().prepare(data, 3).cautions(result)
    assert "of run 2" in caution and "start_time=first" in caution


@pytest.mark.slow
def test_experiments_may_have_their_own_rates_and_initial_amounts():
    times = np.arange(10.0)
    data = reactions((times, (0.6, 0.3), (1, 0, 0)), (times, (0.9, 0.2), (0.5, 0.3, 0.2)))
    result = fitted(data, own_rates=True, own_initial=True)
    expected = {"k_A_B_run_1": 0.6, "k_A_B_run_2": 0.9, "k_B_C_run_2": 0.2, "B_per_A_run_2": 0.6}
    found = {name: result.mean(f"abundance_{name}") for name in expected}
    assert found == pytest.approx(expected, rel=0.1)


def test_one_experiment_cannot_have_its_own_rates():
    with pytest.raises(gf.InputError, match="several experiments"):
        fitted(gf.simulate(0, n_bands=50).data, own_rates=True)
