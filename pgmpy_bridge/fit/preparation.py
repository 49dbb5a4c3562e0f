"""From an estimator's parameters and a user's table to a job that the chains can run."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from pgmpy import config

from pgmpy_bridge.dag.families import NoScoreError
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.walker import Job
from pgmpy_bridge.data.columns import is_numeric
from pgmpy_bridge.data.knowledge import edge_rules, read_start
from pgmpy_bridge.data.table import Checked, Table, check_table
from pgmpy_bridge.families.impute import impute
from pgmpy_bridge.fit.problem import Numbering, make_problem
from pgmpy_bridge.fit.runner import Runner
from pgmpy_bridge.scores.base import MAX_PARENTS
from pgmpy_bridge.scores.choice import prefers_regression
from pgmpy_bridge.scores.spec import ScoreSpec, families_of
from pymc_md.engine.checkpoint import digest
from pymc_md.engine.options import Options, check_choice, check_integer, check_number, seed_sequence
from pymc_md.engine.state import Limits


@dataclass(frozen=True)
class Setup:
    """A checked fit. ``constant`` is what the sampler's log posteriors leave out."""

    table: Table
    spec: ScoreSpec
    numbering: Numbering
    constant: float
    job: Job
    runner: Runner

    def search(self, job: Job, seed: Any, limits: Limits) -> tuple[Job, list[Survey]]:
        """Return the job to sample, and each chain's search for its modes."""
        return job, self.runner.search(job, seed)

    def with_limit(self, max_parents: int) -> Job:
        """Return the job under another limit on parents."""
        raise ValueError("its graphs have more parents than `max_indegree` allows")

    def former_identity(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return what earlier releases stored for the same call, where that differs."""
        return {}

    def identity(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return what a checkpoint must have been made with."""
        table, problem = self.table, self.job.problem
        plain = ("edge_prior", "max_indegree", "missing", "n_iter", "n_chains")
        settings = {name: params[name] for name in plain} | asdict(self.job.options)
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
            "expert knowledge": digest(problem.allowed, problem.required),
            "starts": digest(*self.job.starts),
            "settings of the score": repr(
                {k: v for k, v in self.spec.settings.items() if k != "state_names"}
            ),
        }


def _checked_options(params: Mapping[str, Any]) -> Options:
    check_number("equivalent_sample_size", params["equivalent_sample_size"])
    check_number("edge_prior", params["edge_prior"], "(0, 1]")
    check_number("tol", params["tol"], "(0, 1)")
    check_choice("missing", params["missing"], "error", "drop", "impute")
    check_integer("n_chains", params["n_chains"], 1)
    for name, low in (("max_indegree", 0), ("n_iter", 1), ("n_jobs", -(2**31))):
        if params[name] is not None:
            check_integer(name, params[name], low)
    if params["max_time"] is not None:
        check_number("max_time", params["max_time"], "(0, inf]")
    if params["n_jobs"] == 0:
        raise ValueError("`n_jobs` must not be 0.")
    if not isinstance(params["starts"], list | tuple | None):
        raise TypeError(f"`starts` must be a list of DAGs, got {type(params['starts']).__name__}.")
    return Options(**{field.name: params[field.name] for field in fields(Options)})


def _max_parents(max_indegree: int | None, n_nodes: int) -> int:
    limit = n_nodes - 1 if max_indegree is None else min(max_indegree, n_nodes - 1)
    if limit > MAX_PARENTS:
        raise ValueError(
            f"`max_indegree={max_indegree}` allows {limit} parents; the limit is {MAX_PARENTS}."
        )
    return limit


def _set_up(params: Mapping[str, Any], table: Table, spec: ScoreSpec, runner: Runner) -> Setup:
    """Score the families worth proposing, for a complete table."""
    max_parents = _max_parents(params["max_indegree"], len(table.names))
    rules = edge_rules(
        params["expert_knowledge"], table, max_parents, spec.score_class.discrete_first
    )
    numbering = Numbering(table.canonical_order(), max_parents)
    starts = [
        numbering.to_parent_lists(read_start(start, table.names, *rules, max_parents))
        for start in params["starts"] or ()
    ]
    problem, constant = make_problem(table, spec, params["edge_prior"], rules, numbering)
    try:
        lists = runner.list_families(problem)
    except NoScoreError as error:
        child, *parents = (table.names[i] for i in numbering.order[np.append(*error.args)])
        raise ValueError(
            f"The score {spec.name!r} has no value for {child!r} given {parents}: the column is a "
            f'function of those, or has too few rows. Drop one of them, or use the score "bge".'
        ) from None
    job = Job(problem, lists, _checked_options(params), starts)
    return Setup(table, spec, numbering, constant, job, runner)


def _imputed(
    params: Mapping[str, Any], table: Table, spec: ScoreSpec, seed: Any, limits: Limits
) -> Table:
    """Fill the table from networks under a compiled score, which takes fractional rows.

    They have no prior against edges, since a weak edge that they lacked would be imputed away.
    """
    plain = {**params, "edge_prior": 1.0, "starts": None, "schedule": "auto", "n_burn_in": None}
    name = "regression" if spec.name == "regression" else "bdeu"
    if name == "bdeu" and table.continuous.any():
        name = "bge" if table.continuous.all() else "bge-cg"
    bayesian = ScoreSpec.of(name, 10.0)
    if bayesian.name != spec.name and spec.datatype == "mixed":
        plain["expert_knowledge"] = None  # It may require an edge that only that score has.

    def learn(filled: Table) -> np.ndarray:
        runner = Runner(seed.spawn(1)[0], 1, params["n_jobs"], False, Limits(limits.seconds / 20))
        setup = _set_up(plain, filled, bayesian, runner)
        return setup.numbering.adjacency(runner.search(setup.job, runner.seed)[0].graph)

    return impute(
        table, learn, partial(families_of, name=name, sample_size=1.0), np.random.default_rng(seed)
    )


def _automatic(checked: Checked, sample_size: float) -> tuple[ScoreSpec, Table]:
    """Return the score that ``"auto"`` means, and the table as that score takes it."""
    looks, (bdeu, regression) = (
        checked.looks(),
        (ScoreSpec.of(n, sample_size) for n in ("bdeu", "regression")),
    )
    if looks == {"discrete"}:
        return bdeu, checked.table(bdeu.datatype)
    ordered = checked.table(regression.datatype)
    if looks & {"continuous", "ordinal"}:
        return regression, ordered
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They have just been given.
        states = checked.table(bdeu.datatype)
    return (
        (regression, ordered)
        if prefers_regression(states, ordered, sample_size)
        else (bdeu, states)
    )


def prepare(params: Mapping[str, Any], data: Any, interventions: Any, weights: Any = None) -> Setup:
    """Check an estimator's parameters and the data, and then score the families worth proposing."""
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
        [name for name, own in spec.state_names.items() if not is_numeric(own)],
    )
    if spec.name == "auto":
        spec, table = _automatic(checked, spec.sample_size)
    else:
        table = checked.table(spec.datatype, spec.state_names)
    show_progress = params["show_progress"] and config.SHOW_PROGRESS
    runner = Runner(seed, params["n_chains"], params["n_jobs"], show_progress, limits)
    if np.isnan(table.values).any():
        table = _imputed(params, table, spec, seed.spawn(1)[0], limits)
    spec.score_class.check(table, spec.name, _max_parents(params["max_indegree"], len(table.names)))
    return _set_up(params, table, spec, runner)
