"""A small error in each Metropolis or slice step that we ship must be caught.

Each is planted by rewriting one expression in the step's own source.
"""

import importlib
import inspect
import itertools
import sys
import textwrap

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.kernels import ridge, walk
from gibbsframe.model.likelihoods.poisson import CountSplitting
from gibbsframe.model.likelihoods.stated import FactorSampler
from gibbsframe.priors.spatial import SpatialSampler
from gibbsframe.priors.temporal import TemporalSampler
from gibbsframe.priors.unimodal import UnimodalSampler
from gibbsframe.samplers.any_variable.coordinates import Bent
from gibbsframe.testing.subject import PEAKY, _Decay, _Offset

BACKGROUND = gf.Background(PEAKY, spread=1.0)
DRIFT = "drift:spans=1,typical=0.3,spread=0.5"
UNEVEN = gf.Dirichlet((0.5, 1.0, 3.0))
MODELS = {
    "plain": {},
    "scale": {"scale": True},
    "loose scale": {"parts": ["scale:shape=2"]},
    "background": {"prior": BACKGROUND},
    "BPSS": {"abundance_prior": PEAKY, "known_abundances": {"0": [0.0] + [np.nan] * 2}},
    "BPSS and background": {"prior": BACKGROUND, "abundance_prior": PEAKY},
    "unimodal": {"abundance_prior": "unimodal:shape=1.5,rate=1.5"},
    "temporal": {"abundance_prior": "temporal:least_bend=0.3"},
    "spatial": {"abundance_prior": "spatial"},
    "shaded": {"abundance_prior": "spatial", "parts": ["scale:shape=3"]},
    "uneven": {"abundance_prior": UNEVEN},
    "derived": {"abundance_prior": _Decay()},
    "derived sources": {"prior": _Decay(), "abundance_prior": PEAKY},
    "drift": {"parts": [DRIFT]},
    "drift and scale": {"parts": [DRIFT, "scale:shape=2"]},
    "offset": {"parts": [_Offset()]},
    "counts": {"noise": "poisson"},
    "counts and splines": {"noise": "poisson", "prior": gf.Smooth(PEAKY, 2)},
    "growing noise": {"noise": "signal"},
    "stated noise": {"noise": "uncertainties:spread=0.3"},
    "offset and scale": {"parts": [_Offset()], "scale": True},
}
ANY = "samplers.any_variable"
ABUNDANCE_TRADE = "samplers.ridge.abundance_trade:AbundanceTrade"
# The sampler, its step, the model, the function, and an expression in it with its replacement.
EXACT = {
    "leverage with no test": (
        *("collapsed-noise", "leverage", "plain", "samplers.ridge.leverage:CollapsedNoise.update"),
        "rng.standard_exponential() > block.log_prior(state) - block.log_prior(trial)",
        "True",
    ),
    "leverage's exponent": (
        *("collapsed-noise", "leverage", "plain", "kernels.leverage:_log_density"),
        *("-prior[0] * math.log", "-(prior[0] + 1.0) * math.log"),
    ),
    "leverage's widening": (
        *("collapsed-noise", "leverage", "plain", "kernels.leverage:redraw_variance"),
        *("np.sqrt(growth)", "growth"),
    ),
    "rescale's Jacobian of the source": (
        *("rescale", "rescale", "scale", "samplers.ridge.rescale:Rescale._scale_source"),
        *("count * np.log", "(count - 1) * np.log"),
    ),
    "rescale's Jacobian of the scale": (
        *("rescale", "rescale", "scale", "samplers.ridge.rescale:Rescale._scale_loadings"),
        *("free.sum(axis=0) *", "(free.sum(axis=0) - 1) *"),
    ),
    "rescale's Jacobian of free amounts": (
        *("rescale", "rescale", "BPSS", "samplers.ridge.rescale:Rescale._scale_loadings"),
        *(".sum() * np.log(factor)", ".sum() * np.log(factor) + np.log(factor)"),
    ),
    "rescale's walk": (
        *("rescale", "rescale", "BPSS and background", "samplers.ridge.rescale:_walk_factors"),
        *("power * step", "(power - 1) * step"),
    ),
    "the shear's confirmation": (
        *("warped-shear", "shear", "plain", "samplers.ridge.walk:ShearWalk._confirm"),
        *("rng.standard_exponential() > -error", "error > -1"),
    ),
    "the shear's Jacobian of the background": (
        *("warped-shear", "shear", "background", "kernels.ridge:_shear_sources"),
        *("structure.background.shape[0] *", "(structure.background.shape[0] - 1) *"),
    ),
    "the shear's exponent": (
        *("warped-shear", "shear", "plain", "kernels.ridge:_prior_change"),
        *("(natural[0] - 1.0) *", "natural[0] *"),
    ),
    "trade's warp": (
        *("trade", "trade", "offset", "samplers.ridge.source_trade:Followed._accepts"),
        *("gain += log_jacobian", "pass"),
    ),
    "trade, compiled": (
        *("drift-exchange", "drift_exchange", "drift", "kernels.exchange:exchange_curves"),
        *("(shape - 1.0) *", "shape *"),
    ),
    "mixture-trade, in closed form": (
        *("drift-trade", "drift_trade", "drift", f"{ABUNDANCE_TRADE}._quadratic"),
        *("slopes += imitation @", "slopes += 2.0 * imitation @"),
    ),
    "mixture-trade, its Jacobian of the scale": (
        *("drift-trade", "drift_trade", "drift and scale", f"{ABUNDANCE_TRADE}._log_prior_at"),
        *("(len(x) - 1) *", "len(x) *"),
    ),
    "derived-metropolis": (
        *(
            "derived-metropolis",
            "abundances",
            "derived",
            "samplers.generic.derived:DerivedMetropolis.update",
        ),
        *("step.sum()", "0.0"),
    ),
    "derived-slice": (
        *(
            "derived-slice",
            "sources",
            "derived sources",
            "samplers.generic.derived:DerivedSlice._move",
        ),
        *("amounts.shape[1] *", "(amounts.shape[1] - 1) *"),
    ),
    "slice": (
        *("slice", "sources", "plain", "samplers.generic.prior_slices:SliceSampler.draw"),
        *("+ log_slope +", "+ 1.1 * log_slope +"),
    ),
    "group-slice": (
        *("group-slice", "abundances", "uneven", "samplers.generic.group_slice:_from_line"),
        *("np.log(pair).sum(axis=0)", "np.log(pair[0])"),
    ),
    "hyperparameter-slice": (
        *("hyperparameter-slice", "source_hyperparameters", "plain"),
        "samplers.generic.prior_slices:HyperparameterSlice._move",
        *("**fixed) + log_slope", "**fixed)"),
    ),
    "pairwise-slice": (
        *("pairwise-slice", "abundances", "uneven"),
        "samplers.generic.prior_slices:PairwiseSlice._move_pair",
        *("np.log(own) + np.log(other)", "np.log(own)"),
    ),
    "mixture-trade, evaluated": (
        *("mixture-trade", "offset_trade", "offset and scale", f"{ABUNDANCE_TRADE}._evaluated"),
        *("fits + priors.sum(axis=0)", "fits"),
    ),
}
# These propose from a distribution, or integrate a variable out. Their long moves show an error.
STATISTICAL = {
    "source-metropolis": (
        *(
            "source-metropolis",
            "sources",
            "plain",
            "samplers.generic.paper:SourceMetropolis.draw",
        ),
        *("(shape - 1.0) *", "shape *"),
    ),
    "simplex-metropolis": (
        *("simplex-metropolis", "abundances", "uneven"),
        "samplers.generic.paper:SimplexMetropolis.update",
        *("inside & (rng.standard_exponential(gain.size) >= -gain)", "inside"),
    ),
    "pairwise, its normal draw": (
        *("pairwise", "abundances", "uneven", "kernels.simplex:_correct"),
        *("(powers[0] - 1.0) *", "powers[0] *"),
    ),
    "pairwise, its walk": (
        *("pairwise", "abundances", "uneven", "kernels.simplex:_correct"),
        *("gain += powers[0] *", "gain += (powers[0] + 1.0) *"),
    ),
    "whitened, its powers": (
        *("whitened", "whitened", "uneven", "samplers.exact.whitened:WhitenedSampler.update"),
        *("concentration - 1.0", "concentration"),
    ),
    "whitened, its Jacobian of the scale": (
        *("whitened", "whitened", "loose scale", "samplers.joint:Blocks.total_prior"),
        *("return shape -", "return shape + 1.0 -"),
    ),
    "the Hamiltonian move's momentum": (
        *("warped-shear:glide=true", "shear", "plain", "samplers.ridge.hamiltonian:_travel"),
        *("- 0.5 * momentum @ momentum", "+ 0.5 * momentum @ momentum"),
    ),
    "the Hamiltonian move's Jacobian": (
        *("warped-shear:glide=true", "shear", "loose scale", "samplers.ridge.hamiltonian:_travel"),
        *("gain += log_jacobian", "gain += min(log_jacobian, 0.0)"),
    ),
    "the columns' acceptance": (
        *("column-metropolis", "sources", "growing noise"),
        "samplers.generic.columns:ColumnMetropolis._move",
        *("> believed - gains", "> -gains"),
    ),
    "the columns' owners": (
        *("column-metropolis", "sources", "counts and splines"),
        "samplers.generic.columns:ColumnMetropolis._move",
        *("np.bincount(own.owners, ", "np.bincount(own.owners[::-1], "),
    ),
    "the columns' prior": (
        *("column-metropolis", "sources", "stated noise", "kernels.columns:_move"),
        *("shift -= site.directions", "shift += 0.0 * site.directions"),
    ),
    "the columns' swap": (
        *("column-metropolis", "sources", "stated noise", "kernels.columns:_swap"),
        *("exponential(rng) + power * gain", "exponential(rng) + 0.0 * gain"),
    ),
    "the counts' sources": (
        *(CountSplitting, "counts", "counts", "model.likelihoods.poisson:CountSplitting.update"),
        *("rates + measured.unit * exposure", "rates + 0.7 * exposure"),
    ),
    "the uncertainties' factor": (
        *(FactorSampler(0.3), "noise_factor", "stated noise"),
        "model.likelihoods.stated:FactorSampler.update",
        *("rng.chisquare(count)", "rng.chisquare(count + 6)"),
    ),
    "offsetting": (
        *("offsetting", "whitened", "BPSS", "kernels.offsetting:draw_offset_entries"),
        *("natural[m, 1] + ", "-natural[m, 1] + "),
    ),
    "unimodal, its Jacobian": (
        *(UnimodalSampler, "abundances", "unimodal", "kernels.unimodal:_move"),
        *("math.log(new / old) + ", ""),
    ),
    "unimodal, its tails": (
        *(UnimodalSampler, "abundances", "unimodal", "kernels.unimodal:_draw_tail"),
        *("law[_SHAPE])", "law[_SHAPE] + 0.5)"),
    ),
    "temporal, its freedom": (
        *(TemporalSampler, "abundances", "temporal", "priors.temporal:Temporal._stiffness_given"),
        *("len(x) + 1.0 + layout.counts", "len(x) + 1.0 + 0.0 * layout.counts"),
    ),
    "spatial, its scales": (
        *(SpatialSampler, "abundances", "shaded", "kernels.shading:_gain"),
        *("shape * math.log", "-shape * math.log"),
    ),
    "spatial, its ties": (
        *(SpatialSampler, "abundances", "spatial", "kernels.spatial:draw_ties"),
        *("2.0 * gamma", "gamma"),
    ),
    "entry-slice": (
        *("entry-slice", "noise_variance", "plain", f"{ANY}.slice:slice_entries"),
        *("height - slacks[place]", "height - 0.3 * slacks[place]"),
    ),
    "adaptive-metropolis": (
        *("adaptive-metropolis", "abundances", "plain", f"{ANY}.coordinates:Shares.values"),
        *("np.log(x[self.free]).sum()", "0.3 * np.log(x[self.free]).sum()"),
    ),
    "elliptical-slice": (
        *("elliptical-slice", "noise_variance", "plain", f"{ANY}.elliptical:EllipticalSlice._move"),
        *("target(trial) + 0.5 *", "target(trial) + 1.0 *"),
    ),
    "hamiltonian": (
        *("hamiltonian", "abundances", "plain", f"{ANY}.hamiltonian:_trajectory"),
        *("force(gradient(u))\n    for", "force(gradient(u)) - 0.7 * momentum\n    for"),
    ),
    # A grossly wrong Jacobian makes warm-up turn to slices, so it has an exact test below.
    "hamiltonian-or-group-slice": (
        *("hamiltonian-or-group-slice", "sources", "plain", f"{ANY}.coordinates:Bent.position"),
        *("z + np.log(", "z + 0.7 * np.log("),
    ),
    "drift": (
        *("drift", "drift", "drift", "samplers.exact.weights:draw_sd_of_weights"),
        *("+ log_sd", "+ 2.0 * log_sd"),
    ),
    "gamma-hyperparameters": (
        *("gamma-hyperparameters", "source_hyperparameters", "plain"),
        "kernels.hyperparameters:_log_shape_density",
        *("priors[0] * log_shape", "(priors[0] - 1.0) * log_shape"),
    ),
}
DRAWN_EXACTLY = {
    "background",
    "conjugate-scale",
    "exact",
    "missing-values",
    "noise-scale",
    "noise-variance",
}


def plant(monkeypatch, target, old, new):
    module_name, path = target.split(":")
    function = module = importlib.import_module(f"gibbsframe.{module_name}")
    for name in path.split("."):
        function = getattr(function, name)
    if isinstance(function, Dispatcher):
        function = function.py_func
        interpret(monkeypatch, [module, walk] if module is ridge else [module])
    source = textwrap.dedent(inspect.getsource(function))
    source = source[source.index("def ") :]
    assert source.count(old) == 1
    exec(source.replace(old, new), vars(module), found := {})
    monkeypatch.setattr(function, "__code__", found[function.__name__].__code__)


def interpret(monkeypatch, modules):
    """Run these modules' kernels as Python, since a compiled one holds copies of those it calls."""
    names = [module.__name__ for module in modules]
    for module in [own for name, own in sys.modules.items() if name.startswith("gibbsframe.")]:
        for name, value in list(vars(module).items()):
            takes_a_range = name == "shuffle" and module in modules
            if isinstance(value, Dispatcher) and (value.__module__ in names or takes_a_range):
                monkeypatch.setattr(module, name, value.py_func)


def arguments(sampler, step, model):
    return {
        "component": sampler,
        "step": step,
        "model": gf.Model(**{"prior": PEAKY, **MODELS[model]}),
    }


def test_every_sampler_that_accepts_or_rejects_has_an_error_planted():
    shipped = {
        name
        for name, cls in gf.registered("sampler").items()
        if cls.__module__.startswith("gibbsframe.")
    }
    planted = {case[0] for case in (EXACT | STATISTICAL).values()} - {"warped-shear:glide=true"}
    assert shipped - DRAWN_EXACTLY == {name for name in planted if isinstance(name, str)}


@pytest.mark.parametrize("name", EXACT)
def test_the_exact_check_catches(name, monkeypatch):
    given = arguments(*EXACT[name][:3])
    testing.check_acceptance(**given)
    plant(monkeypatch, *EXACT[name][3:])
    with pytest.raises(AssertionError, match="the right ratio is"):
        testing.check_acceptance(**given)


def test_check_includes_the_exact_check(monkeypatch):
    plant(monkeypatch, *EXACT["the shear's confirmation"][3:])
    with pytest.raises(AssertionError, match="the right ratio is"):
        testing.check("warped-shear")


@pytest.mark.slow
@pytest.mark.parametrize("name", STATISTICAL)
def test_the_statistical_check_catches(name, monkeypatch):
    given = arguments(*STATISTICAL[name][:3])
    if name in ("drift", "spatial, its ties"):  # the error is mostly in one hyperparameter
        given["samples"] = 1500
    elif name.startswith(
        "the Hamiltonian move's"
    ):  # as many as the Hamiltonian move's own test of invariance has
        given["samples"] = 1000
    testing.check_invariance(**given)
    plant(monkeypatch, *STATISTICAL[name][3:])
    with pytest.raises(AssertionError, match="does not leave the posterior invariant"):
        testing.check_invariance(**given)


def reflections_undo_themselves(monkeypatch):
    """On a lattice of random heights, at any level, from any point above it."""
    place = [0, 0]  # the trial's, and the accepted one
    heights = np.cumsum(np.random.default_rng(0).normal(0, 0.3, 200))
    heights[:20] = heights[-20:] = -np.inf

    def move(*given):
        place[0] += int(given[-1])
        return heights[place[0]] - heights[place[0] - int(given[-1])]

    def settle(_, keep):
        place[:] = [place[not keep]] * 2

    def reflected(start, level, length):
        place[:] = start, start
        reflect(heights[start] - level, *[None] * 5, length)
        return place[1]

    reflect = getattr(walk._reflect, "py_func", walk._reflect)
    monkeypatch.setattr(walk, "move", move)
    monkeypatch.setattr(walk, "settle", settle)
    levels = np.quantile(heights[20:-20], np.linspace(0.05, 0.95, 30))
    for level, length in itertools.product(levels, (-1.0, 1.0)):
        for start in np.flatnonzero(heights > level):
            end = reflected(start, level, length)
            if heights[end] <= level or reflected(end, level, -length) != start:
                return False
    return True


def test_the_shears_reflection_is_its_own_inverse_and_an_error_in_it_is_caught(monkeypatch):
    assert reflections_undo_themselves(monkeypatch)
    plant(
        monkeypatch,
        "kernels.walk:_reflect",
        "behind <= _LONGEST_SLICE",
        "behind <= _LONGEST_SLICE + 1",
    )
    assert not reflections_undo_themselves(monkeypatch)


def test_a_jacobian_is_checked_against_finite_differences():
    def softmax_less_one(u, extra=0):
        x = np.exp(u) / (1 + np.exp(u).sum())
        return x, np.log(x).sum() + (1 + extra) * np.log(1 - x.sum())

    testing.check_jacobian(softmax_less_one, [[0.0, -3.0], [0.5, 1.0]])
    with pytest.raises(AssertionError, match="finite differences give"):
        testing.check_jacobian(lambda u: softmax_less_one(u, 1), [0.0, -3.0])
    with pytest.raises(AssertionError, match="not smooth"):
        testing.check_jacobian(lambda u: (np.maximum(u, 0), 0.0), [-1.0])


def test_the_jacobian_of_the_bent_scale_is_right_and_an_error_in_it_is_caught(monkeypatch):
    knees = np.array([0.1, 1.0, 3.0])
    bent = Bent(np.ones(3), "positive", np.arange(3), knees)

    def over_knees(u):
        x, log_jacobian = bent.values(u)
        return x / knees, log_jacobian

    testing.check_jacobian(over_knees, [-4.0, 0.3, 6.0])
    plant(monkeypatch, f"{ANY}.coordinates:Bent.values", "reduce(u - z)", "reduce(0.99 * u - z)")
    with pytest.raises(AssertionError, match="finite differences give"):
        testing.check_jacobian(over_knees, [-4.0, 0.3, 6.0])


def test_the_exact_check_says_what_it_cannot_judge():
    with pytest.raises(AssertionError, match="use check_invariance"):
        testing.check_acceptance("noise-scale", examples=1)
    with pytest.raises(TypeError, match="one step"):
        testing.check_acceptance(gf.Model())
