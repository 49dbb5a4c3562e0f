"""Default runs of the step on the targets with exact answers: error, calibration and cost."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_md as md
from benchmarks import common

CALIBRATED = ("rastrigin", "unequal_scales", "eggbox")


def measure(name, n_seeds, first_seed, cores):
    common.quiet()
    target, rows = common.shared_targets()[name](), []
    with target.model():
        step, compiling = common.timed(md.MultiDomain)
        for seed in range(first_seed, first_seed + n_seeds):
            options = {"chains": 4, "cores": cores, "random_seed": seed, "progressbar": False}
            idata, seconds = common.timed(pm.sample, step=step, mp_ctx="fork", **options)
            table, label = md.domains(idata), target.label(md.modes(idata)["x"].values)
            found, error = table["mass"].values[1:], table["mass_mcse"].values[1:]
            mass = np.bincount(label, found, target.mass.size)
            rows.append(
                {
                    "target": name,
                    "missed": (mass == 0).sum(),
                    "total variation": common.total_variation(mass, target.mass),
                    "log-mass RMS": np.sqrt(np.mean(np.log(mass / target.mass) ** 2)),
                    "evidence error": abs(md.log_evidence(idata)[0] - target.log_evidence),
                    "within 2 s.e.": np.mean(abs(found - target.mass[label]) < 2 * error),
                    "findings": len(md.diagnose(idata)),
                    "seconds": compiling + seconds,
                    "GB": common.peak_gigabytes(),
                }
            )
    return rows


if __name__ == "__main__":
    args = common.arguments(__doc__, ["targets", "calibration"])
    if "targets" in args.only:
        cases = [(name, 1, 0, 2) for name in common.shared_targets()][: 2 if args.quick else None]
        rows = common.in_processes(measure, cases, n_jobs=1, fresh=True)
        common.show("One seed, two cores", [row for (row,) in rows])
    if "calibration" in args.only:
        n = 1 if args.quick else 10
        cases = [(name, n, first, 1) for name in CALIBRATED for first in (1, 1 + n)]
        table = pd.concat(map(pd.DataFrame, common.in_processes(measure, cases))).groupby("target")
        worst = table.max().assign(**{"within 2 s.e.": table["within 2 s.e."].mean()})
        common.show(f"The worst of {2 * n} seeds on one core, and the mean coverage", worst)
