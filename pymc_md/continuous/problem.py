"""The density to sample, and points that carry its value and gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_md.engine.jit import Foreign, call, compiled, copy_into, entry_point
from pymc_md.engine.struct import Floats, Struct


class Target(Struct):
    """The log density, with a count of its calls."""

    function: Foreign  # From x to the log density followed by its gradient.
    output: Floats
    period: Floats  # Zero for a coordinate that is not an angle.
    epsilon: float  # The relative precision of the model's arithmetic.
    n_calls: int
    n_failures: int


class Point(Struct):
    """A position with its log density and gradient."""

    x: Floats
    grad: Floats
    logp: float

    def __init__(self, dim: int) -> None:
        super().__init__(x=np.zeros(dim), grad=np.zeros(dim))


@entry_point
def evaluate(target: Target, point: Point) -> None:
    """Fill in a point's log density and gradient. Where there is no value, the density is 0."""
    output, grad = target.output, point.grad
    target.n_calls += 1
    if not call(target.function, point.x, output):
        target.n_failures += 1
        output[0] = -np.inf
    point.logp = output[0] if np.isfinite(output[0]) else -np.inf
    for i in range(grad.size):
        grad[i] = output[i + 1] if np.isfinite(output[i + 1]) else 0.0


@compiled
def copy_point(target: Point, source: Point) -> None:
    """Copy one point into another."""
    copy_into(target.x, source.x)
    copy_into(target.grad, source.grad)
    target.logp = source.logp


@entry_point
def noise(target: Target, logp: float) -> float:
    """Return the change in log density that rounding can explain."""
    return 1e-11 + 8 * target.epsilon * (abs(logp) + 10)


@compiled
def displacement(target: Target, x: np.ndarray, origin: np.ndarray, out: np.ndarray) -> None:
    """Write the shortest vector from ``origin`` to ``x``."""
    period = target.period
    for i in range(out.size):
        out[i] = x[i] - origin[i]
        if period[i]:
            out[i] -= period[i] * np.rint(out[i] / period[i])


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A continuous target.

    Attributes
    ----------
    density, expand : Foreign
        From a position to its log density and gradient, and to the ``n_values`` numbers that
        the user knows it by.
    pool : ndarray (draw, dim)
        Prior draws.
    metric : ndarray
        The unit of each coordinate, for the gradient flow.
    microseconds : float
        A rough cost of one gradient.
    slow_reason : str or None
        Why the density runs through Python, if it does.
    """

    density: Foreign
    expand: Foreign
    n_values: int
    pool: np.ndarray
    metric: np.ndarray
    period: np.ndarray
    epsilon: float
    microseconds: float
    improper_prior: bool = False
    slow_reason: str | None = None

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.metric.size

    def target(self) -> Target:
        """Return the density with fresh counters."""
        output = np.zeros(self.dim + 1)
        return Target(
            function=self.density, output=output, period=self.period, epsilon=self.epsilon
        )

    def logp(self, x: np.ndarray) -> float:
        """Return the log density at one position."""
        point = Point(self.dim)
        point.x[:] = x
        with self.density.reraising():
            evaluate(self.target(), point)
        return point.logp

    @cached_property
    def fingerprint(self) -> np.ndarray:
        """The log density at fixed points, by which runs of one model know each other."""
        pattern = np.sin(np.outer(np.arange(1, 9), np.arange(1, self.dim + 1) * 1.7))
        scales = np.array([0, 1e-3, 0.1, 0.5, 1, 2, 5, 30])
        return np.array([self.logp(x) for x in pattern * scales[:, None]])
