"""One run of a model that is chosen: from its start or its checkpoint to what a result holds."""

import functools
from collections.abc import Mapping
from importlib import metadata
from typing import Any, cast

import attrs

from gibbsframe.analysis.after_run import after_run
from gibbsframe.data.case import Case
from gibbsframe.model import description
from gibbsframe.model.carrying import Carried, carried_over, store
from gibbsframe.model.model import Model
from gibbsframe.model.posterior import Posterior
from gibbsframe.results.assembly import assemble
from gibbsframe.results.contents import Contents
from gibbsframe.results.precision import ChainErrors
from gibbsframe.results.watching import SpectralWatch
from gibbsframe.running.budget import Budget
from gibbsframe.running.chain import Chain
from gibbsframe.running.diagnostics import Diagnostics
from gibbsframe.running.driver import STOPPED_EARLY, Driver
from gibbsframe.running.launch import BINDING, drive, launch
from gibbsframe.running.run import Run
from gibbsframe.running.spectral.planning import SpectralPlanner, begin
from gibbsframe.running.spectral.quick import QuickPlanner
from gibbsframe.running.spectral.recording import SpectralRecorder

_LIMITS = ("draws", "quick", "max_draws", "max_seconds")
_NARROWING = "narrowing"


@attrs.define
class Fitting:
    """A run that can be taken further after its draws have been looked at, if it is a quick one."""

    model: Model
    case: Case
    chosen: dict[str, Any]
    driver: Driver
    ending: str = ""

    @classmethod
    def of(
        cls,
        model: Model,
        run: Run,
        case: Case,
        posterior: Posterior,
        saved: Mapping[str, Any] | None = None,
        chosen: Mapping[str, Any] | None = None,
    ) -> "Fitting":
        """`run` and `saved` come from `find_checkpoint`. `chosen` is kept there, and in notes."""
        kind, chosen = QuickPlanner if run.quick else SpectralPlanner, dict(chosen or {})
        if saved and _NARROWING in saved["chosen"]:
            chosen[_NARROWING] = saved["chosen"][_NARROWING]

        def planner_for(chain: Chain) -> SpectralPlanner:
            state = posterior.state(chain.variables)
            return kind(posterior, SpectralRecorder.of(posterior, state, case, run.memory), run)

        identify = functools.partial(_identity, model, posterior)
        first = functools.partial(begin, posterior, case, run, kind.lengths)
        driver = launch(run, saved, identify, first, planner_for, SpectralWatch, chosen)
        return cls(model, case, chosen, driver)

    @property
    def planner(self) -> SpectralPlanner:
        return cast(SpectralPlanner, self.driver.planner)

    @property
    def run(self) -> Run:
        return self.planner.run

    @property
    def carried(self) -> list[Carried]:
        return list(carried_over(self.model, self.planner.posterior))

    @property
    def narrowing(self) -> float:
        """How much narrower the last error bars were than the widest. The checkpoint keeps it."""
        return self.chosen.get(_NARROWING, 1.0)

    def note_narrowing(self, factor: float) -> None:
        self.chosen[_NARROWING] = max(factor, 1.0)

    def sample(self, budget: Budget) -> None:
        """Run the stages that are planned."""
        self.ending = drive(self.driver, budget)

    def assembled(self, as_one: bool = False) -> tuple[Contents, dict[str, ChainErrors]]:
        """Only a quick run can be assembled more than once."""
        driver, run = self.driver, self.run
        asked: dict[str, Any] = {name: self.chosen.get(name) for name in ("evidence", "choices")}
        asked |= {"ending": self.ending, "is_hurried": driver.is_hurried}
        asked["parts"] = [store(own) for own in self.carried]
        asked["settings"] = {
            "version": metadata.version("gibbsframe"),
            "n_sources": self.planner.posterior.n_sources,
            "model": description.describe_model(self.model),
            "run": {name: getattr(run, name) for name in (*BINDING, *_LIMITS)},
        }
        drawn = driver.plan.copy() if run.quick else driver.plan
        found = assemble(self.planner, drawn, self.case, driver.diagnostics, asked, as_one)
        return after_run(found[0], self.planner.posterior.parts), found[1]

    def go_on(self, checks: Diagnostics, budget: Budget) -> bool:
        """Plan more stages for chains that have not settled, if any may follow."""
        driver, planner = self.driver, self.driver.planner
        if (
            not isinstance(planner, QuickPlanner)
            or self.run.chains == 1
            or self.ending != "max_draws"
        ):
            return False
        if (following := planner.lengthened(driver.plan, checks)) is None:
            return False
        if budget.is_spent or not driver.has_time_for(following):
            budget.note_cut(STOPPED_EARLY)
            self.ending = "max_seconds"
            return False
        driver.plan = following
        return True


def fit(
    model: Model, run: Run, case: Case, posterior: Posterior, budget: Budget | None = None
) -> Contents:
    """The chains' part of a result, in one go."""
    fitting = Fitting.of(model, run, case, posterior)
    fitting.sample(budget or Budget())
    if fitting.ending == "interrupted":
        raise KeyboardInterrupt
    return fitting.assembled()[0]


def _identity(model: Model, posterior: Posterior) -> dict[str, Any]:
    described = description.describe_model(model)
    return {
        **described,
        "samplers": str(described["samplers"]),
        "data": posterior.data.digest(),
        "n_sources": posterior.n_sources,
        "steps": description.describe_schedule(posterior.schedule),
    }
