"""Ways to fool the verdict on convergence, none of which may work."""

import arviz
import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.running import plan
from gibbsframe.running.driver import Pace
from gibbsframe.running.spectral import planning, rivalry

RUN = {"seed": 0, "jobs": 1}


def warnings_of(result):
    return " ".join(
        f.text for f in result.findings if (f.topic, f.level) == ("convergence", "warning")
    )


@attrs.frozen
class Scripted(gf.ConditionalSampler):
    """Not a sampler of anything: it writes what `rule(old, rng)` gives, to try the verdict."""

    writes: tuple
    rule: object

    def update(self, state, rng):
        for name in self.writes:
            state[name] = self.rule(state[name], rng)


def scripted(name, rule, shape=(6, 12), **settings):
    """A run in which every value is independent noise, but for those of `name`."""
    values = np.random.default_rng(0).random(shape)
    variables = dict.fromkeys(
        w for s in gf.build_schedule(values, 2, scale=True).steps for w in s.writes
    )
    rules = dict.fromkeys(variables, fresh) | {"abundances": fractions, name: rule}
    schedule = gf.SystematicScan({key: Scripted((key,), own) for key, own in rules.items()})
    # Fixed and unequal, so that the two sources are told apart and never relabelled.
    model = {"abundance_prior": gf.Dirichlet((1, 2)), "scale": True, "schedule": schedule}
    return gf.unmix(values, 2, **model, **{**RUN, "warmup": 0, "draws": 500, **settings})


def fresh(old, rng):
    return 1.0 + rng.random(old.shape)


def fractions(old, rng):
    return rng.dirichlet([1, 1], len(old))


def last_value(rule):
    def spoilt(old, rng):
        new = np.array(fresh(old, rng))
        new.flat[-1] = rule(old.flat[-1], rng)
        return new

    return spoilt


def sticky(old, rng):
    return 1.0 + 0.01 * rng.random() if rng.random() < 0.02 else old


def sticky_tail(old, rng):
    """A twentieth of the time in the upper tail, in long visits."""
    is_high = rng.random() < (0.9 if old > 2.0 else 0.006)
    return 1.0 + rng.random() + is_high


def test_independent_draws_converge():
    assert scripted("sources", fresh).converged


@pytest.mark.parametrize("memory", [200, 0.01], ids=["kept", "thinned"])
@pytest.mark.parametrize("name", ["sources", "scale", "scale_shape", "source_rate", "noise_scale"])
def test_one_slow_value_of_any_variable_is_seen(name, memory):
    result = scripted(name, last_value(sticky), memory=memory)
    assert not result.converged and f"{name} (R-hat" in warnings_of(result)


def test_a_slow_tail_is_seen():
    checks = scripted("sources", last_value(sticky_tail)).diagnostics
    assert checks.tail_ess["all sources"][-1, -1] < 400 and not checks.converged
    assert checks.worst_rhat < 1.05


def test_a_pixel_that_has_no_trace_is_seen():
    def one_stays(old, rng):
        new = fractions(old, rng)
        new[3] = old[3]
        return new

    result = scripted("abundances", one_stays, (15, 15, 6), memory=0.01, draws=300)
    assert 3 not in result._contents.notes.watched_rows
    assert np.isinf(result.diagnostics.rhat["all abundances"][3]).all()
    assert "the abundances (some values never moved)" in warnings_of(result)


def test_many_chains_under_a_small_budget_can_converge():
    assert scripted("sources", fresh, (60, 40), chains=12, memory=9, draws=600).converged


@pytest.mark.slow
def test_a_known_source_need_not_settle_its_background(truth):
    result = gf.unmix(truth.data, 3, known_sources=truth.sources, background=True, **RUN)
    assert result.converged and result._contents.notes.draws <= 1000


def test_pilots_that_lagged_do_not_take_over_when_time_runs_out(truth, monkeypatch):
    monkeypatch.setattr(
        planning,
        "deficits",
        lambda own: np.array([5.0 * (c.ancestor > 3 and bool(c.scores)) for c in own]),
    )
    monkeypatch.setattr(
        Pace, "affordable_length", lambda _, own: np.inf if own.stage == plan.PILOT else 0
    )
    notes = gf.unmix(truth.data, 3, **RUN, draws=10)._contents.notes
    assert notes.warmups == [1]
    assert sorted(notes.ancestors) == [0, 1, 2, 3] and notes.dropped_starts == 2


def test_a_rate_that_never_moves_is_not_known_and_its_step_is_named(truth):
    pytest.importorskip("gibbsframe_kinetics")
    result = gf.unmix(truth.data, 3, abundance_prior="kinetics", warmup=0, **RUN)
    assert not result.converged and result._contents.notes.draws <= 1000
    assert "abundance_k_A_B (never moved)" in warnings_of(result)
    assert "'abundances'" in warnings_of(result) and "until a warm-up" in warnings_of(result)


@pytest.mark.slow
def test_what_is_known_or_follows_from_it_is_exempt(truth):
    known = np.full((10, 3), np.nan)
    known[0], known[4, :2] = truth.abundances[0], truth.abundances[4, :2]
    result = gf.unmix(truth.data, 3, known_abundances=known, known_sources={"A": {0: 0.0}}, **RUN)
    assert result.converged and "never moved" not in result._details
    assert np.isnan(result.diagnostics.rhat["abundances"]).sum() == 6
    alone = gf.unmix(truth.data.values[:, :40], 1, **RUN)
    assert alone.converged and "never moved" not in alone._details


@pytest.mark.slow
def test_smooth_sources_converge_value_by_value_and_soon():
    result = gf.unmix(gf.simulate(1, n_bands=300).data, 3, smooth=True, **RUN)
    assert result.converged and result._contents.notes.draws <= 1500
    draws = arviz.convert_to_dataset(result.draws["sources"])
    assert arviz.rhat(draws)["x"].max() <= 1.05
    assert min(arviz.ess(draws, method=kind)["x"].min() for kind in ("bulk", "tail")) >= 400


def test_chains_descend_from_different_starts_and_the_others_are_counted(truth, quick):
    result = gf.unmix(truth.data, 3, **{**quick, "warmup": 200})
    notes = result._contents.notes
    assert len(set(notes.ancestors)) == 2 and "descend" not in result._details
    assert notes.spare_starts + notes.dropped_starts == 4


def test_a_verdict_that_rests_on_one_start_is_a_warning(truth, monkeypatch):
    monkeypatch.setattr(
        planning, "deficits", lambda chains: np.array([5.0 * c.ancestor for c in chains])
    )
    result = gf.unmix(truth.data, 3, warmup=200, **RUN)
    assert result.converged and "descend from one start" in warnings_of(result)


def swappable_rates():
    """A → B → C over a common background fits as well with its two rates exchanged."""
    rng, times = np.random.default_rng(0), np.linspace(0, 10, 15)
    a = np.exp(-0.6 * times)
    b = 0.6 / (0.3 - 0.6) * (a - np.exp(-0.3 * times))
    values = np.column_stack([a, b, 1 - a - b]) @ (3 + rng.random((3, 12)))
    data = gf.Spectra(values + rng.normal(0, 0.003, values.shape), labels=list(map(str, times)))
    return data, {"abundance_prior": "kinetics", "prior": gf.Exponential(1.0), "jobs": 1}


@pytest.mark.parametrize("seed", range(3))
def test_two_chains_take_up_both_of_two_solutions(seed):
    pytest.importorskip("gibbsframe_kinetics")
    data, settings = swappable_rates()
    result = gf.unmix(data, 3, chains=2, draws=200, seed=seed, **settings)
    assert not result.converged and "2 different solutions" in warnings_of(result)


def test_a_run_in_separate_modes_says_so_and_ends_early():
    pytest.importorskip("gibbsframe_kinetics")
    data, settings = swappable_rates()
    result = gf.unmix(data, 3, chains=2, warmup=200, seed=0, **settings)
    assert not result.converged and "they are in separate modes" in warnings_of(result)
    assert result._contents.notes.draws < 10_000


def test_chains_that_are_apart_but_drifting_are_not_called_separate_modes(truth):
    result = gf.unmix(truth.data, 3, schedule="paper", start="prior", draws=300, **RUN)
    assert result.diagnostics.worst_rhat > 1.3 and "separate modes" not in warnings_of(result)


def test_a_rival_that_is_narrowly_dropped_is_a_warning(monkeypatch):
    pytest.importorskip("gibbsframe_kinetics")

    def deficits(chains):
        is_swapped = [
            c.variables["abundance_k_A_B"] < c.variables["abundance_k_B_C"] for c in chains
        ]
        is_pilot = max(chain.done for chain in chains) < 200
        return (
            rivalry.deficits(chains)
            if is_pilot
            else np.maximum(1.5 * np.array(is_swapped), rivalry.deficits(chains))
        )

    monkeypatch.setattr(planning, "deficits", deficits)
    data, settings = swappable_rates()
    result = gf.unmix(data, 3, draws=200, seed=3, **settings)
    assert len(result.solutions) == 1 and "A rival solution" in warnings_of(result)


@pytest.mark.parametrize(("seed", "snr"), [(10, 20), (11, 40), (12, 60)])
def test_a_start_from_the_prior_reaches_the_data(seed, snr):
    truth = gf.simulate(seed, snr=snr, n_bands=200)
    usual, drawn = (gf.unmix(truth.data, 3, start=s, draws=50, **RUN) for s in ("data", "prior"))
    assert drawn.fit.lack_of_fit == pytest.approx(usual.fit.lack_of_fit, rel=0.05)
    assert np.abs(drawn.abundances - usual.abundances).max() < 0.03
    assert len(set(drawn._contents.notes.ancestors)) > 1
