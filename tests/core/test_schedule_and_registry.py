import collections
import os
import subprocess
import sys

import attrs
import numpy as np
import pytest

import gibbsframe as gf
from gibbsframe.core import registry


def names(schedule):
    return [step.name for step in schedule.steps]


def test_the_papers_schedule_has_its_order_and_its_metropolis_steps(truth):
    rows = [
        row.split()[:2]
        for row in str(gf.build_schedule(truth.data, 3, schedule="paper")).splitlines()
    ]
    assert rows[1:] == [
        ["abundances", "simplex-metropolis"],
        ["noise_scale", "noise-scale"],
        ["noise_variance", "noise-variance"],
        ["source_hyperparameters", "gamma-hyperparameters"],
        ["sources", "source-metropolis"],
    ]


def test_steps_are_edited_by_name_and_the_edits_run(truth, quick):
    original = gf.build_schedule(truth.data, 3)
    edited = original.replace("sources", "slice").remove("shear").repeat("abundances", 3)
    edited = edited.add("abundances again", "simplex-metropolis", after="sources")
    assert "shear" in names(original) and "shear" not in names(edited)
    assert names(edited)[names(edited).index("sources") + 1] == "abundances again"
    assert edited["abundances"].repeats == 3
    figures = gf.unmix(truth.data, 3, schedule=edited, **quick).figures
    assert "acceptance" in figures["abundances again"] and "shear" not in figures


def test_a_schedule_does_not_bring_one_models_prior_to_another(truth):
    schedule = gf.build_schedule(truth.data, 3, prior="gamma:shape=1,rate=1")
    moved = gf.build_schedule(truth.data, 3, prior="gamma:shape=2,rate=1", schedule=schedule)
    assert moved["sources"].sampler.block.prior == gf.Gamma(2, 1)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda s: s.remove("nope"), "No step is named 'nope'. Known steps: .*sources"),
        (lambda s: s.add("sources", "slice"), "Two steps are named 'sources'"),
        (lambda s: s.replace("sources", "slise"), "Did you mean 'slice'.*Known names: .*exact"),
        (lambda s: gf.RandomScan(s.steps, weights={"nope": 2}), "No step is named 'nope'"),
        (lambda s: gf.RandomScan(s.steps, weights={"sources": 0}), "must be positive"),
    ],
)
def test_bad_edits_are_refused(truth, edit, complaint):
    with pytest.raises(gf.InputError, match=complaint):
        edit(gf.build_schedule(truth.data, 3))


def test_a_sampler_that_does_not_suit_its_step_is_refused(truth):
    with pytest.raises(gf.InputError, match="'pairwise' cannot work on the source prior 'gamma'"):
        gf.build_schedule(truth.data, 3, samplers={"sources": "pairwise"})


def test_a_random_scan_follows_its_weights():
    schedule = gf.RandomScan({"a": "noise-scale", "b": "noise-scale"}, weights={"a": 3})
    rng = np.random.default_rng(0)
    counts = collections.Counter(step.name for _ in range(2000) for step in schedule.sweep(rng))
    assert abs(counts["a"] / 4000 - 0.75) < 4 * np.sqrt(0.75 * 0.25 / 4000)


def test_options_are_parsed_into_values():
    assert registry.create("prior", "dirichlet:concentration=1,2,3") == gf.Dirichlet((1, 2, 3))
    assert registry.create("prior", "smooth:prior=exponential,spacing=4") == gf.Smooth(
        "exponential", 4
    )
    with pytest.raises(gf.InputError, match="options are: shape, rate"):
        registry.create("prior", "gamma:shap=1")
    with pytest.raises(gf.InputError, match="shape must be"):
        registry.create("prior", "gamma:shape=-1")


def test_a_clash_of_names_is_an_error():
    with pytest.raises(gf.InputError, match="'gamma' is taken by gibbsframe"):
        gf.register("prior", "gamma")(attrs.make_class("Mine", {}, (gf.Gamma,)))


def test_a_broken_plugin_is_named_and_breaks_nothing_else(tmp_path):
    (tmp_path / "rotten.py").write_text("raise RuntimeError('no licence server')")
    (record := tmp_path / "rotten-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: rotten\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[gibbsframe.plugins]\nrotten = rotten\n")
    done = subprocess.run(
        [sys.executable, "-m", "gibbsframe", "list"],
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "truncated-gaussian" in done.stdout
    assert "'rotten'" in done.stderr and "no licence server" in done.stderr


def test_a_program_keeps_a_name_that_was_built_in_after_it_was_written():
    class Own(gf.ConditionalSampler):
        def update(self, state, rng):
            pass

    assert registry.look_up("sampler", "gibbsframe.hamiltonian") is gf.Hamiltonian
    gf.register("sampler", "hamiltonian")(Own)
    assert registry.look_up("sampler", "hamiltonian") is Own
    assert registry.look_up("sampler", registry.name_of(gf.Hamiltonian)) is gf.Hamiltonian
