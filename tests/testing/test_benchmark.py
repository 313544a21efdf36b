"""The benchmark on spectra. Only effective draws a sweep are compared, since times vary."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.testing.efficiency import effective_shares

SHORT = {"data": gf.simulate(0, n_bands=100).data, "seeds": 2, "draws": 200, "warmup": 20}


@attrs.frozen
class Idle(gf.registered("sampler")["exact"]):
    def update(self, state, rng):
        if rng.random() < 0.01:
            super().update(state, rng)


def test_a_sampler_that_idles_loses_by_far_when_alone():
    found = testing.benchmark(["exact", Idle], **SHORT)
    assert found.step == "sources"
    assert found.alone["exact"].median.min() > 15 * found.alone["Idle"].median.max()
    assert sum(found.in_schedule["Idle"].shares.values()) == pytest.approx(1.0)
    assert all(words in str(found) for words in ("Alone", "In the schedule", "  shear "))


def test_the_same_sampler_twice_gets_the_same_draws_and_known_values_do_not_count():
    known = np.full((10, 3), np.nan)
    known[0] = [1.0, 0.0, 0.0]
    model = gf.Model(known_abundances=known)
    found = testing.benchmark({"one": "pairwise", "other": "pairwise"}, model=model, **SHORT)
    for figures in (found.alone, found.in_schedule):
        np.testing.assert_array_equal(figures["one"].median, figures["other"].median)
        assert figures["one"].worst.min() > 0.0


def test_one_excursion_is_not_taken_for_white_noise():
    chain = np.zeros((400, 1))
    chain[200] = 1.0
    assert effective_shares([chain]) < 0.01


@pytest.mark.parametrize(
    ("samplers", "given", "message"),
    [
        ("exact", {}, "as a list"),
        (["exact", "exact"], {}, "the same name"),
        (["exact", "noise-variance"], {}, "No one step suits"),
        (["exact"], {"step": "sorces"}, "No step is named"),
        (["exact"], {"draws": 3}, "20 draws"),
    ],
)
def test_a_race_that_cannot_be_run_is_refused(samplers, given, message):
    with pytest.raises(gf.InputError, match=message):
        testing.benchmark(samplers, **SHORT | given)
