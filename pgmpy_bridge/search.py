"""The estimator."""

import copy
import os
import sys
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pgmpy.base import DAG
from pgmpy.causal_discovery import ExpertKnowledge
from pgmpy.structure_score import BaseStructureScore
from tqdm.auto import tqdm

from pgmpy_bridge._pgmpy_compat import CausalDiscovery
from pgmpy_bridge.answers.links import doubts, judge, soft_interventions
from pgmpy_bridge.dag.rounds import highest
from pgmpy_bridge.data.interventions import names_others, read_interventions, split_off
from pgmpy_bridge.data.knowledge import EDGE_PRIOR, Rules, copyable, rules_of, tiers_of
from pgmpy_bridge.data.weights import split_weights
from pgmpy_bridge.estimator import fitting, pickles
from pgmpy_bridge.estimator.questions import QuestionMethods
from pgmpy_bridge.families.chooser import MAX_PARENTS
from pgmpy_bridge.fit.graphs import to_admg, to_dag
from pgmpy_bridge.fit.preparation import Setup, prepare
from pgmpy_bridge.scores.spec import ScoreSpec
from pymc_md._arviz_compat import InferenceData
from pymc_md.analysis.diagnose import warn_of_serious
from pymc_md.analysis.run import Run
from pymc_md.analysis.tables import domain_table
from pymc_md.native.ahead import compiling

DEFAULT_TOL = 0.01


class ScoredGraph(NamedTuple):
    """A mode, and its score plus its number of edges times ``log(edge_prior)``."""

    graph: DAG
    logp: float


class MultiDomainSearch(QuestionMethods, CausalDiscovery):
    """The posterior over Bayesian network structures, split into domains (Zhou 2011).

    A domain is the set of DAGs from which steepest ascent, by adding, deleting and reversing
    edges, leads to one mode. Markov-equivalent modes of equal score share a domain.

    Parameters
    ----------
    scoring_method : str or pgmpy.structure_score.BaseStructureScore, default "auto"
        ``"auto"``, or None, takes ``"bdeu"`` for a table of categories, and ``"regression"``
        if a column is continuous. For whole numbers, which may be state codes or ratings, held-out
        prediction chooses. Those, ``"bge"``, ``"bge-cg"`` and all of pgmpy's scores run compiled;
        a subclass runs through its own ``local_score``. An object gives its class and settings,
        but not its rows.
    variable_types : dict, optional
        ``"continuous"``, ``"ordinal"`` or ``"discrete"`` for some columns. The types of the
        others are inferred from their values.
    equivalent_sample_size : float, default 1
        Of BDeu and BDs. A score object's own setting wins.
    edge_prior : float, dict or pandas.DataFrame, default 0.1
        Each edge multiplies a DAG's prior by this. 1 gives the uniform prior. A dict from (parent,
        child) pairs, or a frame with parents as rows, gives some edges factors of their own, and
        the rest 0.1.
    max_indegree : int, "auto" or None, default "auto"
        The most parents of a node, up to 32. ``"auto"`` starts at 4, and raises the limit while it
        keeps the search from a clearly better graph. If a limit that you give does so, the
        fit warns.
    expert_knowledge : pgmpy.causal_discovery.ExpertKnowledge, optional
        Required and forbidden edges, a temporal order and a search space.
    hidden_causes : bool, default False
        Whether two columns may share a cause that the table lacks. The score is then linear on the
        columns' normal scores, and the graphs have two-headed edges too.
    lags : int, default 1
        How many steps to look back, if ``fit`` is given ``time``.
    missing : {"error", "drop", "impute"}
        What to do about rows with missing cells.
    tol : float, default 0.01
        A fit runs until every edge probability and every mass has a standard error below this,
        and the chains agree. It warns if it reaches its cap first.
    max_modes : int, default 10
        How many of the highest modes get a domain. The rest is domain 0.
    n_iter : int, optional
        Each chain's iterations after burn-in, of which the first fifth tune the weights. If it
        or ``steps_per_draw`` is given, ``tol`` has no effect.
    n_burn_in : int, optional
        The iterations of the burn-in walk. The other searches for modes scale with it.
    n_chains : int, default 4
    n_levels, level_width, jump_prob, steps_per_draw, initial_gamma, output, partition, schedule
        As in ``pymc_md.MultiDomain``. By default ``level_width`` follows the depth of typical
        DAGs below the best, and ``jump_prob`` is 0.2.
    starts : list of DAG, optional
        Graphs, or lists of edges, to search for modes from. With ``hidden_causes`` they may be
        ADMGs.
    max_time : float, optional
        Wall seconds, after which the fit returns what it has, with a warning.
    checkpoint : path, optional
        A file to save the fit to, and to resume from if it exists. A smaller ``tol`` or a larger
        ``max_time`` extends a fit that has ended.
    n_jobs : int, default -1
        Chains to run at once, through joblib. The result does not depend on it.
    random_state : int, numpy.random.Generator or RandomState, optional
    show_progress : bool, default True

    Attributes
    ----------
    links_ : pandas.DataFrame
        A row for each link, the likeliest first: its ``cause`` and ``effect`` in their likelier
        direction, the ``lag``, its ``probability`` either way round, that of this ``direction``,
        the ``basis`` that the direction rests on, whether it is ``trusted``, the probability of
        a ``hidden`` common cause, and its ``strength``. That is a partial correlation, and is
        signed if the effect mostly rises or falls with the cause.
    causal_graph_ : pgmpy.base.DAG
        The best DAG found. In every graph of a fit, an edge's ``weight`` is its probability, and
        ``trusted`` is as in ``links_``. With ``hidden_causes``, each is a ``pgmpy.base.ADMG``.
    adjacency_matrix_ : pandas.DataFrame
        Its edges, with parents as rows.
    edge_probabilities_ : pandas.DataFrame
        Each edge's posterior probability, with parents as rows.
    context_probabilities_ : pandas.DataFrame
        The probability that each column depends directly on each context, with contexts as rows.
        It is 1 for a context with many levels, which every column is given.
    suspect_cells_ : pandas.DataFrame
        Flags of the cells that lie far from what the rest of their row implies.
    domains_ : pandas.DataFrame
        As ``pymc_md.domains`` gives it, indexed by domain.
    modes_ : dict of int to pgmpy.base.DAG
        The mode of each domain from 1.
    scoring_method_ : str
        The name of the score that was used.
    variable_types_ : dict
        ``"continuous"``, ``"ordinal"`` or ``"discrete"`` for each variable.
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
        scoring_method: str | BaseStructureScore | None = "auto",
        *,
        variable_types: Mapping[Hashable, str] | None = None,
        equivalent_sample_size: float = 1,
        edge_prior: float | Mapping[tuple, float] | pd.DataFrame = EDGE_PRIOR,
        max_indegree: int | Literal["auto"] | None = "auto",
        expert_knowledge: ExpertKnowledge | None = None,
        hidden_causes: bool = False,
        lags: int = 1,
        missing: Literal["error", "drop", "impute"] = "error",
        tol: float = DEFAULT_TOL,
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
        max_time: float | None = None,
        checkpoint: str | os.PathLike | None = None,
        n_jobs: int | None = -1,
        random_state: Any = None,
        show_progress: bool = True,
    ) -> None:
        self.scoring_method = scoring_method
        self.equivalent_sample_size = equivalent_sample_size
        self.variable_types = variable_types
        self.edge_prior = edge_prior
        self.max_indegree = max_indegree
        self.expert_knowledge = expert_knowledge
        self.hidden_causes = hidden_causes
        self.lags = lags
        self.missing = missing
        self.tol = tol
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
        self.max_time = max_time
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.show_progress = show_progress

    def __sklearn_clone__(self) -> "MultiDomainSearch":
        # scikit-learn would rebuild a score object, and fail because it copies its data.
        params = self.get_params(deep=False)
        params["expert_knowledge"] = copyable(self.expert_knowledge)
        twin = type(self)(params.pop("scoring_method"), **copy.deepcopy(params))
        if hasattr(self, "_metadata_request"):
            twin._metadata_request = copy.copy(self._metadata_request)
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        tags.input_tags.string = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__(), expert_knowledge=copyable(self.expert_knowledge))
        if isinstance(score := self.scoring_method, BaseStructureScore):
            state["scoring_method"] = None
            state["_score_parts"] = ScoreSpec.of(score, self.equivalent_sample_size), score.data
        return pickles.as_plain(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = pickles.from_plain(state)
        if parts := state.pop("_score_parts", None):
            state["scoring_method"] = parts[0].build(parts[1])
        # An earlier release lacked some parameters.
        super().__setstate__(MultiDomainSearch().get_params(deep=False) | state)
        if "_table" in state and "scoring_method_" not in state:  # A fit in format version 1.
            self._describe(ScoreSpec.of(self.scoring_method, self.equivalent_sample_size), None)
        if "_table" in state and "strength" not in state.get("_judgement", ()):
            self._judge(rules_of(vars(self), self._table, MAX_PARENTS))  # By today's rules.

    def _judge(self, rules: Rules) -> None:
        """Judge the directions, and make the attributes that hold the verdicts."""
        table = self._table
        self._judgement = vars(judge(self._networks(), rules))
        self._tiers = tiers_of(self.expert_knowledge, self._results.names)
        contexts = pd.Index([table.names[node] for node in table.contexts], tupleize_cols=False)
        self.context_probabilities_ = pd.DataFrame(
            self._judged().contexts, contexts, self.edge_probabilities_.columns
        ).loc[:, table.variables.lag_of == 0]
        self._make_graphs()

    def _describe(self, spec: ScoreSpec, interventions: Any) -> None:
        self.scoring_method_ = spec.name.strip("<>")
        variables = self._table.variables
        self.variable_types_ = dict(zip(variables.names, variables.kinds, strict=True))
        self._prior = (
            spec.name,
            spec.settings.get("equivalent_sample_size", self.equivalent_sample_size),
        )
        named = getattr(interventions, "name", interventions)
        self._intervention_column = named if pd.api.types.is_scalar(named) else None

    def _prepare(self, X: Any, interventions: Any, sample_weight: Any, **rows: Any) -> Setup:
        with compiling("pgmpy_bridge.dag", self._say):
            return prepare(self.get_params(deep=False), X, interventions, sample_weight, **rows)

    def _say(self, text: str) -> None:
        if self.show_progress:
            tqdm.write(text, sys.stderr)

    def find_modes(
        self,
        X: pd.DataFrame,
        *,
        interventions: Any = None,
        sample_weight: Any = None,
        context: Any = None,
    ) -> list[ScoredGraph]:
        """Search for the highest modes and do not sample. The estimator stays as it is.

        Parameters
        ----------
        X, interventions, sample_weight, context
            As for ``fit``.

        Returns
        -------
        list of (graph, logp)
            At most ``max_modes`` modes, the highest first.
        """
        setup = self._prepare(X, interventions, sample_weight, context=context)
        with setup.runner.line:
            job, surveys = setup.search(setup.job, setup.runner.seed)
        modes = highest(job, [survey.modes for survey in surveys])
        numbering, names = setup.numbering, setup.table.variables.names

        def graph(parents: np.ndarray) -> DAG:
            edges, hidden = numbering.adjacency(parents), numbering.hidden(parents)
            return to_dag(edges, names) if hidden is None else to_admg(edges, hidden, names)

        return [ScoredGraph(graph(mode.parents), mode.height + setup.constant) for mode in modes]

    def fit(
        self,
        X: pd.DataFrame,
        y: Any = None,
        *,
        interventions: Any = None,
        sample_weight: Any = None,
        time: Any = None,
        groups: Any = None,
        context: Any = None,
    ) -> "MultiDomainSearch":
        """Sample the posterior over DAGs.

        Parameters
        ----------
        X : pandas.DataFrame
            A column for each variable.
        y : optional
            Ignored, as by scikit-learn's unsupervised estimators.
        interventions : column name, sequence or boolean DataFrame, optional
            What was perturbed in each row. An entry is empty, a variable's name, a collection
            of names, or names joined by commas or semicolons. Such a row is left out of the
            perturbed variable's own family (Cooper and Yoo 1999). That assumes that the variable
            was cut off from its causes. If it was only nudged, use ``context``.
        sample_weight : array-like, optional
            How many times each row counts. A column named ``_weight`` does the same.
        time : column name or array-like, optional
            Each row's date or number. Edges may then come from earlier rows, as nodes named like
            ``"rain[t-1]"``. No lag crosses a gap, or goes from one group into another. A trend,
            the cycles of dates and a panel's periods are contexts, if some column follows them.
        groups : column name or array-like, optional
            The person or place that each row measures. Each has a level of its own in every column,
            and links are those within one.
        context : column name, list of names or array-like, optional
            What nothing in the table causes, such as a batch or an experimental condition. Any
            column's level and spread may depend on it, and it makes no links among them.

        Returns
        -------
        MultiDomainSearch
            This estimator.

        Warns
        -----
        UserWarning
            For each serious finding of ``pymc_md.diagnose``, if ``tol`` was not met, and if the
            table contradicts directions that the score is sure of.
        """
        if y is not None and names_others(y, list(getattr(X, "columns", ()))):
            warnings.warn(
                "`y` is ignored, but it looks like interventions. Pass them as `interventions=`.",
                stacklevel=2,
            )
        setup = self._prepare(
            X, interventions, sample_weight, time=time, groups=groups, context=context
        )
        results, stopped = fitting.sample(setup)
        table, numbering = setup.table, results.numbering
        run = Run(results.to_inference_data(with_graphs=False))

        self._table, self._results = table, results
        self._describe(setup.spec, interventions)
        self.scoring_method_ = "hidden" if numbering.has_hidden else self.scoring_method_
        self.feature_names_in_ = np.fromiter(results.names, object)[table.variables.lag_of == 0]
        self.suspect_cells_ = setup.suspect_cells
        self.n_features_in_ = self.feature_names_in_.size
        best = numbering.adjacency(results.best.parents)
        self.adjacency_matrix_ = self._frame(best.astype(int))
        self.edge_probabilities_ = self._frame(results.chain_edges.mean(0))
        self.domains_ = domain_table(run).to_dataframe()
        self._judge(rules_of(setup.params, table, MAX_PARENTS))
        if soft := soft_interventions(table, self._judged(), self._intervention_column):
            warnings.warn(soft, stacklevel=2)
        elif (doubted := doubts(table, self._judged(), numbering.has_hidden)) and not setup.misfits:
            warnings.warn(doubted, stacklevel=2)
        if self.output == "weighted":
            warnings.warn(
                'With output="weighted", `posterior` in `to_inference_data()` holds the '
                'flat-histogram draws, which need the weights in sample_stats["log_weight"].',
                stacklevel=2,
            )
        if stopped:
            warnings.warn(stopped, stacklevel=2)
        warn_of_serious(run)
        return self

    def score(
        self, X: Any = None, y: Any = None, metric: Any = None, *, true_graph: Any = None
    ) -> Any:
        """Judge the best DAG by one of pgmpy's metrics, or the fit by its predictions.

        Parameters
        ----------
        X : pandas.DataFrame, optional
            Rows as ``fit`` took them.
        y : optional
            Ignored if there is an ``X``. If not, it stands for ``true_graph``, as in pgmpy.
        metric : str or pgmpy metric, optional
            ``"log_predictive"`` gives the mean of ``log_predictive`` over the rows. Any other is
            pgmpy's, and sees only the complete rows in which nothing was perturbed, if any.
        true_graph : pgmpy.base.DAG, optional
            Used if there is no ``X``.

        Returns
        -------
        float
        """
        if self._fitted().numbering.has_hidden:
            raise ValueError(
                "A fit with `hidden_causes` has no `score`: pgmpy's metrics judge DAGs, and it "
                "makes no predictions. Compare `links_` with what you know."
            )
        if X is None:
            return super().score(true_graph=y if true_graph is None else true_graph, metric=metric)
        frame, interventions = self._new_rows(X, None)
        frame, weights = split_weights(frame, None)
        if isinstance(metric, str) and metric == "log_predictive":
            return float(np.average(self.log_predictive(frame), weights=weights))
        frame, interventions = split_off(frame, interventions)
        frame = frame.drop(columns=self.context_probabilities_.index, errors="ignore")
        plain = ~read_interventions(interventions, frame.index, self._results.names).any(1)
        plain &= frame.notna().all(axis=1).to_numpy() | (self.missing == "error")
        return super().score(frame[plain] if plain.any() else frame, metric=metric)

    def to_inference_data(self) -> InferenceData:
        """Return the fit in the form that ``pymc_md`` and the plots read, and netCDF stores.

        Returns
        -------
        InferenceData
            ``posterior`` holds ``edge`` over ``parent`` and ``child``, and ``n_edges``. The group
            ``network`` holds the edge probabilities.
        """
        results, judged = self._fitted(), self._judged()
        pair = "parent", "child"
        more: dict[str, tuple] = {
            name: (pair, getattr(judged, name).astype(np.int8))
            for name in ("trusted", "allowed", "sign")
        }
        more |= {"strength": (pair, judged.strength), "tier": (("child",), self._tiers)}
        if self._table.contexts:
            more["context"] = (
                ("context",),
                [str(name) for name in self.context_probabilities_.index],
            )
            more["context_probability"] = ("context", "child"), judged.contexts
        return results.to_inference_data(more=more)


def find_modes(
    X: pd.DataFrame, *, interventions: Any = None, context: Any = None, **params: Any
) -> list[ScoredGraph]:
    """Search for the highest-scoring DAGs: the burn-in alone, as an optimiser.

    Parameters
    ----------
    X, interventions, context
        As for ``MultiDomainSearch.fit``.
    **params
        As for ``MultiDomainSearch``.

    Returns
    -------
    list of (graph, logp)
        At most ``max_modes`` modes, the highest first.
    """
    return MultiDomainSearch(**params).find_modes(X, interventions=interventions, context=context)
