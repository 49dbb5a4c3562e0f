"""A chain over DAGs, and what its moves are given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_bridge.dag.families import FamilyLists
from pgmpy_bridge.dag.graph import Ancestry, Graph
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer
from pymc_md.engine.move import Move
from pymc_md.engine.options import Options
from pymc_md.engine.random import Categorical
from pymc_md.engine.walker import Walker
from pymc_md.native.struct import Floats2, Ints3, Struct


@dataclass(frozen=True)
class Job:
    """What every chain of a fit is given. The search fills the lists."""

    problem: Problem
    lists: FamilyLists
    options: Options
    starts: list[np.ndarray]

    @property
    def fingerprint(self) -> np.ndarray:
        """Sums by which fits of one posterior know each other, and last their precision.

        The modes' heights tell the scores apart, so the first two places are not in use.
        """
        problem = self.problem
        rules = [
            (problem.keys[:, :-1] % 1000)[rule].sum()
            for rule in (problem.allowed, problem.required)
        ]
        return np.array(
            [np.nan, np.nan, *rules, problem.max_parents, problem.log_edge_prior.mean(), 1e-13]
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

    def use(self, lists: FamilyLists) -> None:
        """Propose from other lists of families."""

    def attend_to(self, attention: np.ndarray) -> None:
        """Give each node this share of the work, if the move can."""


class NodeMove(DagMove):
    """A cheap move that begins at one node. ``nodes`` has the chance of each."""

    nodes: Categorical

    def __init__(self, walker: DagWalker, job: Job, **values: Any) -> None:
        super().__init__(walker, job, nodes=Categorical(job.problem.n_nodes), **values)
        self.attend_to(np.ones(job.problem.n_nodes))

    def weight(self) -> float:
        """Return the move's rate, until its cost has been measured."""
        return float(self.nodes.probability.size)

    def attend_to(self, attention: np.ndarray) -> None:
        """Choose the nodes by these shares."""
        self.nodes.set(attention)
