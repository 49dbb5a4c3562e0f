"""Count tables of bounded size, for any number of parent configurations."""

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.bit_counts import BitCounts, are_quicker, count_by_bits
from pymc_md.native.jit import compiled, fill
from pymc_md.native.struct import Cells, Codes, Floats, Floats2, Ints, Struct, method


class Counts(Struct):
    """The distinct rows of a table, with room to count them."""

    codes: Codes
    weights: Floats2
    n_states: Ints
    cell: Cells  # Each row's cell in the table being counted.
    joint: Floats
    marginal: Floats
    n_joint: int
    n_marginal: int
    seen: Ints  # A hash table from cells to their new numbers.
    number: Ints
    bits: BitCounts

    def __init__(self, rows: Rows) -> None:
        n_rows = rows.codes.shape[1]
        size = max(4096, 2 ** (2 * n_rows).bit_length())
        super().__init__(
            codes=rows.codes,
            weights=rows.weights,
            n_states=rows.n_states,
            cell=np.zeros(n_rows, np.uint32),
            bits=BitCounts(rows),
            **{name: np.zeros(size) for name in ("joint", "marginal")},
            **{name: np.zeros(size, np.int64) for name in ("seen", "number")},
        )

    @method
    def split(self, nodes: Ints) -> int:
        """Put each row in the cell of its states at these nodes, and return the number of cells."""
        fill(self.cell, 0)
        n_cells = 1
        for node in nodes:
            n_cells = _split_by(self, node, n_cells)
        return n_cells

    @method
    def tabulate(self, node: int, parents: Ints) -> float:
        """Fill ``joint`` and ``marginal``, and return the number of parent configurations."""
        n_configurations = 1.0
        for parent in parents:
            n_configurations *= self.n_states[parent]
        if are_quicker(self.bits, parents.size, n_configurations * self.n_states[node]):
            self.n_marginal = int(n_configurations)
            self.n_joint = self.n_marginal * self.n_states[node]
            count_by_bits(self.bits, node, parents, self.joint, self.marginal[: self.n_marginal])
        else:
            _count_by_rows(self, node, parents)
        return n_configurations


@compiled
def _count_by_rows(counts: Counts, node: int, parents: np.ndarray) -> None:
    n_cells, n_states = counts.split(parents), counts.n_states[node]
    marginal, dense = counts.marginal[:n_cells], n_cells * n_states <= counts.joint.size
    if not dense:
        _tally(counts, node, marginal)
    counts.n_marginal, counts.n_joint = n_cells, _split_by(counts, node, n_cells)
    _tally(counts, node, counts.joint[: counts.n_joint])
    for cell in range(n_cells if dense else 0):
        marginal[cell] = 0
        for state in range(n_states):
            marginal[cell] += counts.joint[cell * n_states + state]


@compiled
def _split_sparsely(counts: Counts, node: int) -> int:
    """Split the cells, and number only those that occur, so that no table outgrows the rows."""
    cell, seen, number = counts.cell, counts.seen, counts.number
    fill(seen, -1)
    n_cells = 0
    for row in range(cell.size):
        key = np.int64(cell[row]) * counts.n_states[node] + counts.codes[node, row]
        place = np.int64(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33))
        place &= seen.size - 1
        while seen[place] >= 0 and seen[place] != key:
            place = (place + 1) & (seen.size - 1)
        if seen[place] < 0:
            seen[place], number[place] = key, n_cells
            n_cells += 1
        cell[row] = number[place]
    return n_cells


@compiled
def _split_by(counts: Counts, node: int, n_cells: int) -> int:
    """Split the cells by one more node, and return how many there are."""
    cell, codes, n_states = counts.cell, counts.codes[node], counts.n_states[node]
    if n_cells * n_states > counts.joint.size:
        return _split_sparsely(counts, node)
    for row in range(cell.size):
        cell[row] = cell[row] * np.uint32(n_states) + codes[row]
    return n_cells * n_states


@compiled
def _tally(counts: Counts, node: int, table: np.ndarray) -> None:
    cell, weights = counts.cell, counts.weights[node]
    fill(table, 0.0)
    for row in range(cell.size):
        table[cell[row]] += weights[row]
