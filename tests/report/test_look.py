"""A first look, in Python."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.data.evolving import evolving_factors
from gibbsframe.data.survey import Survey


@pytest.fixture(scope="module")
def faulty():
    """Two sources, with a spike, a blank and a label that is markup."""
    data = gf.simulate(
        1, snr=30, n_sources=2, n_mixtures=14, n_bands=90, abundances="dirichlet"
    ).data
    values, labels = data.values.copy(), [f"s{number}" for number in range(14)]
    values[3, 40] += 5.0 * values.max()
    values[8] = np.random.default_rng(0).normal(0.0, 0.002 * data.values.max(), 90)
    labels[3] = "<b>$x"
    return gf.look(gf.Spectra(values, np.arange(400, 490), labels), jobs=1)


def test_it_counts_names_the_faults_and_ends_with_the_next_step(faulty):
    assert faulty.n_sources == 2 and list(faulty.lack_of_fit) == [1, 2, 3]
    assert faulty.lack_of_fit[1] > 3.0 * faulty.lack_of_fit[2]
    assert faulty.singular_values[1] > 3.0 and faulty.singular_values[2] < 1.2
    assert "spikes: <b>$x at 440" in str(faulty) and "only noise: s8." in str(faulty)
    assert str(faulty).endswith("gf.unmix(data, 2, quick=True)")


def test_the_page_is_one_file_in_which_labels_stay_text(faulty, tmp_path):
    faulty.save(tmp_path / "look.html")
    page = (tmp_path / "look.html").read_text()
    assert page.count('src="data:image') == page.count("<img") == 3
    assert "<b>$x" not in page and "&lt;b&gt;$x" in page and "Evolving" not in page
    assert faulty._repr_html_().strip() in page and "<style" not in faulty._repr_html_()


def evolutions_of(data):
    return evolving_factors(data, np.arange(len(data.values)), Survey.of(data, 2), 3)


def test_evolving_factors_show_when_each_component_comes_and_goes():
    times, rng = np.arange(40.0), np.random.default_rng(0)
    amounts = np.maximum(1.0 - np.abs(times[:, None] - [10.0, 28.0]) / 10.0, 0.0)
    values = amounts @ rng.random((2, 100)) + rng.normal(0.0, 0.002, (40, 100))
    shuffled = rng.permutation(40)
    timed = gf.Spectra(values[shuffled], labels=[f"{time:g}" for time in times[shuffled]])
    (found,) = evolutions_of(timed)
    assert found.places[np.argmax(found.forward[:, 1] > 2.0)] == 19.0
    assert found.places[found.backward[:, 1] > 2.0].max() == 19.0
    assert np.nanmax(found.forward[:, 2]) < 1.2
    assert evolutions_of(gf.Spectra(values)) and not evolutions_of(gf.Spectra(values[shuffled]))
    assert not evolutions_of(attrs.evolve(gf.Spectra(values), image_shape=(5, 8)))


def test_known_values_that_fix_the_number_leave_one_fit(truth):
    found = gf.look(truth.data, known_abundances=truth.abundances, jobs=1)
    assert list(found.lack_of_fit) == [3] and "the settings that you gave" in str(found)
    assert "Evolving factor analysis" in found._repr_html_()
