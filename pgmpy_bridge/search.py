"""The estimator."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pgmpy.base import DAG
from pgmpy.causal_discovery import ExpertKnowledge
from pgmpy.causal_discovery._base import _BaseCausalDiscovery
from pgmpy.structure_score import BaseStructureScore
from scipy.special import logsumexp
from sklearn.utils.validation import check_is_fitted

from pgmpy_bridge.dag.counts import BDEU
from pgmpy_bridge.dag.sampling import Lengths
from pgmpy_bridge.networks import differing_parents, to_dag
from pgmpy_bridge.predictive import Predictor
from pgmpy_bridge.preparation import prepare
from pgmpy_bridge.results import Results
from pgmpy_bridge.scores import ScoreSpec
from pgmpy_bridge.table import read_new_rows
from pymc_md._arviz_compat import InferenceData
from pymc_md.analysis.diagnose import warn_of_serious
from pymc_md.analysis.run import Run, check_domain
from pymc_md.analysis.tables import domain_table
from pymc_md.engine.options import check_choice


class ScoredGraph(NamedTuple):
    """A mode, and its score plus its number of edges times ``log(edge_prior)``."""

    graph: DAG
    logp: float


class MultiDomainSearch(_BaseCausalDiscovery):
    """The posterior over Bayesian network structures, split into domains (Zhou 2011).

    A domain is the set of DAGs from which steepest ascent, by adding, deleting and reversing
    edges, leads to one mode. Markov-equivalent modes of equal score share a domain.

    Parameters
    ----------
    scoring_method : str or pgmpy.structure_score.BaseStructureScore, default "bdeu"
        ``"bdeu"``, ``"k2"`` and ``"bds"`` run compiled; any other score runs through its own
        ``local_score``. An object gives its class and settings, but not its rows.
    equivalent_sample_size : float, default 1
        Of BDeu and BDs. A score object's own setting wins.
    edge_prior : float, default 0.1
        Each edge multiplies a DAG's prior by this. 1 gives the uniform prior.
    max_indegree : int or None, default 4
        The most parents of a node, up to 32.
    expert_knowledge : pgmpy.causal_discovery.ExpertKnowledge, optional
        Required and forbidden edges, a temporal order and a search space.
    missing : {"error", "drop"}
        What to do about rows with missing cells.
    max_modes : int, default 10
        How many of the highest modes get a domain. The rest is domain 0.
    n_iter : int, optional
        Each chain's iterations after burn-in, of which the first fifth tune the weights. By
        default it follows from the number of nodes and the work that an iteration takes.
    n_burn_in : int, optional
        The iterations of the burn-in walk. The other searches for modes scale with it.
    n_chains : int, default 4
    n_levels, level_width, jump_prob, steps_per_draw, initial_gamma, output, partition, schedule
        As in ``pymc_md.MultiDomain``. By default ``level_width`` follows the depth of typical
        DAGs below the best, and ``jump_prob`` is 0.2.
    starts : list of DAG, optional
        Graphs, or lists of edges, to search for modes from.
    n_jobs : int, default -1
        Chains to run at once, through joblib. The result does not depend on it.
    random_state : int, numpy.random.Generator or RandomState, optional
    show_progress : bool, default True

    Attributes
    ----------
    causal_graph_ : pgmpy.base.DAG
        The best DAG found.
    adjacency_matrix_ : pandas.DataFrame
        Its edges, with parents as rows.
    edge_probabilities_ : pandas.DataFrame
        Each edge's posterior probability, with parents as rows.
    domains_ : pandas.DataFrame
        As ``pymc_md.domains`` gives it, indexed by domain.
    modes_ : dict of int to pgmpy.base.DAG
        The mode of each domain from 1.
    n_features_in_ : int
    feature_names_in_ : ndarray
        The variables, without a column of interventions.

    Examples
    --------
    >>> search = MultiDomainSearch().fit(frame, interventions="target")  # doctest: +SKIP
    >>> search.edge_probabilities_  # doctest: +SKIP
    """

    def __init__(
        self,
        scoring_method: str | BaseStructureScore = "bdeu",
        *,
        equivalent_sample_size: float = 1,
        edge_prior: float = 0.1,
        max_indegree: int | None = 4,
        expert_knowledge: ExpertKnowledge | None = None,
        missing: Literal["error", "drop"] = "error",
        max_modes: int = 10,
        n_iter: int | None = None,
        n_burn_in: int | None = None,
        n_chains: int = 4,
        n_levels: int = 10,
        level_width: float | None = None,
        jump_prob: float | None = None,
        steps_per_draw: int | None = None,
        initial_gamma: float = 1.0,
        output: Literal["posterior", "weighted"] = "posterior",
        partition: Literal["domains", "levels"] = "domains",
        schedule: Literal["auto", "paper"] = "auto",
        starts: Sequence[Any] | None = None,
        n_jobs: int | None = -1,
        random_state: Any = None,
        show_progress: bool = True,
    ) -> None:
        self.scoring_method = scoring_method
        self.equivalent_sample_size = equivalent_sample_size
        self.edge_prior = edge_prior
        self.max_indegree = max_indegree
        self.expert_knowledge = expert_knowledge
        self.missing = missing
        self.max_modes = max_modes
        self.n_iter = n_iter
        self.n_burn_in = n_burn_in
        self.n_chains = n_chains
        self.n_levels = n_levels
        self.level_width = level_width
        self.jump_prob = jump_prob
        self.steps_per_draw = steps_per_draw
        self.initial_gamma = initial_gamma
        self.output = output
        self.partition = partition
        self.schedule = schedule
        self.starts = starts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.show_progress = show_progress

    def __sklearn_clone__(self) -> "MultiDomainSearch":
        # scikit-learn would rebuild a score object, and fail because it copies its data.
        params = self.get_params(deep=False)
        return type(self)(params.pop("scoring_method"), **copy.deepcopy(params))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if isinstance(score := self.scoring_method, BaseStructureScore):
            state["scoring_method"] = None
            state["_score_parts"] = ScoreSpec.of(score, self.equivalent_sample_size), score.data
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if parts := state.pop("_score_parts", None):
            state["scoring_method"] = parts[0].build(parts[1])
        super().__setstate__(state)

    def find_modes(self, X: pd.DataFrame, *, interventions: Any = None) -> list[ScoredGraph]:
        """Search for the highest modes and do not sample. The estimator stays as it is.

        Parameters
        ----------
        X, interventions
            As for ``fit``.

        Returns
        -------
        list of (graph, logp)
            At most ``max_modes`` modes, the highest first.
        """
        setup = prepare(self, X, interventions)
        return [
            ScoredGraph(
                to_dag(setup.numbering.adjacency(mode.parents), setup.table.names),
                mode.height + setup.constant,
            )
            for mode in setup.runner.burn_in(setup.job)[0]
        ]

    def fit(
        self, X: pd.DataFrame, y: Any = None, *, interventions: Any = None
    ) -> "MultiDomainSearch":
        """Sample the posterior over DAGs.

        Parameters
        ----------
        X : pandas.DataFrame
            A column for each variable.
        y : None
            Not used; scikit-learn passes it.
        interventions : column name, sequence or boolean DataFrame, optional
            What was perturbed in each row. An entry is empty, a variable's name, a collection
            of names, or names joined by commas or semicolons. Such a row is left out of the
            perturbed variable's own family (Cooper and Yoo 1999).

        Returns
        -------
        MultiDomainSearch
            This estimator.

        Warns
        -----
        UserWarning
            For each serious finding of ``pymc_md.diagnose``.
        """
        if y is not None:
            raise TypeError("`fit` takes no `y`. Pass interventions by name: `interventions=...`.")
        setup = prepare(self, X, interventions)
        table, spec, numbering, job = setup.table, setup.spec, setup.numbering, setup.job
        modes, surveys = setup.runner.burn_in(job)
        chains = setup.runner.sample(job, modes, surveys, Lengths.of(job, self.n_iter))
        results = Results(table.names, numbering, modes, chains, setup.constant, job.fingerprint)
        run = Run(results.to_inference_data(with_graphs=False))

        self._table, self._results = table, results
        sample_size = spec.settings.get("equivalent_sample_size", self.equivalent_sample_size)
        self._prior = spec.compiled_kind or BDEU, sample_size
        self.n_features_in_ = len(table.names)
        self.feature_names_in_ = np.fromiter(table.names, object)
        best = numbering.adjacency(results.best.parents)
        self.causal_graph_ = to_dag(best, table.names)
        self.adjacency_matrix_ = self._frame(best.astype(int))
        self.edge_probabilities_ = self._frame(results.chain_edges.mean(0))
        self.domains_ = domain_table(run).to_dataframe()
        self.modes_ = {
            k: to_dag(edges, table.names) for k, edges in enumerate(results.mode_edges, 1)
        }
        if self.output == "weighted":
            warnings.warn(
                'With output="weighted", `posterior` in `to_inference_data()` holds the '
                'flat-histogram draws, which need the weights in sample_stats["log_weight"].',
                stacklevel=2,
            )
        warn_of_serious(run)
        return self

    def _frame(self, matrix: np.ndarray) -> pd.DataFrame:
        names = pd.Index(self._table.names, tupleize_cols=False)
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
        return to_dag(self._fitted().mean_network(threshold), self._table.names)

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
        return to_dag(edges, self._table.names)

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
        for name, parents in differing_parents(list(networks.values()), self._table.names):
            table.insert(table.shape[1], name, pd.Series(parents, table.index), True)
        return table

    def log_predictive(
        self,
        X: pd.DataFrame,
        *,
        interventions: Any = None,
        threshold: float = 0.9,
        network: Literal["domains", "mean"] = "domains",
    ) -> np.ndarray:
        """Return the log predictive probability of each new row.

        Parameters
        ----------
        X : pandas.DataFrame
            Rows with the training data's columns. A wholly empty row has probability one.
        interventions
            As for ``fit``. A perturbed variable is taken as given.
        threshold : float, default 0.9
            As for ``mean_network``.
        network : {"domains", "mean"}
            Mix the local networks by their domains' masses, or use the mean network alone.

        Returns
        -------
        ndarray
        """
        check_choice("network", network, "domains", "mean")
        if network == "mean":
            networks, log_mass = {0: self._fitted().mean_network(threshold)}, np.zeros(1)
        else:
            networks = self._fitted().local_networks(threshold)
            log_mass = self.domains_["log_mass"].to_numpy()
        new, filled = read_new_rows(self._table, X, interventions)
        predictor = Predictor(self._table, new, *self._prior)
        terms = [log_mass[k] + predictor.log_probability(edges) for k, edges in networks.items()]
        values = np.zeros(filled.size)
        values[filled] = logsumexp(terms, axis=0)
        return values

    def to_inference_data(self) -> InferenceData:
        """Return the fit in the form that ``pymc_md`` and the plots read, and netCDF stores.

        Returns
        -------
        InferenceData
            ``posterior`` holds ``edge`` over ``parent`` and ``child``, and ``n_edges``. The group
            ``network`` holds the edge probabilities.
        """
        return self._fitted().to_inference_data()


def find_modes(X: pd.DataFrame, *, interventions: Any = None, **params: Any) -> list[ScoredGraph]:
    """Search for the highest-scoring DAGs: the burn-in alone, as an optimiser.

    Parameters
    ----------
    X, interventions
        As for ``MultiDomainSearch.fit``.
    **params
        As for ``MultiDomainSearch``.

    Returns
    -------
    list of (graph, logp)
        At most ``max_modes`` modes, the highest first.
    """
    return MultiDomainSearch(**params).find_modes(X, interventions=interventions)
