"""What the search for modes and the sampling both need: a chain, and its registry of modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagWalker, Job, Modes
from pgmpy_bridge.dag.graph import Ancestry, Graph, to_parents
from pgmpy_bridge.dag.modes.ascent import Climber
from pgmpy_bridge.dag.moves import FLAT_MOVES, HIDDEN_MOVES, POSTERIOR_MOVES
from pgmpy_bridge.dag.moves.pairs import Pairs
from pgmpy_bridge.dag.observer import DagObserver
from pgmpy_bridge.dag.scorer import IMPOSSIBLE, Scorer
from pymc_md.engine.chain import Chain
from pymc_md.engine.move import Moves
from pymc_md.engine.random import Categorical, Random
from pymc_md.engine.registry import Mode
from pymc_md.engine.weights import POLICIES
from pymc_md.engine.weights.policy import Geometry

PAPER_WIDTH = 10.0
LEEWAY = 3.0  # Domains' log masses differ by about as much as their modes' heights do.
JUMP_PROB = 0.2
COUPLED_TOLERANCE = 0.01  # Districts are fitted by iteration, so equivalent ones tie only so well.


@dataclass(frozen=True, eq=False)
class DagMode(Mode):
    """A mode, placed by the key of its equivalence class, with one DAG that stands for it."""

    key: int
    parents: np.ndarray

    @classmethod
    def of(cls, height: float, key: int, parents: np.ndarray) -> "DagMode":
        """Return the mode that a DAG stands for."""
        return cls(height, np.array(divmod(key, 2**31), float), np.zeros(2), key, parents)

    def as_found(self) -> dict[str, Any]:
        """Return it as plain data, which ``of`` takes."""
        return {"height": self.height, "key": self.key, "parents": self.parents}


class DagChain(Chain):
    """A flat-histogram chain with its posterior chain, both at the DAG of required edges."""

    def __init__(self, job: Job, rng: np.random.Generator, width: float, n_kept: int = 1) -> None:
        problem, options, n_slots = job.problem, job.options, job.options.max_modes + 1
        n, shape = problem.n_nodes, (problem.n_nodes, problem.max_parents)
        width = options.level_width or width
        geometry = Geometry(
            paper_width=PAPER_WIDTH,
            width=width,
            first_depth=width,
            leeway=LEEWAY + n / 12,
            has_remainder=True,
        )
        policy = POLICIES[options.schedule](options, geometry)
        self.job, self.rng, self.scorer = job, rng, Scorer(problem)
        self.meter = self.scorer.meter
        self.first_graph = to_parents(problem.required, problem.max_parents)
        scores = np.zeros(n)  # Rounding is relative to these.
        with self.scorer.checked():
            self.scorer.score_families(np.arange(n), self.first_graph, scores)
        tolerance = 1e-8 + 1e-12 * float(abs(scores[scores > IMPOSSIBLE]).sum())
        tolerance = COUPLED_TOLERANCE if problem.indecomposable else tolerance
        self.height_tolerance = max(
            1e-6, 10 * tolerance * problem.indecomposable
        )  # Between heights that are equal.
        self.climber = Climber(self.scorer, n_slots, tolerance)
        self.modes = Modes(
            parents=np.full((n_slots, n, max(problem.max_parents, 1)), n),
            changes=np.full((n_slots, 3), 0.3),
        )
        shared = {"rng": Random(rng), "meter": self.scorer.meter, "cells": policy.cells}
        shared |= {"labeller": self.climber, "scorer": self.scorer, "modes": self.modes}
        shared |= {"ancestry": Ancestry(n), "destinations": Categorical(n_slots)}
        self.flat, self.posterior = (
            DagWalker(
                **{name: Graph(*shape) for name in ("point", "proposal", "scratch")},
                flat=flat,
                **shared,
            )
            for flat in (True, False)
        )
        flat_moves = Moves([kind(self.flat, job) for kind in FLAT_MOVES[options.schedule]])
        kinds = HIDDEN_MOVES if problem.indecomposable else POSTERIOR_MOVES[options.schedule]
        moves = Moves([kind(self.posterior, job) for kind in kinds])
        for move in moves.members:
            move.rate = move.weight()
        self.tempering = [move for move in moves.members if isinstance(move, Pairs)]
        observer = DagObserver(self.flat, self.posterior, n_kept)
        super().__init__(policy, flat_moves, self.posterior, moves, observer, n_kept)

    def place(self, parents: np.ndarray) -> None:
        """Put both chains at a DAG. They need ``relabel`` before they move."""
        for walker in (self.flat, self.posterior):
            walker.point.parents[:] = parents
            walker.point.rescore(self.scorer)
        for tempering in self.tempering:
            tempering.restart()

    def relabel(self) -> None:
        """Forget all labels, after the registry has changed, and label the two chains again."""
        self.climber.salt = int(self.rng.integers(2**62))
        super().relabel()

    def aim_jumps(self) -> None:
        """Aim at the modes. Domain 0 has none to jump from."""
        shares = self.policy.domain_shares()
        shares[0] = 0
        self.flat.destinations.set(shares)

    def take_candidate(self) -> DagMode:
        """Return the mode that the climber reported."""
        climber = self.climber
        climber.found = False
        graph = climber.candidate
        return DagMode.of(graph.logp, climber.candidate_key, graph.parents.copy())

    def register(self, slot: int, mode: DagMode) -> None:
        """Put a mode in a slot."""
        climber = self.climber
        self.policy.put(slot, mode, mode.height, mode.height, headroom=1e-3)
        self.modes.parents[slot] = mode.parents
        climber.mode_keys[slot], climber.heights[slot] = mode.key, mode.height
        climber.n_modes = len(self.policy.registry)

    def tempered(self) -> list[dict[str, np.ndarray]]:
        """Return the state of the tempering, for another chain to go on from."""
        return [move.state() for move in self.tempering]
