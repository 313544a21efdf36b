"""The glide's flow must be exact, and a run must call on it only where it is slow."""

import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.kernels import barrier
from gibbsframe.kernels.compilation import readonly
from gibbsframe.running import campaign
from gibbsframe.samplers import shear_tuning
from gibbsframe.testing.coordinates import Chart
from gibbsframe.testing.jacobian import log_determinant
from gibbsframe.testing.partial import run_steps
from gibbsframe.testing.subject import PEAKY, Subject

GLIDING = "warped-shear:glide=true"
BACKGROUND = gf.Background(PEAKY, spread=1.0)
MODELS = {
    "uneven": {"abundance_prior": gf.Dirichlet((0.5, 1.0, 3.0))},
    "scale": {"parts": ["scale:shape=2"], "abundance_prior": gf.Dirichlet((0.5, 1.0, 3.0))},
    "free amounts": {"abundance_prior": PEAKY, "prior": "truncated-gaussian"},
    "everything": {"prior": gf.Smooth(BACKGROUND, 2), "noise": "band", "parts": ["drift:spans=1"]},
}


def model_of(name):
    return gf.Model(**{"prior": PEAKY, "samplers": {"shear": GLIDING}, **MODELS[name]})


@pytest.fixture(scope="module", params=MODELS)
def tuned(request):
    tiny, rng = Subject(model_of(request.param)).tiny(), np.random.default_rng(0)
    state, schedule, tuning = tiny.draw(rng), tiny.posterior.schedule, {}
    for sweep in range(24):
        run_steps(schedule.steps, state, rng, tuning, sweep / 24)
    state.tuning = dict(tuning["shear"])
    shear_tuning._fit_stand_in(state)
    lengths = 0.3 * rng.standard_normal(len(whitener := state.tuning["whitener"])) @ whitener
    return tiny, schedule["shear"], state.copy(), lengths


def moved(step, state, lengths):
    """The state after one step of the flow, and the log ratio that the glide would reckon."""
    flow = step.sampler._flow(state)
    point, gain = flow.step(flow.start(), lengths)
    after = flow.state_at(point)
    gain += flow.log_prior(point) - flow.log_prior(flow.start())
    return after, gain + after["log_likelihood"] - state["log_likelihood"]


def test_the_opposite_step_leads_back(tuned):
    _, step, before, lengths = tuned
    after, gain = moved(step, before, lengths)
    back, loss = moved(step, after, -lengths)
    assert not np.allclose(after["sources"], before["sources"], rtol=1e-3)
    for name in step.writes:
        np.testing.assert_allclose(back[name], before[name], rtol=1e-9)
    assert gain + loss == pytest.approx(0.0, abs=1e-4)


def test_a_step_has_the_ratio_of_the_joint_density_and_the_jacobian(tuned):
    tiny, step, before, lengths = tuned
    after, gain = moved(step, before, lengths)
    chart = Chart.of(tiny.posterior, step.writes, before, after)
    stretch = log_determinant(
        lambda offsets: chart.position(moved(step, chart.shifted(before, offsets), lengths)[0]),
        chart.position(before).size,
    )
    change = sum(tiny.features(after).values()) - sum(tiny.features(before).values())
    volume = chart.log_volume(after) - chart.log_volume(before)
    assert gain == pytest.approx(change + stretch + volume, abs=3e-3)


def test_the_slopes_are_those_of_that_ratio(tuned):
    _, step, state, _ = tuned
    flow, units = step.sampler._flow(state), state.tuning["whitener"]
    found = [moved(step, state, 1e-3 * u)[1] - moved(step, state, -1e-3 * u)[1] for u in units]
    np.testing.assert_allclose(units @ flow.slopes(flow.start()), np.divide(found, 2e-3), atol=5e-3)


@pytest.mark.parametrize("closed", [False, True])
def test_columns_of_every_height_go_there_and_back(closed):
    rng = np.random.default_rng(0)
    x = np.maximum(rng.dirichlet([0.02, 0.3, 1.0, 1.0], 300).T, 1e-300)
    weights, alike = readonly(10 ** rng.uniform(0, 9, 300)), 1.0 + 0.3 * rng.random((4, 20))
    metric, growth = alike @ alike.T, rng.normal(0.0, 0.005, (4, 4))
    pull = metric @ (growth - growth.mean(axis=0))

    def step(x, pull):
        ends = (metric + 0.5 * pull, metric - 0.5 * pull)
        return barrier.step_columns(readonly(x), weights, *ends, pull @ x, closed)

    there, gain = step(x, pull)
    back, loss = step(there, -pull)
    np.testing.assert_allclose(back, x, rtol=1e-7)
    assert gain + loss == pytest.approx(0.0, abs=1e-3)
    assert np.allclose(there.sum(axis=0), 1.0, rtol=1e-12, atol=0.0) == closed


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_it_leaves_the_posterior_invariant(name):
    testing.check_invariance(model_of(name), step="shear", missing=True, samples=1000)


def has_glided(result):
    return "glided" in result._contents.notes["figures"]["shear"]


def test_only_a_slow_run_calls_on_it_and_that_run_resumes(truth, tmp_path, monkeypatch):
    run = {"seed": 0, "jobs": 1}
    assert not has_glided(gf.unmix(truth.data, 3, **run))
    monkeypatch.setattr(campaign, "_SLOW_DRAWS", 0)
    monkeypatch.setattr(campaign, "_SLOW_GROWTH", 0)
    run["max_draws"] = 320
    whole = gf.unmix(truth.data, 3, **run)
    assert has_glided(whole) and len(whole._contents.notes["warmups"]) == 2
    assert not has_glided(gf.unmix(truth.data, 3, **run, known_abundances={0: [1.0, 0.0, 0.0]}))

    def stop(stage, done, _):
        stages.extend([stage] if stages[-1:] != [stage] else [])
        if stages.count("warm-up") == 2 and done > 100:
            raise KeyboardInterrupt

    stages, run["checkpoint"] = [], tmp_path / "checkpoint.npz"
    with pytest.raises(KeyboardInterrupt):
        gf.unmix(truth.data, 3, **run, progress=stop)
    np.testing.assert_equal(
        dict(gf.unmix(truth.data, 3, **run, resume=True).draws), dict(whole.draws)
    )


def test_it_mixes_free_amounts_of_similar_sources_far_faster():
    rng, bands, times = np.random.default_rng(0), np.linspace(0, 1, 40), np.linspace(0, 1, 80)
    sources = 0.2 + np.exp(-0.5 * ((bands - np.c_[[0.4, 0.5, 0.6]]) / 0.2) ** 2)
    amounts = np.exp(-0.5 * ((times - np.c_[[0.3, 0.5, 0.7]]) / 0.08) ** 2).T
    data = amounts @ sources + rng.normal(0.0, 0.003, (80, 40))
    run = {"abundance_prior": "gamma", "seed": 0, "jobs": 1, "warmup": 200, "draws": 300}
    plain, gliding = (
        gf.unmix(data, 3, samplers={"shear": shear}, **run).diagnostics.ess["sources"]
        for shear in ("warped-shear", GLIDING)
    )
    print(np.median(gliding), np.median(plain))
    assert np.median(gliding) > 2 * np.median(plain)
