"""From the chains' draws to a result with its error bars, drawing more if a quick run must."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gibbsframe.analysis.fitting import Fitting
from gibbsframe.analysis.result import Result
from gibbsframe.analysis.validation import cross_validate, validation_folds
from gibbsframe.core.registry import name_of
from gibbsframe.model.part import defines
from gibbsframe.model.posterior import Posterior
from gibbsframe.results import precision
from gibbsframe.results.contents import Contents
from gibbsframe.results.precision import ChainErrors
from gibbsframe.results.storage.compaction import with_unmixed
from gibbsframe.results.uncertainty.error_bars import needs_mixings, rough_widths
from gibbsframe.results.uncertainty.factors import can_be_mixed, factors_of
from gibbsframe.results.uncertainty.populations import Mixings, sample_mixings
from gibbsframe.results.uncertainty.remixing import remix
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run

# How a budget of time is shared. The last is for what cannot be cut, such as the verdict.
_CHAINS, _VALIDATION, _MIXING, _REST = 6.0, 2.0, 5.0, 1.0


def finish(fitting: Fitting, has_bars: bool, budget: Budget) -> Result:
    posterior = fitting.planner.posterior
    may_mix = has_bars or any(defines(part, "after_run") for part in posterior.parts)
    later = _REST + (_MIXING if may_mix else 0.0)
    checking = _VALIDATION if validation_folds(fitting.case, fitting.model) else 0.0
    validation = None
    while True:
        share = budget.share(_CHAINS / (_CHAINS + checking + later))
        contents, errors, rough_excess = _sampled(fitting, share)
        if checking and fitting.ending != "interrupted":
            validation = _validation(fitting, budget.share(checking / (checking + later)))
            checking = 0.0
        contents = contents.noting(validation=validation)
        mixings, is_remixed = None, contents.notes.samples_mixing
        if (is_remixed and can_be_mixed(contents)) or (has_bars and needs_mixings(contents)):
            time = budget.share(1.0 - _REST / later)
            mixings = sample_mixings(contents, fitting.run, time, by_chain=is_remixed)
            contents = contents.noting(mixing_excess=mixings.excess)
            # Matrices that time has cut short are too widely spread to move the answer by.
            if is_remixed and mixings.excess is not None:
                contents = remix(with_unmixed(contents), mixings.matrices)
        result = _with_sentences(Result(contents, tuple(fitting.carried)), posterior)
        if has_bars:
            result = _with_bars(result, errors, mixings, fitting.run)
        contents = result._contents
        is_done = not precision.why_chains_have_not_settled(contents)
        if is_done or not fitting.go_on(contents.diagnostics, share):
            return result._noting(ending=fitting.ending, cuts=list(budget.cuts))
        if rough_excess and contents.notes.chain_excess is not None:
            fitting.note_narrowing(contents.notes.chain_excess / rough_excess)


def _sampled(fitting: Fitting, budget: Budget) -> tuple[Contents, dict[str, ChainErrors], float]:
    """With the chains' errors, and their excess against the widest that error bars could be.

    A quick run goes on here while that is plainly too large, since true bars take long to find.
    """
    fitting.sample(budget)
    while fitting.run.quick:
        contents, errors = fitting.assembled(as_one=True)
        if not errors or contents.diagnostics.converged:
            return contents, errors, 0.0
        widths = _widest_bars(contents, fitting.run)
        excess = precision.excess_of_chains(contents, errors, widths) or 0.0
        if excess * fitting.narrowing <= 1.0:
            return contents, errors, excess
        if not fitting.go_on(contents.diagnostics, budget):
            break
        fitting.sample(budget)
    return *fitting.assembled(), 0.0


def _widest_bars(contents: Contents, run: Run) -> dict[str, np.ndarray]:
    """The ambiguity ranges and the reach of misfit, which need no sample of the mixing matrix."""
    result, factors, widths = Result(contents), factors_of(contents), {}
    result._find_bands(run.progress)
    unmoved = np.eye(len(result.names))[None]
    for name, count in (("sources", contents.axis.size), ("abundances", contents.labels.size)):
        lower, upper = result.ambiguity(name)
        misfit = rough_widths(contents, factors, unmoved, name, np.arange(count))
        widths[name] = upper - lower + misfit
    return widths


def _with_bars(
    result: Result, errors: dict[str, ChainErrors], mixings: Mixings | None, run: Run
) -> Result:
    """And with a note of the chains' errors against them."""
    result._find_bands(run.progress)
    result = result._with_error_bars(mixings.matrices if mixings else None)
    contents = result._contents
    widths = {name: np.diff(result.error_bars(name), axis=0)[0] for name in errors}
    excess = precision.excess_of_chains(contents, errors, widths)
    # Chains may differ in their mixing, and still lead to one answer once that is sampled.
    if excess and mixings and mixings.covers_chains and mixings.excess:
        excess = min(excess, mixings.excess)
    return result._noting(chain_excess=excess)


def _validation(fitting: Fitting, budget: Budget) -> dict[str, Any] | None:
    try:
        return cross_validate(fitting.case, fitting.model, fitting.run, budget)
    except KeyboardInterrupt:
        if fitting.run.checkpoint is not None:
            raise
        warnings.warn("Interrupted: the known rows were not predicted.", stacklevel=5)
        return None


def _with_sentences(result: Result, posterior: Posterior) -> Result:
    """With what the parts and the priors have to say."""
    contents = result._contents
    remarks, cautions = list(contents.notes.remarks), list(contents.notes.cautions)
    for part in posterior.parts:
        remarks += _sentences(part, part.summary, result)
        cautions += _sentences(part, part.cautions, result)
    for block in posterior.blocks.values():
        cautions += _sentences(block.prior, block.prior.cautions, result)
    return result._noting(remarks=remarks, cautions=cautions)


def _sentences(component: Any, ask: Callable[..., Any], result: Result) -> list[str]:
    try:
        said = ask(result)
        return [said] if isinstance(said, str) else list(map(str, said))
    except Exception as error:  # which must not cost the draws
        warnings.warn(f"The summary of {name_of(component)!r} failed: {error!r}", stacklevel=6)
        return []
