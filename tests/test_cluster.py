import subprocess
import sys
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_md as md
from pymc_md.engine import cluster as engine
from tests.bridge.common import fit
from tests.harness import assert_masses

distributed = pytest.importorskip("dask.distributed")


def test_both_samplers_on_a_dask_cluster():
    from examples import cluster

    with cluster.local_cluster() as workers, distributed.Client(workers) as client:
        assert max(client.nthreads().values()) > 1
        with distributed.get_task_stream() as stream:
            idata, search = cluster.run_on(client)
        assert sum("run_chain" in str(task["key"]) for task in stream.data) > 10
    with cluster.make_model():
        alone = md.sample(chains=2, cores=1, random_seed=1, progressbar=False)
    np.testing.assert_array_equal(idata.posterior["x"], alone.posterior["x"])
    grid = np.linspace(-4, 4, 8000)
    density = stats.norm.pdf(grid, 0.5, 2) * stats.norm.pdf(4, grid**2, 0.3)
    right = density[grid > 0].sum() / density.sum()
    assert idata.posterior.sizes["chain"] == 2
    assert_masses(idata, [right, 1 - right])
    pd.testing.assert_frame_equal(search.domains_, fit(cluster.make_table()).domains_)


@pytest.fixture
def lone_worker():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=1, processes=False, protocol="tcp", **options
        ) as workers,
        distributed.Client(workers) as client,
        joblib.parallel_config(backend="dask", client=client),
    ):
        yield client


def thread_name():
    return threading.current_thread().name


@pytest.mark.quick
def test_a_cluster_that_is_down_to_one_thread_still_does_the_work(lone_worker):
    assert "Dask" in engine.run_tasks(thread_name, [()], -1, "threads")[0]


def test_a_cluster_with_no_worker_left_is_not_waited_for_in_silence(lone_worker, monkeypatch):
    monkeypatch.setattr(engine, "POLL", 0.05)
    monkeypatch.setattr(engine, "PATIENCE", 0.2)
    lone_worker.retire_workers(list(lone_worker.nthreads()), close_workers=True)
    with (
        pytest.warns(UserWarning, match="lost all"),
        pytest.raises(RuntimeError, match="no worker"),
    ):
        engine.run_tasks(thread_name, [()], -1, "threads")


def test_dask_can_open_a_task_without_importing_this_package(lone_worker, monkeypatch):
    sent, submit = [], lone_worker.submit

    def noting(*task, **options):
        sent.append(distributed.protocol.pickle.dumps(task))
        return submit(*task, **options)

    monkeypatch.setattr(lone_worker, "submit", noting)
    assert engine.run_tasks(md.MultiDomain.competence, [(None, False)], -1, "threads") == [0]
    code = "import pickle, sys; pickle.load(sys.stdin.buffer); assert 'pymc' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], input=sent[0]).returncode == 0
