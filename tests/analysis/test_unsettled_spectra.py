"""`apply` goes on while a new spectrum's chain wanders, and says so if it never stops."""

import warnings

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.io.output.summary import summarise_prediction


@attrs.frozen
class Creep(gf.ConditionalSampler):
    """Leaves a standard normal invariant, and keeps the share `memory` of each value."""

    memory: np.ndarray
    reads = writes = ("level",)

    def update(self, state, rng):
        fresh = rng.standard_normal(state["level"].shape)
        memory = np.resize(self.memory, fresh.shape)
        state["level"] = memory * state["level"] + np.sqrt(1.0 - memory**2) * fresh


@attrs.frozen
class Level(gf.Part):
    """A variable of each mixture that the data say nothing of, so its posterior is known."""

    memory: tuple

    def variables(self, data, n_sources):
        return {
            "level": gf.Variable("mixture", gf.Normal(0.0, 1.0)),
            "one": gf.Variable(
                "mixture", compute=lambda level: 1.0 + 0.0 * level, effect="multiplies abundances"
            ),
        }

    def samplers(self, blocks):
        return {"level": Creep(self.memory)}


def applied(result, data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return gf.apply(result, data, jobs=1)


def test_a_slow_chain_gets_more_sweeps(truth, quick):
    found = applied(gf.unmix(truth.data, 3, parts=[Level((0.985,))], **quick), truth.data)
    # In 400 sweeps the means would have an sd of 0.53. In 6,400 it is 0.14, to within a quarter.
    assert np.sqrt(np.mean(found.variables["level"] ** 2)) < 0.25
    assert not found.unsettled.any()


def test_spectra_that_never_settle_are_named(truth, quick, monkeypatch):
    monkeypatch.setattr("gibbsframe.analysis.calibration._SWEEPS_EACH", (1, 2))
    result = gf.unmix(truth.data, 3, parts=[Level((0.0, 0.9999, 0.0))], **quick)
    values = np.vstack([np.full(200, np.nan), truth.data.values[:3]])
    with pytest.warns(UserWarning, match="NOT CONVERGED for 1 of the 4 spectra: 3[.]"):
        found = gf.apply(result, values, jobs=1)
    assert found.unsettled.tolist() == [False, False, True, False]
    monkeypatch.setattr(gf.Result, "converged", True)
    assert summarise_prediction(found, result, 0)["converged"] is False
    assert summarise_prediction(applied(result, values[:2]), result, 0)["converged"] is True


def test_a_trend_in_the_fit_is_not_blamed_on_the_new_spectra(truth, quick):
    result = gf.unmix(truth.data, 3, **quick)
    sources = result._contents.draws["sources"].copy()
    sources[:, :, 0] += np.linspace(0.0, 0.5, sources.shape[1])[:, None] * sources[:, :, 1]
    draws = {**result._contents.draws, "sources": sources}
    found = applied(gf.Result(attrs.evolve(result._contents, draws=draws)), truth.data)
    widths = [np.ptp(own.interval, axis=0)[0, 0] for own in (found, applied(result, truth.data))]
    assert widths[0] > 3.0 * widths[1], "the trend must outweigh the noise"
    assert not found.unsettled.any()


def test_a_lone_source_has_nothing_to_settle(truth, quick):
    found = applied(gf.unmix(truth.data, 1, **quick), truth.data)
    assert np.all(found.abundances == 1.0) and not found.unsettled.any()
