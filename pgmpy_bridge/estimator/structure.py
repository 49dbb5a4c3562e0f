"""What a fit says of the graph."""

from typing import Any

import numpy as np
import pandas as pd
from pgmpy.base import DAG
from sklearn.utils.validation import check_is_fitted

from pgmpy_bridge.answers.links import Judgement
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.fit.graphs import differing_parents, to_admg, to_dag
from pgmpy_bridge.fit.results import Results
from pymc_md.analysis.run import check_domain
from pymc_md.engine.options import check_integer


class StructureMethods:
    """The part of ``MultiDomainSearch`` that reads graphs and edge probabilities."""

    _table: Table
    _results: Results
    _judgement: dict[str, np.ndarray]
    adjacency_matrix_: pd.DataFrame
    edge_probabilities_: pd.DataFrame
    domains_: pd.DataFrame

    def _make_graphs(self) -> None:
        results = self._results
        self.causal_graph_ = self._drawn(results.best.parents)
        self.modes_ = {k: self._drawn(mode.parents) for k, mode in enumerate(results.modes, 1)}

    def _drawn(self, parents: np.ndarray) -> DAG:
        numbering = self._results.numbering
        return self._graph(numbering.adjacency(parents), numbering.hidden(parents))

    def _graph(
        self, adjacency: np.ndarray, hidden: np.ndarray | None, weights: np.ndarray | None = None
    ) -> DAG:
        weights = self.edge_probabilities_.to_numpy() if weights is None else weights
        names = self._results.names
        attributes = {"weight": weights, "trusted": self._judged().trusted}
        if hidden is None:
            return to_dag(adjacency, names, **attributes)
        return to_admg(adjacency, hidden, names, **attributes)

    def _judged(self) -> Judgement:
        return Judgement(**self._judgement)

    def _likely_hidden(self, threshold: float, domain: int | None = None) -> np.ndarray | None:
        hidden = self._results.hidden(domain)
        return None if hidden is None else (hidden >= threshold - 1e-9) & (hidden > 0)

    def _frame(self, matrix: np.ndarray) -> pd.DataFrame:
        names = pd.Index(self._results.names, tupleize_cols=False)
        return pd.DataFrame(matrix, names, names.copy(), copy=True)

    def _fitted(self) -> Results:
        check_is_fitted(self, "domains_")
        return self._results

    def domain_edge_probabilities(self, domain: int) -> pd.DataFrame:
        """Return each edge's probability within a domain.

        Parameters
        ----------
        domain : int

        Returns
        -------
        pandas.DataFrame
            With parents as rows. It is NaN if the domain has no draws, as an empty domain 0.
        """
        edges = self._fitted().domain_edges
        return self._frame(edges[check_domain(domain, len(edges))])

    def mean_network(self, threshold: float = 0.9) -> DAG:
        """Return the acyclic network of the edges that are probable overall.

        Parameters
        ----------
        threshold : float, default 0.9
            The least probability of an edge, summed over its two directions.

        Returns
        -------
        pgmpy.base.DAG
        """
        return self._graph(self._fitted().mean_network(threshold), self._likely_hidden(threshold))

    def local_network(self, domain: int, threshold: float = 0.9) -> DAG:
        """Return the acyclic network of the edges that are probable within a domain.

        Parameters
        ----------
        domain : int
        threshold : float, default 0.9
            As for ``mean_network``.

        Returns
        -------
        pgmpy.base.DAG
        """
        edges = self._fitted().local_network(check_domain(domain, len(self.domains_)), threshold)
        return self._graph(
            edges, self._likely_hidden(threshold, domain), self._results.domain_edges[domain]
        )

    def domain_differences(self, threshold: float = 0.9) -> pd.DataFrame:
        """Return what differs between the domains' local networks.

        Parameters
        ----------
        threshold : float, default 0.9
            As for ``mean_network``.

        Returns
        -------
        pandas.DataFrame
            A row for each domain from 1: ``log_mass``, ``mode_logp``, and a tuple of parents for
            each node whose parents are not the same in all of them.
        """
        networks = {k: edges for k, edges in self._fitted().local_networks(threshold).items() if k}
        table = self.domains_.loc[list(networks), ["log_mass", "mode_logp"]]
        for name, parents in differing_parents(list(networks.values()), self._results.names):
            table.insert(table.shape[1], name, pd.Series(parents, table.index), True)
        return table

    def sample_graphs(self, n_graphs: int = 1, *, random_state: Any = 0) -> list[DAG]:
        """Return DAGs drawn from the posterior.

        Parameters
        ----------
        n_graphs : int, default 1
            They are taken from the fit's stored draws, with replacement only if those are too few.
        random_state : int or numpy.random.Generator, default 0

        Returns
        -------
        list of pgmpy.base.DAG
        """
        results = self._fitted()
        check_integer("n_graphs", n_graphs, 0)
        graphs, weights = results.draws()
        again = n_graphs > len(graphs) or np.ptp(weights) > 0
        chosen = np.random.default_rng(random_state).choice(len(graphs), n_graphs, again, weights)
        return [self._drawn(graphs[k]) for k in chosen]

    def ancestor_probabilities(self) -> pd.DataFrame:
        """Return the probability that a directed path leads from each variable to each other.

        Returns
        -------
        pandas.DataFrame
            With ancestors as rows, from the fit's stored draws.
        """
        # An edge is a path, and its probability is known from far more than the stored draws.
        return self._frame(self._fitted().ancestor_probabilities()).clip(self.edge_probabilities_)
