"""Turn the end of an ascent into a mode: polish it, measure it, and tell what kind it is."""

import numpy as np

from pymc_md.continuous.ascent import Climber, quasi_newton
from pymc_md.continuous.atlas import Atlas, Peak
from pymc_md.continuous.gaussians import lower_factor
from pymc_md.continuous.problem import Point, Target, evaluate, noise

MAX_ROUNDS = 12
MAX_HEIGHT = 1e12  # Beyond this, rounding hides the shape of a peak.
MIN_NOISE = 1e-9  # Ends of separate climbs differ by more than rounding.
FAR = 1e8  # A direction is flat if the density has not fallen after this many prior scales.

# How far apart two records of one mode may lie, in standard deviations.
SMOOTH_TOLERANCE = 0.05
ROUGH_TOLERANCE = 1.0


class Examiner:
    """Examines candidates with no regard to the modes that are already known."""

    def __init__(self, target: Target, metric: np.ndarray) -> None:
        self.target = target
        self.metric = metric
        self._climber = Climber(target, Atlas(1, metric))
        self._climber.atlas.clearance = np.inf
        self._point = Point(metric.size)

    def _logp(self, x: np.ndarray) -> float:
        self._point.x[:] = x
        evaluate(self.target, self._point)
        return self._point.logp

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return self._point.grad.copy() if self._logp(x) > -np.inf else np.zeros(x.size)

    def _noise(self, height: float) -> float:
        return MIN_NOISE + noise(self.target, float(height))

    def _climb(self, x: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, float]:
        climber = self._climber
        climber.atlas.laplace.factor[0] = lower_factor(axes)
        climber.here.x[:] = x
        evaluate(self.target, climber.here)
        quasi_newton(climber)
        return climber.here.x.copy(), climber.here.logp

    def _reach(self, x: np.ndarray, height: float, step: np.ndarray) -> tuple[float, bool]:
        """Return how many steps away the density has fallen by a half, and if at a cliff."""
        limit = FAR / np.abs(step / self.metric).max()
        wanted = max(0.5, 10 * self._noise(height))
        near, far, length = 0.0, np.inf, min(1.0, limit)
        for _ in range(60):
            fall = height - self._logp(x + length * step)
            if wanted / 3 < fall < 3 * wanted:
                return length * np.sqrt(0.5 / fall), False
            near, far = (length, far) if fall < wanted else (near, length)
            if near > 0.8 * far or near >= limit:
                break
            length = far / 5 if near == 0 else min(5 * near, limit, np.sqrt(near * far))
        return max(near, 1e-30), True

    def _widths(self, x: np.ndarray, height: float, axes: np.ndarray) -> np.ndarray:
        """Return the peak's standard deviation along each column, in units of that column."""
        widths = []
        for axis in axes.T:
            (a, cliff_a), (b, cliff_b) = self._reach(x, height, axis), self._reach(x, height, -axis)
            if cliff_a and cliff_b:
                widths.append((a + b) / 3.5)
            else:
                widths.append(b if cliff_a else a if cliff_b else np.sqrt(a * b))
        return np.array(widths)

    def _measure(self, x: np.ndarray, height: float, units: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return the peak's principal axes, and whether it is quadratic at its top.

        The Hessian gives an axis its length where nearby values bear it out, and the distance
        to a fall of a half does otherwise.
        """
        delta = max(1e-3, 3 * self.target.epsilon ** (1 / 3))
        falls = [self._gradient(x - delta * u) - self._gradient(x + delta * u) for u in units.T]
        hessian = np.nan_to_num(np.array(falls) @ units / (2 * delta), posinf=0, neginf=0)
        curvature, rotation = np.linalg.eigh(hessian / 2 + hessian.T / 2)
        lengths = np.clip(curvature, 1e-12, 1e12) ** -0.5
        axes = units @ rotation * lengths
        near = np.clip(np.sqrt(20 * self._noise(height)), 0.03, 0.4) * np.array([-3, -1, 1, 3])
        nearby = [[self._logp(x + offset * axis) for offset in near] for axis in axes.T]
        quadratic = (np.abs((height - np.array(nearby)) / (near**2 / 2) - 1) < 0.3).all(1)
        widths = self._widths(x, height, axes)
        return axes * np.where(quadratic, np.minimum(3 * widths, 1), widths), quadratic.all()

    def _compass(self, x: np.ndarray, height: float, steps: np.ndarray) -> tuple[np.ndarray, float]:
        """Climb without gradients, which gets along kinks and walls and off saddles."""
        lengths = np.full(len(steps), 0.3)
        for _ in range(40):
            for i in np.flatnonzero(np.abs(lengths) > 1e-5):
                for length in (lengths[i], -lengths[i]):
                    if (value := self._logp(x + length * steps[i])) > height:
                        x, height, lengths[i] = x + length * steps[i], value, 2 * length
                        break
                else:
                    lengths[i] /= 4
        return x, height

    def _is_ridge(self, x: np.ndarray, height: float, axes: np.ndarray) -> bool:
        """Tell whether a climb from aside ends as high as the peak, but somewhere else."""
        for axis in np.concatenate([axes.T, -axes.T]) / 2:
            end, value = self._climb(x + axis, axes)
            moved = np.linalg.norm(np.linalg.lstsq(axes, end - x)[0])
            level = abs(value - height) < 10 * self._noise(height)
            if level and moved > 0.3 and height - self._logp((x + end) / 2) < 0.1:
                return True
        return False

    def _has_collapsed(self, x: np.ndarray, scales: np.ndarray) -> bool:
        """Tell whether the peak is as narrow as rounding, or as far out as overflow."""
        smallest = np.maximum(4 * self.target.epsilon * np.abs(x), 1e-25 * self.metric)
        return bool((scales < smallest).any() or (np.abs(x) > 1e50).any())

    def examine(self, x: np.ndarray) -> Peak | None:
        """Return the mode near ``x``, or None if the climb from there finds no top."""
        height, scales, axes = self._logp(x), self.metric, None
        for _ in range(MAX_ROUNDS):
            before = height
            scales = scales * self._widths(x, height, np.diag(scales))
            if self._has_collapsed(x, scales):
                return None
            x, height = self._climb(x, np.diag(scales) if axes is None else axes)
            axes, smooth = self._measure(x, height, np.diag(scales))
            if smooth:
                x, height = self._climb(x, axes)
            else:
                x, height = self._compass(x, height, np.concatenate([np.diag(scales), axes.T]))
            if height - before < 1e-4 + self._noise(height):
                break
        if height - before > 0.5 or abs(height) > MAX_HEIGHT:
            return None
        assert axes is not None
        period = self.target.period
        x = x - period * np.rint(x / np.where(period, period, 1))
        tolerance = SMOOTH_TOLERANCE if smooth else ROUGH_TOLERANCE
        if not smooth and self._is_ridge(x, height, axes):
            tolerance = np.inf
        return Peak(height, x, tolerance * np.linalg.norm(axes, axis=1), lower_factor(axes), smooth)
