"""From an estimator's parameters and a user's table to a job that the chains can run."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pgmpy import config

from pgmpy_bridge.dag.dag_chain import DagMode
from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.families import FamilyLists
from pgmpy_bridge.dag.limit import MAX_RAISED, beyond_limit, widened
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.modes.team import Team
from pgmpy_bridge.dag.runner import SEARCH_SHARE, Runner
from pgmpy_bridge.dag.scorer import NoScoreError
from pgmpy_bridge.data.columns import is_numeric
from pgmpy_bridge.data.contexts import NAMED, with_contexts
from pgmpy_bridge.data.dependence import warn_of_dependent_rows
from pgmpy_bridge.data.knowledge import (
    MAX_DISTRICT,
    Rules,
    edge_rules,
    most_parents,
    read_start,
    rules_of,
    screened,
    varies,
    warn_of_partial_order,
)
from pgmpy_bridge.data.limits import latent_values
from pgmpy_bridge.data.outliers import checked_cells
from pgmpy_bridge.data.reading import Checked, check_table
from pgmpy_bridge.data.relations import relations_of, warn_of_dummies, warn_of_relations
from pgmpy_bridge.data.sequence import with_lags
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.chooser import MAX_PARENTS
from pgmpy_bridge.families.impute import impute
from pgmpy_bridge.fit.problem import Numbering, make_problem
from pgmpy_bridge.scores.choice import prefers_regression
from pgmpy_bridge.scores.hidden import Hidden
from pgmpy_bridge.scores.regression import Regression
from pgmpy_bridge.scores.spec import ScoreSpec, families_of
from pymc_md.engine.checkpoint import digest
from pymc_md.engine.options import Options, check_choice, check_integer, check_number, seed_sequence
from pymc_md.engine.progress_line import ProgressLine
from pymc_md.engine.state import Limits

# An earlier release added edges of its own to the knowledge of such a table, under the plain name.
_TIED = "expert knowledge of columns that a relation ties"
FIRST_LIMIT = 4  # On parents. Most networks need no more, and each one more is slower.


@dataclass(frozen=True)
class Setup:
    """A checked fit. ``constant`` is what the sampler's log posteriors leave out."""

    params: Mapping[str, Any]
    table: Table
    spec: ScoreSpec
    rules: Rules
    numbering: Numbering
    constant: float
    job: Job
    runner: Runner
    suspect_cells: pd.DataFrame | None = None
    misfits: bool = False  # Whether the user has been told that the score does not suit the table.

    def with_limit(self, max_parents: int) -> Job:
        """Return the job under a higher limit on parents."""
        if self.params["max_indegree"] != "auto" or max_parents > MAX_PARENTS:
            raise ValueError("its graphs have more parents than `max_indegree` allows")
        problem = self.job.problem.with_limit(max_parents)
        starts = [widened(start, max_parents) for start in self.job.starts]
        return Job(problem, FamilyLists.empty(problem), self.job.options, starts)

    def _raised(self, job: Job, best: DagMode, warns: bool) -> Job | None:
        """Return the job under a higher limit on parents, if the limit binds and may be raised."""
        # Without a cost for parameters, more parents are always better.
        if self.spec.name.startswith(("ll-", "aic-")) or self.spec.compiled is None:
            return None
        better, limit = beyond_limit(job.problem, best), job.problem.max_parents
        if better is None or (sizes := (better < len(better)).sum(1)).max() <= limit:
            return None
        is_free = self.params["max_indegree"] == "auto" and limit < MAX_RAISED
        if is_free and self.runner.limits.left(SEARCH_SHARE) >= 0:
            job = self.with_limit(min(int(sizes.max()) + 1, MAX_RAISED, len(better) - 1))
            job.starts.append(better[:, : job.problem.max_parents].copy())
            return job
        if warns:
            name = self.table.names[self.numbering.order[sizes.argmax() % self.table.n_variables]]
            warnings.warn(
                f"The limit of {limit} parents binds: the score prefers {sizes.max()} for "
                f"{name!r}. A cause that is left out makes false links and biased effects. Raise "
                f"`max_indegree`.",
                stacklevel=8,
            )
        return None

    def search(self, job: Job, seed: Any) -> tuple[Job, list[Survey]]:
        """Return the job to sample, and each chain's search. The limit is raised while it binds."""
        try:
            while True:
                with Team(job, seed, self.runner) as team:
                    team.begin()
                    raised = self._raised(job, team.best, warns=False)
                    if not raised:
                        surveys = team.finish()
                        raised = self._raised(job, team.best, warns=True)
                if not raised:
                    return team.job, surveys
                job = raised
        except NoScoreError as error:
            child, *parents = (self.table.names[i] for i in self.numbering.order[np.r_[error.args]])
            raise ValueError(
                f"The score has no value for {child!r} given {parents}: the column is a function "
                f'of those, or has too few rows. Drop one of them, or use the score "bge".'
            ) from None

    def former_identity(self) -> dict[str, Any]:
        """Return what earlier releases stored for the same call, where that differs."""
        knowledge = self.params["expert_knowledge"]
        discrete_first = self.spec.score_class.discrete_first
        rules = edge_rules(knowledge, self.table.variables, MAX_PARENTS, discrete_first)
        former = {"expert knowledge": digest(*map(self.numbering.to_nodes, rules)), _TIED: None}
        if self.table.groups is not None:
            former["contexts or groups"] = None
        return former | (
            {"`max_indegree`": FIRST_LIMIT} if self.params["max_indegree"] == "auto" else {}
        )

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint must have been made with."""
        params, table, problem = self.params, self.table.variables, self.job.problem
        given = [node for node, role in self.table.contexts.items() if role in NAMED]
        plain = ("edge_prior", "max_indegree", "missing", "n_iter", "n_chains")
        settings = {name: params[name] for name in plain} | asdict(self.job.options)
        if not isinstance(params["edge_prior"], Real):
            settings["edge_prior"] = digest(self.rules.factors)
        settings["hidden_causes"] = params["hidden_causes"] or None
        settings["scoring_method"] = self.spec.name
        settings["equivalent_sample_size"] = self.spec.sample_size
        settings["random_state"] = (
            None if params["random_state"] is None else self.runner.seed.entropy
        )
        observed = (
            table.values if table.imputed is None else np.where(table.imputed, np.nan, table.values)
        )
        return {
            "kind of sampler": "MultiDomainSearch",
            "columns": [
                [str(name), kind] for name, kind in zip(table.names, table.kinds, strict=True)
            ],
            "data": digest(observed, table.perturbed, table.row_weights),
            **{f"`{name}`": value for name, value in settings.items()},
            "imputed cells, as when `random_state` is not given": digest(table.values),
            _TIED if relations_of(table) else "expert knowledge": digest(
                problem.allowed, problem.required
            ),
            "contexts or groups": digest(self.table.values[:, given]) if given else None,
            "starts": digest(*self.job.starts),
            "settings of the score": repr(
                {k: v for k, v in self.spec.settings.items() if k != "state_names"}
            ),
        }


def _checked_options(params: Mapping[str, Any]) -> Options:
    check_number("equivalent_sample_size", params["equivalent_sample_size"])
    check_integer("lags", params["lags"], 1)
    if not isinstance(params["hidden_causes"], bool | np.bool_):
        raise TypeError(f"`hidden_causes` must be True or False, got {params['hidden_causes']!r}.")
    check_number("tol", params["tol"], "(0, 1)")
    check_choice("missing", params["missing"], "error", "drop", "impute")
    check_integer("n_chains", params["n_chains"], 1)
    for name, low in (("max_indegree", 0), ("n_iter", 1), ("n_jobs", -(2**31))):
        if params[name] is not None and (name, params[name]) != ("max_indegree", "auto"):
            check_integer(name, params[name], low)
    if params["max_time"] is not None:
        check_number("max_time", params["max_time"], "(0, inf]")
    if params["n_jobs"] == 0:
        raise ValueError("`n_jobs` must not be 0.")
    if not isinstance(params["starts"], list | tuple | None):
        raise TypeError(f"`starts` must be a list of DAGs, got {type(params['starts']).__name__}.")
    return Options(**{field.name: params[field.name] for field in fields(Options)})


def _max_parents(params: Mapping[str, Any], table: Table) -> int:
    given, n_nodes = params["max_indegree"], table.n_variables
    if given == "auto":  # It must hold the edges that the user has given.
        lists = [
            getattr(params["expert_knowledge"], "required_edges", None),
            *(params["starts"] or ()),
        ]
        given = max(FIRST_LIMIT, *(most_parents(families) for families in lists))
    limit = n_nodes - 1 if given is None else min(given, n_nodes - 1)
    if limit > MAX_PARENTS:
        raise ValueError(
            f"`max_indegree={given}` allows {limit} parents; the limit is {MAX_PARENTS}."
        )
    return limit


def _set_up(params: Mapping[str, Any], table: Table, spec: ScoreSpec, runner: Runner) -> Setup:
    """Make the job, for a complete table."""
    limit, hidden = _max_parents(params, table), bool(params["hidden_causes"])
    rules = rules_of(params, table, limit, spec.score_class.discrete_first)
    if hidden and params["max_indegree"] == "auto":
        rules = replace(rules, limit=MAX_PARENTS)
    width = max(limit, MAX_DISTRICT - 1) if hidden else limit
    numbering = Numbering(table.variables.canonical_order(), width, hidden)
    given = params["starts"] or ()
    read = [read_start(start, table.variables.names, rules, limit, hidden) for start in given]
    problem, constant = make_problem(table, spec, rules, numbering)
    starts = [numbering.to_parent_lists(*start) for start in read]
    job = Job(problem, FamilyLists.empty(problem), _checked_options(params), starts)
    return Setup(params, table, spec, rules, numbering, constant, job, runner)


def _imputed(
    params: Mapping[str, Any], table: Table, spec: ScoreSpec, seed: Any, limits: Limits
) -> Table:
    """Fill the table from networks under a compiled score, which takes fractional rows.

    They have no prior against edges, since a weak edge that they lacked would be imputed away.
    """
    plain = {**params, "edge_prior": 1.0, "starts": None, "schedule": "auto", "n_burn_in": None}
    plain["hidden_causes"] = False
    name = "regression" if spec.name == "regression" else "bdeu"
    if name == "bdeu" and table.continuous.any():
        name = "bge" if table.continuous.all() else "bge-cg"
    bayesian = ScoreSpec.of(name, 10.0)
    if bayesian.name != spec.name and spec.datatype == "mixed":
        plain["expert_knowledge"] = None  # It may require an edge that only that score has.

    def learn(filled: Table) -> np.ndarray:
        brief = Limits(limits.seconds / 20)
        runner = Runner(seed.spawn(1)[0], 1, params["n_jobs"], ProgressLine(False), brief)
        setup = _set_up(plain, filled, bayesian, runner)
        with warnings.catch_warnings(action="ignore"):  # The fit itself gives them.
            return setup.numbering.adjacency(setup.search(setup.job, runner.seed)[1][0].graph)

    return impute(
        table, learn, partial(families_of, name=name, sample_size=1.0), np.random.default_rng(seed)
    )


def _automatic(checked: Checked, sample_size: float) -> tuple[ScoreSpec, Table]:
    """Return the score that ``"auto"`` means, and the table as that score takes it."""
    looks = checked.looks()
    bdeu, regression = (ScoreSpec.of(n, sample_size) for n in ("bdeu", "regression"))
    if looks == {"discrete"}:
        return bdeu, checked.table(bdeu.datatype)
    ordered = checked.table(regression.datatype)
    if (
        looks & {"continuous", "ordinal"} or (ordered.values % 1 > 0).any()
    ):  # No code is a fraction.
        return regression, ordered
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They have just been given.
        states = checked.table(bdeu.datatype)
    return (
        (regression, ordered)
        if prefers_regression(states, ordered, sample_size)
        else (bdeu, states)
    )


def _scored_table(
    params: Mapping[str, Any], checked: Checked, spec: ScoreSpec
) -> tuple[ScoreSpec, Table]:
    """Return the score, and the table as it takes it, with the lags and the contexts."""
    roles, name = {context.role for context in checked.contexts}, spec.name
    regression = ScoreSpec.of("regression", spec.sample_size)

    def table_for(spec: ScoreSpec, table: Table | None = None) -> Table:
        table = table or checked.table(spec.datatype, spec.state_names)
        if checked.previous is not None:
            table = with_lags(table, checked.previous, params["lags"], "groups" in roles)
        return with_contexts(table, checked.contexts, absorbs=spec.name == "regression")

    if params["hidden_causes"] and (name != "auto" or params["schedule"] != "auto"):
        raise ValueError(
            "`hidden_causes` has its own score. Leave `scoring_method` and `schedule` alone."
        )
    if "groups" in roles and name not in ("auto", "regression"):
        raise ValueError(f'Only the score "regression" takes `groups`, and not {name!r}.')
    numbers = any(context.is_number and context.role == "given" for context in checked.contexts)
    if name not in ("auto", "regression") and (
        numbers or ("given" in roles and spec.datatype == "continuous")
    ):
        raise ValueError(f'The score {name!r} cannot take this `context`. Use "regression".')
    if name != "auto":
        return spec, table_for(spec)
    if params["hidden_causes"] or roles & NAMED:
        return regression, table_for(regression)
    spec, table = _automatic(checked, spec.sample_size)
    if roles and spec.name != "regression":  # Only regressions can follow a trend or a season.
        with warnings.catch_warnings(action="ignore"):
            if table_for(regression).contexts:
                spec, table = regression, checked.table(regression.datatype)
    return spec, table_for(spec, table)


def prepare(
    params: Mapping[str, Any], data: Any, interventions: Any, weights: Any = None, **rows: Any
) -> Setup:
    """Check an estimator's parameters and the data, and make the job for the chains.

    ``rows`` may hold ``time``, ``groups`` and ``context``.
    """
    _checked_options(params)
    limits = Limits(params["max_time"] or np.inf)
    seed = seed_sequence("random_state", params["random_state"])
    spec = ScoreSpec.of(params["scoring_method"], params["equivalent_sample_size"])
    check_number("equivalent_sample_size", spec.settings.get("equivalent_sample_size", 1))
    checked = check_table(
        data,
        interventions,
        params["missing"],
        weights,
        params["variable_types"],
        [name for name, states in spec.state_names.items() if not is_numeric(states)],
        **rows,
    )
    params = {**params, "expert_knowledge": screened(params["expert_knowledge"], checked.frame)}
    spec, table = _scored_table(params, checked, spec)
    if checked.previous is None and table.groups is None:
        warn_of_dependent_rows(table.take(~np.isnan(table.values).any(1)))
    warn_of_dummies(table)
    warn_of_partial_order(params["expert_knowledge"], table.variables)
    line = ProgressLine(params["show_progress"] and config.SHOW_PROGRESS)
    runner = Runner(seed, params["n_chains"], params["n_jobs"], line, limits)
    if np.isnan(table.values).any():
        table = _imputed(params, table, spec, seed.spawn(1)[0], limits)
    kind = Hidden if params["hidden_causes"] else spec.score_class
    misfits = kind.check(table.variables, spec.name, _max_parents(params, table))
    if fixed := [
        table.names[k] for k in np.flatnonzero(~varies(table) & ~table.variables.constant)
    ]:
        warnings.warn(
            f"The columns {fixed} never vary within a group, so their links cannot be told from "
            f"the groups' own levels, and they get none.",
            stacklevel=4,
        )
    if kind is Regression:
        table = replace(table, latent=latent_values(table))
    setup = _set_up(params, table, spec, runner)
    warn_of_relations(table, setup.rules.required)
    return replace(setup, suspect_cells=checked_cells(table, checked.index), misfits=misfits)
