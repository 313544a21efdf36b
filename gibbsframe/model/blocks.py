"""Makes a block of each variable that has a prior, and declares the prior's own variables."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.prior import Prior, hyperparameters
from gibbsframe.data.spectra import Spectra
from gibbsframe.kernels.compilation import readonly
from gibbsframe.model import trials
from gibbsframe.model.atoms import has_atoms
from gibbsframe.model.declarations import Declarations, check_names
from gibbsframe.model.prior_draws import draw_arguments
from gibbsframe.priors.structured import AbundancePrior, refuse_elsewhere
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.basis import BasisBlock, WeightsPrior
from gibbsframe.samplers.likelihood import ROUGH, BlockLikelihood, SourceLikelihood
from gibbsframe.samplers.target import Target
from gibbsframe.samplers.variable import Variable, is_constant


def source_block(prior: Prior, likelihood: SourceLikelihood, declared: Declarations) -> Target:
    name = "sources" if likelihood.is_direct else likelihood.expansion.variable
    if name != "sources":
        sizes = {"coefficient": likelihood.expansion.size}
        declared.add(name, Variable(("source", *sizes), unit=1, sizes=sizes, recorded=False))
    block = _block("source", name, prior, likelihood, None, declared)
    return attrs.evolve(block, survives_mixing=not block.is_derived)


def abundance_block(prior: Prior, known: np.ndarray | None, declared: Declarations) -> Target:
    if prior.support == "derived":
        known = np.zeros(declared.shape("abundances"))  # none is free to move by itself
    likelihood = BlockLikelihood(likelihood_name("abundance", declared))
    block = _block("abundance", "abundances", prior, likelihood, known, declared)
    survives = isinstance(prior, AbundancePrior) and prior.survives_mixing
    return attrs.evolve(block, survives_mixing=survives or block.has_natural_form)


def part_blocks(declared: Declarations, data: Spectra) -> dict[str, Target]:
    blocks = {}
    for name, own in list(declared.variables.items()):
        if own.prior is None or is_constant(own):
            continue
        check_names([name], ("source", "abundance"))
        refuse_elsewhere(own.prior)
        prior = own.prior.prepare(data, declared.sizes["source"])
        is_factor = (own.effect,) == declared.effects_of(name) == (effect.MULTIPLIES_ABUNDANCES,)
        is_linear = is_factor and own.dimensions == ("mixture",) and prior.support == "positive"
        likelihood = BlockLikelihood(likelihood_name(name, declared)) if is_linear else None
        blocks[name] = _block(name, name, prior, likelihood, own.known, declared)
    return blocks


def likelihood_name(role: str, declared: Declarations) -> str:
    """That of a block's `Gaussian` in the state."""
    return f"{'' if declared.is_gaussian else ROUGH}{role}_likelihood"


def follows_source(name: str, declared: Declarations) -> bool:
    """Whether a variable grows in proportion to its source."""
    own = declared.variables[name]
    is_intensity = own.dimensions[:1] == ("source",) and own.unit == 1
    return is_intensity and set(declared.effects_of(name)) <= set(effect.ON_SOURCES)


def _block(
    role: str,
    name: str,
    prior: Prior,
    likelihood: BlockLikelihood | None,
    known: np.ndarray | None,
    declared: Declarations,
) -> Target:
    dimensions, stored = declared.variables[name].dimensions, declared.shape(name)
    columns = 1
    if dimensions not in ((), ("source",)):
        columns = stored[0] if "mixture" in dimensions else stored[-1]
    shape = (math.prod(stored) // columns, columns)
    # Only names and shapes are kept, so this generator decides nothing.
    drawn = draw_arguments(prior, np.random.default_rng(0), shape)
    coupling = trials.coupling(prior, shape)
    has_basis = isinstance(likelihood, SourceLikelihood) and likelihood.expansion.basis
    make: Any = Target
    if isinstance(prior, WeightsPrior):
        curve = name.removesuffix("_weights")
        curves = readonly(declared.variables[f"{curve}_curves"].known)
        make = functools.partial(BasisBlock, curve=curve, curves=curves)
    block = make(
        role=role,
        prior=prior,
        variable=name,
        dimensions=dimensions,
        stored_shape=stored,
        shape=shape,
        likelihood=likelihood,
        effects=declared.effects_of(name),
        follows_source=follows_source(name, declared) and prior.support != "derived",
        latents=tuple(key for key in drawn if key not in hyperparameters(prior)),
        is_coupled=coupling is not None,
        has_atoms=has_atoms(prior, shape),
        takes_whole_rows=coupling == "columns" and known is None and not has_basis,
    )
    for key in (*block.sampled, *block.latents) if make is Target else ():
        own_shape = np.shape(drawn[key])[: 1 if key in block.sampled else None]
        declared.add(block.name(key), _parameter(block, key, own_shape, declared))
    if known is None:
        return block
    return attrs.evolve(block, free=np.array(block.as_rows(np.isnan(known)), order="C"))


def _parameter(block: Target, key: str, shape: tuple[int, ...], declared: Declarations) -> Variable:
    """A hyperparameter or a latent variable, with what dimensions can be told from its shape."""
    sizes = {f"{block.name(key)}_dim_{axis}": size for axis, size in enumerate(shape)}
    dimensions = list(sizes)
    has_names = block.role == "abundance" and block.prior.component_names()
    if "source" in block.dimensions and shape[:1] == (declared.sizes["source"],) and not has_names:
        dimensions[0] = "source"
    if isinstance(block.prior, AbundancePrior) and shape == (block.shape[0],) * 2:
        dimensions[1], sizes = effect.OTHER_SOURCE, {effect.OTHER_SOURCE: shape[1]}
    return Variable(dimensions, sizes=sizes)
