"""A posterior over DAGs as the driver of rounds sees it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.dag_chain import COUPLED_TOLERANCE, DagMode
from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.errors import attention, edge_errors
from pgmpy_bridge.dag.families import Families, FamilyLists, one_by_one
from pgmpy_bridge.dag.graph import Ancestry, Graph, to_adjacency
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.paper import SCHEDULES
from pgmpy_bridge.dag.runner import SEARCH_SHARE
from pgmpy_bridge.dag.sampling import SUMS, Sampler, all_edges
from pgmpy_bridge.dag.scorer import Scorer
from pymc_md.engine.draws import check_draws, count
from pymc_md.engine.meter import Meter
from pymc_md.engine.record import stat_shapes
from pymc_md.engine.registry import merge
from pymc_md.engine.state import Found, Limits, OutdatedError, Progress, State, shaped
from pymc_md.engine.thresholds import MAX_LEFT_OUT

PILOT = 4  # The first part in so many of the draws tells where the rest should work.
MAX_RESTARTS = 2
STUCK_ERROR = 0.04  # A larger error after the first round means that the chains seldom meet.


def highest(job: Job, groups: list[list[DagMode]]) -> list[DagMode]:
    """Return the best modes of several chains, in rank order."""
    modes = cast(list[DagMode], merge(groups)[0])
    if job.problem.indecomposable:
        firsts: list[DagMode] = []
        for mode in modes:
            twins = (first for first in firsts if first.key == mode.key)
            if all(twin.height - mode.height > 10 * COUPLED_TOLERANCE for twin in twins):
                firsts.append(mode)
        modes = firsts
    return modes[: job.options.max_modes]


def modes_of(found: Found) -> list[DagMode]:
    """Return the modes that a search found."""
    return [DagMode.of(**mode) for mode in found["modes"]]


class NetworkSampler:
    """What the driver asks of a sampler. ``with_limit`` gives the job with more parents."""

    prefer = "threads"  # The compiled loops release the GIL.

    def __init__(
        self,
        job: Job,
        n_iter: int | None,
        search: Callable[[Job, Any], tuple[Job, list[Survey]]],
        with_limit: Callable[[int], Job],
        tol: float,
    ) -> None:
        self.job, self.tol, self._search, self._with_limit = job, tol, search, with_limit
        self.kind = SCHEDULES[job.options.schedule][1]
        self.lengths = self.kind.lengths_of(job, n_iter)
        self.first_draws, self.max_draws = self.lengths.n_draws, 2 * self.lengths.n_draws
        if self.lengths.open_ended:
            self.first_draws //= PILOT

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": None, "_with_limit": None}  # Workers only run chains.

    def search(self, seed: Any, limits: Limits, earlier: State | None) -> tuple[Found, int, bool]:
        """Search, from an earlier run's modes too."""
        known = [mode.parents for mode in modes_of(earlier.found)] if earlier else []
        job = replace(self.job, starts=self.job.starts + known) if known else self.job
        self.job, surveys = self._search(job, seed)
        modes = highest(self.job, [survey.modes for survey in surveys])
        starts = [
            {
                "graph": survey.graph,
                "typical_logp": survey.typical_logp,
                "tempered": survey.tempered,
            }
            for survey in surveys
        ]
        found = {"modes": [mode.as_found() for mode in modes], "starts": starts, "n_restarts": 0}
        return found | {"families": self.job.lists.as_found()}, 0, limits.left(SEARCH_SHARE) < 0

    def _score(self, parents: Any) -> float:
        """Return a stored DAG's log posterior, or raise ``ValueError`` if it is none of ours."""
        problem = self.job.problem
        graph, n = Graph(problem.n_nodes, problem.max_parents), problem.n_nodes
        graph.parents[:] = parents = shaped(parents, graph.parents.shape, dtype=int)
        rising = (np.diff(parents) > 0) | (parents[:, 1:] == n)
        if not (0 <= parents.min() <= parents.max() <= n and rising.all()):
            raise ValueError("a graph names nodes that the table lacks")
        if (to_adjacency(parents) & ~problem.allowed).any():
            raise OutdatedError("The checkpoint has edges that this version rules out.", False)
        graph.rescore(Scorer(problem))
        if not Ancestry(n).trace(graph):
            raise ValueError("a graph has a cycle")
        return graph.logp

    def _check_chain(self, found: Found, draws: dict[str, np.ndarray], n_modes: int) -> None:
        n, width = self.job.problem.n_nodes, max(self.job.problem.max_parents, 1)
        shapes = stat_shapes(n_modes + 1, self.job.options.n_levels, 2, 1, 1)
        check_draws(draws, shapes | {"graph": (int, (n, width))}, n_modes)
        for name, rest in zip(SUMS, [(), (), (n, n), (n, n)], strict=True):
            shaped(found[name], (n_modes + 1, *rest))
        for value, shape in zip(all_edges(found, 0.0), [(n, n), ()], strict=True):
            shaped(value, shape)
        shaped(found["batches"], (len(found["batches"]), n, n), (0,))
        if not all(
            0 <= draws[k].min() <= draws[k].max() <= n for k in ("graph", "weighted_graphs")
        ):
            raise ValueError("a graph names nodes that the table lacks")
        if found["late"]:
            self._score(found["late"]["parents"])

    def check(self, state: State) -> None:
        """Check a stored run's sizes, and its modes' scores against the table's."""
        found = state.found
        if not found["modes"] or len(found["starts"]) != len(state.chains):
            raise OutdatedError("The checkpoint holds no finished search.", False)
        if (width := found["modes"][0]["parents"].shape[1]) > max(self.job.problem.max_parents, 1):
            self.job = self._with_limit(width)
        modes = modes_of(found)
        scores = [self._score(mode.parents) for mode in modes]
        for start in found["starts"]:
            self._score(start["graph"])
            if not all(chain.snapshot for chain in state.chains):
                start.pop("tempered", None)
        if not np.allclose(scores, [mode.height for mode in modes], 1e-9, 1e-6):
            raise OutdatedError("The checkpoint was made with an earlier form of this score.")
        modes = highest(self.job, [[mode] for mode in modes])
        found["modes"] = [mode.as_found() for mode in modes]
        for stored in state.chains:
            if stored.draws:
                self._check_chain(stored.found, stored.draws, len(modes))
        if "families" in found:
            lists = FamilyLists.from_found(self.job.problem, found["families"])
            self.job = replace(self.job, lists=lists)
        else:  # An earlier release made its lists afresh.
            found["families"] = self._widen(state)

    def _widen(self, state: State) -> Found:
        """List the families of a run's graphs, and return the lists as they are stored."""
        problem, lists = self.job.problem, self.job.lists
        graphs = [chain.draws["graph"] for chain in state.chains if chain.draws]
        graphs += [np.array([mode["parents"] for mode in state.found["modes"]])]
        met = Families.joined([Families.of_graphs(part, problem.keys) for part in graphs])
        self.job = replace(self.job, lists=lists.widened(problem, met, one_by_one))
        return self.job.lists.as_found()

    def running(self) -> AbstractContextManager:
        """Return the context in which to run a chain."""
        return nullcontext()

    def start(self, state: State, index: int, rng: Any, meter: Meter) -> Sampler:
        """Start a chain where its search ended."""
        (stored,), start = state.chains, state.found["starts"][index]
        chain = self.kind(self.job, modes_of(state.found), start, self.lengths, rng)
        if stored.draws:
            work = count(stored.draws) * state.task.length
            chain.take_over(stored.found, work, stored.draws["md_turns"].sum())
        return chain

    def given(self, name: str | None = None) -> Any:
        """Return one of the things that snapshots only name, or by name all those in use."""
        given = self.job.lists.arrays | {"job": self.job, "problem": self.job.problem}
        return given if name is None else given[name]

    def advise(self, state: State, progress: Progress) -> Any:
        """Tell what needs more work, and widen the run's lists by the families of its draws."""
        errors = edge_errors(state.chains)
        advice = {"favour_light": progress.error <= self.tol and not progress.has_finding}
        if np.isnan(errors).any():
            return advice
        state.found["families"] = self._widen(state)
        return advice | {"attention": attention(errors).tolist()}

    def restart(self, state: State, limits: Limits) -> Found | None:
        """Take the draws so far for burn-in, if it met a better mode or the chains are stuck."""
        found, chains, modes = state.found, state.chains, modes_of(state.found)
        first = state.n_draws * state.task.length == self.lengths.n_draws
        if not (first and self.lengths.open_ended and all(chain.report for chain in chains)):
            return None
        late = [DagMode.of(**chain.found["late"]) for chain in chains if chain.found["late"]]
        better = [mode for mode in late if mode.height > modes[0].height + 1e-6]
        describe = np.mean([chain.draws["domain"] == 0 for chain in chains]) < MAX_LEFT_OUT
        stuck = edge_errors(chains).max() > STUCK_ERROR
        allowed = found["n_restarts"] < MAX_RESTARTS and limits.left(SEARCH_SHARE) > 0
        if not (allowed and (stuck or (late if describe else better))):
            return None
        starts = [old | c.report["place"] for old, c in zip(found["starts"], chains, strict=True)]
        listed = [
            mode.as_found() for mode in highest(self.job, [modes, *([mode] for mode in late)])
        ]
        return found | {"modes": listed, "starts": starts, "n_restarts": found["n_restarts"] + 1}

    def max_length(self, state: State, tol: float) -> float:
        """Return the work, in first draws, at which a fit is given up."""
        worked = state.chains[0].report.get("work", 0.0) >= budget.MAX_MICROSECONDS
        goes_on = self.lengths.open_ended and not worked
        return budget.MAX_GROWTH * self.lengths.n_draws if goes_on else 0
