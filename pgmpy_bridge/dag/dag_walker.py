"""A chain over DAGs, and what its moves are given."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pgmpy_bridge.dag.families import FamilyList
from pgmpy_bridge.dag.graph import Ancestry, Graph
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer
from pgmpy_bridge.dag.tables import TABLES
from pymc_md.engine.move import Move
from pymc_md.engine.options import Options
from pymc_md.engine.temperatures import Temperatures
from pymc_md.engine.walker import Walker
from pymc_md.native.struct import Floats2, Ints3, Struct

MIN_SCANS = 40  # To respace the temperatures by.


@dataclass(frozen=True)
class Job:
    """What every chain of a fit is given."""

    problem: Problem
    lists: list[FamilyList]
    options: Options
    starts: list[np.ndarray]
    _tables: dict[str, dict[str, np.ndarray]] = field(default_factory=dict, init=False)

    def tables(self, name: str) -> dict[str, np.ndarray]:
        """Return the arrays that a move derives from the lists, which all chains share."""
        if name not in self._tables:
            self._tables.setdefault(name, TABLES[name](self.lists))
        return self._tables[name]

    @property
    def fingerprint(self) -> np.ndarray:
        """Sums by which fits of one posterior know each other, and last their precision."""
        problem, scores = self.problem, np.array([listed.scores[[0, -1]] for listed in self.lists])
        rules = [
            (problem.keys[:, :-1] % 1000)[rule].sum()
            for rule in (problem.allowed, problem.required)
        ]
        return np.array(
            [*scores.sum(0), *rules, problem.max_parents, problem.log_edge_prior.mean(), 1e-13]
        )


class Modes(Struct):
    """The registered modes, by slot."""

    parents: Ints3
    changes: Floats2  # The mean additions, deletions and reversals from each: the paper's V.


class DagWalker(Walker):
    """A walker, with room to build graphs in."""

    point: Graph
    proposal: Graph
    scratch: Graph
    scorer: Scorer
    ancestry: Ancestry
    modes: Modes


class DagMove(Move):
    """A move over DAGs. ``is_jump`` marks those that ``jump_prob`` governs."""

    walker: DagWalker
    is_jump = False

    def __init__(self, walker: DagWalker, job: Job, **values: Any) -> None:
        super().__init__(walker, **values)

    def weight(self) -> float:
        """Return the move's rate: relative to its kind's in the flat-histogram chain."""
        return 1.0


class TemperedMove(DagMove):
    """A move that keeps a state at each of several temperatures."""

    temperatures: Temperatures

    def restart(self) -> None:
        """Give every copy a state that suits the walker's graph."""

    def state(self) -> dict[str, np.ndarray]:
        """Return what ``resume`` takes."""
        raise NotImplementedError

    def resume(self, beta: np.ndarray, states: np.ndarray) -> None:
        """Go on from given temperatures and states."""

    def tune(self) -> None:
        """Respace the temperatures."""
        if self.temperatures.n_scans >= MIN_SCANS:
            self.temperatures = Temperatures(
                self.temperatures.respaced(self.temperatures.beta.size)
            )
