"""Race pgmpy's hill climb, GES and a bootstrapped hill climb, all under the same score."""

import networkx as nx
import numpy as np
from pgmpy.causal_discovery import GES, ExpertKnowledge, HillClimbSearch
from pgmpy.structure_score import BDeu
from sklearn.metrics import average_precision_score

from benchmarks import common
from pgmpy_bridge.networks import to_dag
from tests.bridge.common import fit
from tests.exact_dags import bundled_network, sample_network, textbook_score

N_ROWS, N_TEST = 2000, 1000
N_RESAMPLES = 5


class PenalisedBDeu(BDeu):
    """BDeu with our default prior of 0.1 an edge."""

    def __init__(self, data):
        super().__init__(data, equivalent_sample_size=1)

    def _local_score(self, variable, parents):
        return super()._local_score(variable, parents) + len(parents) * np.log(0.1)


def load(name):
    """Return training rows, test rows and the true edges. pgmpy cannot use interventions."""
    if name == "sachs":
        frame, edges = common.read_sachs()
        frame = frame.drop(columns="intervention").astype(str).sample(frac=1, random_state=0)
    else:
        frame, edges = sample_network(name, N_ROWS + N_TEST, 0), bundled_network(name).edges()
    train, test = frame[:N_ROWS], frame[N_ROWS : N_ROWS + N_TEST]
    truth = nx.DiGraph(list(edges))
    return train, test[test.isin(train.to_dict("list")).all(axis=1)], matrix(truth, train)


def matrix(graph, frame):
    return nx.to_numpy_array(graph, list(frame), weight=None)


def hill_climb(frame):
    options = {"max_indegree": 4, "return_type": "dag", "show_progress": False}
    return matrix(HillClimbSearch(PenalisedBDeu(frame), **options).fit(frame).causal_graph_, frame)


def equivalence_search(frame):
    return matrix(GES(PenalisedBDeu(frame), return_type="dag").fit(frame).causal_graph_, frame)


def pattern(adjacency):
    """Return the CPDAG, with an undirected edge set both ways."""
    pdag, edges = (
        to_dag(adjacency, list(range(len(adjacency)))).to_pdag(),
        np.zeros(adjacency.shape),
    )
    for a, b in pdag.edges():
        edges[a, b] = 1
    return edges


def held_out(train, test, adjacency):
    edges = set(to_dag(adjacency, list(train)).edges())
    fixed = ExpertKnowledge(required_edges=edges, search_space=edges)
    limit = int(adjacency.sum(0).max())
    search = fit(
        train, expert_knowledge=fixed, max_indegree=limit, n_iter=100, n_burn_in=0, n_chains=1
    )
    return search.log_predictive(test).mean()


def race(name, method, n_resamples):
    common.quiet()
    train, test, truth = load(name)
    row = {"data": name, "method": method}
    if method == "ours":
        search, row["seconds"] = common.timed(fit, train)
        best, confidence = search.adjacency_matrix_.values, search.edge_probabilities_.values
        row["held out"] = search.log_predictive(test, threshold=0.5).mean()
    elif method == "bootstrap":
        resamples = [
            train.sample(frac=1, replace=True, random_state=i).reset_index(drop=True)
            for i in range(n_resamples)
        ]
        graphs, row["seconds"] = common.timed(lambda: [hill_climb(rows) for rows in resamples])
        best, confidence = None, np.mean(graphs, axis=0)
    else:
        best, row["seconds"] = common.timed(
            hill_climb if method == "hill climb" else equivalence_search, train
        )
        confidence, row["held out"] = best, held_out(train, test, best)
    pairs = np.triu_indices(len(truth), 1)
    row["AUPRC"] = average_precision_score(
        (truth + truth.T)[pairs] > 0, (confidence + confidence.T)[pairs]
    )
    if best is not None:
        families = [
            textbook_score(train, node, list(train.columns[own > 0]))
            for node, own in zip(train, best.T, strict=True)
        ]
        wrong = pattern(best) != pattern(truth)
        row |= {
            "score": f"{sum(families) + best.sum() * np.log(0.1):.1f}",
            "SHD": (wrong | wrong.T)[pairs].sum(),
        }
    return row


if __name__ == "__main__":
    quick = common.arguments(__doc__).quick
    methods = ["bootstrap", "GES", "ours", "hill climb"]
    for name in ["sachs"] if quick else ["sachs", "child", "insurance", "alarm"]:
        cases = [(name, method, 2 if quick else N_RESAMPLES) for method in methods]
        common.show("One seed, one core each", common.in_processes(race, cases))
