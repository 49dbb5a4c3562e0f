"""Symmetric steps of any length, from a mode's own width to beyond the prior's."""

import numpy as np

from pymc_md.continuous.problem import Problem
from pymc_md.engine.random import Random, below, normal, uniform
from pymc_md.native.struct import Floats, Floats2, Ints, Struct, method

JITTER = 0.05  # Of the shortest length. It keeps differences from landing on a lattice.


class Strides(Struct):
    """Proposes steps: half with log-uniform lengths, and half as differences of past draws.

    Such differences lead from any mode that the chain has visited to any other (ter Braak and Vrugt
    2008).
    """

    shortest: Floats
    longest: Floats
    past: Floats2

    def __init__(self, problem: Problem, reach: float) -> None:
        longest = reach * problem.metric
        super().__init__(shortest=problem.metric / 10, longest=longest, past=problem.pool[:0])

    def learn(self, past: np.ndarray, widths: np.ndarray) -> None:
        """Take the chain's past draws, and the widths of its main Gaussian."""
        self.past, self.shortest = past, np.minimum(widths, self.longest / 10)

    @method
    def add(self, rng: Random, coordinates: Ints, x: Floats) -> None:
        """Step in some coordinates."""
        n_past, power = self.past.shape[0], uniform(rng)
        if n_past > 1 and uniform(rng) < 0.5:
            a, b = self.past[below(rng, n_past)], self.past[below(rng, n_past)]
            for i in coordinates:
                x[i] += a[i] - b[i] + JITTER * self.shortest[i] * normal(rng)
            return
        for i in coordinates:
            ratio = np.exp(power * np.log(self.longest[i] / self.shortest[i]))
            x[i] += self.shortest[i] * ratio * normal(rng)
