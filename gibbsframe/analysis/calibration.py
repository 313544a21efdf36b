"""What new spectra need of a result, and the sampling of a chunk of them."""

import contextlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.result import Result
from gibbsframe.core.engine import StepRunner
from gibbsframe.core.errors import InputError
from gibbsframe.data.case import Case, LeftOut, Recipe
from gibbsframe.data.preprocessing import NothingLeft, find_values, select
from gibbsframe.data.spectra import Spectra
from gibbsframe.model.carrying import Carried, restore
from gibbsframe.model.model import Model, as_parts
from gibbsframe.model.part import Part
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.preparation import cleaned, cleaners_of, rough_sd_of
from gibbsframe.model.starts import start_for_new_spectra
from gibbsframe.model.wiring import wire
from gibbsframe.priors.dirichlet import Dirichlet
from gibbsframe.priors.gamma import Gamma
from gibbsframe.results.fit import MeanSignal, is_flagged
from gibbsframe.results.intervals import from_draws
from gibbsframe.running.chain import generator
from gibbsframe.running.diagnostics import APART_RHAT
from gibbsframe.running.rhat import rhat_of_moments
from gibbsframe.running.spectral.rivalry import unit_rows

_DRAWS, _WARMUP_DRAWS, _STRETCHES = 200, 25, 10
# Sweeps for each draw. A chunk in which a spectrum does not settle starts again with the next.
_SWEEPS_EACH = (2, 8, 32)
_BASELINE_ORDER = 7
# The prior of free amounts falls by this share over the range that the fit has seen.
_FLAT = 0.1

# The number of its first row, its spectra, and any uncertainties of those.
Chunk = tuple[int, Spectra, np.ndarray | None]


@attrs.frozen(eq=False)
class Calibration:
    """`kept` has draws of what new spectra share with the old; `wanted` is reported for each."""

    model: Model
    kept: dict[str, np.ndarray]
    recipe: Recipe
    unit: float
    flag_limits: list[float]
    seed: int
    wanted: tuple[str, ...] = ()

    def wire(self, case: Case) -> Posterior:
        return wire(self.model, case, self.kept["sources"].shape[-2], self.unit, fitted=self.kept)


def calibrate(result: Result, given: tuple[Part, ...], seed: int) -> Calibration:
    notes, asked = result._contents.notes, result.settings["model"]
    carried, unit = list(restore(notes.parts, result._carried, given)), notes.unit
    model = _model_for_new_spectra(result, carried)
    recipe = Recipe(
        saturation=asked.get("saturation"),
        baseline=asked["baseline"],
        rules=notes.rules,
        shapes=_shapes(result),
        rough_sd=rough_sd_of(model),
    )
    whole = Calibration(model, dict(result.draws), recipe, unit, notes.flag_limits, seed)
    # One spectrum shows what is kept, and that no part is tied to the mixtures of the fit.
    names = {
        key: getattr(notes, key) for key in ("label_name", "axis_name", "axis_unit", "value_unit")
    }
    label = result.labels[result.fit.rows[:1]]
    spectrum = Spectra(result.fit.observed[:1], result.axis, label, **names)
    if result.fit.noise is not None:  # which a likelihood may find fault with, once it is rounded
        spectrum = attrs.evolve(spectrum, values=np.ones(spectrum.values.shape))
    one = Case(spectrum, _recipe=Recipe(uncertainties=spectrum.values if notes.q else None))
    whole = _with_own_steps(whole, carried, one)
    posterior = whole.wire(one)
    declared, chains = posterior.declared.variables, np.array(result.solutions[0])
    turns = np.linspace(0, result.draws["sources"].shape[1] - 1, _DRAWS).astype(int)
    # Shuffled, so that any trend in a new spectrum's draws is its own and not the fit's.
    order = generator(seed).permutation(_DRAWS)
    places = (chains[order % chains.size], turns[order])
    kept = {
        name: result.draws[name][places] / unit ** declared[name].unit
        for name in posterior.held
        if name not in posterior.constants
    }
    shown = {name: declared[name].dimensions for name in notes.shown if name in declared}
    wanted = (name for name, along in shown.items() if "mixture" in along and "band" not in along)
    return attrs.evolve(whole, kept=kept, wanted=("abundances", *wanted))


def _shapes(result: Result) -> np.ndarray:
    """What spectra like the fit's are made of, before any baseline is taken off."""
    shapes, term = [result.sources], result._contents.term
    if term is not None:
        _, strengths, curves = np.linalg.svd(term, full_matrices=False)
        shapes.append(curves[strengths > 1e-6 * strengths[0]][: result.axis.size // 4])
    if result.settings["model"]["baseline"]:
        places = 2.0 * (result.axis - result.axis.min()) / np.ptp(result.axis) - 1.0
        shapes.append(np.polynomial.legendre.legvander(places, _BASELINE_ORDER).T)
    return unit_rows(np.vstack(shapes))


def _model_for_new_spectra(result: Result, carried: list[Carried]) -> Model:
    """The fit's parts. Its prior is imitated by a plain one, unless it has carried over."""
    notes = result._contents.notes
    parts = (own.component for own in carried if own.kind in ("noise", "part"))
    noise, *others = as_parts([own for part in parts if (own := part.for_new_spectra(result))])
    prior: Any = Dirichlet(notes.concentration)
    if not notes.sum_to_one:
        prior = Gamma(1.0, _FLAT / float(np.nanmax(result.abundances)))
    prior = next((own.component for own in carried if own.kind == "prior"), prior)
    return Model(prior=Gamma(1.0, 1.0), abundance_prior=prior, noise=noise, parts=others)


def _with_own_steps(calibration: Calibration, carried: list[Carried], case: Case) -> Calibration:
    """With the user's schedule and samplers, as far as new spectra have a place for them."""
    for kind, component, step in carried:
        with contextlib.suppress(InputError):
            model = calibration.model
            if kind == "schedule":
                model = attrs.evolve(model, schedule=attrs.evolve(component, steps=()))
            elif step is not None:
                model = attrs.evolve(model, samplers={**model.samplers, step: component})
            else:
                continue
            changed = attrs.evolve(calibration, model=model)
            changed.wire(case)
            calibration = changed
    return calibration


def fit_chunk(
    calibration: Calibration, chunk: Chunk, check: Callable[[], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rows that have values, and what is found for each. Variables come with their limits."""
    first, spectra, uncertainties = chunk
    inside = np.ones(spectra.axis.size, dtype=bool)
    recipe = attrs.evolve(calibration.recipe, uncertainties=uncertainties)
    has_row = find_values(spectra, inside, recipe, first)[0]
    try:
        if not has_row.any():
            raise NothingLeft
        case = select(spectra, has_row, inside, recipe, LeftOut())
        case = cleaned(case, cleaners_of(calibration.model))
    except NothingLeft:
        return np.empty(0, int), {}
    rows, values, posterior = case.rows, case.spectra.values, calibration.wire(case)
    rng = generator(calibration.seed, first)
    for sweeps in _SWEEPS_EACH:
        found, signal = _sample(calibration, posterior, sweeps, rng, check)
        if not found["unsettled"].any():
            break
    misses, noise = values - calibration.unit * signal.rows(slice(None)), signal.noise()
    residual, surplus, size = (
        np.sqrt(np.nanmean(np.square(x, dtype=float), axis=1))
        for x in (misses, misses if noise is None else misses / noise, values)
    )
    flagged = is_flagged(surplus / signal.relative_noise, size, calibration.flag_limits)
    found["left_out"] = np.sum(np.isnan(values) & ~np.isnan(spectra.values[rows]), axis=1)
    return first + rows, {**found, "residual": residual, "flagged": flagged}


def _sample(
    calibration: Calibration,
    posterior: Posterior,
    sweeps: int,
    rng: np.random.Generator,
    check: Callable[[], None],
) -> tuple[dict[str, np.ndarray], MeanSignal]:
    """Takes the fit's draws in turn, with so many `sweeps` under each."""
    first = {name: kept[0] for name, kept in calibration.kept.items()}
    state = posterior.state(start_for_new_spectra(posterior, rng, first))
    runner, sweep = StepRunner("the new spectra"), posterior.schedule.sweep
    for progress in np.linspace(0.0, 1.0, _WARMUP_DRAWS * sweeps, endpoint=False).tolist():
        check()
        runner.run(sweep(rng), state, rng, progress)
    draws = {name: np.empty((_DRAWS, *state[name].shape)) for name in calibration.wanted}
    signal, intensity = MeanSignal(), np.zeros(len(state["abundances"]))
    for number in range(_DRAWS):
        check()
        for name, kept in calibration.kept.items():
            state[name] = kept[number]
        for _ in range(sweeps):
            runner.run(sweep(rng), state, rng, 1.0)
        for name, own in draws.items():
            own[number] = state[name] * calibration.unit ** posterior.declared.variables[name].unit
        intensity += state["intensity"] if "intensity" in state else 1.0  # noqa: SIM401
        if number % 8 == 7:
            signal.add(state)
    found = {
        name: np.stack([own.mean(axis=0), *from_draws(own[None], 0.95, slice(None))], axis=1)
        for name, own in draws.items()
    }
    unsettled = np.any([_wanders(own) for own in draws.values()], axis=0)
    return {**found, "intensity": intensity / _DRAWS, "unsettled": unsettled}, signal


def _wanders(draws: np.ndarray) -> np.ndarray:
    """For each spectrum, whether the stretches of its chain lie far apart in any value."""
    stretches = draws.reshape(_STRETCHES, _DRAWS // _STRETCHES, draws.shape[1], -1)
    moments = stretches.mean(axis=1), stretches.var(axis=1, ddof=1)
    is_apart = rhat_of_moments(*moments, stretches.shape[1]) > APART_RHAT
    # A constant, such as a lone source's abundance, has variances that are only rounding.
    return np.any(is_apart & (np.ptp(stretches, axis=(0, 1)) > 0.0), axis=1)
