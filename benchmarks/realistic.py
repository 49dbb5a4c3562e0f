"""Default runs on realistic posteriors, called both ways, beside peers given as much time."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import pymc_md as md
from benchmarks import common, hidden, peers, targets

OURS = {
    "step": lambda seed: pm.sample(step=md.MultiDomain(), random_seed=seed, **common.ONE_CORE),
    "md.sample": lambda seed: md.sample(random_seed=seed, cores=1, progressbar=False),
}
WRONG = 0.05


def cases_of(path):
    """Return our cases, and those in every dict named ``*CASES`` of another file."""
    sys.path += [str(path.parent)] if path else []  # It may import its neighbours.
    names = runpy.run_path(str(path)) if path else {}
    more = [value for name, value in names.items() if name.endswith("CASES")]
    return targets.CASES | hidden.CASES | {name: make for own in more for name, make in own.items()}


def _ours(case, sampler, seed):
    with case.model:
        idata, seconds = common.timed(OURS[sampler], seed)
    estimate, error = md.log_evidence(idata)
    serious = any(finding.serious for finding in md.diagnose(idata))
    row = {
        "off by": abs(estimate - case.log_evidence),
        "s.e.": error,
        "GB": common.peak_gigabytes(),
    }
    return peers.pooled(idata), serious, seconds, row


def measure(name, samplers, seed, path):
    """Run the samplers in turn. The peers get the seconds of the first of ours."""
    common.quiet()
    case, rows = cases_of(path)[name](), []
    for sampler in samplers:
        if sampler in OURS:
            draws, warned, seconds, more = _ours(case, sampler, seed)
        elif result := peers.PEERS[sampler](case.model, seed, rows[0]["seconds"]):
            (draws, warned, seconds), more = result, {}
        else:
            continue
        error = float(np.abs(case.events(draws).mean(0) - case.truth).max())
        row = {"case": name, "sampler": sampler, "error": error, "seconds": seconds}
        rows.append(row | {"warned": warned, "silently wrong": error > WRONG and not warned} | more)
        print(
            {k: round(float(v), 3) if isinstance(v, float) else v for k, v in rows[-1].items()},
            flush=True,
        )
    return rows


def plot(rows, path):
    """Draw each run's error against its seconds. A cross is a run that gave a warning."""
    figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for k, (sampler, own) in enumerate(rows.groupby("sampler", sort=False)):
        for warned, marker in ((False, "o"), (True, "x")):
            part = own[own["warned"] == warned]
            ax.plot(
                part["seconds"],
                part["error"],
                marker,
                color=f"C{k}",
                label=None if warned else sampler,
            )
    ax.plot([], [], "kx", label="gave a warning")
    ax.axhline(0.03, color="0.5", ls=":")
    ax.set(
        xscale="log", yscale="log", xlabel="CPU seconds", ylabel="largest error of a probability"
    )
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=list(targets.CASES)[:8])
    parser.add_argument(
        "--samplers", nargs="+", choices=[*OURS, *peers.PEERS], default=[*OURS, *peers.PEERS]
    )
    parser.add_argument("--more", type=Path, help="a Python file with further cases")
    parser.add_argument("--fresh", action="store_true", help="a process a case, to measure memory")
    parser.add_argument("--figure", type=Path)
    args = parser.parse_args()
    if args.samplers[0] not in OURS:
        parser.error("the first sampler sets the time, and must be one of ours")
    runs = [
        (name, args.samplers, seed, args.more) for seed in range(args.seeds) for name in args.cases
    ]
    rows = pd.DataFrame(
        [row for own in common.in_processes(measure, runs, args.jobs, args.fresh) for row in own]
    )
    groups = rows.groupby(["case", "sampler"], sort=False)
    table = groups.max().assign(seconds=groups["seconds"].median())
    common.show(f"The median seconds of {args.seeds} seeds, and the worst of the rest", table)
    common.show("Runs", rows.groupby("sampler")["silently wrong"].agg(["size", "sum"]))
    if args.figure:
        plot(rows, args.figure)
