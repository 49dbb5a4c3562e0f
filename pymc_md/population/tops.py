"""Ends of ascents, each with a Gaussian's worth of shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_md.native.linalg import wrap
from pymc_md.population.permutations import SignedPermutation
from pymc_md.population.student_mixture import StudentMixture

SAME = 0.5  # Ends that are so few deviations apart are one top.


@dataclass(frozen=True)
class Tops:
    """Positions, log densities, and roots of covariances."""

    x: np.ndarray
    heights: np.ndarray
    roots: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Any) -> "Tops":
        return Tops(self.x[index], self.heights[index], self.roots[index])

    @classmethod
    def none(cls, dim: int) -> "Tops":
        """Return no tops."""
        return cls(np.zeros((0, dim)), np.zeros(0), np.zeros((0, dim, dim)))

    @classmethod
    def joined(cls, parts: Sequence["Tops"]) -> "Tops":
        """Return several sets of tops as one."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def sds(self) -> np.ndarray:
        """The marginal standard deviations."""
        return np.linalg.norm(self.roots, axis=2)

    @property
    def log_masses(self) -> np.ndarray:
        """Laplace's approximation to each top's part of the evidence."""
        volumes = np.linalg.slogdet(self.roots)[1] + self.x.shape[1] / 2 * np.log(2 * np.pi)
        return self.heights + volumes

    def mixture(self, weights: np.ndarray, period: np.ndarray) -> StudentMixture:
        """Return a component for each top."""
        return StudentMixture(weights, self.x, self.roots, period)

    def mapped(self, symmetry: SignedPermutation, period: np.ndarray) -> "Tops":
        """Return the images under a symmetry."""
        roots = symmetry.sign[:, None] * self.roots[:, symmetry.source]
        return Tops(wrap(symmetry(self.x), period), self.heights, roots)

    def squares(self, x: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Return the squared distances in deviations, by point and top."""
        return self.mixture(np.ones(len(self)), period).squares(x)

    def cover(self, others: "Tops", period: np.ndarray) -> np.ndarray:
        """Tell which others lie within a deviation of one of these, and not well above it."""
        is_below = others.heights[:, None] < self.heights + 1
        return ((self.squares(others.x, period) < 1) & is_below).any(1)

    def first_alike(self, period: np.ndarray) -> np.ndarray:
        """Return for each the first that is the same top, by the widths of both."""
        squares = self.squares(self.x, period)
        first = np.arange(len(self))
        for k, alike in enumerate(np.maximum(squares, squares.T) < SAME**2):
            first[k] = first[alike.argmax()]
        return first
