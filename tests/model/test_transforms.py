"""Parts that transform the signal, and those that restrict the mixing of the sources."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe import testing
from gibbsframe.testing.subject import PEAKY

RUN = {"seed": 1, "chains": 2, "warmup": 80, "draws": 60, "jobs": 1}
TRUTH = gf.simulate(2, n_mixtures=16, n_bands=60, abundances="dirichlet")
CLEAN = TRUTH.abundances @ TRUTH.sources


@attrs.frozen
class Transform(gf.Part):
    function: object
    name: str = "changed"

    def variables(self, data, n_sources):
        own = gf.Variable(("mixture", "band"), compute=self.function, effect="transforms signal")
        return {self.name: own}


def blurred(signal):
    return 0.5 * signal + 0.25 * (np.roll(signal, 1, 1) + np.roll(signal, -1, 1))


def clipped(signal):
    return np.minimum(signal, 1.0)


class Bending(gf.Part):
    def variables(self, data, n_sources):
        def bent(signal, bend):
            return signal / (1.0 + bend * signal)

        return {
            "bend": gf.Variable((), gf.Gamma(2.0, 10.0), unit=-1),
            "bent": gf.Variable(("mixture", "band"), compute=bent, effect="transforms signal"),
        }


@pytest.mark.parametrize("function", [blurred, clipped])
def test_the_sources_step_is_right_under_a_transform(function):
    model = gf.Model(prior=PEAKY, parts=[Transform(function)])
    testing.check_invariance(model, step="sources", samples=150)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["band", "poisson"])
def test_transforms_combine_with_each_other_and_with_any_noise(noise):
    parts = [Transform(blurred), Bending(), "scale:shape=3"]
    testing.check(gf.Model(prior=PEAKY, noise=noise, parts=parts), missing=True)


def test_a_bend_is_learnt_and_carried_over_to_new_spectra():
    data = np.random.default_rng(0).normal(CLEAN / (1.0 + 0.3 * CLEAN), 0.003)
    known = {"known_sources": TRUTH.sources, **RUN, "warmup": 200}
    result = gf.unmix(data, 3, parts=[Bending()], **known)
    assert result.mean("bend") == pytest.approx(0.3, abs=0.01) and result.fit.lack_of_fit < 2.0
    new = gf.apply(result, data[:3], jobs=1)
    assert np.abs(new.abundances - TRUTH.abundances[:3]).max() < 0.01 and not new.flagged.any()


def test_transforms_act_in_the_order_of_their_parts():
    class Second(Transform):
        pass

    parts = [Transform(lambda signal: signal + 0.5, "raised"), Second(lambda signal: signal**2)]
    unit = np.sqrt(np.mean(CLEAN**2))
    known = {"known_sources": TRUTH.sources, "known_abundances": TRUTH.abundances}
    result = gf.unmix(CLEAN, 3, parts=parts, **known, **RUN | {"warmup": 2, "draws": 2})
    assert np.allclose(result.fit.fitted, unit * (CLEAN / unit + 0.5) ** 2)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda signal: signal - signal.mean(axis=0), "to each spectrum by itself"),
        (lambda axis: np.zeros((16, 60)), "must be computed from `signal`"),
    ],
)
def test_a_transform_that_would_be_sampled_wrongly_is_refused(function, complaint):
    with pytest.raises(gf.InputError, match=complaint):
        gf.build_schedule(CLEAN, 3, parts=[Transform(function)])


def test_the_ranges_and_the_error_bars_keep_to_the_mixing_that_is_allowed():
    class Allowing(gf.Part):
        def __init__(self, allowed):
            self.allowed = allowed

        def allowed_mixing(self, n_sources):
            return self.allowed

    data = np.random.default_rng(0).normal(CLEAN + 0.5, 0.002)
    first_is_held = np.arange(3)[:, None] > 0

    def widths(allowed):
        result = gf.unmix(data, 3, parts=[Allowing(allowed)], error_bars=True, **RUN)
        mixings = result._contents.error_bars.mixings
        reach = np.abs(mixings - np.eye(3))[:, ~np.eye(3, dtype=bool)].mean(axis=0).reshape(3, 2)
        return np.diff(result.ambiguity("sources"), axis=0)[0].mean(axis=1), reach.max(axis=1)

    (free, free_reach), (partly, reach), (held, _) = map(widths, (True, first_is_held, False))
    assert (held < 0.2 * free).all()
    assert partly[0] < 0.2 * free.min() and (partly[1:] > 2 * held.max()).all()
    assert reach[0] < 0.1 * free_reach.min() < reach[1:].min()
