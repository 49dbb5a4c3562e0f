"""A chain of local moves that sums up where it has been by a Gaussian."""

from collections.abc import Iterator

import numpy as np

from pymc_md.continuous.fit.adaptation import Adaptation
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.conditional_laplace import laplace_moves
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.peak import ROUGH_TOLERANCE, Peak
from pymc_md.continuous.symmetry.group import Group
from pymc_md.continuous.tempering import local_moves
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.cells import Cells
from pymc_md.engine.random import Random
from pymc_md.engine.walker import Labeller

N_LAPLACE_MOVES = 12
PYTHON_MICROSECONDS = 300.0  # What a round costs besides its calls.


class ShortChain:
    """Local moves, with a Gaussian that is refitted after every round."""

    def __init__(
        self, problem: Problem, target: Target, adaptation: Adaptation, rng: Random
    ) -> None:
        mixture = Mixture(adaptation.gaussians, Group([], problem.dim), target.meter)
        mixture.set_weights(np.array([0.0, 1.0]))
        self.walker = VectorWalker(
            target, mixture, adaptation=adaptation, rng=rng, cells=Cells(2, 1), labeller=Labeller()
        )
        self.moves = local_moves(self.walker, MoveContext(problem), learns=True)
        self.laplace_moves = laplace_moves(self.walker, MoveContext(problem))

    def place(self, x: np.ndarray, gaussian: Gaussian) -> None:
        """Start afresh."""
        walker = self.walker
        walker.point.x[:] = x
        walker.target.evaluate(walker.point)
        walker.adaptation.put(1, gaussian)
        for move in self.moves.members:
            move.forget(1)

    def move_hyperparameters(self) -> None:
        """Let the hyperparameters and integers go far, before any local move."""
        for move in self.laplace_moves * N_LAPLACE_MOVES:
            move.apply()

    def _fresh_points(self, n_points: int) -> Iterator[tuple[Vector, float]]:
        """Move on, and yield each point with the log density of the chain's Gaussian there."""
        walker = self.walker
        for _ in range(n_points):
            self.moves.in_sequence(2)
            yield walker.point, walker.mixture.logpdf(walker.point.x)

    def gain_over(self, mixture: Mixture, n_points: int) -> float:
        """Return by how much its Gaussian's log density beats a mixture's, at fresh points."""
        gains = [logpdf - mixture.logpdf(point.x) for point, logpdf in self._fresh_points(n_points)]
        return float(np.median(gains)) - mixture.group.log_order

    def misfit(self, n_points: int) -> float:
        """Return the spread of the density's log ratio to its Gaussian, at fresh points."""
        return float(
            np.std([point.logp - logpdf for point, logpdf in self._fresh_points(n_points)])
        )

    def run(self, n_iterations: int) -> Peak:
        """Run one round, and sum it up."""
        adaptation, learner = self.walker.adaptation, self.moves.members[-1]
        learner.start_trace(n_iterations)
        for half in (0, 1):
            adaptation.half = half
            self.moves.in_sequence(n_iterations // 2)
        adaptation.refit(1)
        adaptation.excess[1] = 1  # Long trajectories are not worth their cost for a first look.
        for move in self.moves.members:
            move.tune()
        self.walker.meter.work += PYTHON_MICROSECONDS
        gaussian = adaptation.gaussians.members[1]
        top = learner.trace[:, -1].mean() + gaussian.centre.size / 2
        return Peak.of(gaussian, top, ROUGH_TOLERANCE)
