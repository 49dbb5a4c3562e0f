"""A graph with its parameters, as one of pgmpy's own models."""

from typing import Any

import numpy as np
from pgmpy.factors.continuous import LinearGaussianCPD
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork, LinearGaussianBayesianNetwork

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.network import Families


def _tabular(table: Table, family: Family, levels: dict[int, Any]) -> TabularCPD:
    nodes = family.child, *family.parents
    grid, sizes = np.ix_(*(levels[k] for k in nodes)), [levels[k].size for k in nodes]
    chances = np.broadcast_to(np.exp(family.logp(dict(zip(nodes, grid, strict=True)))), sizes)
    names = [table.names[k] for k in nodes]
    states = {table.names[k]: table.decode(k, levels[k]).tolist() for k in nodes}
    values = (chances / chances.sum(0)).reshape(sizes[0], -1)
    return TabularCPD(names[0], sizes[0], values, names[1:] or None, sizes[1:] or None, states)


def _linear(table: Table, child: int, parents: np.ndarray) -> LinearGaussianCPD:
    weights = table.weights_of(child) if table.weights_of(child).any() else table.row_weights
    (mean, sd), root = table.scales[:, parents], np.sqrt(weights)
    x = (
        np.column_stack([np.ones(root.size), (table.values[:, parents] - mean) / sd])
        * root[:, None]
    )
    slopes = np.linalg.lstsq(x, table.values[:, child] * root)[0]
    squares = ((table.values[:, child] * root - x @ slopes) ** 2).sum()
    beta = [slopes[0] - slopes[1:] @ (mean / sd), *(slopes[1:] / sd)]
    noise = np.sqrt(squares / max(weights.sum() - slopes.size, 1))
    return LinearGaussianCPD(table.names[child], beta, noise, [table.names[k] for k in parents])


def as_pgmpy_model(families: Families, adjacency: np.ndarray, trusted: np.ndarray) -> Any:
    """Return a (parent, child) matrix, with its contexts, as a discrete or a Gaussian network."""
    adjacency = families.with_contexts(adjacency)
    trusted = np.pad(trusted, (0, len(families.table.contexts)), constant_values=True)
    table, network = families.table, families.network(adjacency)
    if "continuous" not in table.kinds:
        levels = {family.child: family.levels for family in network}
        model = DiscreteBayesianNetwork()
        cpds = [_tabular(table, family, levels) for family in network]
    elif table.continuous.all():
        model = LinearGaussianBayesianNetwork()
        cpds = [
            _linear(table.modelled, k, np.flatnonzero(column))
            for k, column in enumerate(adjacency.T)
        ]
    else:
        numbers = [
            name
            for name, kind in zip(table.names, table.kinds, strict=True)
            if kind == "continuous"
        ]
        raise ValueError(
            f"pgmpy has no model for a table that mixes categories with the numbers {numbers}. Use "
            f"this fit's `predict` and `simulate`, or cut the numbers into classes and fit again."
        )
    model.add_nodes_from(table.names)
    model.add_edges_from([(table.names[a], table.names[b]) for a, b in np.argwhere(adjacency)])
    for a, b in np.argwhere(adjacency):
        model.edges[table.names[a], table.names[b]]["trusted"] = bool(trusted[a, b])
    model.add_cpds(*cpds)
    return model
