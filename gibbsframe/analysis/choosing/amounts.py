"""Whether amounts sum to one, have a scale, or are free."""

from collections.abc import Collection

import attrs
import numpy as np

from gibbsframe.analysis.choosing.case import Case
from gibbsframe.data.misfit import TYPICAL_SHARE, EvenView
from gibbsframe.data.survey import Survey
from gibbsframe.model.model import Model
from gibbsframe.parts.choice import Choice
from gibbsframe.priors.gamma import Gamma

# Totals that vary by less than this are constant for any purpose, however clean the data.
_NEGLIGIBLE = 0.003
# How far a known source may lie from the plane of mixtures that sum to one.
_OFF_PLANE = 0.15
# Independent amounts have a total that varies as much as they do together. Free amounts claim less
# than fractions do, so they are taken from this share of that on.
_INDEPENDENT = 0.25
# Totals that vary by less than this need no fit to show that the amounts are tied.
_STEADY = 0.1


def free_amounts(reason: str) -> Choice:
    return Choice("abundance_prior", "Free amounts", reason, {"abundance_prior": "gamma"})


def closed_amounts(case: Case) -> Choice | None:
    """Amounts that sum to one, unless the data speak against that."""
    variation, noise, _ = _totals(case.survey)
    freedom = len(case.survey.values) - case.posterior.n_sources
    reason = f"the mixtures' totals vary by {variation:.2%}, and noise accounts for {noise:.2%}"
    if freedom < 2:
        reason = "there are too few mixtures to show otherwise"
    elif variation > max(noise * (1.2 + 3.0 / np.sqrt(2.0 * freedom)), _NEGLIGIBLE):
        return None
    return Choice("abundance_prior", "Amounts that sum to one", reason)


def choose_amounts(case: Case, model: Model, given: Collection[str]) -> Choice:
    variation, noise, plane = _totals(case.survey)
    known, may_be_free = case.posterior.known, "abundance_prior" not in given
    if known.sources is not None and may_be_free and case.survey.rank == len(known.names):
        totals = known.sources @ plane / case.survey.unit
        if (np.abs(totals - 1.0) > _OFF_PLANE).any():
            return free_amounts("a known source is not as strong as amounts that sum to one need")
    if closed := closed_amounts(case):
        return closed if may_be_free else attrs.evolve(closed, topic="scale")
    reason = f"the mixtures' totals vary by {variation:.1%}, far beyond the noise ({noise:.2%})"
    if "scale" in given:
        return free_amounts(reason)
    scaled = Choice("scale", "A scale for each mixture", reason, {"scale": True})
    if not may_be_free:
        return scaled
    if case.prepared.original.image_shape:
        return attrs.evolve(scaled, reason=f"{reason}, as light and focus make them in an image")
    if known.references is not None and not known.pure_rows:
        if np.isfinite(known.references.sum(axis=1)).any():
            return attrs.evolve(scaled, reason=f"{reason}, but the known rows sum to one")
        return free_amounts(f"{reason}, and nothing says that the known values are fractions")
    if variation < _STEADY:
        return attrs.evolve(scaled, reason=f"{reason}, but too little for independent amounts")
    found = case.short_fit(attrs.evolve(model, abundance_prior=Gamma())).means["abundances"]
    amounts = found[case.sample.rows]
    share = amounts.sum(axis=1).var() / amounts.var(axis=0).sum()
    if share > _INDEPENDENT:
        return free_amounts(f"{reason}, and about as much as independent amounts would")
    return attrs.evolve(scaled, reason=f"{reason}, but less than independent amounts would")


def _totals(survey: Survey) -> tuple[float, float, np.ndarray]:
    """How the totals vary, how much noise and misfit would make them, and their weights.

    Mixtures whose amounts sum to one lie on a plane, so some weighted sum of bands is always 1.
    """
    view, rank = EvenView.of(survey), survey.rank
    left, leftover = view.left[:, :rank], view.leftover
    scores = left.sum(axis=0)
    misses, weights = 1.0 - left @ scores, scores / view.strengths[:rank]
    return (
        float(np.sqrt(misses @ misses / max(misses.size - rank, 1))),
        float(np.sqrt(np.mean(leftover.noise + TYPICAL_SHARE * leftover.misfit) * (weights @ weights))),
        weights @ view.right[:rank] / view.band_sd,
    )
