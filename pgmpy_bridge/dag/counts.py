"""Bayesian Dirichlet scores of a family, from count tables of bounded size."""

from math import lgamma
from typing import Annotated

import numpy as np
from numba import types

from pymc_md.engine.jit import compiled, fill
from pymc_md.engine.struct import Ints, Struct

BDEU, K2, BDS = 0, 1, 2

Codes = Annotated[np.ndarray, types.uint16[:, ::1]]
Weights = Annotated[np.ndarray, types.int32[:, ::1]]


class Counts(Struct):
    """The distinct rows of a table, with room to count them."""

    codes: Codes  # By node and row.
    weights: Weights  # How often each row occurs with the node unperturbed.
    n_states: Ints
    kind: int
    sample_size: float
    cell: Ints  # Each row's cell in the table being counted.
    joint: Ints
    marginal: Ints
    seen: Ints  # A hash table from cells to their new numbers.
    number: Ints

    def __init__(
        self,
        codes: np.ndarray,
        weights: np.ndarray,
        n_states: np.ndarray,
        kind: int,
        sample_size: float,
    ) -> None:
        size = max(4096, 2 ** (2 * codes.shape[1]).bit_length())
        super().__init__(
            codes=codes,
            weights=weights,
            n_states=n_states,
            kind=kind,
            sample_size=sample_size,
            cell=np.zeros(codes.shape[1], np.int64),
            **{name: np.zeros(size, np.int64) for name in ("joint", "marginal", "seen", "number")},
        )


@compiled
def _renumber(counts: Counts) -> int:
    """Renumber the cells that occur from zero, so that no table outgrows the rows."""
    cell, seen, number = counts.cell, counts.seen, counts.number
    fill(seen, -1)
    n_cells = 0
    for row in range(cell.size):
        place = np.int64(np.uint64(cell[row]) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33))
        place &= seen.size - 1
        while seen[place] >= 0 and seen[place] != cell[row]:
            place = (place + 1) & (seen.size - 1)
        if seen[place] < 0:
            seen[place], number[place] = cell[row], n_cells
            n_cells += 1
        cell[row] = number[place]
    return n_cells


@compiled
def _split_by(counts: Counts, node: int, n_cells: int) -> int:
    """Split the cells by one more node, and return how many there are."""
    cell, codes, n_states = counts.cell, counts.codes[node], counts.n_states[node]
    for row in range(cell.size):
        cell[row] = cell[row] * n_states + codes[row]
    return n_cells * n_states if n_cells * n_states <= counts.joint.size else _renumber(counts)


@compiled
def _tally(counts: Counts, node: int, table: np.ndarray) -> None:
    cell, weights = counts.cell, counts.weights[node]
    fill(table, 0)
    for row in range(cell.size):
        table[np.uint64(cell[row])] += weights[row]


@compiled
def _log_rising(table: np.ndarray, alpha: float) -> float:
    total, base = 0.0, lgamma(alpha)
    for count in table:
        if count:
            total += lgamma(alpha + count) - base
    return total


@compiled
def dirichlet_score(counts: Counts, node: int, parents: np.ndarray) -> float:
    """Return the log marginal likelihood of a node given its parents."""
    fill(counts.cell, 0)
    n_cells, n_configurations, n_states = 1, 1.0, counts.n_states[node]
    for parent in parents:
        n_cells = _split_by(counts, parent, n_cells)
        n_configurations *= counts.n_states[parent]
    marginal, dense = counts.marginal[:n_cells], n_cells * n_states <= counts.joint.size
    if not dense:
        _tally(counts, node, marginal)
    joint = counts.joint[: _split_by(counts, node, n_cells)]
    _tally(counts, node, joint)
    n_seen = 0
    for cell in range(n_cells):
        if dense:
            marginal[cell] = 0
            for state in range(n_states):
                marginal[cell] += joint[cell * n_states + state]
        n_seen += marginal[cell] > 0
    if counts.kind == BDS:
        n_configurations = max(n_seen, 1)
    alpha = 1.0 if counts.kind == K2 else counts.sample_size / (n_configurations * n_states)
    return _log_rising(joint, alpha) - _log_rising(marginal, alpha * n_states)
