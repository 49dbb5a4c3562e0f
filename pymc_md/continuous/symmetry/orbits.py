"""What a run does with a model's symmetries."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussian, LowRankGaussians
from pymc_md.continuous.problem import MAX_MISMATCH, Problem, Target
from pymc_md.continuous.search.peak import Peak, shares
from pymc_md.continuous.search.valleys import Valleys
from pymc_md.continuous.symmetry.candidates import fixes, log_order, sorts_uniquely, with_keys
from pymc_md.continuous.symmetry.group import Group, Symmetry

# A mode that many symmetries leave in place is cut by the borders between copies, and moves that
# keep to one copy would be refused. So such symmetries serve only as jumps.
MAX_FIXED_SHARE = 0.25


class AsymmetryError(Exception):
    """A symmetry that held at every point tried has failed at one that matters."""


def check_copy(target: Target, symmetry: Symmetry, x: np.ndarray, floor: float) -> np.ndarray:
    """Return a point's image. Raise if an exact symmetry fails there, above the floor."""
    image = symmetry(x)
    if symmetry.exact:
        low, high = sorted([target.value(x), target.value(image)])
        if high > floor and not target.agrees(low, high):
            raise AsymmetryError
    return image


@dataclass(frozen=True)
class Orbits:
    """The symmetries, of which the ``free`` ones let one point stand for all its copies.

    Attributes
    ----------
    template : Gaussian or None
        The mode whose labelling the others are matched to.
    listed : bool
        Whether every copy has a domain. If not, one domain stands for its orbit under ``free``.
    """

    free: list[Symmetry] = field(default_factory=list)
    others: list[Symmetry] = field(default_factory=list)
    template: Gaussian | None = None
    listed: bool = True

    @classmethod
    def of(
        cls, symmetries: Sequence[Symmetry], peaks: Sequence[Peak], problem: Problem
    ) -> "Orbits":
        """Divide the symmetries by how they act on the modes, of which the heaviest is first."""
        best = peaks[0]
        exact = with_keys([s for s in symmetries if s.exact], best, problem)
        free: list[Symmetry] = []
        others = [s for s in symmetries if not s.exact]
        while exact:
            family = _family_of_first(exact)
            exact = [s for s in exact if s not in family]
            stays = [[fixes(s, peak, problem.period) for s in family] for peak in peaks]
            fixed = shares(peaks) @ np.mean(stays, axis=1)
            usable = fixed <= MAX_FIXED_SHARE and all(s.key >= 0 for s in family)
            (free if usable and sorts_uniquely(family, problem) else others).extend(family)
        group, x = Group(free + others, problem.dim), best.position

        def sort(point: np.ndarray) -> np.ndarray:
            point = point.copy()
            group.sort(x.copy(), point)
            return point

        return cls(free, others, best.gaussian.mapped(sort, problem.period), not free)

    @property
    def every(self) -> list[Symmetry]:
        """All the symmetries."""
        return self.free + self.others

    @property
    def visible(self) -> list[Symmetry]:
        """The symmetries that lead from one domain to another."""
        return self.every if self.listed else self.others

    def moving(self, peaks: Sequence[Peak], valleys: Valleys) -> "Orbits":
        """Return these with only the symmetries that lead from some mode to another.

        Units that merely have equal data can trade places in the likelihood, but their prior
        tells them apart, and the image of a mode is then a point on that mode's own slope.
        """

        def moves(symmetry: Symmetry, peak: Peak) -> bool:
            if fixes(symmetry, peak, valleys.target.period):
                return False
            image, value = symmetry(peak.position), valleys.target.value
            near, far = value(image), value(peak.position)
            return symmetry.exact or valleys.dips(image, peak.position, near, far, MAX_MISMATCH)

        return replace(self, others=[s for s in self.others if any(moves(s, p) for p in peaks)])

    def check(self, target: Target, x: np.ndarray) -> None:
        """Raise ``AsymmetryError`` unless all the exact symmetries hold at a point."""
        for symmetry in self.every:
            check_copy(target, symmetry, x, -np.inf)

    def free_group(self, dim: int) -> Group:
        """Return the group under which the posterior chain's point stands for its orbit."""
        return Group(self.free, dim, log_order(self.free))

    def domain_group(self, dim: int) -> Group:
        """Return the group under which a domain stands for its orbit."""
        return Group([], dim) if self.listed else self.free_group(dim)

    def n_copies(self, peak: Peak, period: np.ndarray) -> float:
        """Return the size of a mode's orbit under the free symmetries."""
        fixed = [s for s in self.free if fixes(s, peak, period)]
        return float(np.rint(np.exp(log_order(self.free) - log_order(fixed))))

    def aligned(self, peak: Peak, period: np.ndarray, to: Gaussian | None = None) -> Peak:
        """Return the copy of a mode, under the free symmetries, that is labelled as another."""
        to = to or self.template
        if not self.free or to is None:
            return peak
        group, goal = Group(self.free, period.size), LowRankGaussians(1, period, 0)
        goal.put(0, to)

        def follow(point: np.ndarray) -> np.ndarray:
            point = point.copy()
            group.align(goal, 0, peak.position.copy(), point)
            return point

        return peak.mapped(follow, period)


def _family_of_first(symmetries: list[Symmetry]) -> list[Symmetry]:
    """Return the symmetries that are joined to the first by the coordinates that they move."""
    family, moved = [], set(symmetries[0].target)
    while joined := [s for s in symmetries if s not in family and not moved.isdisjoint(s.target)]:
        family += joined
        moved.update(*(s.target for s in joined))
    return family
