"""Builds a result from a finished plan: aligned, in the data's units and order."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.data.case import Case
from gibbsframe.data.experiments import stored_timetable
from gibbsframe.model.posterior import Posterior
from gibbsframe.priors.gamma import FixedMeanGamma
from gibbsframe.priors.structured import AbundancePrior
from gibbsframe.results import alignment
from gibbsframe.results.contents import Contents
from gibbsframe.results.fit import MeanSignal, measure_fit
from gibbsframe.results.history import course_of
from gibbsframe.results.left_out import (
    Outliers,
    describe_left_out,
    warn_of_flat_top,
    weigh_outliers,
)
from gibbsframe.results.notes import Notes
from gibbsframe.results.precision import ChainErrors
from gibbsframe.results.watching import SpectralWatch, shown_variables
from gibbsframe.running.chain import pooled
from gibbsframe.running.diagnostics import ALL, Diagnostics, shortfalls
from gibbsframe.running.plan import Plan
from gibbsframe.running.spectral.planning import SpectralPlanner

_FITTED_DRAWS = 12  # of each chain


def assemble(
    planner: SpectralPlanner,
    plan: Plan,
    case: Case,
    diagnostics: Diagnostics | None,
    asked: Mapping[str, Any],
    as_one: bool = False,
) -> tuple[Contents, dict[str, ChainErrors]]:
    """With the Monte Carlo errors of the sources and the abundances, if there are several chains.

    It uses up the plan, whose draws are changed in place to spare memory. With `as_one`, the
    chains are taken to have one solution, however they differ. `asked` has the first of the notes.
    """
    posterior, recorder = planner.posterior, planner.recorder
    assert plan.draws
    if diagnostics is None or shortfalls(diagnostics):
        diagnostics = SpectralWatch(planner, plan).diagnose()
    rows = plan.draws.kept
    moments: list[Any] = [chain.moments for chain in plan.chains]
    for chain, order in enumerate(alignment.chain_orders(recorder, plan)):
        for packed in (rows[chain], moments[chain]):
            alignment.reorder(packed, recorder.draw, recorder.by_component, order)
    is_one = as_one or diagnostics.converged
    solutions = [list(range(len(moments)))] if is_one else _solutions(plan, diagnostics)
    counts = [chain.done for chain in plan.chains]
    mean, sd = pooled([moments[c] for c in solutions[0]], [counts[c] for c in solutions[0]])
    course = course_of(planner, plan, diagnostics.traces["abundances"][solutions[0]])
    presenter, variables = _Presenter(planner, case), posterior.declared.variables
    errors = presenter.errors(moments, counts) if len(moments) > 1 else {}
    moments.clear()
    plan.chains.clear()

    spread = np.unique(np.linspace(0, rows.shape[1] - 1, _FITTED_DRAWS).astype(int))
    drawn = [recorder.unpack(rows[c, turn]) for c in solutions[0] for turn in spread]
    signal = MeanSignal(posterior.state({}, given=draw) for draw in drawn)
    outliers = weigh_outliers(case, (posterior.state({}, given=draw) for draw in drawn))
    fit, flag_limits = measure_fit(posterior.data, signal)
    notes = Notes(
        **asked,
        **course,
        **_of_data(planner, case),
        **_of_model(planner, case),
        solutions=solutions,
        outliers=outliers,
        flag_limits=flag_limits,
        q=_q(posterior, signal),
        remarks=[*posterior.known.remarks, *describe_left_out(case, Outliers.of(outliers))],
        cautions=list(warn_of_flat_top(case)),
    )
    unit, term = posterior.data.unit, signal.term(fit.rows)
    traces = {name: x * unit ** variables[name].unit for name, x in diagnostics.traces.items()}
    stated = posterior.measured.uncertainties if posterior.measured else None
    contents = Contents(
        log_posterior=rows[..., -1].copy(),
        draws=presenter.present(rows, impose=True),
        means=presenter.present(mean, impose=True),
        sds=presenter.present(sd, impose=False),
        dimensions={name: variables[name].dimensions for name in recorder.names},
        known={name: ~np.isnan(table) for name, table in presenter.known.items()},
        labels=case.original.labels,
        axis=case.spectra.axis,
        diagnostics=attrs.evolve(diagnostics, traces=traces, **presenter.figures(diagnostics)),
        fit=attrs.evolve(
            fit,
            mixture_residuals=presenter.all_rows(fit.mixture_residuals, 0),
            flagged=presenter.all_rows(fit.flagged, 0) == 1,
            rows=case.rows[fit.rows],
        ),
        notes=notes,
        term=None if term is None else term * unit,
        uncertainties=None if stated is None else stated[fit.rows],
    )
    return contents, errors


class _Presenter:
    """Unpacks rows into the arrays that users see."""

    def __init__(self, planner: SpectralPlanner, case: Case) -> None:
        self._planner, self._case = planner, case
        known, shapes = planner.posterior.known, planner.recorder.draw.shapes
        unknown = np.broadcast_to(np.nan, shapes["abundances"][::-1])
        self.known = {
            "sources": np.broadcast_to(np.nan, shapes["sources"])
            if known.sources is None
            else known.sources,
            "abundances": self.all_rows(
                unknown if known.abundances is None else known.abundances, 0
            ),
        }

    def present(self, rows: np.ndarray, impose: bool) -> dict[str, np.ndarray]:
        arrays, posterior = self._planner.recorder.unpack(rows), self._planner.posterior
        for name, values in arrays.items():
            variable = posterior.declared.variables[name]
            if variable.unit:
                values *= posterior.data.unit**variable.unit
            if "mixture" in variable.dimensions:
                arrays[name] = values = self.all_rows(values, rows.ndim - 1)
            if name in self.known and (seen := ~np.isnan(self.known[name])).any():
                values[..., seen] = self.known[name][seen] if impose else 0.0
        return arrays

    def errors(self, moments: list[np.ndarray], counts: list[int]) -> dict[str, ChainErrors]:
        """From the differences among all the chains, whichever solution they found."""
        posterior, found = self._planner.posterior, {}
        chains = [self._planner.recorder.unpack(own) for own in moments]
        for name in self.known:
            errors = ChainErrors.of([own[name] for own in chains], counts)
            if name == "abundances":
                errors = ChainErrors(*(self.all_rows(own, 0) for own in errors))
            unit = posterior.data.unit ** posterior.declared.variables[name].unit
            found[name] = ChainErrors(*(own * unit for own in errors))
        return found

    def figures(self, checks: Diagnostics) -> dict[str, Any]:
        """With a row for every mixture, where they are of a whole variable."""
        variables = self._planner.posterior.declared.variables
        whole = [
            name
            for name in checks.rhat
            if name not in checks.traces
            and "mixture" in variables[name.removeprefix(ALL)].dimensions
        ]
        found = {"rhat": checks.rhat, "ess": checks.ess, "tail_ess": checks.tail_ess}
        return {
            kind: {**own, **{name: self.all_rows(own[name], 0) for name in whole}}
            for kind, own in found.items()
        }

    def all_rows(self, values: np.ndarray, axis: int) -> np.ndarray:
        """With NaN for the mixtures that were left out, and its original's values for a copy."""
        count, rows = self._case.original.labels.size, self._case.rows
        if rows.size == count:
            return values
        whole = np.full((*values.shape[:axis], count, *values.shape[axis + 1 :]), np.nan)
        whole[(slice(None),) * axis + (rows,)] = values
        along = np.moveaxis(whole, axis, 0)
        copies = self._case._left_out.copies
        along[list(copies)] = along[list(copies.values())]
        return whole


def _solutions(plan: Plan, diagnostics: Diagnostics) -> list[list[int]]:
    scores = [np.mean(chain.scores) if chain.scores else 0.0 for chain in plan.chains]
    groups = alignment.group_chains(dict(diagnostics.traces))
    return sorted(groups, key=lambda group: (-np.mean([scores[c] for c in group]), -len(group)))


def _q(posterior: Posterior, signal: MeanSignal) -> list[float] | None:
    """As in PMF, it is expected to be the number of values less that of the fitted ones."""
    measured, data = posterior.measured, posterior.data
    if measured is None or measured.uncertainties is None:
        return None
    misses = measured.values - data.unit * signal.rows(slice(None))
    found = np.sum(measured.without_gaps(misses / measured.uncertainties) ** 2)
    fitted = posterior.n_sources * sum(data.shape) - posterior.sums_to_one * data.shape[0]
    known = (
        own for own in (posterior.known.sources, posterior.known.abundances) if own is not None
    )
    fitted -= sum(int(np.sum(~np.isnan(own))) for own in known)
    return [float(found), float(max(data.values.size - data.missing_rows.size - fitted, 0))]


def _of_data(planner: SpectralPlanner, case: Case) -> dict[str, Any]:
    data, original = planner.posterior.data, case.original
    left_out = case._left_out
    set_aside = left_out.saturated + (left_out.cells[0].size if left_out.cells else 0)
    return {
        "label_name": original.label_name,
        "timetable": stored_timetable(original._timetable),
        "axis_name": original.axis_name,
        "axis_unit": original.axis_unit,
        "value_unit": original.value_unit,
        "image_shape": original.image_shape and list(original.image_shape),
        "pixel_size": original.pixel_size and list(original.pixel_size),
        "whole_axis": original.axis.tolist(),
        "band_names": None if original.band_names is None else original.band_names.tolist(),
        "bands": case.bands.tolist(),
        "unit": data.unit,
        "rules": case._recipe.rules,
        "watched_rows": case.rows[planner.recorder.watched_rows].tolist(),
        "missing_values": int(data.missing_rows.size - set_aside),
        "zero_rows": [*left_out.zero_rows.tolist(), *left_out.blanks.tolist()],
        "empty_bands": left_out.empty_bands,
    }


def _of_model(planner: SpectralPlanner, case: Case) -> dict[str, Any]:
    posterior, recorded = planner.posterior, planner.recorder.names
    amounts, variables = posterior.blocks["abundance"], posterior.declared.variables
    peaks = amounts.prior.single_peaks() if isinstance(amounts.prior, AbundancePrior) else []
    scale = posterior.blocks.gamma_scale and posterior.blocks.gamma_scale.prior
    is_dirichlet = amounts.prior.support == "simplex" and amounts.has_natural_form
    return {
        "names": list(posterior.known.names),
        "absent": dict(posterior.known.absent),
        "pure_rows": case.rows[list(posterior.known.pure_rows)].tolist(),
        "is_of_counts": getattr(posterior.likelihood, "support", None) == "counts",
        "sum_to_one": posterior.sums_to_one,
        "is_ambiguous": not amounts.is_derived,
        "allowed_mixing": None if (allowed := posterior.allowed_mixing).all() else allowed.tolist(),
        "single_peaks": [case.rows[own].tolist() for own in peaks],
        "has_free_sources": posterior.blocks.has_free_sources,
        "concentration": amounts.natural_parameters_at()[:, 0].tolist() if is_dirichlet else [1.0],
        "has_even_scale": isinstance(scale, FixedMeanGamma) and scale.average == 1.0,
        "effects": {name: variables[name].effect for name in recorded if variables[name].effect},
        "shown": shown_variables(posterior, recorded),
        "schedule": str(posterior.schedule),
    }
