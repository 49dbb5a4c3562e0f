"""A density that takes many points at once, and the points that it has evaluated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Points:
    """Rows of the unconstrained space, with what the density gave for each.

    Attributes
    ----------
    derived : ndarray (point, value)
        What the likelihood returned besides. It has no columns unless those were asked for.
    """

    x: np.ndarray
    log_prior: np.ndarray
    log_likelihood: np.ndarray
    derived: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Any) -> "Points":
        return Points(*(column[index] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        """Return several sets of points as one."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def logp(self) -> np.ndarray:
        """The log posterior density, less the log evidence."""
        return self.log_prior + self.log_likelihood

    def tempered(self, beta: float) -> np.ndarray:
        """Return the log density with the likelihood raised to a positive power."""
        return self.log_prior + beta * self.log_likelihood


class BatchDensity(ABC):
    """A log density over real vectors. An integer is a coordinate that is rounded.

    Attributes
    ----------
    period : ndarray
        Of each coordinate, or zero if it is not an angle.
    scale : ndarray
        The prior's, in each coordinate.
    noise : float
        By how much two calls at one point differ.
    """

    period: np.ndarray
    integer: np.ndarray
    scale: np.ndarray
    noise: float = 0.0

    @abstractmethod
    def __call__(self, x: np.ndarray) -> Points:
        """Evaluate some rows. A row with NaN has no density, and costs no call."""

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.scale.size

    def logp(self, x: np.ndarray) -> np.ndarray:
        """Return the log density along the last axis of any array."""
        return self(x.reshape(-1, self.dim)).logp.reshape(x.shape[:-1])

    def log_likelihood(self, x: np.ndarray) -> np.ndarray:
        """Return the log likelihood along the last axis of any array."""
        return self(x.reshape(-1, self.dim)).log_likelihood.reshape(x.shape[:-1])
