"""Chooses a sampler for every variable of a model, and puts the steps in order."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import provides
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.schedule import Schedule, Step
from gibbsframe.model.atoms import atoms_lost_by, check_atoms_are_kept
from gibbsframe.model.part import Part
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.trials import COUPLING_CURE, groups_of
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.any_variable.step import DensityStep
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.exact.entries import ExactSampler, draws_rows
from gibbsframe.samplers.exact.pairwise import PairwiseSampler
from gibbsframe.samplers.exact.weights import MixtureWeights, SourceWeights
from gibbsframe.samplers.exact.whitened import OffsettingSampler, WhitenedSampler
from gibbsframe.samplers.generic.columns import ColumnMetropolis
from gibbsframe.samplers.generic.coupled import CoupledSampler
from gibbsframe.samplers.generic.derived import DerivedMetropolis, DerivedSlice
from gibbsframe.samplers.generic.group_slice import GroupSlice
from gibbsframe.samplers.generic.prior_slices import (
    HyperparameterSlice,
    PairwiseSlice,
    SliceSampler,
)
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.ridge.abundance_trade import AbundanceTrade
from gibbsframe.samplers.ridge.rescale import Rescale
from gibbsframe.samplers.ridge.shear import WarpedShear
from gibbsframe.samplers.ridge.source_trade import SourceTrade
from gibbsframe.samplers.target import Target

_VALUE_STEPS = {"source": "sources", "abundance": "abundances"}
# In this order a sweep needs each of the two products with the data only once.
_STAGES = ("sources", "band noise", "shear", "abundances", "whitened", "noise", "rescale", "data")


def build_schedule(posterior: Posterior, swaps: Mapping[str, Any]) -> Schedule:
    """The posterior's schedule with its steps filled in, swapped, and tied to the blocks."""
    schedule = posterior.schedule
    if not schedule.steps:
        steps = _default_steps(posterior)
        schedule = schedule._adopt(steps, _spare_steps(posterior, steps) - set(swaps))
    for name, sampler in swaps.items():
        old = _tie(schedule[name], posterior)
        schedule = schedule.replace(name, sampler)
        if set(old.writes).isdisjoint(new := _tie(schedule[name], posterior).writes):
            raise InputError(
                f"The step {name!r} updates {old.writes}, but the sampler given for it writes "
                f"{new!r}. Name the step that it is meant for."
            )
    # Tying them afresh keeps a schedule from one model from bringing its priors to another.
    steps = [_with_groups(_tie(step, posterior), posterior) for step in schedule.steps]
    for step in steps:
        check_atoms_are_kept(step, posterior.blocks)
    return attrs.evolve(schedule, steps=steps)


def _default_steps(posterior: Posterior) -> list[Step]:
    blocks, owners = posterior.blocks, posterior.declared.owners
    stages: dict[str, list[Step]] = {stage: [] for stage in _STAGES}
    for role, stage in _VALUE_STEPS.items():
        stages[stage] += _steps_of([blocks[role]] if role in blocks else [], {}, posterior)
    for part in posterior.parts:
        own = [block for block in blocks.values() if owners.get(block.variable) is part]
        stages[_stage(part, posterior)] += _steps_of(
            own, _of_bases(own, blocks) | dict(part.samplers(blocks)), posterior
        )
    has_ridge = blocks.background or (
        posterior.n_sources > 1 and not blocks["abundance"].is_derived
    )
    # With every source known there is no ridge, and looking for one cell by cell is dear.
    has_ridge = has_ridge and (blocks.is_gaussian or not posterior.known.whole_sources.all())
    for name, stage, move, is_useful in (
        ("shear", "shear", WarpedShear, has_ridge),
        ("whitened", "whitened", WhitenedSampler, True),
        ("whitened", "whitened", OffsettingSampler, posterior.n_sources > 1),
        ("rescale", "rescale", Rescale, True),
    ):
        if is_useful and not move.lacks(blocks):
            stages[stage] += _steps_of([], {name: move()}, posterior)
    others = [block for block in blocks.values() if not isinstance(block, BasisBlock)]
    stages["data"] += _steps_of([], _trades(others, blocks), posterior)
    steps = [step for own in stages.values() for step in own if not _is_harmful(step, blocks)]
    return sorted(steps, key=lambda step: not step.sampler.runs_first)


def _is_harmful(step: Step, blocks: Blocks) -> bool:
    """Joint moves only speed a chain up, and so can be left out where they would be wrong."""
    is_optional = isinstance(step.sampler, JointMove) and not any(
        block.is_derived and block.variable in step.writes for block in blocks.values()
    )
    return is_optional and atoms_lost_by(step, blocks) is not None


def _of_bases(own: list[Target], blocks: Blocks) -> dict[str, ConditionalSampler]:
    steps: dict[str, ConditionalSampler] = {}
    for block in own:
        if isinstance(block, BasisBlock):
            draw: Any = MixtureWeights if block.is_per_mixture else SourceWeights
            draw = draw if blocks.is_gaussian else ColumnMetropolis
            steps |= {block.curve: draw(block=block), **_trades([block], blocks)}
    return steps


def _trades(own: list[Target], blocks: Blocks) -> dict[str, ConditionalSampler]:
    """Of the blocks with the sources, then with the abundances."""
    steps: dict[str, ConditionalSampler] = {}
    for ending, kind in (("exchange", SourceTrade), ("trade", AbundanceTrade)):
        move: Any = None if kind.lacks(blocks) else kind(blocks=blocks)
        for block in filter(move.suits, own) if move else ():
            is_first = kind is SourceTrade and not steps and not isinstance(block, BasisBlock)
            steps["trade" if is_first else block.name(ending)] = attrs.evolve(move, block=block)
    return steps


def _stage(part: Part, posterior: Posterior) -> str:
    declared = posterior.declared
    own = [declared.variables[name] for name, owner in declared.owners.items() if owner is part]
    effects = {variable.effect: variable.dimensions for variable in reversed(own)}
    if effect.ADDS_TO_DATA in effects or effect.FILLS_GAPS in effects:
        return "data"
    if effect.MULTIPLIES_NOISE in effects:
        return "band noise" if "band" in effects[effect.MULTIPLIES_NOISE] else "noise"
    if part is posterior.parts[0] or effect.TRANSFORMS_SIGNAL in effects:
        return "noise"
    return "abundances" if effect.MULTIPLIES_ABUNDANCES in effects else "sources"


def _steps_of(
    blocks: list[Target], given: Mapping[str, ConditionalSampler], posterior: Posterior
) -> list[Step]:
    """The given samplers, the priors' own, and generic ones for whatever they leave out."""

    def usable(samplers: Iterable[tuple[str, ConditionalSampler]]) -> list[Step]:
        steps = (_tie(Step(name, sampler), posterior) for name, sampler in samplers)
        return [step for step in steps if fixed.isdisjoint(step.writes)]

    fixed = {*posterior.held, *posterior.constants}
    own = usable(given.items())
    own += usable(item for block in blocks for item in block.prior.samplers(block).items())
    written, first, last = {name for step in own for name in step.writes}, [], []
    for block in blocks:
        if left := tuple(key for key, name in block.sampled.items() if name not in written):
            first.append((block.name("hyperparameters"), HyperparameterSlice(left, block=block)))
        if block.variable not in written:
            last.append(
                (_VALUE_STEPS.get(block.role, block.role), _value_sampler(block, posterior.blocks))
            )
    return [*usable(first), *own, *usable(last)]


def _value_sampler(block: Target, blocks: Blocks) -> ConditionalSampler:
    if block.is_derived:
        return DerivedSlice() if block.role == "source" else DerivedMetropolis()
    if not blocks.is_gaussian and ColumnMetropolis.suits(block):
        return ColumnMetropolis(block=block)
    if not block.is_gaussian or (block.is_coupled and not draws_rows(block)):
        return (CoupledSampler if CoupledSampler.suits(block) else GroupSlice)(block=block)
    if block.prior.support == "simplex":
        return (
            PairwiseSampler(block=block) if block.has_natural_form else PairwiseSlice(block=block)
        )
    is_exact = provides(block.prior, "draw_conditional")
    return ExactSampler(block=block) if is_exact else SliceSampler(block=block)


def _spare_steps(posterior: Posterior, steps: list[Step]) -> set[str]:
    """Those whose work `whitened` does too, and that would cost an image a third of its sweep."""
    block, (count, bands) = posterior.blocks["abundance"], posterior.data.shape
    whitened = next((s for s in steps if isinstance(s.sampler, WhitenedSampler)), None)
    if not whitened or count <= 10 * bands or block.free is not None:
        return set()
    # The scale factor of an empty pixel follows its prior, which only the exact draw explores.
    if len(whitened.writes) > 1 and posterior.data.has_blanks():
        return set()
    return set(whitened.writes) if np.all(block.natural_parameters_at()[:, 0] == 1.0) else set()


def _tie(step: Step, posterior: Posterior) -> Step:
    sampler: Any = step.sampler
    blocks = posterior.blocks
    fields = attrs.fields_dict(type(sampler)) if attrs.has(type(sampler)) else {}
    if getattr(sampler, "block", ...) is None and "block" not in fields:
        raise InputError(
            f"{type(sampler).__name__} has a `block`, so decorate it with @attrs.frozen."
        )
    wired: dict[str, Any] = {"blocks": blocks} if "blocks" in fields else {}
    if isinstance(sampler, DensityStep) and not sampler.variables:
        wired["variables"] = _named_after(step.name, posterior)
    if "block" not in fields:
        return attrs.evolve(step, sampler=attrs.evolve(sampler, **wired)) if wired else step
    # Its own block, or that which the step is named after, or else the first that it takes.
    roles = [role for role, own in blocks.items() if step.name.startswith(own.name("")[:-1])]
    if sampler.block is not None and sampler.block.role in blocks:
        roles = [sampler.block.role]
    refusals = []
    for role in [max(roles, key=len)] if roles else blocks:
        try:
            return attrs.evolve(step, sampler=attrs.evolve(sampler, block=blocks[role], **wired))
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _named_after(step: str, posterior: Posterior) -> tuple[str, ...]:
    """The variables of a step whose sampler names none."""
    for role, block in posterior.blocks.items():
        if step == _VALUE_STEPS.get(role, role):
            return (block.variable,)
        if step == block.name("hyperparameters"):
            return tuple(block.sampled.values())
    if step not in posterior.blocks.supports:
        raise InputError(f"Name the variables of the step {step!r}, as in Slice('noise_variance').")
    return (step,)


def _with_groups(step: Step, posterior: Posterior) -> Step:
    if not isinstance(step.sampler, GroupSlice | AbundanceTrade):
        return step
    block = step.sampler.block
    if isinstance(step.sampler, AbundanceTrade) and isinstance(block, BasisBlock):
        return step
    if block.is_coupled and not block.prior.couples_entries:
        raise InputError(
            f"The log_density of the prior {registry.name_of(block.prior)!r} gives an entry "
            f"another value when it is handed only some rows or columns, so it would be sampled "
            f"wrongly. {COUPLING_CURE}"
        )
    block = attrs.evolve(block, groups=groups_of(block, posterior))
    return attrs.evolve(step, sampler=attrs.evolve(step.sampler, block=block))
