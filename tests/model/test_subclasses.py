"""A subclass of any built-in component is obeyed: in a fit, after a resume, and for new spectra."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.core import registry
from gibbsframe.testing.subject import _Decay, _Offset

RUN = {"seed": 0, "chains": 2, "warmup": 6, "jobs": 1, "resume": True}
METHODS = {"prior": "log_density", "sampler": "update", "schedule": "sweep"}
BUILT_IN = [
    (kind, name)
    for kind in ("prior", "part", "noise", "sampler", "schedule")
    for name, cls in gf.registered(kind).items()
    if registry.is_built_in(cls)
]
# Each sampler's step, and a model that has it.
STEPS = {
    "adaptive-metropolis": ("abundances", {}),
    "background": ("background", {"background": True}),
    "collapsed-noise": ("leverage", {}),
    "column-metropolis": ("abundances", {"noise": "signal"}),
    "conjugate-scale": ("source_hyperparameters", {"prior": "exponential"}),
    "derived-metropolis": ("abundances", {"abundance_prior": _Decay()}),
    "derived-slice": ("sources", {"prior": _Decay()}),
    "drift": ("drift", {"drift": True}),
    "drift-exchange": ("drift_exchange", {"drift": True}),
    "drift-trade": ("drift_trade", {"drift": True}),
    "elliptical-slice": ("sources", {}),
    "entry-slice": ("source_hyperparameters", {}),
    "exact": ("abundances", {"abundance_prior": "gamma"}),
    "gamma-hyperparameters": ("source_hyperparameters", {}),
    "group-slice": ("offset", {"parts": [_Offset()]}),
    "hamiltonian": ("abundances", {}),
    "hamiltonian-or-group-slice": ("sources", {}),
    "hyperparameter-slice": ("source_hyperparameters", {}),
    "missing-values": ("missing", {}),
    "mixture-trade": ("offset_trade", {"parts": [_Offset()]}),
    "noise-scale": ("noise_scale", {}),
    "noise-variance": ("noise_variance", {}),
    "offsetting": ("whitened", {"abundance_prior": "gamma"}),
    "pairwise": ("abundances", {}),
    "pairwise-slice": ("abundances", {}),
    "rescale": ("rescale", {"scale": True}),
    "simplex-metropolis": ("abundances", {}),
    "slice": ("abundances", {"abundance_prior": "gamma"}),
    "source-metropolis": ("sources", {}),
    "trade": ("trade", {"parts": [_Offset()]}),
    "warped-shear": ("shear", {}),
    "whitened": ("whitened", {}),
}
# New spectra are fitted with the stored draws of the sources and of all that shapes them.
HELD_STEPS = {"sources", "source_hyperparameters", "background", "leverage", "noise_scale"}
HELD_STEPS |= {"shear", "rescale", "trade", "drift_exchange"}
# These act on the mixtures one by one. Any other prior or part shapes the sources, or needs all the
# mixtures of the fit.
FOR_NEW_SPECTRA = {"dirichlet", "scale", "drift", "spikes", "gaps"}


def spy(kind, name, calls):
    """A subclass that notes each call of its main method."""
    base, method = gf.registered(kind)[name], METHODS.get(kind, "variables")

    def noted(self, *args, **kwargs):
        calls.append(self)
        return getattr(base, method)(self, *args, **kwargs)

    members = {method: noted, "__qualname__": f"Spy of the {kind} {name}"}
    if name == "spatial":  # whose latent variable needs its sampler
        members |= {"samplers": base.samplers, "draw": base.draw}
    return type("Spy", (base,), members)()


def settings_for(kind, name, component):
    if kind == "sampler":
        return {"samplers": {STEPS[name][0]: component}, **STEPS[name][1]}
    if kind == "prior" and (name == "dirichlet" or isinstance(component, gf.AbundancePrior)):
        return {"abundance_prior": component}
    if name == "uncertainties":
        return {"noise": component, "uncertainties": np.full((6, 12), 0.01)}
    return {"parts": [component]} if kind == "part" else {kind: component}


@pytest.fixture(scope="module")
def cube():
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, 12)
    sources = 0.1 + np.exp(-0.5 * ((bands - np.c_[[0.2, 0.7]]) / 0.2) ** 2)
    first = np.tile(np.linspace(-0.6, 1.6, 6).clip(0, 1), (4, 1))
    values = rng.normal(np.dstack([first, 1 - first]) @ sources, 0.01)
    values[0, 0, 3] = np.nan
    return values


@pytest.mark.filterwarnings("ignore:NOT CONVERGED")
@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_a_subclass_is_called_wherever_its_parent_would_be(kind, name, cube, tmp_path, monkeypatch):
    monkeypatch.setattr("gibbsframe.analysis.calibration._SWEEPS_EACH", (1,))
    gf.register("part", "offset")(_Offset)
    calls, data = [], cube if name in ("spatial", "pure-pixels") else cube[0]
    if name == "poisson":
        cube = np.round(100 * np.abs(cube))
        data = cube[0]
    stated = {"uncertainties": np.full((2, 12), 0.01)} if name == "uncertainties" else {}
    run = {**RUN, "checkpoint": tmp_path / "checkpoint.npz"}
    settings = settings_for(kind, name, spy(kind, name, calls))
    for draws in (3, 5):
        calls.clear()
        result = gf.unmix(data, 2, draws=draws, **run, **settings)
        assert calls and result.draws["sources"].shape[1] == draws
    with pytest.raises(gf.InputError, match="Cannot resume"):
        gf.unmix(data, 2, **run, **settings_for(kind, name, gf.registered(kind)[name]()))
    result.save(tmp_path / "result.nc")
    if kind == "sampler":
        is_carried = STEPS[name][0] not in HELD_STEPS and name != "derived-metropolis"
    else:
        is_carried = kind in ("noise", "schedule") or name in FOR_NEW_SPECTRA
    for own in (result, gf.load(tmp_path / "result.nc")):
        calls.clear()
        assert np.isfinite(gf.apply(own, cube[0, :2], jobs=1, **stated).abundances).all()
        assert bool(calls) == is_carried


class Constant(gf.registered("part")["scale"]):
    def variables(self, data, n_sources):
        ones = np.ones(len(data.values))
        return {"scale": gf.Variable("mixture", known=ones, effect="multiplies abundances")}


@attrs.frozen
class Narrow(gf.registered("part")["scale"]):
    def variables(self, data, n_sources):
        return {
            "scale": gf.Variable("mixture", gf.Gamma(1e12, 1e12), effect="multiplies abundances")
        }


@pytest.mark.parametrize("part", [Constant(), Narrow()], ids=["known", "narrow"])
def test_a_scale_that_is_held_at_one_stays_there(part, truth, quick, tmp_path):
    result = gf.unmix(truth.data, 3, parts=[part, "mixing"], **quick)
    result.save(tmp_path / "result.nc")
    np.testing.assert_allclose(result.mean("scale"), 1.0, atol=1e-3)
    for own in (result, gf.load(tmp_path / "result.nc")):
        found = gf.apply(own, 1.5 * truth.data.values[:3])
        np.testing.assert_allclose(found.scale, 1.0, atol=1e-3)


class NearEven(gf.Dirichlet):
    def log_density(self, x):
        return -0.5 * np.sum(((x - 1 / len(x)) / 1e-4) ** 2, axis=0)


def test_a_prior_of_the_abundances_holds_for_new_spectra(truth, quick, tmp_path):
    gf.unmix(truth.data, 3, abundance_prior=NearEven(), **quick).save(tmp_path / "result.nc")
    found = gf.apply(gf.load(tmp_path / "result.nc"), 3.0 * truth.sources)
    np.testing.assert_allclose(found.abundances, 1 / 3, atol=0.01)


def test_the_density_of_a_wrapper_is_that_of_the_weights(truth, quick):
    class Capped(gf.Smooth):
        def log_density(self, x, **hyperparameters):
            return super().log_density(x, **hyperparameters) - 1e4 * np.maximum(x - 1.0, 0.0)

    rms = np.sqrt(np.mean(truth.data.values**2))
    capped, plain = (
        gf.unmix(truth.data, 3, prior=cls(spacing=2), **quick) for cls in (Capped, gf.Smooth)
    )
    assert capped.sources.max() < 1.05 * rms < 0.5 * plain.sources.max()


def test_a_file_whose_subclass_is_gone_never_passes_for_the_parent(
    truth, quick, tmp_path, monkeypatch
):
    @attrs.frozen
    class Tight(gf.registered("part")["scale"]):
        shape: float = 50.0

    models = {
        "part": {"parts": [Constant()]},
        "prior": {"abundance_prior": NearEven()},
        "options": {"parts": [Tight()]},
    }
    for name, settings in models.items():
        gf.unmix(truth.data, 3, **settings, **quick).save(tmp_path / name)
    monkeypatch.setattr("gibbsframe.model.carrying._subclasses", lambda _: ())
    with pytest.raises(gf.InputError, match="'Constant' of the fit, which is not registered"):
        gf.apply(gf.load(tmp_path / "part"), truth.data)
    with pytest.warns(UserWarning, match="'NearEven' of the fit.* default prior"):
        gf.apply(gf.load(tmp_path / "prior"), truth.data)
    assert np.all(gf.apply(gf.load(tmp_path / "options"), 1.2 * truth.data.values).scale > 1.1)
