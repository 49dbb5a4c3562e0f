"""What the search for modes and the sampling both need: a chain, and its registry of modes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pgmpy_bridge.dag import effort
from pgmpy_bridge.dag.ascent import Climber, classify
from pgmpy_bridge.dag.families import FamilyList
from pgmpy_bridge.dag.graph import Ancestry, Graph, rescore, to_parents
from pgmpy_bridge.dag.kernel import Draw, advance, start_times
from pgmpy_bridge.dag.moves.times import make_times
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer
from pgmpy_bridge.dag.state import State
from pymc_md.engine.options import Options
from pymc_md.engine.partition import Partition
from pymc_md.engine.plan import Plan
from pymc_md.engine.random import Categorical, Random
from pymc_md.engine.registry import Mode

PAPER_WIDTH = 10.0
LEEWAY = 3.0  # Domains' log masses differ by about as much as their modes' heights do.


@dataclass(frozen=True, eq=False)
class DagMode(Mode):
    """A mode, placed by the key of its equivalence class, with one DAG that stands for it."""

    key: int
    graph_key: int
    parents: np.ndarray


@dataclass(frozen=True)
class Job:
    """What every chain of a fit is given."""

    problem: Problem
    lists: list[FamilyList]
    options: Options
    starts: list[np.ndarray]

    @property
    def fingerprint(self) -> np.ndarray:
        """Sums by which fits of one posterior know each other, and last their precision."""
        problem, scores = self.problem, np.array([own.scores[[0, -1]] for own in self.lists])
        rules = [
            (problem.keys[:, :-1] % 1000)[rule].sum()
            for rule in (problem.allowed, problem.required)
        ]
        return np.array(
            [*scores.sum(0), *rules, problem.max_parents, problem.log_edge_prior, 1e-13]
        )


class Chain(ABC):
    """A flat-histogram chain with its companion, both at the DAG of required edges."""

    def __init__(self, job: Job, rng: np.random.Generator, width: float, n_kept: int = 1) -> None:
        problem, n_slots = job.problem, job.options.max_modes + 1
        n, shape = problem.n_nodes, (problem.n_nodes, problem.max_parents)
        self.job, self.rng = job, rng
        self.partition = Partition(job.options, width, LEEWAY + n / 12)
        scorer, random, companion = Scorer(problem), Random(rng), Graph(*shape)
        # The best families' scores, which rounding is relative to.
        tolerance = 1e-8 + 1e-12 * sum(abs(own.scores[0]) for own in job.lists)
        self.state = State(
            rng=random,
            scorer=scorer,
            climber=Climber(scorer, n_slots, tolerance),
            cells=self.partition.cells,
            times=make_times(random, scorer, job.lists, effort.temperatures(problem), companion),
            ancestry=Ancestry(n),
            flat=Graph(*shape),
            companion=companion,
            proposal=Graph(*shape),
            scratch=Graph(*shape),
            modes=np.full((n_slots, *companion.parents.shape), n),
            mode_graph_keys=np.zeros(n_slots, np.int64),
            changes=np.full((n_slots, 3), 0.3),
            destinations=Categorical(n_slots),
        )
        self.draw = Draw(
            plan=Plan(kept=np.zeros((n_kept, 3))),
            graphs=np.zeros((n_kept, *companion.parents.shape), np.int64),
            change_sums=np.zeros((n_slots, 4)),
            log_unit=np.full(n_slots, -np.inf),
            totals=np.zeros(n_slots),
            edge_sums=np.zeros((n_slots, n, n)),
            turns=np.zeros(n_slots),
            companion_edges=np.zeros((n_slots, n, n)),
        )
        self.first_graph = to_parents(problem.required, problem.max_parents)
        with scorer.python_score.reraising():
            self.place(self.first_graph)
            start_times(self.state)

    def place(self, parents: np.ndarray) -> None:
        """Put both chains at a DAG. They need ``relabel`` before they move."""
        for graph in (self.state.flat, self.state.companion):
            graph.parents[:] = parents
            rescore(self.state.scorer, graph)

    def relabel(self) -> None:
        """Forget all labels, after the registry has changed, and label the two chains again."""
        state = self.state
        state.climber.salt = int(self.rng.integers(2**62))
        state.domain = classify(state.climber, state.flat)
        state.companion_domain = classify(state.climber, state.companion)

    def take_candidate(self) -> DagMode:
        """Return the mode that the climber reported."""
        climber = self.state.climber
        climber.found = False
        key, graph = climber.candidate_key, climber.candidate
        position = np.array(divmod(key, 2**31), float)
        return DagMode(graph.logp, position, np.zeros(2), key, graph.key, graph.parents.copy())

    def register(self, slot: int, mode: DagMode) -> None:
        """Put a mode in a slot."""
        climber = self.state.climber
        self.partition.put(slot, mode, mode.height, headroom=1e-3)
        self.state.modes[slot], self.state.mode_graph_keys[slot] = mode.parents, mode.graph_key
        climber.mode_keys[slot], climber.heights[slot] = mode.key, mode.height
        climber.n_modes = len(self.partition.registry)

    @abstractmethod
    def handle_candidate(self) -> None:
        """Deal with a mode that is not registered."""

    def run_draw(self) -> None:
        """Carry out the plan once."""
        self.partition.begin_draw()
        self.draw.plan.step = 0
        while not advance(self.state, self.draw):
            self.handle_candidate()
