"""Default fits of the estimator: against exact sums, between seeds, and beside the hill climb."""

import json
from importlib.resources import files
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from pgmpy.causal_discovery import HillClimbSearch
from pgmpy.structure_score import BDeu
from sklearn.datasets import load_breast_cancer, load_wine

import pymc_md as md
from benchmarks import common
from tests import exact_dags
from tests.bridge.common import fit
from tests.exact_scores import bge_score

MEASUREMENTS = ("wine", "cancer", "ecoli70")


class PenalisedBDeu(BDeu):
    """BDeu with our default prior of 0.1 an edge."""

    def __init__(self, data):
        super().__init__(data, equivalent_sample_size=1)

    def _local_score(self, variable, parents):
        return super()._local_score(variable, parents) + len(parents) * np.log(0.1)


def ecoli70(n_rows=1000):
    """Draw rows from the Gaussian network in pgmpy's wheel."""
    network = json.loads((files("pgmpy") / "utils/example_models/ecoli70.json").read_text())
    rng, columns = np.random.default_rng(0), {"(Intercept)": 1.0}
    for node in nx.lexicographical_topological_sort(nx.DiGraph(network["arcs"])):
        cpd = network["cpds"][node]
        mean = sum(slope * columns[name] for name, (slope,) in cpd["coefficients"].items())
        columns[node] = mean + rng.normal(0, cpd["variance"][0] ** 0.5, n_rows)
    return pd.DataFrame(columns).iloc[:, 1:]


def table_of(name):
    """Return a table: a CSV file, or for ``alarm:10000`` rows from a network in pgmpy's wheel."""
    if name.endswith(".csv"):
        return pd.read_csv(name)
    named = {
        "five": lambda: exact_dags.simulate(exact_dags.random_parents(5, 1), 500, 1, 3)[0],
        "twelve": lambda: exact_dags.simulate(exact_dags.random_parents(12, 4), 3000, 4)[0],
        "wine": lambda: load_wine(as_frame=True).data,
        "cancer": lambda: load_breast_cancer(as_frame=True).data,
        "ecoli70": ecoli70,
    }
    network, _, n_rows = name.partition(":")
    return named[name]() if name in named else exact_dags.sample_network(network, int(n_rows), 0)


def measure(name, n_seeds):
    common.quiet()
    frame = table_of(name)
    # The exact sum over measurements is under BGe.
    options = {"scoring_method": "bge"} if name in MEASUREMENTS else {}
    fit(frame.iloc[:, :3], n_iter=100, **options)  # Loads the compiled code.
    searches, seconds = zip(
        *(common.timed(fit, frame, random_state=s, **options) for s in range(n_seeds)), strict=True
    )
    edges = np.array([search.edge_probabilities_ for search in searches])
    findings = [f for search in searches for f in md.diagnose(search.to_inference_data())]
    row = {"table": name, "nodes": frame.shape[1], "seconds": np.median(seconds)}
    row |= {"GB": common.peak_gigabytes(), "seeds differ": np.ptp(edges, axis=0).max()}
    row["serious"] = " ".join({finding.code for finding in findings if finding.serious})
    discrete = searches[0].scoring_method_ == "bdeu"
    if (reference := Path(name.removesuffix(".csv") + "_edges.txt")).exists():
        row["error"] = np.abs(edges - np.loadtxt(reference)).max()
    if frame.shape[1] <= 13:
        table = exact_dags.score_table(frame, score=None if discrete else bge_score(frame))
        row["error"] = np.abs(edges - exact_dags.exact_edges(table)).max()
    elif discrete and frame.shape[1] <= 40:
        climb = HillClimbSearch(PenalisedBDeu(frame), max_indegree=4, show_progress=False)
        row["hill climb"] = common.timed(climb.fit, frame)[1]
    print(row, flush=True)
    return row


if __name__ == "__main__":
    parser = common.parser(__doc__)
    tables = "five twelve wine cancer ecoli70 child:1000 alarm:1000 alarm:10000"
    parser.add_argument(
        "tables", nargs="*", default=f"{tables} hepar2:1000 pathfinder:1000".split()
    )
    args = parser.parse_args()
    runs = [(name, args.seeds) for name in args.tables]
    common.show("One core", common.in_processes(measure, runs, args.jobs, fresh=True))
