"""Turn the end of an ascent into a mode: polish it, measure it, and tell what kind it is."""

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussian, lower_factor
from pymc_md.continuous.labels.ascent import Climber
from pymc_md.continuous.labels.known import KnownModes
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.peak import ROUGH_TOLERANCE, SMOOTH_TOLERANCE, Peak
from pymc_md.continuous.symmetry.group import Group
from pymc_md.native.jit import copy_into
from pymc_md.native.linalg import add_scaled, wrap
from pymc_md.native.struct import Floats, Floats2, Struct, method

MAX_ROUNDS = 12
MAX_HEIGHT = 1e12  # Beyond this, rounding hides the shape of a peak.
MIN_NOISE = 1e-9  # Ends of separate climbs differ by more than rounding.
FAR = 1e8  # A direction is flat if the density has not fallen after this many prior scales.
PYTHON_MICROSECONDS = 400.0, 30.0  # What a round costs besides its calls, and each coordinate.


class Probe(Struct):
    """Searches along lines, which need no gradient."""

    target: Target
    metric: Floats
    trial: Floats

    @method
    def along(self, x: Floats, step: Floats, length: float) -> float:
        """Return the log density some way along a line."""
        add_scaled(x, length, step, self.trial)
        return self.target.value(self.trial)

    @method
    def reach(self, x: Floats, height: float, step: Floats, wanted: float) -> float:
        """Return how many steps away the density has fallen by a half: negative if at a cliff."""
        limit = np.inf
        for i in range(x.size):
            limit = min(limit, FAR * self.metric[i] / abs(step[i]))
        near, far, length = 0.0, np.inf, min(1.0, limit)
        for _ in range(60):
            fall = height - self.along(x, step, length)
            if wanted / 3 < fall < 3 * wanted:
                return length * np.sqrt(0.5 / fall)
            near, far = (length, far) if fall < wanted else (near, length)
            if near > 0.8 * far or near >= limit:
                break
            length = far / 5 if near == 0 else min(5 * near, limit, np.sqrt(near * far))
        return -max(near, 1e-30)

    @method
    def compass(self, x: Floats, steps: Floats2, lengths: Floats) -> float:
        """Climb in place, which gets along kinks and walls and off saddles. Return the height."""
        height = self.target.value(x)
        for _ in range(40):
            for i in range(lengths.size):
                if abs(lengths[i]) > 1e-5:
                    length = lengths[i]
                    lengths[i] /= 4
                    for signed in (length, -length):
                        value = self.along(x, steps[i], signed)
                        if value > height:
                            copy_into(x, self.trial)
                            height, lengths[i] = value, 2 * signed
                            break
        return height


class Polisher:
    """Polishes candidates with no regard to the modes that are already known."""

    def __init__(self, problem: Problem, target: Target) -> None:
        self.target, self.metric = target, problem.metric
        self._climber = Climber(KnownModes(problem, target, 1), Group([], problem.dim))
        self._climber.known.clearance = np.inf
        self._point = Vector(problem.dim)
        self._probe = Probe(target=target, metric=self.metric, trial=np.zeros(problem.dim))

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        self._point.x[:] = x
        self.target.evaluate(self._point)
        return self._point.grad * (self._point.logp > -np.inf)

    def _noise(self, height: float) -> float:
        return MIN_NOISE + self.target.noise(float(height))

    def _climb(self, x: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, float]:
        """Return where an ascent ends, and how high, given a root of the covariance."""
        climber = self._climber
        climber.known.laplace.factor[0] = lower_factor(axes)
        climber.here.x[:] = x
        self.target.evaluate(climber.here)
        climber.quasi_newton()
        return climber.here.x.copy(), climber.here.logp

    def _widths(self, x: np.ndarray, height: float, axes: np.ndarray) -> np.ndarray:
        """Return the peak's standard deviation along each column, in units of that column."""
        widths, wanted = [], max(0.5, 10 * self._noise(height))
        for axis in axes.T:
            a, b = (self._probe.reach(x, height, sign * axis, wanted) for sign in (1.0, -1.0))
            if a < 0 and b < 0:
                widths.append(-(a + b) / 3.5)
            else:
                widths.append(np.sqrt(a * b) if a * b > 0 else max(a, b))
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
        nearby = [[self.target.value(x + offset * axis) for offset in near] for axis in axes.T]
        quadratic = (np.abs((height - np.array(nearby)) / (near**2 / 2) - 1) < 0.3).all(1)
        widths = self._widths(x, height, axes)
        return axes * np.where(quadratic, np.minimum(3 * widths, 1), widths), quadratic.all()

    def _is_ridge(self, x: np.ndarray, height: float, axes: np.ndarray) -> bool:
        """Tell whether a climb from aside ends as high as the peak, but somewhere else.

        A long step may leave a curved ridge, so a short one is tried too.
        """
        for axis in np.concatenate([axes.T, -axes.T]):
            for length in (1 / 2, 1 / 16):
                end, value = self._climb(x + length * axis, axes)
                moved = np.linalg.norm(np.linalg.lstsq(axes, end - x)[0]) > 0.6 * length
                level = abs(value - height) < 10 * self._noise(height)
                if level and moved and height - self.target.value((x + end) / 2) < 0.1:
                    return True
        return False

    def _has_collapsed(self, x: np.ndarray, scales: np.ndarray) -> bool:
        """Tell whether the peak is as narrow as rounding, or as far out as overflow."""
        smallest = np.maximum(4 * self.target.epsilon * np.abs(x), 1e-25 * self.metric)
        return bool((scales < smallest).any() or (np.abs(x) > 1e50).any())

    def polish(self, x: np.ndarray) -> Peak | None:
        """Return the mode near ``x``, or None if the climb from there finds no top."""
        height, scales, axes = self.target.value(x), self.metric, None
        for _ in range(MAX_ROUNDS):
            before = height
            self.target.meter.work += np.dot(PYTHON_MICROSECONDS, (1, x.size))
            scales = scales * self._widths(x, height, np.diag(scales))
            if self._has_collapsed(x, scales):
                return None
            x, height = self._climb(x, np.diag(scales) if axes is None else axes)
            axes, smooth = self._measure(x, height, np.diag(scales))
            if smooth:
                x, height = self._climb(x, axes)
            else:
                steps = np.ascontiguousarray(np.concatenate([np.diag(scales), axes.T]))
                height = self._probe.compass(x, steps, np.full(len(steps), 0.3))
            if height - before < 1e-4 + self._noise(height):
                break
        if height - before > 0.5 or abs(height) > MAX_HEIGHT:
            return None
        assert axes is not None
        x = wrap(x, self.target.period)
        tolerance = SMOOTH_TOLERANCE if smooth else ROUGH_TOLERANCE
        if not smooth and self._is_ridge(x, height, axes):
            tolerance = np.inf
        return Peak.of(Gaussian(x, lower_factor(axes)), height, tolerance)
