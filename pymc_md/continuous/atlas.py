"""The registered modes as an ascent sees them, and the tests that let it stop early."""

from dataclasses import dataclass

import numpy as np

from pymc_md.continuous.gaussians import Gaussians, whiten
from pymc_md.continuous.linalg import add_scaled, transposed_times
from pymc_md.continuous.problem import Point, Target, displacement, evaluate, noise
from pymc_md.engine.jit import compiled, fill
from pymc_md.engine.options import MAX_MODES
from pymc_md.engine.registry import Mode
from pymc_md.engine.struct import Flags, Floats, Floats2, Struct

UNDECIDED = -1

_SLOT_BITS = 2 ** MAX_MODES.bit_length() - 1
_HIGH_BITS = 2**63 - 1 - _SLOT_BITS
_INFINITY_BITS = int(np.float64(np.inf).view(np.int64))

# Where a straight path to a mode is checked for a dip: finely at first, since a shallow mode
# dips only close by.
_STATIONS = (0.004, 0.02, 0.07, 0.17, 0.3, 0.45, 0.62, 0.8)


@dataclass(frozen=True, eq=False)
class Peak(Mode):
    """A mode with the Cholesky factor of its Laplace approximation.

    It is ``smooth`` if the density is quadratic at its top.
    """

    factor: np.ndarray
    smooth: bool

    @property
    def log_mass(self) -> float:
        """The log mass of the Laplace approximation, up to a constant."""
        return self.height + float(np.log(np.diag(self.factor)).sum())


class Atlas(Struct):
    """Laplace approximations by slot. Slot 0 preconditions ascents that have no mode nearby."""

    n_modes: int
    laplace: Gaussians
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
    station: Point

    def __init__(self, n_slots: int, metric: np.ndarray) -> None:
        dim = metric.size
        super().__init__(
            laplace=Gaussians(n_slots, dim),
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
            station=Point(dim),
        )
        self.laplace.put(0, np.zeros(dim), np.diag(metric))

    def put(self, slot: int, peak: Peak, period: np.ndarray) -> None:
        """Register a mode."""
        self.n_modes = max(self.n_modes, slot)
        self.laplace.put(slot, peak.position, peak.factor)
        self.height[slot] = peak.height
        self.is_ridge[slot] = peak.is_ridge
        self.columns[:, slot] = peak.position
        self.precision[:, slot] = 1 / (peak.factor**2).sum(1)
        stiffness = np.linalg.norm(self.laplace.inverse[slot] * self.metric, 2) ** 2
        self.flow_time[slot] = 0.5 / stiffness

        used = slice(1, self.n_modes + 1)
        gaps = self.laplace.centre[used] - peak.position
        gaps -= period * np.rint(gaps / np.where(period, period, 1))
        theirs = np.linalg.norm(np.einsum("kij,kj->ki", self.laplace.inverse[used], gaps), axis=1)
        own = np.linalg.norm(gaps @ self.laplace.inverse[slot].T, axis=1)
        own[slot - 1] = np.inf
        self.room[used] = np.minimum(self.room[used], theirs)
        self.room[slot] = own.min()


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
def survey(target: Target, atlas: Atlas, x: np.ndarray) -> None:
    """Find the mode nearest to a point, and how far it can step without passing any."""
    n = atlas.n_modes + 1
    scaled, plain = atlas.scaled[:n], atlas.plain[:n]
    fill(scaled, 0.0)
    fill(plain, 0.0)
    for i in range(x.size):
        column, precision = atlas.columns[i], atlas.precision[i]
        value, period, unit = x[i], target.period[i], atlas.metric[i] ** -2
        turns = 1 / period if period else 0.0
        for k in range(n):
            gap = value - column[k]
            square = (gap - period * np.rint(gap * turns)) ** 2
            scaled[k] += square * precision[k]
            plain[k] += square * unit
    atlas.nearest = _closest(atlas.scaled, atlas.n_modes)
    slot = _closest(atlas.plain, atlas.n_modes)
    atlas.clearance = np.sqrt(plain[slot]) if slot else np.inf


@compiled
def _is_near(atlas: Atlas, slot: int, radius: float, part: float) -> bool:
    return radius < min(part * atlas.room[slot], np.sqrt(atlas.metric.size) + 6)


@compiled
def captured(target: Target, atlas: Atlas, point: Point) -> bool:
    """Tell whether a point lies safely inside the nearest mode.

    It must be well short of any other mode, with the height and the gradient that the Laplace
    approximation predicts. The bound on the gradient's error is absolute, so that many
    Gaussian coordinates cannot hide one that has crossed a saddle.
    """
    survey(target, atlas, point.x)
    slot, laplace = atlas.nearest, atlas.laplace
    if slot == 0:
        return False
    radius = np.sqrt(whiten(target, laplace, slot, point.x))
    depth = atlas.height[slot] - point.logp
    if radius < min(0.1, 0.1 * atlas.room[slot]) and abs(depth) < 1:
        return True
    if not _is_near(atlas, slot, radius, 0.5) or abs(depth - radius**2 / 2) > 0.15 * radius**2:
        return False
    transposed_times(laplace.factor[slot], point.grad, atlas.work)
    error = 0.0
    for i in range(atlas.work.size):
        error += (atlas.work[i] + laplace.z[i]) ** 2
    return np.sqrt(error) < min(0.7, 0.35 * radius, 0.15 * atlas.room[slot])


@compiled
def _rises_to(target: Target, atlas: Atlas, slot: int, point: Point) -> bool:
    """Tell whether the straight path from a point to a mode has no dip."""
    if point.logp > atlas.height[slot] + 1:
        return False
    displacement(target, atlas.laplace.centre[slot], point.x, atlas.work)
    reached, slack = min(point.logp, atlas.height[slot]), noise(target, point.logp)
    for station in _STATIONS:
        add_scaled(point.x, station, atlas.work, atlas.station.x)
        evaluate(target, atlas.station)
        if atlas.station.logp < reached - slack:
            return False
        reached = min(atlas.station.logp, atlas.height[slot])
    return True


@compiled
def on_slope(target: Target, atlas: Atlas, point: Point) -> bool:
    """Tell whether the point surveyed last is close to its nearest mode, on a steady rise."""
    slot = atlas.nearest
    if slot == 0:
        return False
    radius = np.sqrt(whiten(target, atlas.laplace, slot, point.x))
    return _is_near(atlas, slot, radius, 0.35) and _rises_to(target, atlas, slot, point)


@compiled
def match_end(target: Target, atlas: Atlas, point: Point) -> int:
    """Label the end of an ascent that stalled, as it does at a kink, a wall or a ridge."""
    survey(target, atlas, point.x)
    for _ in range(3):
        slot = _closest(atlas.scaled, atlas.n_modes)
        if slot > 0 and _rises_to(target, atlas, slot, point):
            return slot
        atlas.scaled[slot] = np.inf
    slack = 1e-4 + noise(target, point.logp)
    for slot in range(1, atlas.n_modes + 1):
        if atlas.is_ridge[slot] and abs(point.logp - atlas.height[slot]) < slack:
            return slot
    return 0
