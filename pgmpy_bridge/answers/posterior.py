"""Posterior draws of the graph, with their families."""

from dataclasses import dataclass

import numpy as np

from pgmpy_bridge.families.network import Families
from pgmpy_bridge.fit.results import Results


@dataclass(frozen=True)
class Networks:
    """A fit's stored DAGs, and what fits their families."""

    results: Results
    families: Families

    def draws(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the adjacency matrices and the domains of ``n`` evenly spread draws."""
        graphs, weights = self.results.draws()
        chosen = np.searchsorted(weights.cumsum(), (np.arange(n) + 0.5) / n)
        domains = np.concatenate([chain.stats["domain"] for chain in self.results.chains])
        return self.results.numbering.adjacency(graphs[chosen]), domains[chosen]

    def distinct(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return at most so many adjacency matrices, and the shares that they stand for.

        Frequent graphs keep their own shares, and an even sample stands for the others.
        """
        graphs, weights = self.results.draws()
        _, first, which = np.unique(
            graphs.reshape(len(graphs), -1), axis=0, return_index=True, return_inverse=True
        )
        shares = np.bincount(which.ravel(), weights)
        if shares.size > most:
            rare = shares < 2 / most
            total, n = shares[rare].sum(), most - np.count_nonzero(~rare)
            chosen = np.searchsorted((shares * rare).cumsum(), (np.arange(n) + 0.5) / n * total)
            shares = shares * ~rare + np.bincount(chosen, minlength=shares.size) * total / n
        return self.results.numbering.adjacency(graphs[first[shares > 0]]), shares[shares > 0]
