"""The scoreboard: run suites of cases with known answers, and print the rows side by side.

    python -m benchmarks daily                          # the working tree
    python -m benchmarks daily --beside a85e249         # beside a commit
    python -m benchmarks graph --beside nutpie smc --seeds 3
    python -m benchmarks 'plain/r*' --no-run            # only print the rows that there are

A run that has a row in benchmarks/rows is not made again, so the command can be resumed.
"""

import argparse
import os
import sys

from benchmarks import board, report, versions
from benchmarks.measuring import quiet


def parse():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("suites", nargs="*", help="suites, cases or patterns; none lists them")
    parser.add_argument("--commit", help="the version to run; by default the working tree")
    parser.add_argument("--sampler", default="ours", help="md.sample or the estimator, by default")
    parser.add_argument("--beside", nargs="+", default=[], help="peers to run, or commits to show")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--cap", type=int, default=180, help="CPU seconds for a run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at once")
    parser.add_argument("--columns", nargs="+", help="those to print")
    parser.add_argument("--again", action="store_true", help="replace the rows that there are")
    parser.add_argument("--no-run", action="store_true")
    return parser.parse_args()


def main():
    given = parse()
    version = versions.name_of(given.commit)
    sys.path.insert(0, str(versions.copy_of(version)))
    # One thread, so that CPU seconds compare, and no model that an earlier run has compiled.
    os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    os.environ["PYTENSOR_FLAGS"] = "numba__cache=False," + os.environ.get("PYTENSOR_FLAGS", "")
    from benchmarks import suites

    quiet()
    if not given.suites:
        return print(suites.listing())
    cases = suites.select(given.suites)

    def runs_of(sampler):
        return [board.Run(name, sampler, seed) for seed in range(given.seeds) for name in cases]

    peers = [name for name in given.beside if name.split("/")[0] in suites.SAMPLERS]
    if not given.no_run:
        suites.warm_up(cases)
        runs = [run for sampler in (given.sampler, *peers) for run in runs_of(sampler)]
        board.run_all(cases, runs, version, given.cap, given.jobs, given.again)
    commits = [
        name if "+" in name else versions.name_of(name)
        for name in given.beside
        if name not in peers
    ]
    sides = {commit: (commit, given.sampler) for commit in (version, *commits)}
    sides |= {peer: (version, peer) for peer in peers}
    tables = {}
    for label, (name, sampler) in sides.items():
        rows = board.read_rows(name)
        tables[label] = [rows[run] for run in runs_of(sampler) if run in rows]
    print(report.side_by_side(tables, given.columns))


if __name__ == "__main__":
    main()
