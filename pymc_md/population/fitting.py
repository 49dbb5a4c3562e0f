"""Fit a mixture to weighted points, with as many components as they can bear.

The points are split in two again and again, and a split is kept if the parts are expected to
predict new points better. A few steps of expectation-maximisation then let the parts overlap.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymc_md.native.linalg import wrap
from pymc_md.population.student_mixture import StudentMixture, log_total

# Parts are scored with hard borders, which cost a cut through a Gaussian 0.19 a point. Once they
# overlap, about this much of that comes back, but on a line only at the first cut.
OVERLAP = 0.1
CHOICE = 4.0  # The log likelihood that the best of many cuts gains by chance.
N_STEPS = 3  # Of expectation-maximisation. The first gains the most by far.
MAX_DEPTH, MAX_COMPONENTS = 12, 100  # Beyond that, the mixture costs more than a quick likelihood.


@dataclass(frozen=True)
class Cluster:
    """Some weighted points, and the Gaussian that is expected to predict more of them best.

    Attributes
    ----------
    size : float
        The number of independent points that they are worth.
    score : float
        That Gaussian's expected log density, with its weight, summed over the points' weights.
    """

    rows: np.ndarray
    weight: float
    size: float
    centre: np.ndarray
    root: np.ndarray
    score: float


@dataclass(frozen=True)
class Cloud:
    """Weighted points, and each coordinate's period and unit."""

    x: np.ndarray
    weights: np.ndarray
    period: np.ndarray
    scale: np.ndarray

    def score(self, parts: list[Cluster]) -> float:
        """Return how well some parts should predict. Each pays for the choice of its borders."""
        overlap = (
            -OVERLAP
            * (self.scale.size > 1)
            * sum(part.weight * np.log2(part.weight) for part in parts)
        )
        choices = len(parts) * CHOICE * (self.weights @ self.weights)
        return sum(part.score for part in parts) + overlap - choices

    def part(self, rows: np.ndarray, weights: np.ndarray | None = None) -> Cluster:
        """Sum up some rows."""
        x, weights = self.x[rows], self.weights[rows] if weights is None else weights
        total, dim, angles = weights.sum(), self.period.size, self.period > 0
        shares, origin = weights / total, x[weights.argmax()].copy()
        radians = 2 * np.pi / self.period[angles]
        origin[angles] = np.angle(shares @ np.exp(1j * x[:, angles] * radians)) / radians
        gaps = wrap(x - origin, self.period) if angles.any() else x - origin
        shift, size = shares @ gaps, 1 / (shares @ shares)
        gaps = (gaps - shift) * np.sqrt(shares)[:, None]
        covariance = gaps.T @ gaps
        variances = np.maximum(np.diag(covariance), (1e-12 * self.scale) ** 2)
        # Too few points leave some directions with no width, so their correlations are damped.
        damping = max(1 - size / least_size(dim), 1e-11)
        root = np.linalg.cholesky((1 - damping) * covariance + damping * np.diag(variances))
        # New points lie this much further out, in variance, than those that were fitted.
        excess = (max(size, least_size(dim)) + 1) / (max(size, least_size(dim)) - dim - 2)
        score = total * (np.log(total) - np.log(np.diag(root)).sum() - dim / 2 * np.log(excess))
        return Cluster(rows, total, size, origin + shift, root * np.sqrt(excess), score)


def least_size(dim: int) -> int:
    """Return the fewest independent points that give a useful covariance."""
    return 2 * dim + 4


def _most_skewed(z: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the direction along which white points' covariance changes most, as along a bend."""
    direction = (shares * (z**2).sum(1)) @ z + 1e-9
    for _ in range(4):
        change = (z.T * (shares * (z @ direction))) @ z
        direction = (shares * (z @ change * z).sum(1)) @ z + 1e-9
        direction /= np.linalg.norm(direction)
    return direction


def _clearest_gap(columns: np.ndarray, shares: np.ndarray, least: float) -> np.ndarray:
    """Cut one column where two Gaussians along it gain most on one. Its variance must be one.

    Each side must have ``least`` of the effective number of points.
    """
    order, least = np.argsort(columns, axis=0), least / (shares @ shares)
    ordered, shares = np.take_along_axis(columns, order, axis=0), shares[order]
    sums = np.cumsum([shares, shares**2, shares * ordered, shares * ordered**2], axis=1)
    gain = np.zeros(ordered.shape)
    for total, squares, first, second in (sums, sums[:, -1:] - sums):
        total = np.maximum(total, 1e-12)
        variance = np.maximum(second / total - (first / total) ** 2, 1e-12)
        gain += np.where(
            total**2 > least * squares + 1e-12, total * np.log(total**2 / variance), -np.inf
        )
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    return columns[:, column] > ordered[row, column]


def _cuts(cloud: Cloud, part: Cluster, least: float) -> list[np.ndarray]:
    """Return ways to cut a part in two: at its clearest gap, across its bend, or its length."""
    gaps = wrap(cloud.x[part.rows] - part.centre, cloud.period)
    shares = cloud.weights[part.rows] / part.weight
    axes = np.linalg.svd(part.root / cloud.scale[:, None])[0]
    along = gaps / cloud.scale @ axes
    along /= np.sqrt(shares @ along**2) + 1e-300
    columns = np.hstack([gaps / (np.sqrt(shares @ gaps**2) + 1e-300), along])
    bend = along @ _most_skewed(along, shares)
    return [_clearest_gap(columns, shares, least), bend > 0, along[:, 0] > 0]


def _split(cloud: Cloud, part: Cluster, least: float, depth: int = 0) -> list[Cluster]:
    """Return the best division of a part. A split that gains nothing may lead to one that does."""
    if part.size < 2 * least or depth == MAX_DEPTH:
        return [part]
    pairs = [
        (cloud.part(part.rows[cut]), cloud.part(part.rows[~cut]))
        for cut in _cuts(cloud, part, least / part.size)
        if 0 < cut.sum() < cut.size
    ]
    pairs = [(a, b) for a, b in pairs if min(a.size, b.size) >= 0.7 * least]
    if not pairs:
        return [part]
    halves = max(pairs, key=lambda pair: pair[0].score + pair[1].score)
    leaves = [leaf for half in halves for leaf in _split(cloud, half, least, depth + 1)]
    return leaves if cloud.score(leaves) > cloud.score([part]) else [part]


def _split_further(cloud: Cloud, mixture: StudentMixture, least: float) -> list[Cluster]:
    """Divide the points by an earlier mixture's components, and then each share further."""
    scores = mixture.scores(cloud.x)
    while True:
        likeliest = scores.argmax(1)
        parts = {k: cloud.part(np.flatnonzero(likeliest == k)) for k in np.unique(likeliest)}
        starved = [k for k, part in parts.items() if part.size < 0.7 * least]
        if not 0 < len(starved) < len(parts):
            return [leaf for part in parts.values() for leaf in _split(cloud, part, least)]
        scores[
            :, np.setdiff1d(np.arange(len(mixture)), list(parts.keys() - set(starved)))
        ] = -np.inf


def _as_mixture(parts: list[Cluster], period: np.ndarray) -> StudentMixture:
    columns = zip(*((part.weight, part.centre, part.root) for part in parts), strict=True)
    weights, centres, roots = map(np.array, columns)
    mixture = StudentMixture(weights / weights.sum(), wrap(centres, period), roots, period)
    # A Student distribution's variance exceeds its scale. Half of that is kept, for the tails.
    return replace(mixture, roots=roots * (1 - 2 / mixture.freedom) ** 0.25)


def _refit(cloud: Cloud, mixture: StudentMixture) -> StudentMixture:
    """Make one step of expectation-maximisation, and drop the components that have starved."""
    scores = mixture.log_peaks + np.log(mixture.weights) - mixture.squares(cloud.x) / 2
    responsibilities = np.exp(scores - log_total(scores)[:, None]).T
    members = [(np.flatnonzero(column > 1e-3), column) for column in responsibilities]
    parts = [cloud.part(rows, (cloud.weights * r)[rows]) for rows, r in members if rows.size]
    parts = [part for part in parts if part.size >= least_size(mixture.dim) / 2]
    return _as_mixture(parts, cloud.period) if parts else mixture


def fit_one(
    x: np.ndarray, weights: np.ndarray, period: np.ndarray, scale: np.ndarray
) -> StudentMixture:
    """Return one component for weighted rows. ``scale`` gives each coordinate's unit."""
    return _as_mixture([Cloud(x, weights, period, scale).part(np.arange(len(x)))], period)


def fit_mixture(
    x: np.ndarray, weights: np.ndarray, earlier: StudentMixture, scale: np.ndarray
) -> StudentMixture:
    """Return a mixture for weighted rows, found afresh or by dividing an earlier one further.

    Rows may repeat, as they do in a Markov chain.
    """
    _, first, place = np.unique(x @ (1 / scale), return_index=True, return_inverse=True)
    # At its full weight, a point where a chain stuck would leave too few others to shape a fit.
    weights = np.bincount(place, weights) / np.sqrt(np.bincount(place))
    counts = weights > 1e-12 * weights.sum()
    cloud = Cloud(x[first[counts]], weights[counts] / weights.sum(), earlier.period, scale)
    whole = cloud.part(np.arange(counts.sum()))
    least = max(least_size(scale.size), whole.size / MAX_COMPONENTS / 1.5)
    divisions = [_split(cloud, whole, least)]
    if len(earlier) > 1:
        divisions.append(_split_further(cloud, earlier, least))
    mixture = _as_mixture(max(divisions, key=cloud.score), cloud.period)
    for _ in range(N_STEPS if len(mixture) > 1 else 0):
        mixture = _refit(cloud, mixture)
    return mixture
