"""The density to sample, and points that carry its value and gradient.

An integer variable is a real coordinate that is rounded before the density sees it. Each value
then owns a cell of volume one, so sums become integrals and every move applies unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_md.engine.meter import Meter
from pymc_md.engine.record import fingerprint_points
from pymc_md.engine.thresholds import LEAST_FLOOR
from pymc_md.engine.walker import Point
from pymc_md.native.foreign import Foreign
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.lowering import CLOCK_TICKS, clock
from pymc_md.native.struct import Flags, Floats, Struct, method

# Up to this many coordinates a domain has a full covariance. Beyond, its arithmetic would cost
# more than most gradients, and a run's draws would be too few to estimate it.
MAX_DENSE, FEW = 200, 12
# A call is slow past this many seconds and this many times the fastest, and is of no use this far
# below the highest point.
SLOW_SECONDS, SLOW_FACTOR, SLOW_DEPTH = 0.02, 100.0, 100.0
MAX_MISMATCH = 0.01  # In log density between two copies: far above rounding, and harmless.


class _Coordinates(Point):
    x: Floats
    grad: Floats


class Vector(_Coordinates):
    """A position with its log density and gradient."""

    def __init__(self, dim: int) -> None:
        super().__init__(x=np.zeros(dim), grad=np.zeros(dim))

    @method
    def copy_from(self, other: _Coordinates) -> None:
        """Become a copy of another point."""
        copy_into(self.x, other.x)
        copy_into(self.grad, other.grad)
        self.logp = other.logp


class Target(Struct):
    """The log density, with a count of its calls. It is zero outside ``lower`` and ``upper``."""

    function: Foreign  # From x to the log density, the log prior, and any gradient.
    argument: Floats
    output: Floats
    period: Floats  # Zero for a coordinate that is not an angle.
    integer: Flags
    lower: Floats
    upper: Floats
    differences: bool  # Whether the gradient is by differences, of this scale, and on one side.
    scale: Floats
    one_sided: bool
    is_scouting: bool  # Far out, gradients overflow, and are not worth many calls to mend.
    epsilon: float  # The relative precision of the model's arithmetic.
    meter: Meter
    cost: float
    n_failures: int
    n_asymmetries: int
    times_calls: bool  # Whether to bound the coordinates short of calls that are slow and useless.
    fastest: float = np.inf
    highest: float = -np.inf
    summit: Floats  # Where that was.

    @method
    def value(self, x: Floats) -> float:
        """Return the log density. Where there is no value, the density is zero."""
        for i in range(x.size):
            if not self.lower[i] < x[i] < self.upper[i]:
                return -np.inf
            self.argument[i] = np.rint(x[i]) if self.integer[i] else x[i]
        if not self.times_calls:
            return _call(self)
        start = clock()
        logp = _call(self)
        _note_time(self, x, logp, (clock() - start) / CLOCK_TICKS)
        return logp

    @method
    def evaluate(self, point: Vector) -> None:
        """Fill in a point's log density and gradient."""
        point.logp = self.value(point.x)
        self.differentiate(point)

    @method
    def differentiate(self, point: Vector) -> None:
        """Fill in the gradient of the point whose log density was the last to be asked for."""
        grad = point.grad
        for i in range(grad.size):
            grad[i] = self.output[i + 2] if self.output.size > 2 else 0.0
        # A branch that is not taken can make a gradient NaN where the density is sound.
        mends = grad.size <= (FEW if self.is_scouting else MAX_DENSE)
        for i in range(grad.size if point.logp > -np.inf else 0):
            if self.differences or (mends and np.isnan(grad[i])):
                grad[i] = _difference(self, point.x, i, point.logp)
        for i in range(grad.size):
            grad[i] = grad[i] if np.isfinite(grad[i]) else 0.0

    @method
    def agrees(self, logp: float, of_copy: float) -> bool:
        """Tell whether a symmetry holds between a point and a copy, and count it if not."""
        tolerance = MAX_MISMATCH + 10 * self.noise(max(logp, of_copy))
        holds = logp == of_copy or abs(logp - of_copy) < tolerance
        self.n_asymmetries += not holds
        return holds

    @method
    def noise(self, logp: float) -> float:
        """Return the change in log density that rounding can explain."""
        return 1e-11 + 8 * self.epsilon * (abs(logp) + 10)


@compiled
def _is_floor(log_likelihood: float) -> bool:
    """Tell whether a value is a stand-in for minus infinity: vast, or a large power of ten."""
    if not log_likelihood < -LEAST_FLOOR:
        return False
    power = np.log10(-log_likelihood)
    return power > 30 or abs(power - np.rint(power)) < 1e-10


@compiled
def _call(target: Target) -> float:
    target.meter.spend(1, target.cost)
    if not target.function.call(target.argument, target.output) or target.output[0] == np.inf:
        target.n_failures += 1
        return -np.inf
    logp = target.output[0]
    return logp if np.isfinite(logp) and not _is_floor(logp - target.output[1]) else -np.inf


@compiled
def _note_time(target: Target, x: np.ndarray, logp: float, seconds: float) -> None:
    """Bound the furthest coordinate if a call is slow twice, where the density is very low."""
    if logp > target.highest:
        target.highest, target.fastest = logp, min(target.fastest, seconds)
        copy_into(target.summit, x)
    slow = max(SLOW_SECONDS, SLOW_FACTOR * target.fastest)
    if seconds < slow or not logp < target.highest - SLOW_DEPTH - x.size:
        return
    if seconds < 20 * slow:  # It may have been held up by something else.
        start = clock()
        _call(target)
        if (clock() - start) / CLOCK_TICKS < slow:
            return
    furthest, most = 0, 0.0
    for i in range(x.size):
        if abs(x[i] - target.summit[i]) / target.scale[i] > most and not target.period[i]:
            furthest, most = i, abs(x[i] - target.summit[i]) / target.scale[i]
    gap = x[furthest] - target.summit[furthest]
    if most > 0:
        (target.upper if gap > 0 else target.lower)[furthest] = x[furthest] - gap / 4


@compiled
def _difference(target: Target, x: np.ndarray, i: int, logp: float) -> float:
    old, step = x[i], target.epsilon ** (1 / 3) * target.scale[i] + 1e3 * target.epsilon * abs(x[i])
    x[i] = old + step
    rise = target.value(x)
    x[i] = old - step
    rise = rise - logp if target.one_sided else (rise - target.value(x)) / 2
    x[i] = old
    return rise / step


@dataclass(frozen=True)
class Block:
    """The coordinates of one variable.

    Attributes
    ----------
    indices : ndarray
        In the variable's unconstrained shape.
    simplex : bool
        Whether its last axis lacks one entry, which is minus the sum of the others.
    categorical : bool
        Whether its integer values have no order.
    """

    indices: np.ndarray
    simplex: bool = False
    categorical: bool = False


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A target over real vectors.

    Attributes
    ----------
    density : Foreign
        As ``Target`` calls it.
    start : ndarray
        The model's initial point.
    pool : ndarray (draw, dim)
        Prior draws.
    metric : ndarray
        The unit of each coordinate, for the gradient flow.
    microseconds : float
        A rough cost of one call.
    has_discrete : bool
        Whether the model has discrete variables, summed out or not.
    slow_reason : str or None
        Why the density runs through Python, if it does.
    units : list of ndarray (unit, coordinate)
        Sets of units that are independent given all other coordinates, the largest first.
    unit_density : callable
        Compiles each unit's part of the log density, for the first set.
    """

    density: Foreign
    blocks: list[Block]
    start: np.ndarray
    pool: np.ndarray
    metric: np.ndarray
    period: np.ndarray
    integer: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    epsilon: float
    microseconds: float
    has_gradient: bool = True
    has_discrete: bool = False
    slow_reason: str | None = None
    units: list[np.ndarray]
    unit_density: Callable[[], Foreign]

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.metric.size

    @cached_property
    def n_states(self) -> np.ndarray:
        """For each coordinate, the number of its categories, or zero if it is not categorical."""
        counts = np.zeros(self.dim, np.int64)
        for block in self.blocks:
            if block.categorical:
                counts[block.indices] = (self.upper - self.lower)[block.indices]
        return counts

    @cached_property
    def prior_centre(self) -> np.ndarray:
        """The median of the prior draws."""
        return np.median(self.pool, axis=0)

    @property
    def is_black_box(self) -> bool:
        """Whether calls are what costs: they run in Python, and give no gradient."""
        return bool(self.slow_reason) and not self.has_gradient

    @property
    def has_ascent(self) -> bool:
        """Whether an ascent is cheap enough to label points: by gradients, or among integers."""
        return self.has_gradient or bool(self.integer.all())

    @property
    def dense(self) -> bool:
        """Whether domains have full covariances."""
        return self.dim <= MAX_DENSE

    @property
    def call_microseconds(self) -> float:
        """The cost of a call, with the sampler's own arithmetic around it."""
        per_coordinate = 0.02 + 0.001 * self.dim if self.dense else 0.035
        return self.microseconds + 0.2 + self.dim * per_coordinate

    def target(self, meter: Meter | None = None) -> Target:
        """Return the density with fresh counters."""
        return Target(
            function=self.density,
            argument=np.zeros(self.dim),
            output=np.zeros(2 + self.dim * self.has_gradient),
            period=self.period,
            integer=self.integer,
            lower=self.lower.copy(),
            upper=self.upper.copy(),
            scale=np.minimum(self.metric, 1.0),
            epsilon=self.epsilon,
            summit=np.zeros(self.dim),
            meter=meter or Meter(),
            cost=self.call_microseconds,
        )

    def logp(self, x: np.ndarray) -> float:
        """Return the log density at one position."""
        with self.density.reraising():
            return self.target().value(np.ascontiguousarray(x, float))

    @cached_property
    def fingerprint(self) -> np.ndarray:
        """The log density at fixed points, which tells whether two runs are of one model."""
        points = np.where(self.integer, self.start, fingerprint_points(self.dim))
        return np.array([self.logp(x) for x in points])
