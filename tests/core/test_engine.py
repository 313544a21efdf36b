"""The engine, on a model that has nothing to do with spectra."""

import collections

import attrs
import numpy as np
import pytest
from arviz_stats.base import array_stats

import gibbsframe as gf
from gibbsframe import testing

OBSERVED = np.array([2.1, -0.3, 1.4, 3.2, 0.8])


class GroupMeans(gf.ConditionalSampler):
    """mean ~ N(0, 1), effects ~ N(mean, 1), observed ~ N(effects, 1)."""

    reads, writes = ("mean", "observed"), ("effects",)

    def update(self, state, rng):
        state["effects"] = rng.normal((state["observed"] + state["mean"]) / 2, 0.5**0.5)


class GrandMean(gf.ConditionalSampler):
    reads, writes = ("total",), ("mean",)

    def update(self, state, rng):
        precision = 1 + OBSERVED.size
        state["mean"] = rng.normal(state["total"] / precision, precision**-0.5)
        return {"calls": 1}


@attrs.frozen
class Scripted(gf.ConditionalSampler):
    action: object
    writes: tuple = ("mean",)
    reads: tuple = ()

    def update(self, state, rng):
        self.action(state)


def hierarchy(observed=OBSERVED, mean=0.0, effects=None, depends=("effects",)):
    variables = {"mean": mean, "effects": np.zeros(5) if effects is None else effects}
    return gf.State(variables, {"observed": observed}, {"total": gf.Statistic(depends, np.sum)})


def simulate(rng):
    mean = rng.normal()
    effects = rng.normal(mean, 1, 5)
    return hierarchy(rng.normal(effects, 1), mean, effects)


STEPS = {"effects": GroupMeans(), "mean": GrandMean()}


@pytest.mark.parametrize("schedule", [gf.SystematicScan(STEPS), gf.RandomScan(STEPS)], ids=str)
def test_a_hierarchical_normal_has_its_known_posterior(schedule):
    draws = gf.Engine(schedule, hierarchy(), np.random.default_rng(0)).run(8000, 100)["mean"]
    precision = 1 + OBSERVED.size / 2
    ess = array_stats.ess(draws[None], chain_axis=0, draw_axis=1)
    assert abs(draws.mean() - OBSERVED.sum() / 2 / precision) < 4 / np.sqrt(precision * ess)
    assert abs(draws.var() * precision - 1) < 4 * np.sqrt(2 / ess)


def test_the_invariance_test_takes_any_model():
    testing.check_invariance(gf.SystematicScan(STEPS), simulate=simulate)
    wrong = Scripted(lambda state: state.__setitem__("mean", state["total"] / 6))
    with pytest.raises(AssertionError, match="'mean' is too narrowly spread"):
        testing.check_invariance(wrong, simulate=simulate)


def run_with(sampler, warmup=0):
    schedule = gf.SystematicScan(STEPS).replace("mean", sampler)
    return gf.Engine(schedule, hierarchy(), np.random.default_rng(0)).run(2, warmup)


def test_a_variable_that_nothing_updates_is_refused():
    with pytest.raises(gf.InputError, match="No step updates 'mean'"):
        gf.Engine(gf.SystematicScan(STEPS).remove("mean"), hierarchy(), np.random.default_rng(0))


def test_a_value_that_nothing_provides_is_refused():
    with pytest.raises(gf.InputError, match="needs 'spread'"):
        run_with(Scripted(print, reads=("spread",)))


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (lambda state: state.__setitem__("mean", np.nan), "'mean' is not finite"),
        (lambda state: state.__setitem__("mean", np.zeros(2)), "has the shape"),
        (lambda state: state.__setitem__("effects", np.zeros(5)), "may be written"),
        (lambda state: state["effects"].fill(0), "read-only"),
        (lambda state: state.tuning.update(step=1), "only while state.warming_up"),
        (lambda state: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_misbehaving_sampler_is_named_with_its_chain_and_sweep(action, complaint):
    with pytest.raises(gf.SamplingError, match=f"'Scripted'.*chain 1, sweep 1.*{complaint}"):
        run_with(Scripted(action))


def _merge(state):
    state.tuning |= {"step": 1}


@pytest.mark.parametrize(
    "edit",
    [
        _merge,
        lambda state: setattr(state, "tuning", {**state.tuning, "step": 1}),
        lambda state: state.tuning["nested"].append(1),
        lambda state: state.tuning["nested"][0].update(more=len(state.tuning["nested"][0]) + 1),
        lambda state: state.tuning["nested"][1].__iadd__(1.0),
        lambda state: state.tuning["seen"].append(1),
    ],
    ids=["merged", "replaced", "list", "dict in a list", "array in a list", "deque"],
)
def test_tuning_cannot_be_changed_after_warm_up_in_any_way(edit):
    class Editor(gf.ConditionalSampler):
        writes = ("mean",)

        def update(self, state, rng):
            if state.warming_up:
                edit(state) if state.tuning else None
                state.tuning.update(nested=[{}, np.zeros(2)], seen=collections.deque())
            elif state["mean"] < 2:
                state["mean"] = state["mean"] + len(state.tuning["nested"]) / 2
            else:
                edit(state)

    engine = gf.Engine(
        gf.SystematicScan({"edit": Editor()}), gf.State({"mean": 0.0}), np.random.default_rng(0)
    )
    engine.run(2, warmup=3)
    with pytest.raises(gf.SamplingError, match=r"only while state\.warming_up"):
        engine.run(1)


def test_tuning_from_the_warm_up_reaches_the_draws():
    def count(state):
        if state.warming_up:
            state.tuning["sweeps"] = state.tuning.get("sweeps", 0) + 1
        state["mean"] = float(state.tuning["sweeps"])

    assert run_with(Scripted(count), warmup=7)["mean"].tolist() == [7, 7]


def test_a_statistic_is_computed_once_and_dropped_with_what_it_depends_on():
    calls = []
    statistics = {
        "double": gf.Statistic(("x",), lambda x: calls.append(1) or 2 * x),
        "sum": gf.Statistic(("double", "y"), np.add),
    }
    state = gf.State({"x": 1.0, "y": 10.0}, statistics=statistics)
    assert (state["sum"], state["sum"], len(calls)) == (12, 12, 1)
    state["y"] = 20.0
    assert (state["sum"], len(calls)) == (22, 1)
    state["x"] = 2.0
    assert (state["sum"], len(calls)) == (24, 2)
