"""Posterior draws of the graph, with their families."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pgmpy_bridge.families.network import Families
from pgmpy_bridge.fit.results import Results
from pymc_md.engine.record import KEPT_COLUMNS, by_name

MIN_DRAWS = 20


@dataclass(frozen=True)
class Networks:
    """A fit's stored DAGs, and what fits their families."""

    results: Results
    families: Families

    def draws(self, n: int, domain: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the parent lists and the domains of ``n`` evenly spread draws.

        A domain that the draws seldom enter is stood for by the flat-histogram chain's.
        """
        (graphs, weights), chains = self.results.draws(), self.results.chains
        domains = np.concatenate([chain.stats["domain"] for chain in chains])
        if domain is not None and np.count_nonzero(domains == domain) < MIN_DRAWS:
            graphs = np.concatenate([graph for chain in chains for graph in chain.weighted_graphs])
            kept = by_name(
                np.concatenate([kept for c in chains for kept in c.stats["md_kept"]]), KEPT_COLUMNS
            )
            domains, weights = kept["domain"].astype(int), kept["log_weight"]
            if domain not in domains:
                return np.array([self.results.modes[max(domain, 1) - 1].parents] * n), np.full(
                    n, domain
                )
            weights = softmax(np.where(domains == domain, weights, -np.inf))
        weights = weights * (domain is None or domains == domain)
        chosen = np.searchsorted(weights.cumsum(), (np.arange(n) + 0.5) / n * weights.sum())
        return graphs[chosen], domains[chosen]

    def graphs(self, lists: np.ndarray) -> np.ndarray:
        """Return parent lists as (parent, child) matrices over the variables and the contexts."""
        return self.families.with_contexts(self.results.numbering.adjacency(lists))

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
