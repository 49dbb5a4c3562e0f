"""Each domain's mean and covariance, learnt from its draws, for the moves to use."""

import numpy as np

from pymc_md.continuous.fit.gaussians import (
    MAX_RANK,
    DenseGaussians,
    Gaussian,
    Gaussians,
    LowRankGaussians,
    lower_factor,
)
from pymc_md.continuous.problem import FEW, Problem
from pymc_md.native.jit import copy_into
from pymc_md.native.linalg import accumulate, wrap, wrapped
from pymc_md.native.struct import Floats, Floats2, Floats3, Ints, Struct, method

MIN_DRAWS = 15
MIN_LOW_RANK_DRAWS = 100
MAX_SHRINK = 0.25  # Of a variance, in one refit.
MAX_Z = 5.0
FADING = 0.9  # Of the excess, at each refit. One narrow batch of draws must not undo it.
OLD_SHARE = 0.02  # The old fit's weight beside the draws. It settles directions that none took.
N_STORED = 256  # The draws from which directions are found.
MIN_STRETCH = 1.4  # A direction is kept if its variance is off by about a factor of two.


class Adaptation(Struct):
    """Gaussians by slot, and the sums of draws that will refit them."""

    gaussians: Gaussians
    half: int  # Which half of its window the run is in.
    count: Floats
    total: Floats
    excess: Floats  # The most by which the draws are wider than a Gaussian, in any coordinate.

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Start a slot afresh from a guess."""
        raise NotImplementedError

    def _replace(self, slot: int, gaussian: Gaussian, variances: np.ndarray | float) -> None:
        """Put a refitted Gaussian. A window can miss a wide excursion, so the last one counts."""
        excess = max(np.sqrt(np.max(variances / gaussian.sd**2)), FADING * self.excess[slot], 1)
        self.put(slot, gaussian)
        self.excess[slot] = excess

    def refit(self, slot: int, move_centre: bool = True) -> None:
        """Move a slot's Gaussian towards its draws, if there are enough of them."""
        raise NotImplementedError

    def forget_draws(self) -> None:
        """Let go of any draws that are kept for a refit."""

    def is_ripe(self, slot: int) -> bool:
        """Tell whether a slot has enough draws to improve on a good guess, such as the search's."""
        return True

    @method
    def observe(self, slot: int, x: Floats, gradient: Floats, weight: float) -> None:
        """Add a draw to a slot's sums."""


def _agreed(halves: np.ndarray) -> np.ndarray:
    """Return the mean of two estimates, shrunk to zero by the part of it that is noise."""
    mean = halves.mean(0)
    return mean * np.clip((halves[0] * halves[1]).sum() / max((mean**2).sum(), 1e-300), 0, 1)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Return a power of a positive matrix, or for the power zero its logarithm."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-12)
    return vectors * (values**power if power else np.log(values)) @ vectors.T


def _between(spread: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Return the geometric mean of the draws' covariance and the inverse of their gradients'.

    It is exact for a Gaussian, however few the draws (Seyboldt, Carlson and Carpenter).
    """
    half, inverse = _power(stiffness, 0.5), _power(stiffness, -0.5)
    return inverse @ _power(half @ spread @ half, 0.5) @ inverse


def _agreed_axes(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of what two estimates of a matrix agree on."""
    identity = np.eye(changes.shape[1])
    return np.linalg.eigh(_agreed(changes * identity) + _agreed(changes * (1 - identity)))


def _axes_by_slopes(spreads: np.ndarray, stiffnesses: np.ndarray) -> np.ndarray:
    """Return a root of the covariance, from each half's moments of draws and of gradients.

    The scales come first, since every draw tells of them all, but only of one direction.
    """
    ratios = np.diagonal(spreads, 0, 1, 2) / np.diagonal(stiffnesses, 0, 1, 2)
    scale = np.exp(_agreed(np.log(ratios)) / 4)
    pairs = zip(spreads / np.outer(scale, scale), stiffnesses * np.outer(scale, scale), strict=True)
    padding = OLD_SHARE * np.eye(scale.size)
    logs = [_power(_between(draws + padding, slopes + padding), 0) for draws, slopes in pairs]
    change, rotation = _agreed_axes(np.array(logs))
    return scale[:, None] * rotation * np.exp(change / 2)


class DenseAdaptation(Adaptation):
    """Moments in standard coordinates: of the draws and, in many dimensions, of their gradients.

    The sums are kept for the two halves of a window, in rows ``2 * slot`` and ``2 * slot + 1``.
    What the halves agree on is signal, which tells how far to move from the old fit. Moments are
    about the old centre, so a chain that is still drifting widens its own Gaussian.
    """

    first: Floats2  # The draws' rows, and then any gradients'.
    second: Floats3
    slope: Floats

    def __init__(self, n_slots: int, problem: Problem) -> None:
        dim = problem.dim
        n_rows = 2 * n_slots * (1 + (problem.has_gradient and dim > FEW))
        super().__init__(
            gaussians=DenseGaussians(n_slots, problem.period, problem.n_states),
            count=np.zeros(2 * n_slots),
            total=np.zeros(2 * n_slots),
            first=np.zeros((n_rows, dim)),
            second=np.zeros((n_rows, dim, dim)),
            excess=np.ones(n_slots),
            slope=np.zeros(dim),
        )

    def _rows(self, slot: int) -> np.ndarray:
        """Return a slot's rows, by kind and half."""
        return np.arange(len(self.first)).reshape(-1, self.count.size // 2, 2)[:, slot]

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Start a slot afresh from a guess."""
        self.gaussians.put(slot, gaussian)
        rows, self.excess[slot] = self._rows(slot), 1
        self.count[rows[0]] = self.total[rows[0]] = self.first[rows] = self.second[rows] = 0

    def is_ripe(self, slot: int) -> bool:
        """Tell whether each half has as many draws as there are dimensions."""
        return self.count[2 * slot : 2 * slot + 2].min() >= self.first.shape[1]

    def _is_smooth(self, slot: int, stiffness: np.ndarray) -> bool:
        """Tell whether there is a gradient in every coordinate, as there is not between walls."""
        inverse = self.gaussians.inverse[slot]  # type: ignore[attr-defined]
        variances = (inverse * (stiffness @ inverse)).sum(0)
        return bool((variances > 1e-6 * self.gaussians.precision[slot]).all())

    def refit(self, slot: int, move_centre: bool = True) -> None:
        """Move a slot's Gaussian towards its draws, if there are enough of them."""
        rows = self._rows(slot)
        count, total = self.count[rows[0]], self.total[rows[0]]
        if count.min() < MIN_DRAWS or not total.min() > 0:
            return
        old, identity = self.gaussians.members[slot], np.eye(self.slope.size)
        means, squares = self.first[rows] / total[:, None], self.second[rows] / total[:, None, None]
        # Domain 0 has many modes, whose slopes tell nothing of its extent.
        if slot and len(rows) > 1 and self._is_smooth(slot, squares[1].mean(0)):
            axes = _axes_by_slopes(*squares + 1e-6 * identity)
            shift = _agreed(means[0] + means[1] @ axes @ axes.T)
            spread = (old.factor @ (squares[0].mean(0) - np.outer(*means[0])) * old.factor).sum(1)
        else:
            change, rotation = _agreed_axes(squares[0] - identity)
            axes = rotation * np.sqrt(np.maximum(1 + change, MAX_SHRINK))
            shift, spread = _agreed(means[0]), 0.0
        factor = lower_factor(old.factor @ axes)
        self._replace(slot, Gaussian(old.centre + old.factor @ shift * move_centre, factor), spread)

    @method
    def add(self, row: int, z: Floats, weight: float) -> None:
        """Add a vector to a row of sums. Far ones are pulled in, so that heavy tails settle."""
        for i in range(z.size):
            z[i] = min(max(z[i], -MAX_Z), MAX_Z)
        accumulate(self.first[row], weight, z)
        for i in range(z.size):
            accumulate(self.second[row, i], weight * z[i], z)

    @method
    def observe(self, slot: int, x: Floats, gradient: Floats, weight: float) -> None:
        """Add a draw to a slot's sums."""
        if not self.gaussians.whiten(slot, x, np.inf) < np.inf:
            return
        row = 2 * slot + self.half
        self.count[row] += 1
        self.total[row] += weight
        self.add(row, self.gaussians.z, weight)
        if self.first.shape[0] > self.count.size:
            self.gaussians.transposed_times(slot, gradient, self.slope)
            self.add(self.count.size + row, self.slope, weight)


def _directions(z: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions in which standardised draws are not standard, and their widths.

    A standard Gaussian has a gradient of ``-z``, so the sum of the two spans what is left over.
    """
    z, gradient = z - z.mean(0), gradient - gradient.mean(0)
    residual = z + gradient
    values, vectors = np.linalg.eigh(residual @ residual.T)
    leading = vectors[:, values > 1e-6 * len(z)][:, -min(MAX_RANK, len(z) // 4) :]
    basis = np.linalg.qr(residual.T @ leading)[0]
    spread, stiffness = ((part @ basis).T @ (part @ basis) for part in (z, gradient))
    variances, rotation = np.linalg.eigh(_between(spread, stiffness))
    stretch = np.sqrt(np.clip(variances, 1e-8, 1e8))
    kept = np.abs(np.log(stretch)) > np.log(MIN_STRETCH)
    return (basis @ rotation).T[kept], stretch[kept]


class LowRankAdaptation(Adaptation):
    """Scales and a few directions, from the draws and their gradients together."""

    is_rare = True
    sums: Floats3  # By slot: of the displacement, its square, the gradient and its square.
    stored: Floats3  # A ring of draws and gradients.
    stored_slot: Ints
    n_stored: int

    def __init__(self, n_slots: int, problem: Problem, diagonal: bool = False) -> None:
        n_stored, max_rank = (0, 0) if diagonal else (N_STORED, MAX_RANK)
        super().__init__(
            gaussians=LowRankGaussians(n_slots, problem.period, max_rank, problem.n_states),
            count=np.zeros(n_slots),
            total=np.zeros(n_slots),
            excess=np.ones(n_slots),
            sums=np.zeros((n_slots, 4, problem.dim)),
            stored=np.zeros((n_stored, 2, problem.dim)),
            stored_slot=np.full(n_stored, -1),
        )

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Start a slot afresh from a guess."""
        self.gaussians.put(slot, gaussian)
        self.count[slot] = self.total[slot] = self.sums[slot] = 0
        self.excess[slot] = 1

    def forget_draws(self) -> None:
        """Let go of the ring of draws."""
        self.stored, self.stored_slot = self.stored[:0].copy(), self.stored_slot[:0]

    def refit(self, slot: int, move_centre: bool = True) -> None:
        """Fit a slot's Gaussian to its draws, if there are enough of them."""
        least = MIN_LOW_RANK_DRAWS if self.stored_slot.size else MIN_DRAWS
        if self.count[slot] < least or not self.total[slot] > 0:
            return
        old = self.gaussians.members[slot]
        shift, square, slope, slope_square = self.sums[slot] / self.total[slot]
        spread, stiffness = square - shift**2, slope_square - slope**2
        with np.errstate(all="ignore"):
            smooth = stiffness > 1e-9 * slope_square
            variance = np.where(smooth, np.sqrt(spread / stiffness), spread)
            # A chain that has not moved tells only that its steps were too long.
            scale = np.where(spread > 1e-9 * square, np.sqrt(variance), old.factor / 4)
        scale = np.where(np.isfinite(scale) & (scale > 0), scale, old.factor)
        reach = np.sqrt(np.maximum(spread, 0))
        centre = old.centre + (shift + np.clip(scale**2 * slope, -reach, reach)) * move_centre
        basis, stretch = old.basis[:0], old.stretch[:0]
        x, gradient = self.stored[self.stored_slot == slot].swapaxes(0, 1)
        if len(x) >= MIN_DRAWS:
            z = wrap(x - centre, self.gaussians.period) / scale
            basis, stretch = _directions(z * smooth, gradient * scale * smooth)
        self._replace(slot, Gaussian(centre, scale, basis, stretch), spread)

    @method
    def observe(self, slot: int, x: Floats, gradient: Floats, weight: float) -> None:
        """Add a draw to a slot's sums."""
        sums, centre, period = self.sums[slot], self.gaussians.centre[slot], self.gaussians.period
        self.count[slot] += 1
        self.total[slot] += weight
        for i in range(x.size):
            gap = wrapped(x[i] - centre[i], period[i])
            sums[0, i] += weight * gap
            sums[1, i] += weight * gap**2
            sums[2, i] += weight * gradient[i]
            sums[3, i] += weight * gradient[i] ** 2
        if self.stored_slot.size:
            row = self.n_stored % self.stored_slot.size
            copy_into(self.stored[row, 0], x)
            copy_into(self.stored[row, 1], gradient)
            self.stored_slot[row] = slot
            self.n_stored += 1


def adaptation_for(problem: Problem, n_slots: int) -> Adaptation:
    """Return a fit of the kind that suits the dimension."""
    return (DenseAdaptation if problem.dense else LowRankAdaptation)(n_slots, problem)
