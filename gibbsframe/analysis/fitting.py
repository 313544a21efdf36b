"""One run of a model that is settled: from its start or its checkpoint to what a result holds."""

import functools
import os
import secrets
import time
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.data.preprocessing import Prepared
from gibbsframe.model import description
from gibbsframe.model.model import Model
from gibbsframe.model.posterior import Posterior
from gibbsframe.results.assembly import assemble
from gibbsframe.results.contents import Contents
from gibbsframe.results.watching import diagnose_campaign
from gibbsframe.running import campaign, checkpoint
from gibbsframe.running.chain import Chain
from gibbsframe.running.driver import Driver
from gibbsframe.running.recording import Recorder
from gibbsframe.running.run import Run

# Settings that decide the draws, and so must not change when a run is resumed.
_BINDING = ("chains", "warmup", "seed", "start", "memory")


def find_checkpoint(run: Run) -> tuple[Run, dict[str, Any] | None]:
    """The run with its seed set, and the identity of the checkpoint that it resumes, if any."""
    path, saved = run.checkpoint, None
    if path is not None and os.path.exists(path):
        if not run.resume:
            raise InputError(f"The checkpoint {path} exists. Resume from it, or remove it first.")
        saved = checkpoint.read_identity(path)
    if run.seed is None:
        run = attrs.evolve(run, seed=saved["seed"] if saved else secrets.randbits(32))
    return run, saved


def fit(
    model: Model,
    run: Run,
    prepared: Prepared,
    posterior: Posterior,
    *,
    saved: Mapping[str, Any] | None = None,
    chosen: Mapping[str, Any] | None = None,
    began: float | None = None,
) -> Contents:
    """`run` and `saved` come from `find_checkpoint`. `chosen` is kept there and in the notes."""

    def planner_for(chain: Chain) -> campaign.Planner:
        recorder = Recorder.of(posterior, posterior.state(chain.variables), prepared, run.memory)
        return campaign.Planner(posterior, recorder, run)

    path, chosen = run.checkpoint, dict(chosen or {})
    identity = {} if path is None else _identity(model, run, posterior)
    if path is None or saved is None:
        current = campaign.begin(posterior, run)
        planner = planner_for(current.chains[0])
    else:
        if changes := checkpoint.differences(saved, identity):
            raise InputError(
                f"Cannot resume from {path}: {'; '.join(changes)}. Repeat the run as it was, or "
                f"start afresh somewhere else."
            )
        current, planner = checkpoint.read_campaign(path, planner_for)
        current = planner.resumed(current)
    save = None
    if path is not None:
        save = functools.partial(checkpoint.write, path, {**identity, "chosen": chosen})
    diagnose = functools.partial(diagnose_campaign, planner, stop_early=True)
    driver = Driver(planner, current, diagnose, save, began or time.perf_counter())
    del current  # the driver lets each stage go when it is done with it
    notes = {**chosen, "ending": _drive(driver)}
    notes["settings"] = {
        "version": metadata.version("gibbsframe"),
        "n_sources": posterior.n_sources,
        "model": description.describe_model(model),
        "run": {
            name: getattr(run, name) for name in (*_BINDING, "draws", "max_draws", "max_seconds")
        },
    }
    return assemble(planner, driver.campaign, prepared, driver.diagnostics, notes)


def _identity(model: Model, run: Run, posterior: Posterior) -> dict[str, Any]:
    described = description.describe_model(model)
    return {
        **described,
        "samplers": str(described["samplers"]),
        "data": posterior.data.digest(),
        "n_sources": posterior.n_sources,
        "steps": description.describe_schedule(posterior.schedule),
        **{name: getattr(run, name) for name in _BINDING},
    }


def _drive(driver: Driver) -> str:
    """Run to the end, and name the setting that ended the run."""
    run = driver.planner.run
    try:
        driver.run()
    except KeyboardInterrupt:
        store = driver.campaign.draws
        if run.checkpoint is not None or store is None or not min(store.counts):
            raise
        driver.diagnostics = None
        return "interrupted"
    return "max_seconds" if driver.out_of_time else "draws" if run.draws else "max_draws"
