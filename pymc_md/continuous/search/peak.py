"""A mode, or the centre of a domain that has no useful one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.engine.registry import Mode

# How far apart two records of one mode may lie, in standard deviations.
SMOOTH_TOLERANCE = 0.05
ROUGH_TOLERANCE = 1.0


@dataclass(frozen=True, eq=False)
class Peak(Mode):
    """A mode with its Gaussian approximation.

    Attributes
    ----------
    top : float
        The log density at the top of a Gaussian of the same mass. For a mode it is the height.
    relative_tolerance : float
        The tolerance, in standard deviations.
    """

    gaussian: Gaussian
    top: float
    relative_tolerance: float

    @classmethod
    def of(
        cls, gaussian: Gaussian, height: float, relative_tolerance: float, top: float | None = None
    ) -> "Peak":
        """Return the peak at a Gaussian's centre."""
        top = height if top is None else top
        tolerance = relative_tolerance * gaussian.sd
        return cls(height, gaussian.centre, tolerance, gaussian, top, relative_tolerance)

    @property
    def smooth(self) -> bool:
        """Whether the density is quadratic at the top."""
        return self.relative_tolerance == SMOOTH_TOLERANCE

    @property
    def log_mass(self) -> float:
        """The log mass of the approximation, up to a constant."""
        return self.top + self.gaussian.log_det

    def mapped(self, move: Callable[[np.ndarray], np.ndarray], period: np.ndarray) -> "Peak":
        """Return the image under an exact symmetry."""
        image = self.gaussian.mapped(move, period)
        return Peak.of(image, self.height, self.relative_tolerance, self.top)


def log_total(peaks: Sequence[Peak]) -> float:
    """Return the peaks' guessed log mass together."""
    return np.logaddexp.reduce([-np.inf, *(peak.log_mass for peak in peaks)])


def shares(peaks: Sequence[Peak]) -> np.ndarray:
    """Return the peaks' guessed shares of their mass."""
    return softmax([peak.log_mass for peak in peaks])


def heaviest_first(peaks: Sequence[Peak]) -> list[Peak]:
    """Return the peaks by falling guessed mass."""
    return sorted(peaks, key=lambda peak: -peak.log_mass)
