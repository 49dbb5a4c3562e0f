"""Fill in the gaps of some rows, averaged over graphs and their parameters.

Each graph counts by its posterior probability, times the likelihood that it gives the row.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import logsumexp, softmax

from pgmpy_bridge.answers.elimination import Factor, elimination_order, family_factor, marginals
from pgmpy_bridge.answers.particles import filtered
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.families.base import Family

N_GRAPHS = 100
# Sums are exact if all gaps are discrete, and their tables have no more cells than this for a row.
MAX_CELLS = 30_000
N_PARTICLES, MIN_PARTICLES = 6000, 64  # For a row: over all graphs, and in each.
BATCH_NUMBERS = 2**22

Answer = tuple[dict[int, np.ndarray], np.ndarray]


def _indicators(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return flags by level of the nearest one to each value, along a new first axis."""
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
    return nearest == np.arange(levels.size).reshape(-1, *[1] * values.ndim)


class _Batch:
    """Some rows. An answer holds each gap's probabilities or mean, and the likelihood."""

    def __init__(
        self, rows: np.ndarray, levels: dict[int, np.ndarray | None], rng: np.random.Generator
    ) -> None:
        self.rows, self.levels, self.rng = rows, levels, rng
        self.discrete = {node: own for node, own in levels.items() if own is not None}
        known = dict(enumerate(rows.T))
        self.factor = cache(lambda family: family_factor(family, self.discrete, known))
        self.evidence = [
            Factor((node,), (_indicators(known[node], own) | np.isnan(known[node])) * 1.0)
            for node, own in self.discrete.items()
            if not np.isnan(known[node]).all()
        ]

    def exactly(self, network: list[Family], order: list[int]) -> Answer:
        factors, units = zip(*map(self.factor, network), strict=True)
        found, log_total = marginals([*factors, *self.evidence], order)
        return found, sum(units, log_total)

    def by_particles(self, network: list[Family], share: float) -> Answer:
        n = max(int(share * N_PARTICLES), MIN_PARTICLES)
        columns, log_weights = filtered(network, self.rows, n, self.rng)
        weights, found = softmax(log_weights, axis=1), {}
        for node, levels in self.levels.items():
            values = columns.get(node, self.rows[:, [node]])
            found[node] = (
                (values[None] if levels is None else _indicators(values, levels)) * weights
            ).sum(-1)
        return found, logsumexp(log_weights, axis=1) - np.log(n)


def _orders(
    networks: list[list[Family]], levels: dict[int, np.ndarray | None]
) -> Iterator[tuple[list[int] | None, int]]:
    """Yield each network's order of elimination, if it can have one, and its numbers for a row."""
    sizes = {node: own.size for node, own in levels.items() if own is not None}
    for network in networks:
        scopes = [tuple(n for n in (*f.parents, f.child) if n in sizes) for f in network]
        order, cells = elimination_order(scopes, sizes)
        yield (
            (order, cells)
            if len(sizes) == len(levels) and cells <= MAX_CELLS
            else (None, N_PARTICLES)
        )


def expectations(
    posterior: Networks, rows: np.ndarray, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """Return, for each column with gaps, probabilities by level and row, or a row of means."""
    graphs, shares = posterior.distinct(N_GRAPHS)
    networks = [posterior.families.network(graph) for graph in graphs]
    gaps = np.isnan(rows).any(0)
    levels = {family.child: family.levels for family in networks[0] if gaps[family.child]}
    orders, sizes = zip(*_orders(networks, levels), strict=True)
    parts = []
    for own in np.array_split(rows, min(len(rows), 1 + len(rows) * max(sizes) // BATCH_NUMBERS)):
        batch = _Batch(own, levels, rng)
        answers = [
            batch.by_particles(network, share) if order is None else batch.exactly(network, order)
            for network, order, share in zip(networks, orders, shares, strict=True)
        ]
        logs = np.array([np.broadcast_to(log, len(own)) for _, log in answers])
        weights = softmax(logs + np.log(shares)[:, None], axis=0)
        parts.append(
            {n: sum(w * a[0][n] for w, a in zip(weights, answers, strict=True)) for n in levels}
        )
    return {node: np.concatenate([part[node] for part in parts], axis=1) for node in sorted(levels)}
