"""Starts a run afresh or from its checkpoint, and sees it to its end."""

import functools
import os
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.running import checkpoint
from gibbsframe.running.budget import Budget
from gibbsframe.running.chain import Chain
from gibbsframe.running.driver import Driver
from gibbsframe.running.plan import Plan, Planner
from gibbsframe.running.run import Run
from gibbsframe.running.watching import Watch

# Settings that decide the draws, and so must not change when a run is resumed.
BINDING = ("chains", "warmup", "seed", "start", "memory")
INTERRUPTED = "Interrupted: the result holds the draws made so far."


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


def launch(
    run: Run,
    saved: Mapping[str, Any] | None,
    identify: Callable[[], dict[str, Any]],
    begin: Callable[[], Plan],
    planner_for: Callable[[Chain], Planner],
    watch: Callable[..., Watch] = Watch,
    chosen: Mapping[str, Any] | None = None,
) -> Driver:
    """`run` and `saved` come from `find_checkpoint`.

    `identify` gives all of the model that must be the same on resuming. `chosen` is only kept.
    """
    path, identity, save = run.checkpoint, {}, None
    if path is not None:
        identity = identify() | {name: getattr(run, name) for name in BINDING}
        kept = {**identity, "chosen": {} if chosen is None else chosen}
        save = functools.partial(checkpoint.write, path, kept)
    if path is None or saved is None:
        plan = begin()
        planner = planner_for(plan.chains[0])
    else:
        if changes := checkpoint.differences(saved, identity):
            raise InputError(
                f"Cannot resume from {path}: {'; '.join(changes)}. Repeat the run as it was, "
                f"or start afresh somewhere else."
            )
        plan, planner = checkpoint.read_plan(path, planner_for)
        plan = planner.resumed(plan)
    return Driver(planner, plan, lambda own: watch(planner, own).diagnose(stop_early=True), save)


def drive(driver: Driver, budget: Budget) -> str:
    """Run to the end, and name the setting that ended the run."""
    run = driver.planner.run
    try:
        driver.run(budget)
    except KeyboardInterrupt:
        store = driver.plan.draws
        if run.checkpoint is not None or store is None or not min(store.counts):
            raise
        driver.diagnostics = None
        return "interrupted"
    return "max_seconds" if driver.out_of_time else "draws" if run.draws else "max_draws"
