"""Spread both samplers over a Dask cluster. Needs the ``dask`` extra."""

import joblib
import numpy as np
import pandas as pd
import pymc as pm
from dask.distributed import Client, LocalCluster

import pymc_md as md
from pgmpy_bridge import MultiDomainSearch


def make_model():
    with pm.Model() as model:
        x = pm.Normal("x", 0.5, 2)
        pm.Normal("square", x**2, 0.3, observed=4.0)
    return model


def make_table():
    flips = np.random.default_rng(0).random((500, 4)) < [0.5, 0.1, 0.2, 0.3]
    return pd.DataFrame(np.logical_xor.accumulate(flips, axis=1), columns=list("abcd"))


def run_on(client):
    with joblib.parallel_config(backend="dask", client=client):
        idata = md.sample(make_model(), chains=2, random_seed=1, progressbar=False)
        search = MultiDomainSearch(n_jobs=-1, random_state=0, show_progress=False).fit(make_table())
    return idata, search


def local_cluster():
    return LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)


if __name__ == "__main__":
    with local_cluster() as cluster, Client(cluster) as client:
        idata, search = run_on(client)
    print(md.summary(idata))
    print(search.edge_probabilities_.round(2))
