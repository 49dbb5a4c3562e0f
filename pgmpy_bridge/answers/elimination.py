"""Exact inference over discrete nodes by variable elimination, for many rows at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from pgmpy_bridge.families.base import Family


@dataclass(eq=False)
class Factor:
    """Numbers over some nodes, in rising order, and last over the rows, or one for them all."""

    nodes: tuple[int, ...]
    values: np.ndarray

    def over(self, nodes: tuple[int, ...]) -> np.ndarray:
        """Return the values with an axis for each of more nodes."""
        sizes = iter(self.values.shape)
        return self.values.reshape(*(next(sizes) if n in self.nodes else 1 for n in nodes), -1)


def _summed(values: np.ndarray, nodes: tuple[int, ...], kept: tuple[int, ...]) -> Factor:
    return Factor(kept, values.sum(tuple(k for k, node in enumerate(nodes) if node not in kept)))


def family_factor(
    family: Family, levels: Mapping[int, np.ndarray], known: Mapping[int, np.ndarray]
) -> tuple[Factor, np.ndarray]:
    """Return a family over the nodes that have ``levels``, and the log of its unit."""
    nodes = tuple(sorted(node for node in (*family.parents, family.child) if node in levels))
    grid = np.ix_(*(levels[node] for node in nodes), [0])
    logp = family.logp({**known, **dict(zip(nodes, grid, strict=False))})
    logp = np.broadcast_to(logp, (*(levels[node].size for node in nodes), np.shape(logp)[-1]))
    unit = logp.reshape(-1, logp.shape[-1]).max(0)
    return Factor(nodes, np.exp(logp - unit)), unit


def elimination_order(
    scopes: Sequence[tuple[int, ...]], sizes: Mapping[int, int]
) -> tuple[list[int], int]:
    """Return an order that keeps the tables small, and how many cells they have in all."""
    near: dict[int, set[int]] = {node: {node} for node in sizes}
    for scope in scopes:
        for node in scope:
            near[node].update(scope)
    cells = {node: prod(sizes[other] for other in neighbours) for node, neighbours in near.items()}
    order, total = [], 0
    while cells:
        node = min(cells, key=cells.__getitem__)
        order.append(node)
        total += cells.pop(node)
        for other in near[node] - {node}:
            near[other] = (near[other] | near[node]) - {node}
            cells[other] = prod(sizes[member] for member in near[other])
    return order, total


def marginals(factors: list[Factor], order: list[int]) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Return each node's probabilities by level and row, and the log of the factors' total.

    The nodes are summed out in order, and then each table is rescaled by what came after it.
    """
    steps, log_total = [], np.zeros(1)
    for node in order:
        used = [factor for factor in factors if node in factor.nodes]
        nodes = tuple(sorted({other for factor in used for other in factor.nodes}))
        table = prod(
            (factor.over(nodes) for factor in sorted(used, key=lambda f: f.values.size)),
            start=np.ones(1),
        )
        message = _summed(table, nodes, tuple(other for other in nodes if other != node))
        total = np.maximum(message.values.reshape(-1, table.shape[-1]).sum(0), 1e-300)
        sent = Factor(message.nodes, message.values / total)
        steps.append((node, nodes, table, message, sent, used))
        factors = [*(f for f in factors if f not in used), sent]
        log_total = log_total + np.log(total)
    found: dict[int, np.ndarray] = {}
    beliefs: dict[Factor, Factor] = {}
    messages = {step[4] for step in steps}
    for node, nodes, table, message, sent, used in reversed(steps):
        belief = beliefs.get(sent, Factor((), np.ones(1)))
        table = table * (belief.over(nodes) / np.maximum(message.over(nodes), 1e-300))
        found[node] = _summed(table, nodes, (node,)).values
        beliefs |= {
            factor: _summed(table, nodes, factor.nodes) for factor in used if factor in messages
        }
    return found, log_total
