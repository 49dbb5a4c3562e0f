"""Maps that leave the density unchanged, as when two planets trade their parameters.

They suggest where to look for modes and how to relabel draws. No stored draw rests on one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from pymc_md.native.linalg import wrap
from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.priors import Prior

MAX_CANDIDATES = 30  # Of each kind. One that fails costs a single call.
MAX_ORDER = 720  # Of the group that is listed: the orderings of six components.


@dataclass(frozen=True, eq=False)
class SignedPermutation:
    """Each coordinate becomes another, perhaps negated, or if an angle turned half way round."""

    source: np.ndarray
    sign: np.ndarray
    offset: np.ndarray

    @classmethod
    def permutation(cls, source: np.ndarray) -> "SignedPermutation":
        """Return the map that only reorders."""
        return cls(source, np.ones(source.size), np.zeros(source.size))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Map points along the last axis. Angles may leave their range."""
        return self.sign * x[..., self.source] + self.offset

    def after(self, first: "SignedPermutation") -> "SignedPermutation":
        """Return the map that applies another one, and then this."""
        offset = np.abs(self.offset - first.offset[self.source])
        return SignedPermutation(
            first.source[self.source], self.sign * first.sign[self.source], offset
        )

    @property
    def key(self) -> tuple:
        """A value that equal maps share."""
        return (*self.source, *self.sign, *(self.offset > 0))


def group_of(symmetries: Sequence[SignedPermutation], dim: int) -> list[SignedPermutation]:
    """Return the identity, and the maps that some symmetries make together."""
    members = [SignedPermutation.permutation(np.arange(dim))]
    known = {members[0].key}
    for member in members:
        for product in (symmetry.after(member) for symmetry in symmetries):
            if product.key not in known and len(members) < MAX_ORDER:
                known.add(product.key)
                members.append(product)
    return members


def from_priors(prior: Prior) -> Iterator[SignedPermutation]:
    """Yield trades of two components, where parameters of equal priors come in equal numbers."""
    alike: dict[tuple, list[int]] = {}
    for k, marginal in enumerate(prior.marginals):
        key = marginal.family, marginal.low, marginal.high, marginal.median, prior.period[k]
        alike.setdefault((*key, *map(str, marginal.arguments.values())), []).append(k)
    for n in range(2, 7):
        # Parameters that share a prior, as two amplitudes may, are taken to come by component.
        blocks = [np.reshape(c, (n, -1)) for c in alike.values() if len(c) % n == 0]
        for k in range(n - 1 if blocks else 0):
            source, columns = np.arange(prior.period.size), np.hstack(blocks)
            source[columns[[k, k + 1]]] = columns[[k + 1, k]]
            yield SignedPermutation.permutation(source)


def _between(x: np.ndarray, y: np.ndarray, sd: np.ndarray, period: np.ndarray) -> SignedPermutation:
    """Return the simplest map that takes one top to another, whose deviations are given."""
    dim = x.size
    signs, turns = np.repeat([[1.0, -1, 1, -1], [0, 0, 0.5, 0.5]], dim, axis=1)
    gaps = wrap(signs * np.tile(x, 4) + turns * period[:, None] - y[:, None], period[:, None])
    costs = np.abs(gaps) / sd[:, None] + 0.02 * (np.arange(4 * dim) // dim)
    costs += 0.05 * np.tile(1 - np.eye(dim), 4)
    best = costs.argmin(1)
    return SignedPermutation(best % dim, signs[best], turns[best] * period)


def from_tops(
    x: np.ndarray, heights: np.ndarray, sds: np.ndarray, density: BatchDensity
) -> Iterator[SignedPermutation]:
    """Yield maps between tops of one height, the highest first."""
    for a, b in combinations(np.argsort(-heights)[:MAX_CANDIDATES], 2):
        if abs(heights[a] - heights[b]) < 0.05 + 6 * density.noise:
            symmetry = _between(x[a], x[b], sds[b], density.period)
            gap = wrap(symmetry(x[a]) - x[b], density.period)
            if np.unique(symmetry.source).size == x.shape[1] and (np.abs(gap) < sds[b]).all():
                yield symmetry


def holds(symmetry: SignedPermutation, density: BatchDensity, points: Points) -> np.ndarray:
    """Tell at which points a map leaves the density as it is."""
    gaps = np.abs(density.logp(symmetry(points.x)) - points.logp)
    return gaps < 1e-6 * (1 + np.abs(points.logp)) + 6 * density.noise


def with_verified(
    known: list[SignedPermutation],
    candidates: Iterator[SignedPermutation],
    density: BatchDensity,
    points: Points,
) -> list[SignedPermutation]:
    """Return the symmetries that are known, and the new ones that hold at all of some points."""
    tried = {member.key for member in group_of(known, density.dim)}
    for candidate in islice((c for c in candidates if c.key not in tried), MAX_CANDIDATES):
        tried.add(candidate.key)
        if all(holds(candidate, density, some).all() for some in (points[:1], points[1:])):
            known = [*known, candidate]
            tried |= {member.key for member in group_of(known, density.dim)}
    return known
