"""From an estimator's parameters and a user's table to a job that the chains can run."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from pgmpy import config

from pgmpy_bridge.chains import Runner
from pgmpy_bridge.dag.chain import Job
from pgmpy_bridge.knowledge import edge_rules, read_start
from pgmpy_bridge.posterior import Numbering, make_problem
from pgmpy_bridge.scores import ScoreSpec
from pgmpy_bridge.table import Table, read_table
from pymc_md.engine.options import Options, check_choice, check_integer, check_number

if TYPE_CHECKING:
    from pgmpy_bridge.search import MultiDomainSearch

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


def _seed_sequence(random_state: Any) -> np.random.SeedSequence:
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is not None:
        check_integer("random_state", random_state, 0)
    return np.random.SeedSequence(random_state)


def _checked_options(search: "MultiDomainSearch") -> Options:
    check_number("equivalent_sample_size", search.equivalent_sample_size)
    check_number("edge_prior", search.edge_prior, "(0, 1]")
    check_choice("missing", search.missing, "error", "drop")
    check_integer("n_chains", search.n_chains, 1)
    for name, low in (("max_indegree", 0), ("n_iter", 1), ("n_jobs", -(2**31))):
        if getattr(search, name) is not None:
            check_integer(name, getattr(search, name), low)
    if search.n_jobs == 0:
        raise ValueError("`n_jobs` must not be 0.")
    if search.starts is not None and not isinstance(search.starts, list | tuple):
        raise TypeError(f"`starts` must be a list of DAGs, got {type(search.starts).__name__}.")
    return Options(**{field.name: getattr(search, field.name) for field in fields(Options)})


def _max_parents(max_indegree: int | None, n_nodes: int) -> int:
    limit = n_nodes - 1 if max_indegree is None else min(max_indegree, n_nodes - 1)
    if limit > MAX_PARENTS:
        raise ValueError(
            f"`max_indegree={max_indegree}` allows {limit} parents; the limit is {MAX_PARENTS}."
        )
    return limit


def prepare(search: "MultiDomainSearch", data: Any, interventions: Any) -> Setup:
    """Check the parameters and the data, and then score the families worth proposing."""
    options, seed = _checked_options(search), _seed_sequence(search.random_state)
    spec = ScoreSpec.of(search.scoring_method, search.equivalent_sample_size)
    check_number("equivalent_sample_size", spec.settings.get("equivalent_sample_size", 1))
    drop = search.missing == "drop"
    table = read_table(data, interventions, spec.datatype, spec.state_names, drop)
    max_parents = _max_parents(search.max_indegree, len(table.names))
    rules = edge_rules(search.expert_knowledge, table, max_parents)
    numbering = Numbering(table.canonical_order(), max_parents)
    starts = [
        numbering.to_parent_lists(read_start(start, table.names, *rules, max_parents))
        for start in search.starts or ()
    ]
    problem, constant = make_problem(table, spec, search.edge_prior, rules, numbering)
    show_progress = search.show_progress and config.SHOW_PROGRESS
    runner = Runner(seed, search.n_chains, search.n_jobs, show_progress)
    job = Job(problem, runner.list_families(problem), options, starts)
    return Setup(table, spec, numbering, constant, job, runner)
