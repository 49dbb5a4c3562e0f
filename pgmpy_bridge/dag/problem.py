"""A posterior over DAGs, as plain data that can be sent to another process."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

MAX_CACHE_ENTRIES = 2**23  # Of 16 bytes each.


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """The data, the score and the constraints.

    Attributes
    ----------
    codes, weights, n_states, kind, sample_size
        As in ``Counts``.
    python_score : callable or None
        Scores a node and a tuple of parents, in place of the counts.
    log_edge_prior : float
    allowed, required : ndarray (child, parent)
    max_parents, n_rows : int
    """

    codes: np.ndarray
    weights: np.ndarray
    n_states: np.ndarray
    kind: int
    sample_size: float
    python_score: Callable[[int, tuple[int, ...]], float] | None
    log_edge_prior: float
    allowed: np.ndarray
    required: np.ndarray
    max_parents: int
    n_rows: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cache"}

    @property
    def n_nodes(self) -> int:
        """The number of variables."""
        return len(self.allowed)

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
        n = self.n_nodes
        n_families = n * sum(comb(n - 1, size) for size in range(self.max_parents + 1))
        return np.zeros((min(2 ** (8 * n_families).bit_length(), MAX_CACHE_ENTRIES), 2), np.int64)

    @property
    def score_microseconds(self) -> float:
        """A rough cost of scoring a family that is not in the cache."""
        return 3000.0 if self.python_score else 3 + 0.002 * self.codes.shape[1]
