"""Default runs on realistic posteriors, beside PyMC's own choice of steps and SMC."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_md as md
from benchmarks import common, targets


def ours(seed):
    return pm.sample(step=md.MultiDomain(), random_seed=seed, **common.ONE_CORE)


SAMPLERS = {
    "ours": ours,
    "pm.sample": lambda seed: pm.sample(random_seed=seed, **common.ONE_CORE),
    "smc": lambda seed: pm.sample_smc(1000, random_seed=seed, **common.ONE_CORE),
}


def cases_of(path):
    """Return our cases, and those in every dict named ``*CASES`` of another file."""
    names = runpy.run_path(str(path)) if path else {}
    more = [value for name, value in names.items() if name.endswith("CASES")]
    return targets.CASES | {name: make for own in more for name, make in own.items()}


def measure(name, sampler, seed, path):
    common.quiet()
    case = cases_of(path)[name]()
    with case.model:
        idata, seconds = common.timed(SAMPLERS[sampler], seed)
    row = {"case": name, "sampler": sampler, "error": case.error(idata), "seconds": seconds}
    row["serious"] = ""
    if sampler == "ours":
        estimate, error = md.log_evidence(idata)
        serious = " ".join(finding.code for finding in md.diagnose(idata) if finding.serious)
        row |= {"evidence": estimate, "off by": abs(estimate - case.log_evidence), "s.e.": error}
        row |= {"serious": serious, "GB": common.peak_gigabytes()}
    print(
        {k: np.round(v, 3).item() if isinstance(v, float) else v for k, v in row.items()},
        flush=True,
    )
    return row


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=list(targets.CASES)[:8])
    parser.add_argument("--samplers", nargs="+", choices=list(SAMPLERS), default=list(SAMPLERS))
    parser.add_argument("--more", type=Path, help="a Python file with further cases")
    parser.add_argument("--fresh", action="store_true", help="a process a run, to measure memory")
    args = parser.parse_args()
    runs = [
        (name, sampler, seed, args.more)
        for seed in range(args.seeds)
        for name in args.cases
        for sampler in args.samplers
    ]
    rows = pd.DataFrame(common.in_processes(measure, runs, args.jobs, args.fresh))
    groups = rows.groupby(["case", "sampler"], sort=False)
    table = groups.max().assign(seconds=groups["seconds"].median())
    common.show(f"The median seconds of {args.seeds} seeds, and the worst of the rest", table)
