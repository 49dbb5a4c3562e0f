"""Count a small table 64 rows at a time, from the rows of each state as bits."""

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pymc_md.native.jit import compiled, copy_into, fill, runtime_int
from pymc_md.native.lowering import count_bits
from pymc_md.native.struct import Ints, Ints2, Struct

# With more cells than this for each distinct row in 64, a pass over the rows is quicker.
MAX_CELLS = 128
MAX_DEPTH = 7  # Parents.


def _packed(flags: np.ndarray) -> np.ndarray:
    flags = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(flags, axis=1)).view(np.int64)


def _bits_of(rows: Rows) -> dict:
    """Return the bits, with a row repeated as its weight says. Other weights get none."""
    repeats, n_states = rows.weights.max(0), np.where(rows.n_states <= MAX_CELLS, rows.n_states, 0)
    most_cells = int(MAX_CELLS * np.count_nonzero(repeats) / max(repeats.sum(), 1))
    if (rows.weights % 1).any() or most_cells < 4 or not n_states.any():
        repeats, most_cells = 0 * repeats, 0
    row = np.repeat(np.arange(repeats.size), repeats.astype(int))
    copy = np.arange(row.size) - np.searchsorted(row, row)
    states = [
        codes[row] == np.arange(n)[:, None] for codes, n in zip(rows.codes, n_states, strict=True)
    ]
    return {
        "states": np.concatenate([_packed(flags) for flags in states]),
        "first": np.cumsum([0, *n_states]),
        "counted": np.concatenate([_packed(copy < weights[None, row]) for weights in rows.weights]),
        "most_cells": most_cells,
    }


class BitCounts(Struct):
    """The rows as bits, with room to intersect them."""

    states: Ints2  # The rows that have each state of each node.
    first: Ints  # Where each node's states begin.
    counted: Ints2  # The rows that count for each node's own family.
    most_cells: int
    shared: Ints2  # By depth: the rows that have the present states of so many parents.
    present: Ints

    def __init__(self, rows: Rows) -> None:
        bits = rows.derived(_bits_of)
        shared = np.zeros((MAX_DEPTH + 1, bits["counted"].shape[1]), np.int64)
        super().__init__(**bits, shared=shared, present=np.zeros(MAX_DEPTH, np.int64))


@compiled
def are_quicker(bits: BitCounts, n_parents: int, n_cells: float) -> bool:
    """Tell whether a table can be counted by bits, and sooner than by rows."""
    return 0 < n_cells <= bits.most_cells and n_parents <= MAX_DEPTH


@compiled
def _n_shared(a: np.ndarray, b: np.ndarray) -> int:
    count = 0
    for word in range(a.size):
        count += count_bits(a[word] & b[word])
    return count


@compiled
def _intersect(bits: BitCounts, parents: np.ndarray, first_changed: int) -> None:
    for depth in range(first_changed, parents.size):
        state = bits.states[bits.first[parents[depth]] + bits.present[depth]]
        above, here = bits.shared[depth], bits.shared[depth + 1]
        for word in range(here.size):
            here[word] = above[word] & state[word]


@compiled
def _next_configuration(bits: BitCounts, parents: np.ndarray) -> int:
    """Go on to the parents' next states, and return the depth of the first that changes."""
    for depth in range(parents.size - 1, -1, -1):
        bits.present[depth] += 1
        if bits.first[parents[depth]] + bits.present[depth] < bits.first[parents[depth] + 1]:
            return depth
        bits.present[depth] = 0
    return 0


@compiled
def count_by_bits(
    bits: BitCounts, node: int, parents: np.ndarray, joint: np.ndarray, marginal: np.ndarray
) -> None:
    """Count the rows by the parents' configuration, and by that and the node's state."""
    first, n_states = bits.first[node], bits.first[node + 1] - bits.first[node]
    rows, changed = bits.shared[parents.size], runtime_int(0)
    copy_into(bits.shared[0], bits.counted[node])
    fill(bits.present, 0)
    for cell in range(marginal.size):
        _intersect(bits, parents, changed)
        marginal[cell] = left = _n_shared(rows, rows)
        for state in range(n_states - 1):
            count = _n_shared(rows, bits.states[first + state]) if left else 0
            joint[cell * n_states + state], left = count, left - count
        joint[cell * n_states + n_states - 1] = left
        changed = _next_configuration(bits, parents)
