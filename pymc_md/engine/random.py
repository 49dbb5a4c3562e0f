"""Random numbers in compiled code, drawn from a NumPy generator's own stream."""

import ctypes
from typing import Any

import numpy as np

from pymc_md.native.jit import compiled
from pymc_md.native.lowering import call_c
from pymc_md.native.struct import Floats, Struct


class Random(Struct):
    """A ``numpy.random.Generator``, reached through its C interface."""

    next_double: int
    state: int
    spare_normal: float
    has_spare: bool
    generator: np.random.Generator

    def __init__(self, generator: np.random.Generator) -> None:
        interface = generator.bit_generator.ctypes
        super().__init__(
            next_double=ctypes.cast(interface.next_double, ctypes.c_void_p).value,
            state=interface.state_address,
            generator=generator,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("generator", "spare_normal", "has_spare")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Random.__init__(self, state["generator"])
        self.spare_normal, self.has_spare = state["spare_normal"], state["has_spare"]


@compiled
def uniform(rng: Random) -> float:
    """Draw from [0, 1)."""
    return call_c(rng.next_double, rng.state)


@compiled
def log_uniform(rng: Random) -> float:
    """Draw a Metropolis threshold: the log of a draw from (0, 1]."""
    return np.log(1.0 - uniform(rng))


@compiled
def below(rng: Random, n: int) -> int:
    """Draw an integer from 0 to ``n - 1``."""
    return int(uniform(rng) * n)


@compiled
def normal(rng: Random) -> float:
    """Draw from the standard normal, by Marsaglia's polar method."""
    rng.has_spare = not rng.has_spare
    if not rng.has_spare:
        return rng.spare_normal
    while True:
        a, b = 2 * uniform(rng) - 1, 2 * uniform(rng) - 1
        radius = a * a + b * b
        if 0 < radius < 1:
            factor = np.sqrt(-2 * np.log(radius) / radius)
            rng.spare_normal = a * factor
            return b * factor


class Categorical(Struct):
    """A distribution over the first few of ``size`` indices."""

    probability: Floats
    cumulative: Floats

    def __init__(self, size: int) -> None:
        super().__init__(probability=np.zeros(size), cumulative=np.ones(size))

    def set(self, probabilities: np.ndarray) -> None:
        """Give the first indices these probabilities, and the rest none."""
        self.probability[:] = 0
        self.probability[: len(probabilities)] = probabilities / np.sum(probabilities)
        total = np.cumsum(self.probability)
        self.cumulative[:] = total / total[-1]


@compiled
def choose(rng: Random, distribution: Categorical) -> int:
    """Draw an index, by a bisection that has no branches to mispredict."""
    cumulative, value = distribution.cumulative, uniform(rng)
    low, size = 0, cumulative.size
    while size > 1:
        half = size // 2
        low += half * (cumulative[low + half - 1] <= value)
        size -= half
    return low
