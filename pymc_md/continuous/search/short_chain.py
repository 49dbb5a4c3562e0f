"""Chains of local moves that sum up where they have been by a Gaussian."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymc_md.continuous.fit.adaptation import Adaptation, LowRankAdaptation, adaptation_for
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.conditional_laplace import laplace_moves
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search import rounding
from pymc_md.continuous.search.peak import ROUGH_TOLERANCE, Peak
from pymc_md.continuous.symmetry.group import Group
from pymc_md.continuous.tempering import local_moves
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.cells import Cells
from pymc_md.engine.random import Random
from pymc_md.engine.walker import Labeller
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS
from pymc_md.native.linalg import wrap

N_LAPLACE_MOVES = 12
PYTHON_MICROSECONDS = 300.0  # What a round costs besides its calls.
# The iterations between two refits, while a chain finds its level and then while it is measured.
SHORT, LONG = 20, 100
MAX_SHORT_ROUNDS, N_LONG_ROUNDS = 25, 3
# A chain is given up if it is still crawling up after so many nominal microseconds, and calls.
MAX_WORK, MAX_CALLS = 3e5, 6000


def guess_error(dim: int) -> float:
    """Return by how much a short chain's guess at a top or a log mass may be off."""
    return 3 * np.sqrt(dim) + 3


def is_far_lighter(summary: Peak, log_mass: float) -> bool:
    """Tell whether a short chain's summary is negligible beside some mass."""
    return summary.log_mass < log_mass + NEGLIGIBLE_LOG_MASS - np.sqrt(summary.position.size)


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
        ratios = [point.logp - logpdf for point, logpdf in self._fresh_points(n_points)]
        return float(np.std(ratios))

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


class ShortChains:
    """A chain with a diagonal covariance that finds its level, and a finer one to measure it."""

    def __init__(
        self, problem: Problem, target: Target, rng: np.random.Generator, known: Sequence[Peak]
    ) -> None:
        self.problem, self.target, random = problem, target, Random(rng)
        self.rough = ShortChain(problem, target, LowRankAdaptation(2, problem, True), random)
        self.fine = ShortChain(problem, target, adaptation_for(problem, 2), random)
        self._highest = max((peak.top for peak in known), default=-np.inf)

    def burn_in(
        self, x: np.ndarray, guess: Gaussian | None = None, far: bool = False
    ) -> Peak | None:
        """Run a chain until its log density stops rising, and return a rough summary.

        With ``far``, the hyperparameters first take some long steps.
        """
        problem, target = self.problem, self.target
        target.is_scouting = True
        try:
            peak = self._burn_in(x, guess, far)
        finally:
            target.is_scouting = False
        if peak is None or not np.isfinite(peak.log_mass):
            return None
        if peak.top > self._highest + np.sqrt(problem.dim) + 1:
            safe, end = rounding.mildest_start(problem, target), self.rough.walker.point.x
            if rounding.is_false(problem, target, safe, end, True):
                return None
            self._highest = peak.top
        return peak

    def _burn_in(self, x: np.ndarray, guess: Gaussian | None, far: bool) -> Peak | None:
        chain, metric = self.rough, self.problem.metric
        chain.place(x, Gaussian(x, metric))
        if chain.walker.point.logp == -np.inf:
            return None
        if far:
            chain.move_hyperparameters()
            x = chain.walker.point.x.copy()
        steepness = np.maximum(np.abs(chain.walker.point.grad) * metric, 1.0)
        chain.place(x, guess or Gaussian(x, metric / np.sqrt(steepness) / 2))
        previous, meter = -np.inf, self.target.meter
        end = meter.work + max(MAX_WORK, MAX_CALLS * self.target.cost)
        for count in range(MAX_SHORT_ROUNDS):
            peak = chain.run(SHORT)
            level = count >= 2 and peak.top < previous + 0.25 * np.sqrt(x.size)
            if level or meter.is_spent():
                break
            if meter.work > end and peak.top < self._highest - guess_error(x.size):
                return None
            previous = peak.top
        return peak

    def measure(self, rough: Peak) -> Peak:
        """Go on from where ``burn_in`` ended, and return a finer summary."""
        self.fine.place(self.rough.walker.point.x, rough.gaussian)
        peak = [self.fine.run(LONG) for _ in range(N_LONG_ROUNDS)][-1]
        centre = wrap(peak.position, self.problem.period)
        height = self.target.value(centre)
        if height == -np.inf:  # The mean lies outside the support, so a draw stands for it.
            centre, height = self.fine.walker.point.x.copy(), self.fine.walker.point.logp
        return Peak.of(replace(peak.gaussian, centre=centre), height, ROUGH_TOLERANCE, peak.top)
