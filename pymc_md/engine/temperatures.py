"""The schedule of non-reversible parallel tempering (Syed et al. 2022), for both samplers."""

import numpy as np

from pymc_md.engine.random import Random, log_uniform
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Flags, Floats, Struct

MAX_TEMPERATURES = 48


class Temperatures(Struct):
    """Inverse temperatures, from the posterior's at index 0 to the hottest.

    A round trip is counted when a state that has been at the hottest one reaches the posterior.
    """

    beta: Floats
    rejections: Floats  # Between each temperature and the next, summed over the attempts.
    attempts: Floats
    has_been_hot: Flags
    n_scans: int
    n_round_trips: int

    def __init__(self, beta: np.ndarray) -> None:
        n = beta.size
        super().__init__(
            beta=beta,
            rejections=np.zeros(n - 1),
            attempts=np.zeros(n - 1),
            has_been_hot=np.zeros(n, bool),
        )

    def _rates(self) -> np.ndarray:
        return (self.rejections + 0.01) / (self.attempts + 0.02)

    @property
    def barrier(self) -> float:
        """The sum of the rejection rates. About twice as many temperatures are best."""
        return float(self._rates().sum())

    def respaced(self, n: int) -> np.ndarray:
        """Return ``n`` inverse temperatures between which swaps fail about equally often."""
        distance = np.append(0, np.cumsum(self._rates()))
        wanted = np.linspace(0, distance[-1], n)
        # Between temperatures the barrier grows with log beta, but next to zero with beta.
        shift = 0.0 if self.beta[-1] else self.beta[-2] * max(1 - self._rates()[-1], 1e-3)
        beta = np.exp(np.interp(wanted, distance, np.log(self.beta + shift))) - shift
        beta[[0, -1]] = self.beta[[0, -1]]
        return beta


@compiled
def begin_scan(temperatures: Temperatures) -> int:
    """Return the first of the pairs that try to swap: even and odd ones take it in turn."""
    hot = temperatures.has_been_hot
    temperatures.n_round_trips += hot[0]
    hot[-1], hot[0] = True, False
    temperatures.n_scans += 1
    return temperatures.n_scans % 2


@compiled
def swap_accepted(temperatures: Temperatures, rng: Random, colder: int, log_ratio: float) -> bool:
    """Decide whether a temperature and the next one trade states."""
    temperatures.attempts[colder] += 1
    temperatures.rejections[colder] += 1 - np.exp(min(log_ratio, 0.0)) if log_ratio > -700 else 1
    if not log_uniform(rng) < log_ratio:
        return False
    hot = temperatures.has_been_hot
    hot[colder], hot[colder + 1] = hot[colder + 1], hot[colder]
    return True
