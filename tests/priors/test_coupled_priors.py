"""Priors that tie entries together: refused unless they say so, and then sampled rightly."""

import warnings

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.samplers.generic import coupled, group_slice
from gibbsframe.testing.subject import PEAKY

RUN = {"seed": 0, "chains": 2, "warmup": 80, "draws": 60, "jobs": 1}


@attrs.frozen
class LogWalk(gf.Prior):
    """The logarithm of each row is a random walk from 0."""

    couples_entries = True
    step: float | gf.Prior = gf.hyperparameter(gf.Gamma(8.0, 25.0))

    def log_density(self, x, step):
        logs = np.log(x)
        return -0.5 * (np.diff(logs, axis=1, prepend=0.0) / step) ** 2 - logs - np.log(step)

    def draw(self, rng, size, step):
        return np.exp(np.cumsum(step * rng.standard_normal(size), axis=1))


class OddsWalk(gf.Prior):
    """The log odds against the last component are random walks."""

    support, couples_entries = "simplex", True

    def log_density(self, x):
        steps = np.diff(np.log(x[:-1] / x[-1]), axis=1, prepend=0.0)
        return -0.5 * np.sum(steps**2, axis=0) / 2.0**2 - np.log(x).sum(axis=0)

    def draw(self, rng, size):
        odds = np.exp(np.cumsum(rng.normal(0, 2.0, size), axis=1))
        odds[-1] = 1.0
        return odds / odds.sum(axis=0)


class Summed(LogWalk):
    def log_density(self, x, step):
        return super().log_density(x, step).sum()

    def draw(self, rng, size, step):
        return super().draw(rng, size, step)


class Guided(LogWalk):
    def gradient(self, x, step):
        pulls = np.diff(np.log(x), axis=1, prepend=0.0) / step**2
        return (np.diff(pulls, axis=1, append=0.0) - 1.0) / x


class Kinked(gf.Prior):
    """It drops by a factor wherever a row rises, which no gradient can see."""

    couples_entries = True

    def log_density(self, x):
        return -x - 3.0 * (np.diff(x, axis=1, prepend=0.0) > 0.0)


@attrs.frozen
class Patches(gf.Prior):
    support, couples_entries = "simplex", True
    shape: tuple | None = None

    def prepare(self, data, n_sources):
        return Patches(data.image_shape)

    def log_density(self, x):
        maps = x.reshape(-1, *self.shape)
        return -15 * np.concatenate([np.abs(np.diff(maps, axis=n)).ravel() for n in (1, 2)])


KNOWN = np.array([[0.2, np.nan, np.nan], *np.full((3, 3), np.nan)])
MODELS = {
    "sources": {"prior": LogWalk()},
    "sources, with a gradient": {"prior": Guided()},
    "spline weights": {"prior": gf.Smooth(LogWalk(), 2), "noise": "band"},
    "proportions": {"abundance_prior": OddsWalk(), "scale": True, "known_abundances": KNOWN},
    "amounts, as one number": {"abundance_prior": Summed()},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "step"),
    [
        ({"prior": LogWalk(1.0)}, "sources"),
        ({"prior": PEAKY, "abundance_prior": OddsWalk()}, "abundances"),
    ],
)
def test_its_sampler_is_invariant_and_would_not_be_without_its_jacobian(
    settings, step, monkeypatch
):
    def flat(*arguments, right=group_slice._from_line):
        values, log_slope = right(*arguments)
        return values, np.where(log_slope > -np.inf, 0.0, log_slope)

    settings = settings | {"samplers": {step: "group-slice"}}
    testing.check_invariance(gf.Model(**settings), step=step, samples=50)
    monkeypatch.setattr(group_slice, "_from_line", flat)
    with pytest.raises(AssertionError, match="does not leave"):
        testing.check_invariance(gf.Model(**settings), step=step, samples=50)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_declared_one_passes_every_check(name):
    testing.check(gf.Model(**{"prior": PEAKY, **MODELS[name]}))


@pytest.mark.parametrize("prior", [Guided(0.3), LogWalk(0.3), Summed(0.3), Kinked()])
def test_it_takes_long_hamiltonian_steps_unless_the_density_is_rough(prior):
    data = gf.simulate(0, n_bands=40).data
    result = gf.unmix(data, 3, prior=prior, **RUN | {"chains": 1, "draws": 20})
    figures = result.figures["sources"]
    if isinstance(prior, Kinked):
        assert figures["sliced"] == 1.0
    else:
        assert figures["acceptance"] > 0.6 and figures["leaps"] < 20 and figures["sliced"] < 0.3


@pytest.mark.slow
def test_a_markov_prior_converges_by_default():
    assert gf.unmix(gf.simulate(0, n_bands=150).data, 3, prior=LogWalk(0.3), seed=1).converged


def test_a_wrong_gradient_is_caught():
    class Halved(Guided):
        def gradient(self, x, step):
            return 0.5 * super().gradient(x, step)

    assert "gradient" in testing.check_prior(Guided()).ran
    with pytest.raises(AssertionError, match="gradient gives a slope of"):
        testing.check_prior(Halved())


def test_a_run_that_was_begun_with_slices_resumes(truth, tmp_path, monkeypatch):
    """Released versions gave every coupled prior that sampler."""
    run = RUN | {"prior": LogWalk(0.3), "warmup": 4, "checkpoint": tmp_path / "run.npz"}
    with monkeypatch.context() as released:
        released.setattr(coupled.CoupledSampler, "suits", lambda block: False)
        before = gf.unmix(truth.data, 3, **run | {"draws": 4})
    after = gf.unmix(truth.data, 3, resume=True, **run | {"draws": 8})
    assert after.draws["sources"].shape[1] == 8 and after.figures["sources"]["sliced"] == 1.0
    np.testing.assert_array_equal(
        after.draws["noise_variance"][:, :4], before.draws["noise_variance"]
    )


def padded_differences(self, x):
    return -x - np.diff(x, axis=1, prepend=x[:, :1]) ** 2


@pytest.mark.parametrize(
    ("role", "density"),
    [
        ("prior", padded_differences),
        ("abundance_prior", padded_differences),
        ("prior", lambda self, x: -(np.diff(x, axis=1) ** 2)),
        ("prior", lambda self, x: -x - (x - np.roll(x, 40, axis=1)) ** 2),
        ("prior", lambda self, x: -x * x.sum(axis=0)),
        ("prior", lambda self, x: -x / x.mean(axis=1, keepdims=True) - x),
        ("prior", lambda self, x: -x * (1 + np.arange(x.shape[1]))),
        ("prior", lambda self, x: -x * np.array([[1.0], [2.0], [3.0]])),
        ("prior", lambda self, x: -x - 1e-4 * np.gradient(x, axis=1) ** 2),
    ],
)
def test_an_undeclared_one_is_refused_with_the_cure(truth, role, density):
    prior = type("Mine", (gf.Prior,), {"log_density": density})()
    with pytest.raises(gf.InputError, match="couples_entries = True"):
        gf.unmix(truth.data, 3, **{role: prior})
    with pytest.raises(gf.InputError, match="couples_entries = True"):
        testing.check(prior)


def test_an_undeclared_one_on_the_simplex_is_refused_under_any_schedule(truth):
    prior = type("Mine", (OddsWalk,), {"couples_entries": False})()
    for schedule in ("systematic", "paper"):
        with pytest.raises(gf.InputError, match="couples_entries = True"):
            gf.unmix(truth.data, 3, abundance_prior=prior, schedule=schedule)


def test_one_that_brings_its_own_sampler_needs_no_declaration(truth):
    class Own(gf.ConditionalSampler):
        writes = ("sources",)

        def update(self, state, rng):
            raise NotImplementedError

    members = {"log_density": padded_differences, "samplers": lambda *_: {"sources": Own()}}
    schedule = gf.build_schedule(truth.data, 3, prior=type("Mine", (gf.Prior,), members)())
    assert isinstance(schedule["sources"].sampler, Own)


def test_exact_draws_of_whole_rows_need_no_declaration(truth):
    class Tilted(gf.Prior):
        def rates(self, x):
            return 1.0 + np.arange(x.shape[1]) / 4

        def log_density(self, x):
            return -x * self.rates(x)

        def draw(self, rng, size):
            return rng.standard_exponential(size) / self.rates(np.empty(size))

        def draw_conditional(self, rng, mean, precision):
            return gf.Gamma().draw_conditional(rng, mean, precision, 1.0, self.rates(mean))

    assert " exact " in str(gf.build_schedule(truth.data, 3, prior=Tilted()))
    testing.check_invariance(Tilted(), step="sources")
    with pytest.raises(gf.InputError, match="couples_entries = True"):
        gf.build_schedule(truth.data, 3, prior=gf.Smooth(Tilted(), 3))


def test_a_start_that_the_density_forbids_stops_the_run(truth):
    def rising(self, x):
        return np.where(np.diff(x, axis=1) < 0, -np.inf, 0.0)

    prior = type("Mine", (gf.Prior,), {"couples_entries": True, "log_density": rising})()
    with pytest.raises(gf.SamplingError, match="write constraints as penalties"):
        gf.unmix(truth.data, 3, prior=prior, **RUN)


def test_it_is_said_when_an_image_loses_its_grid(truth):
    cube = truth.data.values.reshape(2, 5, -1).copy()
    cube[0, 1] = np.nan
    with pytest.warns(UserWarning, match="gets no image_shape"):
        gf.build_schedule(cube, 3, abundance_prior=OddsWalk())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*gets no image_shape")
        gf.build_schedule(cube, 3, drift=True)


def test_a_sampler_of_single_entries_refuses_it(truth):
    with pytest.raises(gf.InputError, match="needs the sampler 'group-slice'"):
        gf.build_schedule(truth.data, 3, prior=LogWalk(), samplers={"sources": "slice"})


def test_a_coupling_that_trial_calls_miss_stops_the_run(truth):
    class Hidden(gf.Prior):
        couples_entries = True

        def log_density(self, x):
            # Only values as smooth as real spectra are tied together.
            is_smooth = (
                x.shape[1] > 3 and np.corrcoef(x[0, 1:], x[0, :-1])[0, 1] > 0.6 and x.max() < 1e3
            )
            return padded_differences(self, x) if is_smooth else -x

    with pytest.raises(gf.SamplingError, match="seemed independent are not"):
        gf.unmix(truth.data, 3, prior=Hidden(), **RUN)


def test_the_checks_ask_for_exact_draws():
    members = {"couples_entries": True, "log_density": padded_differences}
    with pytest.raises(gf.InputError, match="Give it a `draw`"):
        testing.check(type("Mine", (gf.Prior,), members)())


@pytest.mark.slow
def test_a_prior_over_an_image_gets_its_shape_and_smooths_it():
    rng, sources = np.random.default_rng(0), gf.simulate(1, n_bands=100).sources[:2]
    first = np.kron([[0.95, 0.05], [0.5, 0.8]], np.ones((6, 5)))
    maps = np.stack([first, 1 - first], axis=-1)
    cube = maps @ sources + rng.normal(0, 0.15, (12, 10, 100))
    plain, tied = (
        gf.unmix(cube, 2, abundance_prior=own, known_sources=sources, **RUN | {"draws": 300})
        for own in ("dirichlet", Patches())
    )
    roughness = [np.abs(np.diff(result.maps[:6, :5], axis=0)).mean() for result in (plain, tied)]
    assert roughness[1] < 0.5 * roughness[0] and np.abs(tied.maps - maps).max() < 0.2
    groups = gf.build_schedule(cube, 2, abundance_prior=Patches())[
        "abundances"
    ].sampler.block.groups
    assert len(groups) == 3
