"""Fill in the gaps of some rows, averaged over graphs and their parameters.

Each graph counts by its posterior probability, times the likelihood that it gives the row.
"""

from functools import cache

import numpy as np
from scipy.special import softmax

from pgmpy_bridge.answers.elimination import Factor, elimination_order, family_factor, marginals
from pgmpy_bridge.answers.gaps import Copula, Particles
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.families.base import Family

N_GRAPHS = 100
# Sums are exact if all gaps are discrete, and their tables have no more cells than this for a row.
MAX_CELLS = 30_000
# A row gets as many particles as the total allows, within these bounds. If few of them carry its
# weight, it is done again with more.
N_PARTICLES, PARTICLES_PER_ROW = 150_000, (96, 8192)
MIN_EFFECTIVE, MORE = 24.0, 8
BATCH_NUMBERS = 2**22

Answer = tuple[dict[int, np.ndarray], np.ndarray]


def _indicators(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return flags by level of the nearest one to each value, along a new first axis."""
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
    return nearest == np.arange(levels.size).reshape(-1, *[1] * values.ndim)


class _Batch:
    """Some rows whose gaps are discrete. An answer holds their chances, and the likelihood."""

    def __init__(self, rows: np.ndarray, levels: dict[int, np.ndarray | None]) -> None:
        self.discrete = {node: states for node, states in levels.items() if states is not None}
        known = dict(enumerate(rows.T))
        self.factor = cache(lambda family: family_factor(family, self.discrete, known))
        self.evidence = [
            Factor((node,), (_indicators(known[node], states) | np.isnan(known[node])) * 1.0)
            for node, states in self.discrete.items()
            if not np.isnan(known[node]).all()
        ]

    def exactly(self, network: list[Family], order: list[int]) -> Answer:
        factors, units = zip(*map(self.factor, network), strict=True)
        found, log_total = marginals([*factors, *self.evidence], order)
        return found, sum(units, log_total)


def _batches(rows: np.ndarray, numbers_per_row: int) -> list[np.ndarray]:
    return np.array_split(rows, min(len(rows), 1 + len(rows) * numbers_per_row // BATCH_NUMBERS))


def _joined(parts: list[dict[int, np.ndarray]]) -> dict[int, np.ndarray]:
    return {node: np.concatenate([part[node] for part in parts], axis=1) for node in parts[0]}


class _Mixture:
    """The posterior's networks, and the columns that some rows lack."""

    def __init__(self, posterior: Networks, gaps: np.ndarray) -> None:
        graphs, self.shares = posterior.distinct(N_GRAPHS)
        self.table = posterior.families.table
        self.networks = [posterior.families.network(graph) for graph in graphs]
        self.levels = {
            family.child: family.levels for family in self.networks[0] if gaps[family.child]
        }

    def exactly(self, rows: np.ndarray) -> dict[int, np.ndarray] | None:
        """Sum over the gaps, if they are all discrete and the tables stay small."""
        sizes = {node: states.size for node, states in self.levels.items() if states is not None}
        if len(sizes) < len(self.levels):
            return None
        scopes = [
            [tuple(n for n in (*f.parents, f.child) if n in sizes) for f in network]
            for network in self.networks
        ]
        orders, cells = zip(*(elimination_order(scope, sizes) for scope in scopes), strict=True)
        if max(cells) > MAX_CELLS:
            return None
        parts: list[dict] = []
        for batch in _batches(rows, max(cells)):
            answers = list(map(_Batch(batch, self.levels).exactly, self.networks, orders))
            logs = np.array([np.broadcast_to(log, len(batch)) for _, log in answers])
            pairs = list(
                zip(softmax(logs + np.log(self.shares)[:, None], axis=0), answers, strict=True)
            )
            parts.append({n: sum(weight * found[n] for weight, (found, _) in pairs) for n in sizes})
        return _joined(parts)

    def _weighed(self, rows: np.ndarray, n: int, copula: Copula, rng: np.random.Generator) -> dict:
        """Return the answers by column, and under -1 each row's effective number of particles."""
        particles = Particles(rows, n)
        proposal = particles.propose(self.networks[self.shares.argmax()], copula, rng)
        weights = softmax(particles.log_target(self.networks, self.shares) - proposal, axis=1)
        found = {-1: 1 / (weights**2).sum(1)[None]}
        for node, levels in self.levels.items():
            values = self.table.as_recorded(node, particles.values[node])
            found[node] = (
                (values[None] if levels is None else _indicators(values, levels)) * weights
            ).sum(-1)
        return found

    def by_particles(self, rows: np.ndarray, rng: np.random.Generator) -> dict[int, np.ndarray]:
        """Average over weighted draws of the gaps."""
        copula, found = Copula(self.table.modelled), dict[int, np.ndarray]()
        n, poor = int(np.clip(N_PARTICLES // len(rows), *PARTICLES_PER_ROW)), np.arange(len(rows))
        width = len(self.networks) + 3 * rows.shape[1]
        for size in (n, MORE * n):
            particles = _joined(
                [
                    self._weighed(part, size, copula, rng)
                    for part in _batches(rows[poor], size * width)
                ]
            )
            for node, values in particles.items():
                found.setdefault(node, values)[:, poor] = values
            if not (poor := np.flatnonzero(found[-1][0] < MIN_EFFECTIVE)).size:
                break
        return found


def expectations(
    posterior: Networks, rows: np.ndarray, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """Return, for each column with gaps, probabilities by level and row, or a row of means."""
    mixture, lacking = _Mixture(posterior, np.isnan(rows).any(0)), np.isnan(rows).any(1)
    modelled = mixture.table.as_modelled(rows[lacking])
    found, answers = mixture.exactly(modelled) or mixture.by_particles(modelled, rng), {}
    for node, levels in sorted(mixture.levels.items()):
        answers[node] = (
            rows[None, :, node] if levels is None else _indicators(rows[:, node], levels)
        ) * 1.0
        answers[node][:, lacking] = found[node]
    return answers
