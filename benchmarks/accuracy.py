"""Default runs of the step on well-separated modes: error, calibration and cost."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_md as md
from benchmarks import common
from benchmarks.separated import SEPARATED


def measure(name, seed):
    common.quiet()
    target = SEPARATED[name]()
    with target.model:
        idata, seconds = common.timed(
            lambda: pm.sample(step=md.MultiDomain(), random_seed=seed, **common.ONE_CORE)
        )
    table, label = md.domains(idata), target.label(md.modes(idata)["x"].values)
    found, error = table["mass"].values[1:], table["mass_mcse"].values[1:]
    mass = np.bincount(label, found, target.mass.size)
    return {
        "target": name,
        "missed": (mass == 0).sum(),
        "total variation": common.total_variation(mass, target.mass),
        "log-mass RMS": np.sqrt(np.mean(np.log(mass / target.mass) ** 2)),
        "evidence error": abs(md.log_evidence(idata)[0] - target.log_evidence),
        "outside 2 s.e.": np.mean(abs(found - target.mass[label]) > 2 * error + 1e-12),
        "findings": len(md.diagnose(idata)),
        "seconds": seconds,
    }


if __name__ == "__main__":
    args = common.parser(__doc__, SEPARATED).parse_args()
    runs = [(name, seed) for name in args.only for seed in range(args.seeds)]
    table = pd.DataFrame(common.in_processes(measure, runs, args.jobs)).groupby(
        "target", sort=False
    )
    common.show(f"The mean of {args.seeds} seeds", table.mean())
