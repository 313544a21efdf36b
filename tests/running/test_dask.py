"""Runs on a real cluster of worker processes on this machine."""

import os
import pickle
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone

import gibbsframe as gf
from gibbsframe.analysis import application
from gibbsframe.cli import main
from gibbsframe.sklearn import Unmixer

pytestmark = pytest.mark.xdist_group("dask")
RUN = {"seed": 3, "warmup": 100, "draws": 600}
QUIET = {
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **QUIET) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def local(truth):
    return gf.unmix(truth.data, 3, jobs=1, **RUN)


@pytest.mark.slow
def test_killing_a_worker_mid_run_changes_nothing(client, truth, local):
    victims = [next(iter(client.run(os.getpid).values()))]

    def progress(stage, done, total):
        if stage == "draws" and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = gf.unmix(truth.data, 3, scheduler=client, progress=progress, **RUN)
    assert not victims
    np.testing.assert_equal(dict(result.draws), dict(local.draws))


def test_a_class_from_a_script_and_the_scan_over_sources_run_there(client, truth, quick):
    class Own(gf.Prior):
        def log_density(self, x):
            return -x

    there, here = (
        gf.unmix(truth.data, "auto", prior=Own(), scheduler=s, **quick) for s in (client, None)
    )
    np.testing.assert_array_equal(there.sources, here.sources)
    assert gf.count_sources(truth.data, scheduler=client) == gf.count_sources(truth.data, jobs=1)


def test_any_model_gives_the_same_draws_there(client):
    steps = {"x": gf.Slice("x", lambda state: -0.5 * state["x"] ** 2)}
    there, here = (gf.sample(steps, {"x": 0.0}, scheduler=s, **RUN) for s in (client, None))
    np.testing.assert_array_equal(there.draws["x"], here.draws["x"])


def test_auto_and_its_error_bars_come_out_the_same_there(client, truth, quick):
    there, here = (gf.unmix(truth.data, auto=True, scheduler=s, **quick) for s in (client, None))
    assert there._details == here._details
    np.testing.assert_array_equal(there.error_bars("sources"), here.error_bars("sources"))


def test_apply_over_the_chunks_of_a_mapped_cube(client, truth, local, tmp_path, monkeypatch):
    monkeypatch.setattr(application, "_CHUNK_ROWS", 16)
    np.save(tmp_path / "cube.npy", np.tile(truth.data.values, (7, 1, 1)))
    cube = np.load(tmp_path / "cube.npy", mmap_mode="r")
    there, here = gf.apply(local, cube, scheduler=client), gf.apply(local, cube, jobs=1)
    np.testing.assert_array_equal(there.abundances, here.abundances)
    assert there.image_shape == (7, 10)
    assert np.abs(there.abundances.reshape(7, 10, 3) - local.abundances).max() < 0.01


def test_the_command_takes_an_address(client, truth, local, tmp_path):
    np.save(tmp_path / "data.npy", truth.data.values)
    flags = [f"--{name}={value}" for name, value in RUN.items()]
    where = ["-o", str(tmp_path / "out"), "--scheduler", client.scheduler.address]
    assert main(["unmix", str(tmp_path / "data.npy"), "-m", "3", *where, *flags]) == 0
    np.testing.assert_array_equal(gf.load(tmp_path / "out" / "result.nc").sources, local.sources)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_clone_of_an_unmixer_shares_its_client(client, truth, local):
    copy = clone(Unmixer(3, run=gf.Run(scheduler=client, **RUN)))
    assert copy.run.scheduler is client
    np.testing.assert_array_equal(copy.fit(truth.data.values).components_, local.sources)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_fitted_unmixer_is_pickled_without_its_client(client, truth, quick):
    unmixer = Unmixer(3, run=gf.Run(scheduler=client, **quick)).fit(truth.data.values)
    copy = pickle.loads(pickle.dumps(unmixer))
    assert copy.run == gf.Run(**quick) and unmixer.run.scheduler is client
    np.testing.assert_array_equal(*(own.transform(truth.data.values) for own in (copy, unmixer)))


def test_a_scheduler_with_no_workers_says_so_and_ends_with_the_budget(truth, monkeypatch):
    monkeypatch.setattr("gibbsframe.running.workers.cluster._SECONDS_BETWEEN_LOOKS", 0.1)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **QUIET) as cluster,
        Client(cluster, set_as_default=False) as empty,
        pytest.warns(UserWarning, match="no workers, so the run waits"),
        pytest.raises(gf.SamplingError, match="Time ran out while the Dask scheduler had no"),
    ):
        gf.unmix(truth.data, 3, scheduler=empty, max_seconds=0.5, seed=0)
