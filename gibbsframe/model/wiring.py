"""Turns a model and its data into a posterior, refusing combinations that make no sense."""

import warnings
from collections.abc import Collection

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, hyperparameters
from gibbsframe.data.case import Case
from gibbsframe.data.known import Known
from gibbsframe.model import trials
from gibbsframe.model.blocks import (
    abundance_block,
    follows_source,
    likelihood_name,
    part_blocks,
    source_block,
)
from gibbsframe.model.declarations import Declarations, blamed_on
from gibbsframe.model.known import KnownValues
from gibbsframe.model.model import Model, flag_of, parts_of
from gibbsframe.model.part import Part
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.splines import SmoothSources
from gibbsframe.model.steps import build_schedule
from gibbsframe.model.suiting import is_gaussian, measured_for
from gibbsframe.model.trials import try_out_parts
from gibbsframe.model.wrappers import Wrapper
from gibbsframe.priors.gamma import FixedMeanGamma, Gamma
from gibbsframe.priors.structured import AbundancePrior, refuse_elsewhere
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.basis import BasisBlock, WeightsPrior
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.likelihood import Expansion, SourceLikelihood
from gibbsframe.samplers.variable import Effects, Variable

_FACTORS = {
    "sources": Variable(("source", "band"), unit=1),
    "abundances": Variable(("mixture", "source")),
}


def wire(
    model: Model,
    case: Case,
    n_sources: int,
    unit: float | None = None,
    fitted: Collection[str] = (),
) -> Posterior:
    """The posterior of `model` given the data, which are divided by `unit` or else their RMS.

    For new spectra, `fitted` names the variables of the fit. The parts are then prepared already,
    and those variables are held unless they are of each mixture.
    """
    new = bool(fitted)
    spectra, data = case.spectra, case._observations(unit)
    if isinstance(model.prior, Wrapper):
        model = attrs.evolve(model, prior=model.prior.prepare(spectra, n_sources))
    source_prior, parts = parts_of(model, bool(data.missing_rows.size) and is_gaussian(model.noise))
    if not new:
        parts = [_prepared(part, case, n_sources) for part in parts]
    sizes = {"mixture": data.shape[0], "source": n_sources, "band": data.shape[1]}
    declared = Declarations(sizes, dict(_FACTORS))
    declared.declare(parts, spectra, holds_sources=new)
    effects = {name: declared.with_effect(name) for name in effect.EFFECTS}
    if new:
        effects |= dict.fromkeys(effect.ON_SOURCES, ())
    priors = tuple(p.prepare(spectra, n_sources) for p in (source_prior, model.abundance_prior))
    _check_roles(*priors)
    measured = measured_for(parts[0], declared, case, data.unit)
    known = _known(parts, priors, n_sources, effects, case)
    known_scales = _known_scales(known, declared)
    smooth = next((part for part in parts if isinstance(part, SmoothSources)), None)
    sources = SourceLikelihood(
        likelihood_name("source", declared),
        smooth.expansion(case) if smooth else Expansion(data.shape[1]),
        has_additions=bool(effects[effect.ADDS_TO_SOURCES]),
        has_known=known.sources is not None,
    )
    case = attrs.evolve(case, n_sources=n_sources, _known=known)
    typical = _typical_amounts(known, known_scales, data.unit)
    blocks = _blocks(priors, declared, effects, sources, case, typical, known_scales, new)
    posterior = Posterior(
        data=data,
        geometry={"axis": spectra.axis, "labels": spectra.labels},
        parts=tuple(parts),
        declared=declared,
        blocks=blocks,
        known=known,
        known_scales=known_scales,
        sums_to_one=trials.sums_to_one(blocks["abundance"]),
        held=tuple(name for name in _kept(declared, blocks) if name in fitted),
        schedule=model.schedule,
        measured=measured,
    )
    has_lost_grid = case.original.image_shape and not spectra.image_shape
    # The first kind is told where each pixel lies, and the second ties them only by a shared sd.
    need_no_grid = (AbundancePrior, WeightsPrior)
    if has_lost_grid and any(
        block.is_coupled and block.is_per_mixture and not isinstance(block.prior, need_no_grid)
        for block in blocks.values()
    ):
        warnings.warn(
            "Empty pixels are left out, so the prior that couples pixels gets no image_shape; it "
            "must place them by their labels.",
            stacklevel=4,
        )
    try_out_parts(posterior)
    return attrs.evolve(posterior, schedule=build_schedule(posterior, model.samplers))


def _prepared(part: Part, case: Case, n_sources: int) -> Part:
    # The splines are for the sources, and so look past any term.
    spectra = case._rough if isinstance(part, SmoothSources) else case.spectra
    with blamed_on(f"The part {registry.name_of(part)!r}"):
        return part.prepare(spectra, n_sources)


def _known(
    parts: list[Part], priors: tuple[Prior, ...], n_sources: int, effects: Effects, case: Case
) -> Known:
    source_prior, abundance_prior = priors
    known = Known.named(
        abundance_prior.component_names() or source_prior.component_names() or (), n_sources
    )
    for part in parts:
        if isinstance(part, KnownValues):
            known = part.pin(known, case, abundance_prior.support == "simplex", effects)
    if abundance_prior.support == "derived" and known.abundances is not None:
        raise InputError(
            f"--abundance-prior {registry.name_of(abundance_prior)} computes every abundance, so "
            f"none can be pinned by --known-abundances, --pure-samples or --absent. Use one of the "
            f"two."
        )
    return known


def _blocks(
    priors: tuple[Prior, ...],
    declared: Declarations,
    effects: Effects,
    sources: SourceLikelihood,
    case: Case,
    typical: np.ndarray,
    known_scales: np.ndarray,
    new: bool,
) -> Blocks:
    source_prior, abundance_prior = priors
    blocks, name = {}, registry.name_of(abundance_prior)
    if not (supplied := effects[effect.SUPPLIES_SOURCES]):
        blocks["source"] = source_block(source_prior, sources, declared)
    elif sources.expansion.basis or source_prior != Gamma():
        extra = {"--smooth": sources.expansion.basis, "--prior": source_prior != Gamma()}
        raise InputError(
            f"{flag_of(declared.owners[supplied[0]])} supplies the sources, so they have no prior "
            f"of their own. Leave out {' and '.join(flag for flag in extra if extra[flag])}."
        )
    sampled = [name for name, own in declared.variables.items() if own.prior]
    is_free = any(block.follows_source for block in blocks.values()) or any(
        follows_source(name, declared) and effect.SUPPLIES_SOURCES in declared.effects_of(name)
        for name in sampled
    )
    free_scales = ~known_scales & is_free
    if isinstance(abundance_prior, AbundancePrior):
        abundance_prior = abundance_prior.arrange(case, typical, free_scales)
    elif abundance_prior == Gamma() and free_scales.all():
        # A free scale is better fixed by the abundances' mean than left to two vague priors.
        abundance_prior = FixedMeanGamma(float(typical[0]))
    blocks["abundance"] = abundance_block(abundance_prior, case.known_abundances, declared)
    found = Blocks(blocks | part_blocks(declared, case.spectra), sources, effects)
    if found.intensity and abundance_prior.support == "positive" and not new:
        flag = flag_of(declared.owners[effects[effect.MULTIPLIES_ABUNDANCES][0]])
        raise InputError(
            f"As given, --abundance-prior {name} does not make rows sum to one, so {flag} adds "
            f"nothing and cannot be told from the amounts. Use one of the two."
        )
    return found


def _kept(declared: Declarations, blocks: Blocks) -> tuple[str, ...]:
    """The variables that are the same for new spectra: all that are not of each mixture."""
    fresh = {
        block.name(key)
        for block in blocks.values()
        for key in block.latents
        if block.is_per_mixture
        # New spectra may drift more than the old, so their weights learn their own sd.
        and (isinstance(block, BasisBlock) or declared.shape(block.name(key)) == block.shape)
    }
    return tuple(
        name
        for name, own in declared.variables.items()
        if own.recorded and not (own.compute or "mixture" in own.dimensions or name in fresh)
    )


def _known_scales(known: Known, declared: Declarations) -> np.ndarray:
    tables = [known.sources, None if known.abundances is None else known.abundances.T]
    tables += [own.known for k, own in declared.variables.items() if follows_source(k, declared)]
    found = np.zeros(len(known.names), dtype=bool)
    for table in tables:
        if table is not None:
            found |= np.nan_to_num(table).reshape(len(table), -1).any(axis=1)
    return found


def _typical_amounts(known: Known, known_scales: np.ndarray, unit: float) -> np.ndarray:
    """Amounts are typically as the known ones are, or else make an equal share of the signal."""
    size = len(known.names)
    table = np.empty((size, 0)) if known.abundances is None else known.abundances.T
    typical = np.full(size, 1.0 / size)
    for m in np.flatnonzero(known_scales):
        if (table[m] > 0.0).any():
            typical[m] = table[m][table[m] > 0.0].mean()
        elif known.sources is not None and np.nan_to_num(known.sources[m]).any():
            typical[m] *= unit / np.sqrt(np.nanmean(known.sources[m] ** 2))
    return typical


def _check_roles(source_prior: Prior, abundance_prior: Prior) -> None:
    refuse_elsewhere(source_prior)
    if source_prior.support not in ("positive", "derived"):
        raise InputError(
            f"The prior {registry.name_of(source_prior)!r} has the support "
            f"{source_prior.support!r}, but a prior of the sources must have 'positive' or "
            f"'derived'. Is it meant as the abundance prior (--abundance-prior), not as --prior?"
        )
    if isinstance(abundance_prior, Wrapper) or abundance_prior.support in ("real", "unit"):
        raise InputError(
            f"The prior {registry.name_of(abundance_prior)!r} cannot describe abundances, which "
            f"need a prior on the simplex or on the positive numbers, such as 'dirichlet' or "
            f"'gamma'. Give --abundance-prior one of those."
        )
    for prior in (source_prior, abundance_prior):
        is_sampled = (isinstance(value, Prior) for value in hyperparameters(prior).values())
        if prior.support == "derived" and any(is_sampled):
            raise InputError(
                f"The derived prior {registry.name_of(prior)!r} must take what it samples as "
                f"latent variables."
            )
