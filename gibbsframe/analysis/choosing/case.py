"""The data about which choices are made, and short fits to a sample of them."""

import functools
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.fitting import fit
from gibbsframe.data.preprocessing import Cleaning, Prepared
from gibbsframe.data.sampling import spread_of
from gibbsframe.data.survey import Survey
from gibbsframe.model.model import Model
from gibbsframe.model.posterior import Posterior
from gibbsframe.model.preparation import without_terms
from gibbsframe.model.wiring import wire
from gibbsframe.results.contents import Contents
from gibbsframe.running.budget import Budget
from gibbsframe.running.run import Run

_MOST_MIXTURES = 200
_SHORT: dict[str, Any] = {"chains": 1, "warmup": 100, "draws": 60, "memory": 1}


@attrs.frozen(eq=False, slots=False)
class Case:
    """`posterior` is that of the model as far as it is chosen. The last two are for short fits."""

    prepared: Prepared
    posterior: Posterior
    seed: int
    survey: Survey
    jobs: int | None = 1
    budget: Budget = attrs.field(factory=Budget)

    @classmethod
    def of(cls, prepared: Prepared, posterior: Posterior, seed: int) -> "Case":
        return cls(
            prepared,
            posterior,
            seed,
            Survey.of(without_terms(prepared.spectra, posterior.parts), posterior.n_sources),
        )

    @functools.cached_property
    def sample(self) -> Prepared:
        """Few enough mixtures for a quick fit, with those that have known values."""
        spectra, count = self.prepared.spectra, self.prepared.rows.size
        if count <= _MOST_MIXTURES:
            return self.prepared
        rows = spread_of(count, _MOST_MIXTURES)
        if (known := self.posterior.known.references) is not None:
            rows = np.union1d(rows, np.flatnonzero(~np.isnan(known).all(axis=1))[:_MOST_MIXTURES])
        lost = np.isnan(spectra.values[rows]).all(axis=0)
        rows = np.union1d(rows, np.isnan(spectra.values[:, lost]).argmin(axis=0))
        fewer = attrs.evolve(
            spectra, values=spectra.values[rows], labels=spectra.labels[rows], image_shape=None
        )
        return attrs.evolve(
            self.prepared, spectra=fewer, rows=self.prepared.rows[rows], cleaning=Cleaning()
        )

    def short_fit(
        self, model: Model, hidden: np.ndarray | None = None, share: float = 0.5, **most: int | None
    ) -> Contents:
        """To the `sample`, without its `hidden` values, in a `share` of the time that is left.

        It has at `most` some sweeps.
        """
        short: dict[str, Any] = _SHORT | {
            k: min(own, _SHORT[k]) for k, own in most.items() if own is not None
        }
        sample = self.sample
        if hidden is not None:
            values = np.where(hidden, np.nan, sample.spectra.values)
            sample = attrs.evolve(sample, spectra=attrs.evolve(sample.spectra, values=values))
        # The user's own steps need not suit another model.
        model = attrs.evolve(model, schedule=Model().schedule, samplers={})
        # Sampling the mixing matrix would take longer than the fit.
        parts = [part for part in model.parts if not getattr(part, "samples_mixing", False)]
        model = attrs.evolve(model, parts=parts)
        posterior = wire(model, sample, self.posterior.n_sources)
        budget = Budget.of(share * self.budget.left)
        contents = fit(
            model, Run(seed=self.seed, jobs=self.jobs, **short), sample, posterior, budget
        )
        if budget.cuts:
            self.budget.note_cut("The trial fits for the choice of a model were shortened.")
        return contents
