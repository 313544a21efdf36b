"""Tries the parts that offer themselves, on values that the fit has not seen."""

import attrs
import numpy as np

from gibbsframe.analysis.choosing.case import Case
from gibbsframe.core.errors import InputError, SamplingError
from gibbsframe.model.model import Model
from gibbsframe.parts.choice import Choice
from gibbsframe.results.contents import Contents
from gibbsframe.running.chain import generator

_HIDDEN_SHARE = 0.1
# Scores have Student tails, or one peak that was hidden in its only mixture would drown the rest.
_FREEDOM = 5.0
# In standard errors. Short fits add noise of their own, which no standard error here counts.
_CONVINCING = 4.0
_STREAM = 1001


def try_candidate(case: Case, model: Model, name: str) -> Choice:
    values = case.sample.spectra.values
    hidden = (generator(case.seed, _STREAM).random(values.shape) < _HIDDEN_SHARE) & ~np.isnan(
        values
    )
    # Every mixture and every band must keep a value.
    seen = ~hidden & ~np.isnan(values)
    hidden &= seen.any(axis=1, keepdims=True) & seen.any(axis=0)
    try:
        rival = case.short_fit(attrs.evolve(model, parts=[*model.parts, name]), hidden)
    except (InputError, SamplingError) as error:
        return Choice(
            name, f"No part {name!r}", f"it does not suit them ({str(error).rstrip('.')})"
        )
    gains = _log_scores(case, rival, hidden) - _log_scores(
        case, case.short_fit(model, hidden), hidden
    )
    gain = (
        float(gains.sum() / (np.sqrt(gains.size) * gains.std() + 1e-300)) if gains.size > 1 else 0.0
    )
    reason = f"it predicts {gains.size} held-out values better by {gain:.1f} standard errors"
    if gain > _CONVINCING:
        return Choice(name, f"The part {name!r}", reason, {"parts": [name]})
    return Choice(name, f"No part {name!r}", f"{reason}, and {_CONVINCING:g} are needed")


def _log_scores(case: Case, contents: Contents, hidden: np.ndarray) -> np.ndarray:
    """The log density of each hidden value, in the rows of which the fit keeps its version."""
    rows, sample = contents.fit.rows, case.sample
    own = np.searchsorted(sample.rows, rows)
    variance = contents.noise_variances
    misses = sample.spectra.values[own] - contents.fit.fitted
    surprise = (_FREEDOM + 1.0) * np.log1p(misses**2 / variance / _FREEDOM)
    return -0.5 * (surprise + np.log(variance))[hidden[own]]
