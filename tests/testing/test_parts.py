"""`check` on a part's own sampler, its `clean` and its `offer`."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.testing.hooks import hooks_report

Spikes = gf.registered("part")["spikes"]


@attrs.frozen
class Walk(gf.ConditionalSampler):
    """Moves each glow in turn."""

    jacobian: float
    writes = ("glow",)

    def update(self, state, rng):
        for row, step in enumerate(0.5 * rng.standard_normal(state["glow"].size)):
            trial = state.copy()
            trial["glow"] = state["glow"] * np.exp(step * (np.arange(state["glow"].size) == row))
            gain = self.log_density(trial) - self.log_density(state) + self.jacobian * step
            if rng.standard_exponential() > -gain:
                state.adopt(trial)

    def log_density(self, state):
        return state["log_likelihood"] - state["glow"].sum()


@attrs.frozen
class Glow(gf.Part):
    jacobian: float = 1.0

    def variables(self, data, n_sources):
        return {"glow": gf.Variable(("mixture",), gf.Exponential(1.0), effect="adds to data")}

    def samplers(self, blocks):
        return {"glow": Walk(self.jacobian)}


def test_a_small_error_in_the_jacobian_of_its_sampler_is_caught():
    for component in (Glow(1.05), gf.Model(prior="gamma:shape=1,rate=1", parts=[Glow(1.05)])):
        with pytest.raises(AssertionError, match=r"'glow' accepted .* the right ratio is"):
            testing.check(component)


@pytest.mark.slow
def test_the_right_one_passes():
    assert "acceptance of 'glow'" in testing.check(Glow()).ran


def part_with(**hooks):
    return type("Mine", (gf.Part,), hooks)()


def cleaning(rule):
    return part_with(clean=lambda self, case: rule(case.spectra.values))


def offering(rule):
    return part_with(offer=classmethod(lambda cls, case: rule(cls, case.spectra.values)))


def overwrite(values):
    values[0] = 0.0


class Blind(Spikes):
    def clean(self, case):
        return gf.Cleaning()


class Shy(Spikes):
    @classmethod
    def offer(cls, case):
        return None

    def clean(self, case):
        values = case.filled
        left, strengths, right = np.linalg.svd(values, full_matrices=False)
        misses = values - left[:, :3] * strengths[:3] @ right[:3]
        return gf.Cleaning(cells=misses > 5 * misses.std())


FAULTS = {
    "invalid answer: cells must be True or False": cleaning(lambda y: gf.Cleaning(0 * y)),
    "invalid answer: the term must have": cleaning(lambda y: gf.Cleaning(term=y.T)),
    "clean must leave the spectra": cleaning(overwrite),
    "clean gave two different": cleaning(
        lambda y: gf.Cleaning(term=np.random.default_rng().random())
    ),
    "clean gave another answer .* unit": cleaning(lambda y: gf.Cleaning(y > 0.9)),
    "another unit": cleaning(lambda y: gf.Cleaning(term=0.01)),
    r"sets aside 2\.00% of the cells": cleaning(lambda y: gf.Cleaning(y > np.quantile(y, 0.98))),
    r"sets aside 100\.00%": cleaning(lambda y: gf.Cleaning(blanks=np.ones(len(y), bool))),
    "needs @classmethod": part_with(offer=lambda self, case: None),
    "must return a gibbsframe.Offer": offering(lambda cls, y: True),
    "offer must leave the spectra": offering(lambda cls, y: overwrite(y)),
    "offer gave two different": offering(
        lambda cls, y: gf.Offer("It", str(np.random.default_rng().random()))
    ),
    "offer gave another answer": offering(
        lambda cls, y: gf.Offer("It", "", cls() if y.max() > 0.1 else None)
    ),
    "finds 0% of planted spikes": Blind(),
    "offer declines": Shy(),
}


@pytest.mark.parametrize("verdict", FAULTS)
def test_a_fault_in_a_hook_is_caught(verdict):
    with pytest.raises(AssertionError, match=verdict):
        testing.check(FAULTS[verdict])


def test_the_screening_for_spikes_is_run():
    assert {"clean", "false alarms", "offer", "spikes"} <= set(testing.check("spikes").ran)


@pytest.mark.parametrize("name", ["blanks", "drift", "background", "smooth", "mixing"])
def test_the_hooks_of_the_built_in_parts_pass(name):
    assert "offer" in hooks_report(gf.registered("part")[name](), missing=True, seed=0).ran


@attrs.frozen
class Saturated(gf.Part):
    level: float

    def clean(self, case):
        return gf.Cleaning(cells=case.spectra.values > self.level)


@pytest.mark.parametrize(
    ("part", "skipped"),
    [
        (Saturated(65535.0), []),
        (gf.registered("part")["scale"](), ["offer"]),
        (Saturated(0.3), ["false alarms"]),
        (cleaning(lambda y: gf.Cleaning(np.indices(y.shape)[1] < 10)), []),
        (cleaning(lambda y: gf.Cleaning(term=y[:, 999:1000] + y[0, 999])), ["clean"]),
    ],
    ids=["a high level", "a short fit", "a low level", "dead channels", "for longer spectra"],
)
def test_what_these_data_cannot_judge_is_skipped_and_does_not_fail(part, skipped):
    assert list(hooks_report(part, missing=True, seed=0).skipped) == skipped
