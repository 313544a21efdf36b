"""Predicts each row of known abundances from a short fit that has not been told it."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.choosing.case import Case
from gibbsframe.core.errors import InputError, SamplingError
from gibbsframe.data.known import Table
from gibbsframe.model.model import Model
from gibbsframe.running.placement import open_workers
from gibbsframe.running.run import Run

# More rows than the second are left out in that many groups.
_LEAST_ROWS, _MOST_FITS = 3, 12


def cross_validate(case: Case, model: Model, run: Run) -> dict[str, Any] | None:
    """As plain values: the `rows` of the data, and their `reference` and `predicted` amounts."""
    known, prepared = case.posterior.known, case.prepared
    if model.known_abundances is None or known.references is None:
        return None
    table = np.full((prepared.original.labels.size, len(known.names)), np.nan)
    table[prepared.rows] = known.references
    table[prepared.rows[list(known.pure_rows)]] = np.nan
    rows = np.intersect1d(np.flatnonzero(~np.isnan(table).all(axis=1)), case.sample.rows)
    if rows.size < _LEAST_ROWS:
        return None
    folds = [rows[first::_MOST_FITS] for first in range(min(rows.size, _MOST_FITS))]
    shared, predicted = (case, model, table, run.warmup, run.draws), np.full(table.shape, np.nan)
    with open_workers(
        shared, run.jobs, None, len(folds), case.sample.spectra.values.size
    ) as workers:
        for number, found in workers.map(_predict, iter(folds)):
            predicted[folds[number]] = found
    predicted[np.isnan(table)] = np.nan
    if np.isnan(predicted).all():
        return None
    plain = {"rows": rows, "reference": table[rows], "predicted": predicted[rows]}
    return {name: values.tolist() for name, values in plain.items()} | {"fits": len(folds)}


def _predict(shared: Any, rows: np.ndarray, _: Callable[[], None]) -> np.ndarray:
    """NaN for a source of which nothing else is known, since it would have no name or unit."""
    case, model, table, warmup, draws = shared
    known, rest = case.posterior.known, table.copy()
    rest[rows] = np.nan
    told = attrs.evolve(model, known_abundances=Table(rest, None, known.names))
    try:
        found = case.short_fit(told, warmup=warmup, draws=draws).means["abundances"][rows]
    except (InputError, SamplingError):
        return np.full(table[rows].shape, np.nan)
    return np.where(np.nan_to_num(rest).any(axis=0) | known.whole_sources, found, np.nan)
