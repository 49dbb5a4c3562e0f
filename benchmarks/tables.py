"""Default fits of mixed tables from known networks, with the columns shuffled."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_md as md
from benchmarks import common
from tests.bridge.common import fit

SURE = 0.9


def measure(path, seed, nodes, rows):
    common.quiet()
    frame, true = runpy.run_path(str(path))["simulate"](seed, nodes, rows)
    order = np.random.default_rng(seed).permutation(nodes)
    frame, true = frame.iloc[:, order], true[np.ix_(order, order)]
    fit(frame.iloc[:100, :3], n_iter=100)  # Loads the compiled code.
    search, seconds = common.timed(fit, frame, random_state=seed)
    edges = search.edge_probabilities_.to_numpy()
    linked = edges + edges.T > SURE
    return {
        "links": true.sum(),
        "found": (linked & true).sum(),
        "false": (linked & ~(true | true.T)).sum() // 2,
        "reversed": ((edges.T > SURE) & true).sum(),
        "serious": any(own.serious for own in md.diagnose(search.to_inference_data())),
        "seconds": seconds,
        "GB": common.peak_gigabytes(),
    }


if __name__ == "__main__":
    parser = common.parser(__doc__, seeds=10)
    parser.add_argument("path", type=Path, help="defines simulate(seed, nodes, rows)")
    parser.add_argument("--nodes", type=int, default=8)
    parser.add_argument("--rows", type=int, default=800)
    args = parser.parse_args()
    runs = [(args.path, seed, args.nodes, args.rows) for seed in range(args.seeds)]
    common.show("By seed", pd.DataFrame(common.in_processes(measure, runs, args.jobs)))
