import numpy as np
import pytest
from gibbsframe_kinetics import Kinetics
from gibbsframe_kinetics.scheme import parse
from scipy.integrate import solve_ivp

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
