"""Predicts each row of known abundances from a short fit that has not been told it."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.short_fits import sample_of, short_fit
from gibbsframe.core.errors import InputError, SamplingError
from gibbsframe.data.case import Case
from gibbsframe.data.known import Table
from gibbsframe.model.model import Model
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run
from gibbsframe.running.spectral.quick import QUICK
from gibbsframe.running.workers.placement import open_workers

STAGE = "predicting known rows"

# More rows than the second are left out in that many groups.
_LEAST_ROWS, _MOST_FITS = 3, 12


def validation_folds(case: Case, model: Model) -> list[np.ndarray]:
    """The rows to leave out of each fit; none if there are too few."""
    if model.known_abundances is None or case._known.references is None:
        return []
    rows = np.flatnonzero(~np.isnan(_references(case)).all(axis=1))
    rows = np.intersect1d(rows, sample_of(case).rows)
    count = min(rows.size, _MOST_FITS) if rows.size >= _LEAST_ROWS else 0
    return [rows[first::_MOST_FITS] for first in range(count)]


def cross_validate(case: Case, model: Model, run: Run, budget: Budget) -> dict[str, Any] | None:
    """As plain values: the `rows` of the data, and their `reference` and `predicted` amounts."""
    table, folds = _references(case), validation_folds(case, model)
    most = {"warmup": run.warmup, "draws": run.draws}
    if run.quick:
        most = {name: getattr(QUICK, name) if own is None else own for name, own in most.items()}
    sample = sample_of(case)
    shared, values = (sample, model, run, table, most, budget), sample.spectra.values.size
    predicted, done = np.full(table.shape, np.nan), []
    with open_workers(shared, run.jobs, None, len(folds), values) as workers:
        for number, found in workers.map(_predict, iter(folds)):
            if found is not None:
                predicted[folds[number]] = found
                done.append(folds[number])
            if run.progress:
                run.progress(STAGE, len(done), len(folds))
    rows = np.sort(np.concatenate([np.empty(0, int), *done]))
    if len(done) < len(folds):
        rows = rows if rows.size >= _LEAST_ROWS else rows[:0]
        budget.note_cut(
            f"Only {rows.size} of the {sum(map(len, folds))} known rows were predicted as a check."
            if rows.size
            else "No known row was predicted as a check, so the error bars may be too narrow."
        )
    predicted[np.isnan(table)] = np.nan
    if np.isnan(predicted[rows]).all():
        return None
    plain = {"rows": rows, "reference": table[rows], "predicted": predicted[rows]}
    return {name: values.tolist() for name, values in plain.items()} | {"fits": len(done)}


def _references(case: Case) -> np.ndarray:
    """With a row for every mixture, and without those that are only taken to be pure."""
    known = case._known
    table = np.full((case.original.labels.size, len(known.names)), np.nan)
    table[case.rows] = known.references
    table[case.rows[list(known.pure_rows)]] = np.nan
    return table


def _predict(shared: Any, rows: np.ndarray, _: Callable[[], None]) -> np.ndarray | None:
    """NaN for a source of which nothing else is known, since it would have no name or unit.

    None if there is no time for the whole fit, since a shortened one would overstate the error.
    """
    sample, model, run, table, most, budget = shared
    if budget.is_spent:
        return None
    budget = Budget(budget.deadline)  # with cuts of its own
    known, rest = sample._known, table.copy()
    rest[rows] = np.nan
    told = attrs.evolve(model, known_abundances=Table(rest, None, known.names))
    try:
        found = short_fit(sample, told, run, budget, **most).means["abundances"][rows]
    except (InputError, SamplingError):
        return np.full(table[rows].shape, np.nan)
    if budget.cuts:
        return None
    return np.where(np.nan_to_num(rest).any(axis=0) | known.whole_sources, found, np.nan)
