"""A posterior over DAGs, as plain data that can be sent to another process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.base import Score

MAX_CACHE_ENTRIES = 2**22  # Of 16 bytes each.


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """The data, the score and the constraints.

    Attributes
    ----------
    rows : Rows
    make_score : callable
        Makes a chain's own ``Score`` from the rows.
    log_edge_prior, allowed, required : ndarray (child, parent)
    max_parents : int
    n_rows : float
    indecomposable : bool
        Whether the score has a part that no single family holds.
    """

    rows: Rows
    make_score: Callable[[Rows], Score]
    score_microseconds: float
    log_edge_prior: np.ndarray
    allowed: np.ndarray
    required: np.ndarray
    max_parents: int
    n_rows: float
    indecomposable: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cache"}

    def with_limit(self, max_parents: int) -> "Problem":
        """Return the problem under another limit on parents, with the scores found so far."""
        other = replace(self, max_parents=max_parents)
        if other.cache.shape == self.cache.shape:
            vars(other)["cache"] = self.cache
        return other

    @property
    def n_nodes(self) -> int:
        """The number of variables."""
        return len(self.allowed)

    @property
    def n_families(self) -> int:
        """The number of pairs of a node and a parent set."""
        n = self.n_nodes
        return n * sum(comb(n - 1, size) for size in range(self.max_parents + 1))

    @cached_property
    def keys(self) -> np.ndarray:
        """Random keys by (child, parent), whose exclusive or names a family or a graph.

        The diagonal names the node itself, and the last column is zero, for no parent.
        """
        n = self.n_nodes
        keys = np.random.default_rng(0).integers(1, 2**62, (n, n + 1))
        keys[:, n] = 0
        return keys

    @cached_property
    def cache(self) -> np.ndarray:
        """The table of family scores that the chains in one process share."""
        n_entries = min(2 ** (8 * self.n_families).bit_length(), MAX_CACHE_ENTRIES)
        if self.indecomposable:  # Districts are kept too, and are far more.
            n_entries = min(2**self.n_nodes * n_entries, MAX_CACHE_ENTRIES)
        return np.zeros((n_entries, 2), np.int64)
