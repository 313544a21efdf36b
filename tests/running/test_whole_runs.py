"""From the pilots to the result, with its relabelling, a run must give the posterior."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.analysis.fitting import fit
from gibbsframe.data.preprocessing import prepare
from gibbsframe.running.spectral.recording import SpectralRecorder
from gibbsframe.testing.subject import PEAKY
from gibbsframe.testing.tiny_model import TinyModel
from gibbsframe.testing.verdict import decide, weigh

MODEL = gf.Model(prior=PEAKY)


def whole_run(tiny, rng, **run):
    """The true variables, the posterior for data made from them, and a run's contents."""
    truth = tiny.draw(rng)
    posterior = attrs.evolve(tiny.posterior, data=truth["data"])
    prepared = prepare(gf.Spectra(truth["data"].dense()))
    run = gf.Run(seed=int(rng.integers(2**32)), jobs=1, chains=2, **run)
    return truth, posterior, fit(MODEL, run, prepared, posterior)


def forget_to_relabel_the_shapes(monkeypatch):
    made = SpectralRecorder.of

    def without(*given):
        recorder = made(*given)
        names = tuple(name for name in recorder.by_component if name != "source_shape")
        return attrs.evolve(recorder, by_component=names)

    monkeypatch.setattr(SpectralRecorder, "of", without)


def largest_change_of_density(model):
    """Between the draws as the chains made them, and as the result holds them."""
    tiny = TinyModel.of(model, False, (4, 8, 3))
    _, posterior, contents = whole_run(tiny, np.random.default_rng(0), warmup=30, draws=200)
    changes = []
    for place in np.ndindex(contents.log_posterior.shape):
        state = posterior.state({name: np.array(x[place]) for name, x in contents.draws.items()})
        changes.append(posterior.log_density(state) - contents.log_posterior[place])
    return np.abs(changes).max()


@pytest.mark.parametrize("scale", [False, True])
def test_relabelling_leaves_each_draw_as_probable_as_it_was(scale, monkeypatch):
    assert largest_change_of_density(attrs.evolve(MODEL, scale=scale)) < 1e-6
    forget_to_relabel_the_shapes(monkeypatch)
    assert largest_change_of_density(attrs.evolve(MODEL, scale=scale)) > 0.1


def summaries(draw):
    """They do not depend on the labels, but most do on every variable's having the same ones."""
    sources, abundances = draw["sources"], draw["abundances"]
    tallest = np.argmax(sources.sum(axis=1))
    return {
        "the tallest source's first value": sources[tallest, 0],
        "its first abundance": abundances[0, tallest],
        "its shape": draw["source_shape"][tallest],
        "its rate": draw["source_rate"][tallest],
        "a fitted value": abundances[-1] @ sources[:, -1],
        "a noise variance": draw["noise_variance"][0],
    }


@pytest.mark.slow
def test_the_truth_ranks_uniformly_among_the_draws_of_whole_runs():
    tiny, rng = TinyModel.of(MODEL, False, (4, 8, 3)), np.random.default_rng(0)

    def gather(count):
        ranks = []
        for _ in range(count):
            truth, _, contents = whole_run(tiny, rng, warmup=45, draws=100)
            places = [(chain, turn) for chain in range(2) for turn in range(19, 100, 20)]
            drawn = [summaries({k: x[at] for k, x in contents.draws.items()}) for at in places]
            ranks.append(
                {k: np.mean([own[k] < x for own in drawn]) for k, x in summaries(truth).items()}
            )
        claims, expected = {}, np.abs(np.linspace(-0.5, 0.5, 11)).mean()
        for name in ranks[0]:
            centred = np.array([own[name] for own in ranks]) - 0.5
            weigh(claims, centred, name, ("lies too high", "lies too low"))
            weigh(claims, np.abs(centred) - expected, name, ("is too wide", "is too narrow"))
        return claims

    decide(gather, 200, 1e-4, "Whole runs are not calibrated")
