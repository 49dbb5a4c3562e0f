"""Fill missing cells by stochastic structural EM (after Friedman 1998).

Each incomplete row is copied several times, with its weight shared out. The copies' missing cells
are drawn given a network, the network is learnt again from them, and so on until it settles. The
scores then see about the expected counts, and take them as if they had been observed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.network import Families

N_COPIES = 10
N_CANDIDATES = 12
MAX_NETWORKS = 10
# EM closes the gap to its fixed point by about the share of cells that are known, in each sweep.
# A network gets the sweeps that leave this much of it.
LEFT, MAX_SWEEPS = 0.03, 30


def _stacked(table: Table, rng: np.random.Generator) -> tuple[Table, np.ndarray]:
    """Copy the incomplete rows, and fill them from each column's observed cells."""
    repeats = np.where(np.isnan(table.values).any(1), N_COPIES, 1)
    rows = np.repeat(np.arange(len(repeats)), repeats)
    filled = table.take(rows)
    missing = np.isnan(filled.values)
    for column, gaps in zip(filled.values.T, missing.T, strict=True):
        column[gaps] = rng.choice(column[~gaps], gaps.sum())
    weights = (table.row_weights / repeats)[rows]
    return replace(filled, weights=weights, imputed=missing), missing


def _redraw(
    families: Families,
    network: list[Family],
    node: int,
    rows: np.ndarray,
    perturbed: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw candidates given a node's parents, and let its children choose one or the old value."""
    columns = dict(enumerate(rows.T[..., None]))
    uniforms = rng.uniform(1e-12, 1, (len(rows), N_CANDIDATES))
    candidates = next(f for f in network if f.child == node).quantile(columns, uniforms)
    if perturbed[:, node].any():  # A value that was set has no parents.
        candidates = np.where(
            perturbed[:, [node]], families.of(node, ()).quantile(columns, uniforms), candidates
        )
    states = families.table.states[node]
    unseen = candidates >= len(states) if states else np.zeros(candidates.shape, bool)
    candidates[:, 0], unseen[:, 0] = rows[:, node], False
    columns[node], logp = candidates, np.where(unseen, -np.inf, rng.gumbel(size=candidates.shape))
    for family in network:
        if node in family.parents:
            logp += np.where(perturbed[:, [family.child]], 0.0, family.logp(columns))
    return candidates[np.arange(len(rows)), logp.argmax(1)]


def impute(
    table: Table,
    learn: Callable[[Table], np.ndarray],
    families_of: Callable[[Table], Families],
    rng: np.random.Generator,
) -> Table:
    """Return a complete, weighted table. ``learn`` gives a table's (parent, child) matrix."""
    n_sweeps = int(
        np.clip(np.log(LEFT) / np.log(np.isnan(table.values).mean(0).max()) + 1, 2, MAX_SWEEPS)
    )
    table, missing = _stacked(table, rng)
    seen: list[np.ndarray] = []
    for _ in range(MAX_NETWORKS):
        adjacency = learn(table)
        for _ in range(n_sweeps):
            families, values = families_of(table), table.values.copy()
            network = families.network(adjacency)
            for node in np.flatnonzero(missing.any(0) & ~table.constant).tolist():
                gaps = missing[:, node]
                values[gaps, node] = _redraw(
                    families, network, node, values[gaps], table.perturbed[gaps], rng
                )
            table = replace(table, values=values)
        # It has settled when it links or parts only pairs that it has linked or parted before.
        links = adjacency | adjacency.T
        if len(seen) > 1 and (links == np.array(seen[1:])).any(0).all():
            break
        seen.append(links)
    return table
