"""Whether amounts sum to one, have a scale, or are free."""

from collections.abc import Collection

import attrs
import numpy as np

from gibbsframe.analysis.choosing.case import Case
from gibbsframe.data.correlation import variance_inflation
from gibbsframe.data.features import are_nearly_alike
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
# Totals and areas that vary by less than these need no fit to show that the amounts are tied.
_STEADY, _STEADY_AREAS = 0.1, 0.25
# A standard of this share of the others is shade, or a solvent that does not absorb.
_DARK = 0.01
# Amounts of standards sum to one within the first. Light and focus change them by up to the second.
_NEAR_ONE, _MOST_DIMMING = 0.02, 10.0


def free_amounts(reason: str) -> Choice:
    return Choice("abundance_prior", "Free amounts", reason, {"abundance_prior": "gamma"})


def closed_amounts(case: Case) -> Choice | None:
    """Amounts that sum to one, unless the data speak against that."""
    variation, noise, _ = _totals(case.survey)
    if (freedom := _freedom(case)) < 2:
        reason = "that is an assumption, since there are too few mixtures to test it"
    elif variation > max(noise * (1.2 + 3.0 / np.sqrt(2.0 * freedom)), _NEGLIGIBLE):
        return None
    else:
        reason = f"{_off_plane(variation)}, and noise and misfit account for {noise:.2%}"
    return Choice("abundance_prior", "Amounts that sum to one", reason)


def choose_amounts(case: Case, model: Model, given: Collection[str]) -> Choice:
    variation, noise, _ = _totals(case.survey)
    known, may_be_free = case.posterior.known, "abundance_prior" not in given
    if may_be_free and (choice := _by_standards(case, given)):
        return choice
    if closed := closed_amounts(case):
        return closed if may_be_free else attrs.evolve(closed, topic="scale")
    reason = f"{_off_plane(variation)}, beyond noise and misfit ({noise:.2%})"
    if "scale" in given:
        return free_amounts(reason)
    if not may_be_free:
        return _scaled(reason)
    if case.prepared.original.image_shape:
        return _scaled(f"{reason}, as light and focus make them in an image")
    if known.references is not None and not known.pure_rows:
        if np.isfinite(known.references.sum(axis=1)).any():
            return _scaled(f"{reason}, but the known rows sum to one")
        return free_amounts(f"{reason}, and nothing says that the known values are fractions")
    if known.sources is None and are_nearly_alike(case.survey.values):
        return free_amounts(f"{reason}, and are too much alike to show how much of each is in them")
    areas = np.abs(case.survey.values).sum(axis=1)
    if variation < _STEADY and areas.std() < _STEADY_AREAS * areas.mean():
        return _scaled(f"{reason}, but too little for independent amounts")
    found = case.short_fit(attrs.evolve(model, abundance_prior=Gamma())).means["abundances"]
    amounts = found[case.sample.rows]
    if amounts.sum(axis=1).var() > _INDEPENDENT * amounts.var(axis=0).sum():
        return free_amounts(f"{reason}, and their areas vary as with independent amounts")
    return _scaled(f"{reason}, but their areas vary less than with independent amounts")


def _by_standards(case: Case, given: Collection[str]) -> Choice | None:
    """What the strength of the known sources says, if anything."""
    from scipy.optimize import nnls

    survey, known = case.survey, case.posterior.known
    if known.sources is None:
        return None
    standards = known.sources / survey.unit
    if _has_shade(survey, standards):
        reason = "a known source has next to no signal, so nothing else could tell its amount"
        return Choice("abundance_prior", "Amounts that sum to one", reason)
    if _freedom(case) < 2 and not np.isnan(standards).any():
        totals = np.array([nnls(standards.T, own)[0].sum() for own in survey.values])
        reason = f"the standards' amounts add up to {np.median(totals):.3g}"
        if np.all(np.abs(totals - 1.0) < _NEAR_ONE):
            return Choice("abundance_prior", "Amounts that sum to one", reason)
        is_dimming = np.all((totals > 1.0 / _MOST_DIMMING) & (totals < _MOST_DIMMING))
        return _scaled(reason) if is_dimming and "scale" not in given else free_amounts(reason)
    if survey.rank == len(known.names):
        totals = standards @ _totals(survey)[2]
        if (np.abs(totals - 1.0) > _OFF_PLANE).any():
            return free_amounts("a known source is not as strong as amounts that sum to one need")
    return None


def _has_shade(survey: Survey, standards: np.ndarray) -> bool:
    """Whether a standard is dark. A weak one, such as water per mole, may still add much."""
    sizes = np.linalg.norm(standards, axis=1)
    if np.isnan(sizes).any():
        return bool(np.any(sizes == 0.0))
    amounts = np.linalg.lstsq(standards.T, survey.values.mean(axis=0), rcond=None)[0]
    is_weak = sizes <= _DARK * sizes.max()
    return bool(np.any(is_weak & (np.abs(amounts) * sizes < _DARK * np.abs(amounts) @ sizes)))


def _scaled(reason: str) -> Choice:
    return Choice("scale", "A scale for each mixture", reason, {"scale": True})


def _off_plane(variation: float) -> str:
    return f"the spectra lie {variation:.2%} off the plane on which fractions would put them"


def _freedom(case: Case) -> int:
    return len(case.survey.values) - case.posterior.n_sources


def _totals(survey: Survey) -> tuple[float, float, np.ndarray]:
    """How the totals vary, how much noise and misfit would make them, and their weights.

    Mixtures whose amounts sum to one lie on a plane, so some weighted sum of bands is always 1.
    """
    view, rank = EvenView.of(survey), survey.rank
    left, leftover = view.left[:, :rank], view.leftover
    scores = left.sum(axis=0)
    misses = 1.0 - left @ scores
    weights = scores / view.strengths[:rank] @ view.right[:rank]
    # Correlated noise is smooth, as the weights are, and so tells more than other misfit does.
    correlated = variance_inflation(view.residuals, weights[None])[0] * np.mean(view.residuals**2)
    variance = max(np.mean(leftover.noise + TYPICAL_SHARE * leftover.misfit), correlated)
    return (
        float(np.sqrt(misses @ misses / max(misses.size - rank, 1))),
        float(np.sqrt(variance * (weights @ weights))),
        weights / view.band_sd,
    )
