"""The paper's Table 2: six binary nodes, against the enumeration of all DAGs."""

import numpy as np
import pandas as pd

from benchmarks.measuring import quiet
from benchmarks.paper import common
from tests.bridge.common import fit, in_tie_order
from tests.exact_dags import Enumeration, score_table, simulate

# The paper gives its second network only as a figure, so this one is our choice.
NETWORKS = {
    "chain": [[], [0], [1], [2], [3], [4]],
    "graph": [[], [0], [1], [0, 2], [2, 3], [1, 4]],
}
PAPER = {"schedule": "paper", "n_levels": 15, "level_width": 10, "n_burn_in": 50_000}
VARIANTS = {"ours": {}, "ours, 10 modes": {"max_modes": 10}}
VARIANTS |= {name: PAPER | options for name, options in common.PAPER_VARIANTS.items()}
VARIANTS["MD, 10 modes"] = PAPER | {"max_modes": 10}


def errors(network, seed, n_iterations):
    quiet()
    frame, targets = simulate(NETWORKS[network], 300, seed, perturbed=0.2, sharpness=1.5)
    frame = in_tie_order(frame, targets)
    exact, rows = Enumeration(score_table(frame, targets)), []
    edges, by_domain = exact.edges(), [exact.edges(k) for k in range(len(exact.modes))]
    for name, options in VARIANTS.items():
        options = {"max_modes": 100, "n_chains": 1, "n_iter": n_iterations - 50_000} | options
        search = fit(frame, targets, random_state=seed, **options)
        ranks = {k: exact.rank_of(graph, list(frame)) for k, graph in search.modes_.items()}
        log_mass = search.domains_["log_mass"]
        large = {k: rank for k, rank in ranks.items() if exact.mass[rank] > 1e-4}
        local = [
            ((search.domain_edge_probabilities(k).values - by_domain[r]) ** 2).sum()
            for k, r in ranks.items()
        ]
        rows.append(
            {
                "network": network,
                "variant": name,
                "modes": len(exact.modes),
                "missed": len(exact.modes) - len(set(ranks.values())),
                "log mass": np.mean(
                    [(log_mass[k] - np.log(exact.mass[r])) ** 2 for k, r in large.items()]
                ),
                "edges by domain": np.nanmean(local),
                "edges": ((search.edge_probabilities_.values - edges) ** 2).sum(),
            }
        )
    return rows


if __name__ == "__main__":
    args = common.parser(__doc__, seeds=4).parse_args()
    cases = [(name, seed, 5_000_000) for name in NETWORKS for seed in range(args.seeds)]
    rows = pd.concat(map(pd.DataFrame, common.in_processes(errors, cases, args.jobs)))
    table = rows.groupby(["network", "variant"], sort=False).mean()
    common.show(f"MSE over {args.seeds} data sets, with matrices summed over their entries", table)
