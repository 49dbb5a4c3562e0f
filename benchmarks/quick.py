"""A short run on a case of every kind, in about five CPU minutes.

Switch a mechanism off, run this before and after, and see whether any column moves.
"""

from pathlib import Path

import numpy as np
import pymc as pm

import pymc_md as md
from benchmarks import common, networks, realistic
from benchmarks.separated import SEPARATED
from pymc_md.analysis.findings.base import least_ess
from pymc_md.analysis.run import Run
from pymc_md.engine.thresholds import MATTERS, NEGLIGIBLE
from tests.bridge.common import fit

MODELS = (
    "rastrigin twenty_modes mixture exponentials conflicts sensors factor selection trials "
    "three_phases offset_phase ridge_regression rival_pairs wrapped_ranges far_corner"
)
TABLES = "five twelve child:1000 alarm:1000"
SHORT = common.ONE_CORE | {"chains": 2, "tune": 600, "draws": 600}


def describe(idata):
    """Return what any result says of its own precision."""
    run = Run(idata)
    light = (run.mass > NEGLIGIBLE) & (run.mass < MATTERS)
    return {
        "domains": int((run.mass[1:] > NEGLIGIBLE).sum()),
        "ess": least_ess(run),
        "mass s.e.": np.nanmax(run.mass * run.errors.relative),
        "light s.e.": np.median(run.errors.relative[light]) if light.any() else np.nan,
        "serious": " ".join(own.code for own in md.diagnose(idata) if own.serious),
    }


def sample(name, seed, path=None):
    """Return a short run on a model, and its errors."""
    case = (SEPARATED | realistic.cases_of(path))[name]()
    with case.model:
        idata, seconds = common.timed(
            lambda: pm.sample(step=md.MultiDomain(), random_seed=seed, **SHORT)
        )
    off = md.log_evidence(idata)[0] - case.log_evidence
    return idata, {"error": case.error(idata), "evidence": off, "seconds": seconds}


def search(name, seed):
    """Return a default fit of a table, and the scores of the modes that it listed."""
    fitted, seconds = common.timed(fit, networks.table_of(name), random_state=seed)
    idata = fitted.to_inference_data()
    heights = [mode.height for mode in Run(idata).modes]
    return idata, {"best": max(heights), "mean score": np.mean(heights), "seconds": seconds}


def measure(name, seed, path):
    common.quiet()
    is_table = name in TABLES.split() or name.endswith(".csv")
    idata, row = search(name, seed) if is_table else sample(name, seed, path)
    return {"case": name} | row | describe(idata)


if __name__ == "__main__":
    parser = common.parser(__doc__, seeds=1)
    parser.add_argument("cases", nargs="*", default=f"{MODELS} {TABLES}".split())
    parser.add_argument("--more", type=Path, help="a Python file with further cases")
    args = parser.parse_args()
    runs = [(name, seed, args.more) for name in args.cases for seed in range(args.seeds)]
    common.show("Two short chains", common.in_processes(measure, runs, args.jobs))
