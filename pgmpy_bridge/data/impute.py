"""Fill missing cells by stochastic structural EM (after Friedman 1998).

Each incomplete row is copied several times, with its weight shared out. The copies' missing cells
are drawn given a network, the network is learnt again from them, and so on. The scores then see
about the expected counts, and take them as if they had been observed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores.predictive import Predictor

N_COPIES = 10
N_ROUNDS = 4
N_SWEEPS = 2


def _stacked(table: Table, rng: np.random.Generator) -> tuple[Table, np.ndarray]:
    """Copy the incomplete rows, and fill them from each column's observed cells."""
    repeats = np.where(np.isnan(table.values).any(1), N_COPIES, 1)
    rows = np.repeat(np.arange(len(repeats)), repeats)
    values = table.values[rows]
    missing = np.isnan(values)
    for column, gaps in zip(values.T, missing.T, strict=True):
        column[gaps] = rng.choice(column[~gaps], gaps.sum())
    weights = (table.row_weights / repeats)[rows]
    return replace(table, values=values, perturbed=table.perturbed[rows], weights=weights), missing


def _redraw(
    predictor: Predictor,
    adjacency: np.ndarray,
    node: int,
    gaps: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw a node's missing cells given its Markov blanket."""
    table = predictor.trained
    states, (mean, sd) = table.states[node], table.scales[:, node]
    trials = np.arange(len(states)) if states else mean + sd * np.array([-1.0, 0.0, 1.0])
    now, freed = table.values[gaps], np.tile(~table.perturbed[gaps], (trials.size, 1))
    rows = np.tile(now, (trials.size, 1))
    rows[:, node] = np.repeat(trials, len(now))
    if not states:  # Around the present values, the log density is close to a parabola.
        rows[:, node] = np.tile(now[:, node], 3) + (rows[:, node] - mean) / 10
    logp: np.ndarray = np.zeros(len(rows))
    for child in (node, *np.flatnonzero(adjacency[node])):
        values = predictor.family(child, tuple(np.flatnonzero(adjacency[:, child])), rows)
        # A value that was set has no parents, and is drawn as the column's others are.
        logp += np.where(
            freed[:, child], values, predictor.family(node, (), rows) if child == node else 0
        )
    logp = logp.reshape(trials.size, -1)
    if states:
        return (softmax(logp, axis=0).cumsum(0)[:-1] < rng.random(len(now))).sum(0)
    precision = np.maximum((2 * logp[1] - logp[0] - logp[2]) * 100, 0.25)
    shift = np.clip((logp[2] - logp[0]) * 5 / precision, -4, 4)
    return now[:, node] + sd * (shift + rng.normal(size=len(now)) / np.sqrt(precision))


def impute(
    table: Table, learn: Callable[[Table], np.ndarray], name: str, rng: np.random.Generator
) -> Table:
    """Return a complete, weighted table. ``learn`` gives a table's (parent, child) matrix."""
    table, missing = _stacked(table, rng)
    for _ in range(N_ROUNDS):
        adjacency = learn(table)
        for node in np.tile(np.flatnonzero(missing.any(0) & ~table.constant), N_SWEEPS):
            predictor, values = Predictor(table, table, name, 1.0), table.values.copy()
            values[missing[:, node], node] = _redraw(
                predictor, adjacency, node, missing[:, node], rng
            )
            table = replace(table, values=values)
    return table
