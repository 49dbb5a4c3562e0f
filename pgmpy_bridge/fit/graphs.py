"""From edge probabilities to one acyclic network."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from pgmpy.base import ADMG, DAG

from pgmpy_bridge._pgmpy_compat import add_edges
from pymc_md.engine.options import check_number

TOSS_UP = 0.1  # Directions whose shares of an edge's probability differ by less are a tie.


def _attributes(parent: int, child: int, matrices: Mapping[str, np.ndarray]) -> dict[str, Any]:
    return {name: matrix[parent, child].item() for name, matrix in matrices.items()}


def to_dag(adjacency: np.ndarray, names: list[Hashable], **attributes: np.ndarray) -> DAG:
    """Return a (parent, child) matrix as a pgmpy DAG that keeps isolated nodes.

    pgmpy's own method gives an edge with no weight the weight None, which no file can hold.
    """
    dag = DAG()
    nx.DiGraph.add_nodes_from(dag, names)
    for a, b in np.argwhere(adjacency):
        nx.DiGraph.add_edge(dag, names[a], names[b], **_attributes(a, b, attributes))
    return dag


def to_admg(
    adjacency: np.ndarray, hidden: np.ndarray, names: list[Hashable], **attributes: np.ndarray
) -> Any:
    """Return directed and two-headed edges as pgmpy's ``ADMG``."""
    graph = ADMG()
    graph.add_nodes_from(names)
    add_edges(graph, [(names[a], names[b]) for a, b in np.argwhere(adjacency)], "->")
    for a, b in np.argwhere(adjacency):
        for data in graph[names[a]][names[b]].values():
            data.update(_attributes(a, b, attributes) | data)
    add_edges(graph, [(names[a], names[b]) for a, b in np.argwhere(np.triu(hidden))], "<>")
    return graph


def reachable(adjacency: np.ndarray) -> np.ndarray:
    """Flag the directed paths from each row to each column, over any leading axes."""
    reach = adjacency.astype(np.float32)
    for _ in range(adjacency.shape[-1].bit_length()):
        reach = np.minimum(reach + reach @ reach, 1)
    return reach > 0


def threshold_network(
    probability: np.ndarray, threshold: float, mode: np.ndarray, max_parents: int
) -> np.ndarray:
    """Return the acyclic (parent, child) matrix of pairs that are joined often enough.

    An edge of unknown direction has half its probability each way, so the threshold applies to
    the sum. Edges go in from the most probable down, each in its likelier direction, or in the
    mode's at a tie. One that would close a cycle or overfill a parent set is turned round, or
    left out if that fails too.
    """
    check_number("threshold", threshold, "[0, 1]")
    joint = probability + probability.T
    lean = (probability - probability.T) / np.maximum(joint, 1e-300)
    lean = np.where((np.abs(lean) < TOSS_UP) & (mode | mode.T), mode * 1.0 - mode.T, lean)
    forward = (lean > 0) | np.triu(lean == 0, 1)
    pairs = np.argwhere(forward & (joint >= threshold - 1e-9) & (joint > 0))
    graph = nx.empty_graph(len(mode), nx.DiGraph)
    for a, b in sorted(pairs.tolist(), key=lambda pair: -probability[tuple(pair)]):
        for parent, child in ((a, b), (b, a)):
            possible = probability[parent, child] > 0 and graph.in_degree(child) < max_parents
            if possible and not nx.has_path(graph, child, parent):
                graph.add_edge(parent, child)
                break
    return nx.to_numpy_array(graph, dtype=bool, weight=None)


def local_network(
    probabilities: np.ndarray, domain: int, threshold: float, modes: np.ndarray, max_parents: int
) -> np.ndarray:
    """Return one domain's network. Domain 0 breaks ties by the best mode."""
    mode = modes[max(domain, 1) - 1]
    return threshold_network(probabilities[domain], threshold, mode, max_parents)


def local_networks(
    probabilities: np.ndarray, threshold: float, modes: np.ndarray, max_parents: int
) -> dict[int, np.ndarray]:
    """Return the network of each domain that has draws."""
    return {
        domain: local_network(probabilities, domain, threshold, modes, max_parents)
        for domain, edges in enumerate(probabilities)
        if not np.isnan(edges).any()
    }


def differing_parents(
    networks: list[np.ndarray], names: list[Hashable]
) -> Iterator[tuple[Hashable, list[tuple]]]:
    """Yield each node whose parents are not the same in all networks, with its parents in each."""
    for child, name in enumerate(names):
        parents = [tuple(names[i] for i in np.flatnonzero(edges[:, child])) for edges in networks]
        if len(set(parents)) > 1:
            yield name, parents
