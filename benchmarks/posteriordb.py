"""Other people's models: the PyMC models of twiecki/posteriordb, beside nutpie.

    python -m benchmarks.posteriordb FOLDER RESULTS [--samplers ours nutpie] [--models 'a*' ...]

FOLDER is a clone of that repository. Each run has a process of its own, two chains and a cap on its
CPU seconds, compiling included. Runs that RESULTS already holds are not made again.
"""

import argparse
import json
import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from fnmatch import fnmatch
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

CAP = 150  # CPU seconds.


def load(folder, name):
    """Return a model, with the first of its data sets that the clone holds."""
    home = Path(folder) / "posterior_database"
    for path in sorted(home.glob(f"posteriors/*-{name}.json")):
        archive = home / "data/data" / f"{json.loads(path.read_text())['data_name']}.json.zip"
        if archive.exists():
            with zipfile.ZipFile(archive) as file:
                data = json.loads(file.read(file.namelist()[0]))
            data = {k: np.array(v) if isinstance(v, list) else v for k, v in data.items()}
            known = {"pm": pm, "np": np}  # The files use these before they import them.
            return runpy.run_path(str(home / f"models/pymc/{name}.py"), known)["make_model"](data)
    raise FileNotFoundError(f"There are no data for {name}.")


def measure(folder, name, sampler, seed):
    model, options = load(folder, name), {"chains": 2, "cores": 1}
    if sampler == "nutpie":
        import nutpie

        start, serious = time.process_time(), []
        compiled = nutpie.compile_pymc_model(model)
        idata = nutpie.sample(compiled, tune=1000, seed=seed, progress_bar=False, **options)
        seconds = time.process_time() - start
    else:
        import pymc_md as md

        start = time.process_time()
        options |= {"random_seed": seed, "progressbar": False}
        if sampler == "step":
            with model:
                idata = pm.sample(step=md.MultiDomain(), **options)
        else:
            idata = md.sample(model, **options)
        seconds = time.process_time() - start
        serious = [finding.code for finding in md.diagnose(idata) if finding.serious]
    names = [rv.name for rv in model.free_RVs]

    def joined(found):
        return np.concatenate([np.ravel(found[name]) for name in names])

    draws = idata.posterior
    return {
        "seconds": seconds,
        "ess": np.nanmin(joined(az.ess(idata, var_names=names))),
        "r_hat": np.nanmax(joined(az.rhat(idata, var_names=names))),
        "serious": serious,
        "quantiles": [
            joined({k: draws[k].quantile(q, ("chain", "draw")) for k in names}).tolist()
            for q in (0.16, 0.5, 0.84)
        ],
    }


def in_a_process(folder, results, name, sampler, seed):
    path = results / f"{name}.{sampler}.{seed}.json"
    if not path.exists():
        command = [sys.executable, "-m", __spec__.name, folder, path, "--one", name, sampler, seed]
        with tempfile.TemporaryDirectory() as cold:  # Neither sampler finds the model compiled.
            ended = subprocess.run(
                list(map(str, command)),
                env=os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cold}"},
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (CAP + 5, CAP + 5)),
                capture_output=True,
                text=True,
            )
        if not path.exists():
            cause = "cap" if ended.returncode == -9 else ended.stderr.strip()[-200:] or "crash"
            path.write_text(json.dumps({"failed": cause}))
    return json.loads(path.read_text())


def compared(runs):
    """Return one row. ``gap`` is the widest between medians, in nutpie's standard deviations."""
    row = {
        f"{sampler} {key}": run[key]
        for sampler, run in runs.items()
        for key in ("seconds", "ess", "r_hat", "serious", "failed")
        if run.get(key)
    }
    if len(runs) == 2 and all("quantiles" in run for run in runs.values()):
        (_, ours, _), (low, theirs, high) = (np.array(run["quantiles"]) for run in runs.values())
        row["gap"] = np.max(2 * abs(ours - theirs) / np.maximum(high - low, 1e-12))
    return row


def overall(table):
    """Sum up the models on which ours ended, and nutpie converged."""
    both = table[(table["nutpie r_hat"] < 1.05) & table["ours seconds"].notna()]
    seconds = both["ours seconds"] / both["nutpie seconds"]
    ratios = {
        "seconds, over nutpie's": seconds,
        "for an effective draw": seconds * both["nutpie ess"] / both["ours ess"],
        "gap": both["gap"],
    }
    return pd.DataFrame(ratios).describe(percentiles=[0.5, 0.9])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("results", type=Path)
    parser.add_argument("--samplers", nargs="+", default=["ours", "nutpie"])
    parser.add_argument("--models", nargs="+", default=["*"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.one:
        found = measure(given.folder, *given.one[:2], int(given.one[2]))
        given.results.write_text(json.dumps(found))
        sys.exit()
    given.results.mkdir(exist_ok=True)
    every = sorted(p.stem for p in Path(given.folder).glob("posterior_database/models/pymc/*.py"))
    rows = {}
    for name in dict.fromkeys(n for own in given.models for n in every if fnmatch(n, own)):
        runs = {
            own: in_a_process(given.folder, given.results, name, own, given.seed)
            for own in given.samplers
        }
        rows[name] = compared(runs)
        print(name, rows[name], file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(rows, "index")
    print(table.round(2).to_string(na_rep=""))
    if "gap" in table:
        print(overall(table).round(2).to_string())
