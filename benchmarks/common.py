"""What the benchmarks share: arguments, clocks, fresh processes and tables."""

import argparse
import logging
import multiprocessing
import os
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

ONE_CORE = {"chains": 4, "cores": 1, "progressbar": False, "compute_convergence_checks": False}

# The paper's three samplers, as options on top of schedule="paper".
PAPER_VARIANTS = {
    "MD": {},
    "MD0": {"jump_prob": 0.0},
    "WL": {"jump_prob": 0.0, "partition": "levels"},
}


def parser(description, parts=(), seeds=5):
    own = argparse.ArgumentParser(description=description)
    own.add_argument("--seeds", type=int, default=seeds)
    own.add_argument("--jobs", type=int, default=2, help="processes at once")
    if parts:
        own.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return own


def quiet():
    """Silence progress messages. The benchmarks count findings through ``md.diagnose``."""
    warnings.simplefilter("ignore")
    for name in ("pymc", "pgmpy", "pytensor", "arviz"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def timed(function, *args, **kwargs):
    """Return the result, and the CPU seconds that it took."""

    def clock():
        return sum(os.times()[:4])

    start = clock()
    return function(*args, **kwargs), clock() - start


def peak_gigabytes():
    kinds = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return max(resource.getrusage(kind).ru_maxrss for kind in kinds) / 2**20


def in_processes(function, cases, n_jobs=2, fresh=False):
    """Return ``function(*case)`` for each case. With ``fresh``, each has a process of its own."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(n_jobs, context, max_tasks_per_child=1 if fresh else None) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def total_variation(mass, exact):
    """Count mass that lies in no true domain as error too."""
    return (np.abs(mass - exact).sum() + max(1 - mass.sum(), 0)) / 2


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).to_string(float_format='{:.4g}'.format)}", flush=True)
