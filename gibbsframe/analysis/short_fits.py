"""Short fits to a sample of the data, and the trial of a part on values that they have not seen."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.fitting import fit
from gibbsframe.core import registry
from gibbsframe.core.errors import InputError, SamplingError
from gibbsframe.data.case import Case
from gibbsframe.data.sampling import spread_of
from gibbsframe.model.model import Model
from gibbsframe.model.part import Offer
from gibbsframe.model.wiring import wire
from gibbsframe.results.contents import Contents
from gibbsframe.running.budget import Budget
from gibbsframe.running.chain import generator
from gibbsframe.running.run import Run

_MOST_MIXTURES = 200
_SWEEPS = {"warmup": 100, "draws": 60}
_HIDDEN_SHARE = 0.1
# Scores have Student tails, or one peak that was hidden in its only mixture would drown the rest.
_FREEDOM = 5.0
# In standard errors. Short fits add noise of their own, which no standard error here counts.
_CONVINCING = 4.0
_STREAM = 1001


def sample_of(case: Case) -> Case:
    """Few enough mixtures, with those that have known values, and a value in every band."""
    values, rows = case.spectra.values, spread_of(case.rows.size, _MOST_MIXTURES)
    if (known := case._known.references) is not None:
        rows = np.union1d(rows, np.flatnonzero(~np.isnan(known).all(axis=1))[:_MOST_MIXTURES])
    lost = np.isnan(values[rows]).all(axis=0)
    return case._with_rows(np.union1d(rows, np.isnan(values[:, lost]).argmin(axis=0)))


def short_fit(sample: Case, model: Model, run: Run, budget: Budget, **most: int | None) -> Contents:
    """Of `run`, only the seed and the jobs count. It has at `most` some sweeps of each stage."""
    sweeps: Any = _SWEEPS | {k: min(own, _SWEEPS[k]) for k, own in most.items() if own is not None}
    # The user's own steps need not suit another model.
    model = attrs.evolve(model, schedule=Model().schedule, samplers={})
    assert sample.n_sources
    short = Run(seed=run.seed, jobs=run.jobs, chains=1, memory=1, **sweeps)
    return fit(model, short, sample, wire(model, sample, sample.n_sources), budget)


def try_candidate(sample: Case, fit: Callable[..., Contents], seed: int, name: str) -> Offer:
    """`fit(case, *parts)` is a short one of the model so far, with those parts too."""
    values, part = sample.spectra.values, registry.create("part", name)
    hidden = (generator(seed, _STREAM).random(values.shape) < _HIDDEN_SHARE) & ~np.isnan(values)
    # Every mixture and every band must keep a value.
    seen = ~hidden & ~np.isnan(values)
    hidden &= seen.any(axis=1, keepdims=True) & seen.any(axis=0)
    rest = sample._with_values(np.where(hidden, np.nan, values))
    try:
        rival = fit(rest, part)
    except (InputError, SamplingError) as error:
        return Offer(f"No part {name!r}", f"it does not suit them ({str(error).rstrip('.')})")
    # The part may have set some spectra aside.
    hidden &= np.isin(sample.rows, rival.fit.rows)[:, None]
    gains = _log_scores(sample, rival, hidden) - _log_scores(sample, fit(rest), hidden)
    gain = (
        float(gains.sum() / (np.sqrt(gains.size) * gains.std() + 1e-300)) if gains.size > 1 else 0.0
    )
    reason = f"it predicts {gains.size} held-out values better by {gain:.1f} standard errors"
    if gain > _CONVINCING:
        return Offer(f"The part {name!r}", reason, part)
    return Offer(f"No part {name!r}", f"{reason}, and {_CONVINCING:g} are needed")


def _log_scores(sample: Case, contents: Contents, hidden: np.ndarray) -> np.ndarray:
    """The log density of each hidden value, in the rows of which the fit keeps its version."""
    own = np.searchsorted(sample.rows, contents.fit.rows)
    variance = contents.noise_variances if contents.fit.noise is None else contents.fit.noise**2
    misses = sample.spectra.values[own] - contents.fit.fitted
    surprise = (_FREEDOM + 1.0) * np.log1p(misses**2 / variance / _FREEDOM)
    return -0.5 * (surprise + np.log(variance))[hidden[own]]
