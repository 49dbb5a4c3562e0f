"""What the paper's tables share: arguments, processes and printing."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

# The paper's three samplers, as options on top of schedule="paper".
PAPER_VARIANTS = {
    "MD": {},
    "MD0": {"jump_prob": 0.0},
    "WL": {"jump_prob": 0.0, "partition": "levels"},
}


def parser(description, parts=(), seeds=5):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--seeds", type=int, default=seeds)
    arguments.add_argument("--jobs", type=int, default=2, help="processes at once")
    if parts:
        arguments.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return arguments


def in_processes(function, cases, n_jobs=2):
    """Return ``function(*case)`` for each case."""
    with ProcessPoolExecutor(n_jobs, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).to_string(float_format='{:.4g}'.format)}", flush=True)
