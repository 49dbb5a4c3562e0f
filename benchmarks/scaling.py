"""Time and peak memory of the step at ten times the dimensions, modes, rows and draws."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_md as md
from benchmarks import common

BASE = {"dimensions": 10, "modes": 4, "rows": 1000, "draws": 1000}


def measure(grown, divisor):
    common.quiet()
    size = {name: value * (10 if name == grown else 1) for name, value in BASE.items()}
    rng = np.random.default_rng(0)
    centres = np.linspace(-1, 1, size["modes"]) * size["modes"] ** 0.5 * 2
    with pm.Model():
        x = pm.Normal("x", 0, 8, shape=size["dimensions"])
        pm.Potential("modes", pt.logsumexp(-((x[0] - centres) ** 2) / 0.02))
        pm.StudentT("y", nu=5, mu=x[1], observed=rng.normal(size=size["rows"]))
        step = md.MultiDomain()
        options = {"chains": 1, "random_seed": 0, "progressbar": False}
        idata, seconds = common.timed(pm.sample, size["draws"] // divisor, step=step, **options)
    return size | {
        "found": md.modes(idata).sizes["domain"],
        "iterations": int(idata.sample_stats["n_iterations"].sum()),
        "seconds": seconds,
        "GB": common.peak_gigabytes(),
    }


if __name__ == "__main__":
    divisor = 10 if common.arguments(__doc__).quick else 1
    cases = [(grown, divisor) for grown in (None, *BASE)]
    common.show("One chain", common.in_processes(measure, cases, fresh=True))
