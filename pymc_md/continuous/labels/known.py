"""The registered modes as an ascent sees them, and the tests that let it stop early."""

import numpy as np

from pymc_md.continuous.fit.gaussians import DenseGaussians, Gaussian
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.valleys import Valleys
from pymc_md.engine.options import MAX_MODES
from pymc_md.native.jit import compiled, fill
from pymc_md.native.linalg import wrap
from pymc_md.native.struct import Flags, Floats, Floats2, Struct, method

UNDECIDED = -1

_SLOT_BITS = 2 ** MAX_MODES.bit_length() - 1
_HIGH_BITS = 2**63 - 1 - _SLOT_BITS
_INFINITY_BITS = int(np.float64(np.inf).view(np.int64))


class KnownModes(Struct):
    """Laplace approximations by slot. Slot 0 preconditions ascents that have no mode nearby."""

    n_modes: int
    target: Target
    laplace: DenseGaussians
    metric: Floats
    height: Floats
    is_ridge: Flags
    room: Floats  # Distance to the nearest other mode, in this mode's standard deviations.
    flow_time: Floats  # A stable time step for the gradient flow near the mode.
    columns: Floats2  # The modes' positions, by coordinate.
    precision: Floats2  # One over their marginal variances, by coordinate.
    scaled: Floats  # Squared distances to the point surveyed last, in standard deviations...
    plain: Floats  # ... and in the metric.
    nearest: int
    clearance: float
    work: Floats
    valleys: Valleys

    def __init__(self, problem: Problem, target: Target, n_slots: int) -> None:
        dim, metric = problem.dim, problem.metric
        super().__init__(
            target=target,
            laplace=DenseGaussians(n_slots, target.period),
            metric=metric,
            height=np.full(n_slots, -np.inf),
            is_ridge=np.zeros(n_slots, bool),
            room=np.full(n_slots, np.inf),
            flow_time=np.full(n_slots, 1e-3),
            columns=np.zeros((dim, n_slots)),
            precision=np.zeros((dim, n_slots)),
            scaled=np.zeros(n_slots),
            plain=np.zeros(n_slots),
            work=np.zeros(dim),
            valleys=Valleys(problem, target),
        )
        self.laplace.put(0, Gaussian(np.zeros(dim), metric))

    def put(self, slot: int, peak: Peak) -> None:
        """Register a mode."""
        self.n_modes = max(self.n_modes, slot)
        self.laplace.put(slot, peak.gaussian)
        self.height[slot] = peak.height
        self.is_ridge[slot] = peak.is_ridge
        self.columns[:, slot] = peak.position
        self.precision[:, slot] = self.laplace.precision[slot]
        stiffness = np.linalg.norm(self.laplace.inverse[slot] * self.metric, 2) ** 2
        self.flow_time[slot] = 0.5 / stiffness

        used = slice(1, self.n_modes + 1)
        gaps = wrap(self.laplace.centre[used] - peak.position, self.target.period)
        theirs = np.linalg.norm(np.einsum("kij,kj->ki", self.laplace.inverse[used], gaps), axis=1)
        distances = np.linalg.norm(gaps @ self.laplace.inverse[slot].T, axis=1)
        distances[slot - 1] = np.inf
        self.room[used] = np.minimum(self.room[used], theirs)
        self.room[slot] = distances.min()

    @method
    def captures(self, point: Vector) -> bool:
        """Tell whether a point lies safely inside the nearest mode.

        It must be well short of any other mode, with the height and the gradient that the Laplace
        approximation predicts. The bound on the gradient's error is absolute, so that many
        Gaussian coordinates cannot hide one that has crossed a saddle.
        """
        _locate(self, point.x)
        slot, laplace = self.nearest, self.laplace
        if slot == 0:
            return False
        radius = np.sqrt(laplace.whiten(slot, point.x, np.inf))
        depth = self.height[slot] - point.logp
        if radius < min(0.1, 0.1 * self.room[slot]) and abs(depth) < 1:
            return True
        is_near = radius < min(self.room[slot] / 2, np.sqrt(point.x.size) + 6)
        if not is_near or abs(depth - radius**2 / 2) > 0.15 * radius**2:
            return False
        laplace.transposed_times(slot, point.grad, self.work)
        error = 0.0
        for i in range(self.work.size):
            error += (self.work[i] + laplace.z[i]) ** 2
        return np.sqrt(error) < min(0.7, 0.35 * radius, 0.15 * self.room[slot])

    @method
    def rises_to(self, slot: int, point: Vector) -> bool:
        """Tell whether the straight path from a point to a mode has no dip."""
        height, noise = self.height[slot], self.target.noise(point.logp)
        if point.logp > height + 1:
            return False
        return not self.valleys.dips(point.x, self.laplace.centre[slot], point.logp, height, noise)

    @method
    def match_end(self, point: Vector) -> int:
        """Label the end of an ascent that stalled, as it does at a kink, a wall or a ridge."""
        _locate(self, point.x)
        for _ in range(3):
            slot = _closest(self.scaled, self.n_modes)
            if slot > 0 and self.rises_to(slot, point):
                return slot
            self.scaled[slot] = np.inf
        tolerance = 1e-4 + self.target.noise(point.logp)
        for slot in range(1, self.n_modes + 1):
            if self.is_ridge[slot] and abs(point.logp - self.height[slot]) < tolerance:
                return slot
        return 0


@compiled
def _closest(squares: np.ndarray, n_modes: int) -> int:
    """Return the slot at the least finite distance, or 0 if there is none.

    Positive floats sort as their bits do, and a minimum of integers runs in vector registers.
    The low bits carry the slot.
    """
    bits, least = squares.view(np.int64), _INFINITY_BITS
    for k in range(n_modes):
        least = min(least, (bits[k + 1] & _HIGH_BITS) | (k + 1))
    return least & _SLOT_BITS


@compiled
def _locate(known: KnownModes, x: np.ndarray) -> None:
    """Find the mode nearest to a point, and how far it can step without passing any."""
    n = known.n_modes + 1
    scaled, plain = known.scaled[:n], known.plain[:n]
    fill(scaled, 0.0)
    fill(plain, 0.0)
    for i in range(x.size):
        column, precision = known.columns[i], known.precision[i]
        value, period, unit = x[i], known.target.period[i], known.metric[i] ** -2
        frequency = 1 / period if period else 0.0
        for k in range(n):
            gap = value - column[k]
            square = (gap - period * np.rint(gap * frequency)) ** 2
            scaled[k] += square * precision[k]
            plain[k] += square * unit
    known.target.meter.work += 0.0005 * n * x.size
    known.nearest = _closest(known.scaled, known.n_modes)
    slot = _closest(known.plain, known.n_modes)
    known.clearance = np.sqrt(plain[slot]) if slot else np.inf
