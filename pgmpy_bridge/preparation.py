"""From an estimator's parameters and a user's table to a job that the chains can run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pgmpy import config

from pgmpy_bridge.chains import Runner
from pgmpy_bridge.dag.families import NoScoreError
from pgmpy_bridge.dag.walker import Job
from pgmpy_bridge.data.dependence import refuse_linear_dependence
from pgmpy_bridge.data.impute import impute
from pgmpy_bridge.data.knowledge import edge_rules, read_start
from pgmpy_bridge.data.table import Table, read_table
from pgmpy_bridge.posterior import Numbering, make_problem
from pgmpy_bridge.scores.spec import ScoreSpec
from pymc_md.engine.options import Options, check_choice, check_integer, check_number, seed_sequence
from pymc_md.engine.rounds import Clock

MAX_PARENTS = 32


@dataclass(frozen=True)
class Setup:
    """A checked fit. ``constant`` is what the sampler's log posteriors leave out."""

    table: Table
    spec: ScoreSpec
    numbering: Numbering
    constant: float
    job: Job
    runner: Runner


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
    if spec.name.endswith(("-g", "-cg")) and not spec.name.startswith("bge"):
        refuse_linear_dependence(table, max_parents)
    rules = edge_rules(params["expert_knowledge"], table, max_parents, spec.name == "bge-cg")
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


def _imputed(params: Mapping[str, Any], table: Table, spec: ScoreSpec, seed: Any) -> Table:
    """Fill the table from networks under a Bayesian score, which takes fractional rows.

    They have no prior against edges, since a weak edge that they lacked would be imputed away.
    """
    plain = {**params, "edge_prior": 1.0, "starts": None, "schedule": "auto", "n_burn_in": None}
    bayesian = ScoreSpec.of("auto", 10.0).for_table(table.continuous)
    if bayesian.name != spec.name and spec.datatype == "mixed":
        plain["expert_knowledge"] = None  # It may require an edge that only that score has.

    def learn(filled: Table) -> np.ndarray:
        runner = Runner(seed.spawn(1)[0], 1, params["n_jobs"], False, Clock())
        setup = _set_up(plain, filled, bayesian, runner)
        return setup.numbering.adjacency(runner.burn_in(setup.job)[1][0].graph)

    return impute(table, learn, bayesian.name, np.random.default_rng(seed))


def prepare(params: Mapping[str, Any], data: Any, interventions: Any, weights: Any = None) -> Setup:
    """Check an estimator's parameters and the data, and then score the families worth proposing."""
    _checked_options(params)
    clock = Clock(params["max_time"] or np.inf)
    seed = seed_sequence("random_state", params["random_state"])
    spec = ScoreSpec.of(params["scoring_method"], params["equivalent_sample_size"])
    check_number("equivalent_sample_size", spec.settings.get("equivalent_sample_size", 1))
    table = read_table(
        data, interventions, spec.datatype, spec.state_names, params["missing"], weights
    )
    spec = spec.for_table(table.continuous)
    show_progress = params["show_progress"] and config.SHOW_PROGRESS
    runner = Runner(seed, params["n_chains"], params["n_jobs"], show_progress, clock)
    if np.isnan(table.values).any():
        table = _imputed(params, table, spec, seed.spawn(1)[0])
    return _set_up(params, table, spec, runner)
