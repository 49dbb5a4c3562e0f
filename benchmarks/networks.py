"""Default fits of the estimator: exact edge probabilities, and large networks and tables."""

import numpy as np

import pymc_md as md
from benchmarks import common
from tests import exact_dags
from tests.bridge.common import fit


def default_fit(frame, seed=0):
    search, seconds = common.timed(fit, frame, random_state=seed, n_jobs=2)
    row = {
        "nodes": frame.shape[1],
        "rows": len(frame),
        "seconds": seconds,
        "GB": common.peak_gigabytes(),
    }
    findings = md.diagnose(search.to_inference_data())
    return search, row | {"findings": " ".join(finding.code for finding in findings)}


def against_exact(n_nodes, n_rows, seed):
    common.quiet()
    frame, _ = exact_dags.simulate(
        exact_dags.random_parents(n_nodes, seed), n_rows, seed, 2 + seed % 2
    )
    search, row = default_fit(frame)
    exact = exact_dags.exact_edges(exact_dags.score_table(frame))
    return row | {"edge error": abs(search.edge_probabilities_.values - exact).max()}


def bundled(name, n_rows, n_seeds, n_columns=None):
    common.quiet()
    frame, network = exact_dags.sample_network(name, n_rows, 0), exact_dags.bundled_network(name)
    frame = frame.iloc[:, :n_columns]  # In topological order, so no parent is lost.
    families = [(node, list(network.predecessors(node))) for node in frame]
    true = sum(
        exact_dags.textbook_score(frame, *own) + len(own[1]) * np.log(0.1) for own in families
    )
    searches, rows = zip(*(default_fit(frame, seed) for seed in range(n_seeds)), strict=True)
    return rows[0] | {
        "data": name,
        "best - true": min(search.domains_["mode_logp"].max() for search in searches) - true,
        "seeds differ": np.ptp([search.edge_probabilities_ for search in searches], axis=0).max(),
    }


if __name__ == "__main__":
    args = common.arguments(__doc__, ["exact", "large"])
    limit = 1 if args.quick else None
    if "exact" in args.only:
        cases = [
            (12, 80, 0),
            (14, 80, 1),
            (13, 500, 2),
            (14, 1000, 5),
            (12, 3000, 4),
            (14, 3000, 3),
        ]
        common.show(
            "Against the sum over all DAGs", common.in_processes(against_exact, cases[:limit], 1)
        )
    if "large" in args.only:
        cases = [("alarm", 5000, 2, None), ("hepar2", 5000, 1, None), ("alarm", 137_000, 1, 29)]
        cases = [("child", 1000, 1, None)] if args.quick else cases
        common.show("Bundled networks", common.in_processes(bundled, cases[:limit], 1, fresh=True))
