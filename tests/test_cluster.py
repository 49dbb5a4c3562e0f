import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_md as md
from tests.bridge.common import fit
from tests.harness import assert_masses

distributed = pytest.importorskip("dask.distributed")


def test_both_samplers_on_a_dask_cluster():
    from examples import cluster

    with cluster.local_cluster() as workers, distributed.Client(workers) as client:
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
