"""Everything in the registry, and the options in combination, must pass `gibbsframe.testing`."""

import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.testing.acceptance import is_built_in_walk
from gibbsframe.testing.subject import PEAKY, Subject, _Decay

QUICK = {
    "gamma",
    "exponential",
    "truncated-gaussian",
    "dirichlet",
    "background",
    "smooth",
    "band",
    "exact",
    "pairwise",
    "warped-shear",
    "paper",
}
# The built-in parts are tested through the priors and the options that stand for them.
BUILT_IN = [
    pytest.param(cls, id=f"{kind}-{name}", marks=[] if name in QUICK else pytest.mark.slow)
    for kind in ("prior", "noise", "sampler", "schedule")
    for name, cls in gf.registered(kind).items()
    if cls.__module__.startswith("gibbsframe.")  # each plugin checks its own
]
NAN = np.nan
ABUNDANCES = np.array([[0, NAN, NAN], [0.2, NAN, NAN], [NAN, NAN, NAN], [1, 0, 0]])
SOURCES = np.full((3, 8), NAN)
SOURCES[0, :3], SOURCES[1, 4] = 0.0, 1.0
BACKGROUND = gf.Background(PEAKY, spread=1.0)
COMBINATIONS = {
    "known abundances": {"known_abundances": ABUNDANCES},
    "known sources": {"known_sources": SOURCES},
    "scale": {"scale": True},
    "scale and known abundances": {"scale": True, "known_abundances": ABUNDANCES},
    "BPSS": {"abundance_prior": "gamma"},
    "BPSS and known abundances": {"abundance_prior": PEAKY, "known_abundances": ABUNDANCES},
    "BPSS and known sources": {"abundance_prior": "gamma", "known_sources": SOURCES},
    "derived abundances and scale": {"abundance_prior": _Decay(), "scale": True},
    "derived sources and scale": {"prior": _Decay(), "scale": True},
    "uneven Dirichlet and scale": {"abundance_prior": gf.Dirichlet((0.3, 1, 4)), "scale": True},
    "paper and known abundances": {"schedule": "paper", "known_abundances": ABUNDANCES},
    "counts, scale and known values": {
        "noise": "poisson",
        "scale": True,
        "known_abundances": ABUNDANCES,
        "known_sources": SOURCES,
    },
    "stated sds, BPSS and a background": {
        "noise": "uncertainties:spread=0.3",
        "abundance_prior": PEAKY,
        "prior": BACKGROUND,
    },
    "growing noise, splines, a drift and known sources": {
        "noise": "signal",
        "prior": gf.Smooth(PEAKY, 2),
        "parts": ["drift:spans=1,typical=0.3,spread=0.5"],
        "known_sources": SOURCES,
    },
    "everything": {
        "prior": gf.Smooth(BACKGROUND, 2),
        "noise": "band",
        "scale": True,
        "known_sources": SOURCES,
    },
}


@pytest.mark.parametrize("component", BUILT_IN)
def test_a_registered_component_passes(component):
    testing.check(component)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["gamma", "exponential", "truncated-gaussian"])
def test_the_papers_priors_stay_valid_on_many_more_hard_states(prior):
    testing.check_constraints(prior, examples=200, shrink=True)


@pytest.mark.parametrize(
    "prior", [gf.Normal(1, 2), gf.Beta(0.7, 3), gf.InverseGamma(3, 2)], ids=repr
)
def test_a_hyperprior_draws_from_its_density(prior):
    testing.check_prior(prior)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMBINATIONS)
def test_options_combine(name):
    testing.check(gf.Model(**{"prior": PEAKY, **COMBINATIONS[name]}), missing=name == "everything")


@pytest.mark.parametrize("name", COMBINATIONS)
def test_each_ratio_of_a_combination_is_exact(name):
    model = gf.Model(**{"prior": PEAKY, **COMBINATIONS[name]})
    subjects = [
        Subject(model, step.name, True) for step in Subject(model).tiny().posterior.schedule.steps
    ]
    for subject in filter(is_built_in_walk, subjects):
        testing.check_acceptance(subject, examples=2)


@pytest.mark.parametrize(
    ("scale", "shape"),
    [(False, (10, 10, 6)), pytest.param(True, (18, 17, 30), marks=pytest.mark.slow)],
)
def test_the_path_that_images_take(scale, shape):
    model = gf.Model(prior=PEAKY, scale=scale)
    schedule = Subject(model, shape=shape).tiny().posterior.schedule
    assert "abundances" not in [step.name for step in schedule.steps]
    testing.check(model, shape=shape)
    if not scale:  # with one, finite differences of so many values would take minutes
        testing.check("warped-shear", model=model, shape=shape)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["warped-shear", "warped-shear:scans=2"])
def test_the_shear_alone_with_a_background(sampler):
    testing.check_invariance(sampler, model=gf.Model(prior=BACKGROUND), samples=600)


@pytest.mark.parametrize("prior", [PEAKY, BACKGROUND], ids=["plain", "background"])
def test_the_draw_of_free_scales_and_an_error_in_it(prior, monkeypatch):
    model = gf.Model(prior=prior, abundance_prior=PEAKY)
    testing.check_invariance(model, step="rescale")
    # As if the Jacobian of the rate were counted twice.
    monkeypatch.setattr(gf.registered("sampler")["rescale"], "_rate_prior", (7.0, 6.0))
    with pytest.raises(AssertionError, match="invariant"):
        testing.check_invariance(model, step="rescale")


@pytest.mark.slow
def test_the_whole_model_is_calibrated():
    testing.check_calibration(gf.Model(prior=PEAKY), samples=60, thinning=8)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMBINATIONS)
def test_each_step_of_a_combination_with_many_samples(name):
    model = gf.Model(**{"prior": PEAKY, **COMBINATIONS[name]})
    posterior = Subject(model).tiny().posterior
    samples = 2000 if posterior.blocks.is_gaussian else 400  # whose steps take ten times as long
    for step in posterior.schedule.steps:
        testing.check_invariance(model, step=step.name, missing=True, samples=samples)
