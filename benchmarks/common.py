"""What the benchmarks share: arguments, input files, fresh processes and tables."""

import argparse
import logging
import multiprocessing
import os
import resource
import runpy
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

SHARED = Path(os.environ.get("PYMC_MD_SHARED", Path(__file__).parents[2] / "shared"))

# The paper's three samplers, as options on top of schedule="paper".
PAPER_VARIANTS = {
    "MD": {},
    "MD0": {"jump_prob": 0.0},
    "WL": {"jump_prob": 0.0, "partition": "levels"},
}


def arguments(description, parts=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="fewer and shorter runs")
    if parts:
        parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return parser.parse_args()


def quiet():
    """Silence progress messages. The benchmarks count findings through ``md.diagnose``."""
    warnings.simplefilter("ignore")
    for name in ("pymc", "pgmpy", "pytensor", "arviz"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def shared_file(name):
    if not (SHARED / name).exists():
        raise SystemExit(f"{SHARED / name} is missing. Set PYMC_MD_SHARED to its folder.")
    return SHARED / name


@cache
def shared_targets():
    """Return the models with exact answers, by name."""
    return runpy.run_path(str(shared_file("targets.py")))["TARGETS"]


def read_sachs():
    """Return the Sachs table and its annotated edges."""
    edges = pd.read_csv(shared_file("data/sachs_annotated_edges.csv"))
    return pd.read_csv(shared_file("data/sachs.csv")), set(map(tuple, edges.values))


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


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
