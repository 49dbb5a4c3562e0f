"""A Gaussian for some coordinates given all the others, by Newton's method.

It starts from a fixed anchor, so it depends on the other coordinates alone.
"""

import numpy as np

from pymc_md.continuous.problem import Target, Vector
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Floats, Floats2, Floats3, Ints2, Struct, method

MAX_NEWTON_STEPS = 4
CLOSE = 0.05  # The mean square of the standardised gradient, below which a step changes little.
NUDGE = 1e-3  # In the anchor's widths.


@compiled
def _curvature(conditional: "Conditional") -> None:
    """Set ``root`` to minus the Hessian. Units are independent, so all are nudged at once."""
    here, nudged, units = conditional.here, conditional.nudged, conditional.units
    for column in range(units.shape[1]):
        copy_into(nudged.x, here.x)
        for unit in range(units.shape[0]):
            nudged.x[units[unit, column]] += NUDGE * conditional.widths[units[unit, column]]
        conditional.target.evaluate(nudged)
        for unit in range(units.shape[0]):
            step = NUDGE * conditional.widths[units[unit, column]]
            for row, i in enumerate(units[unit]):
                conditional.root[unit, row, column] = (here.grad[i] - nudged.grad[i]) / step


@compiled
def _factorise(root: np.ndarray, coordinates: np.ndarray, widths: np.ndarray) -> float:
    """Take a Cholesky factor in place, and return its log determinant.

    Where the density is not concave, the anchor's width stands in.
    """
    log_det = 0.0
    for row in range(coordinates.size):
        for column in range(row + 1):
            value = root[row, column]
            for k in range(column):
                value -= root[row, k] * root[column, k]
            if column < row:
                root[row, column] = value / root[column, column]
            else:
                root[row, row] = np.sqrt(value) if value > 0 else 1 / widths[coordinates[row]]
        log_det += np.log(root[row, row])
    return log_det


@compiled
def _standardise_gradient(conditional: "Conditional") -> float:
    """Set ``step`` to Newton's step in standard coordinates, and return its mean square."""
    square = 0.0
    for unit in range(conditional.units.shape[0]):
        root, step = conditional.root[unit], conditional.step[unit]
        for row, i in enumerate(conditional.units[unit]):
            value = conditional.here.grad[i]
            for k in range(row):
                value -= root[row, k] * step[k]
            step[row] = value / root[row, row]
            square += step[row] ** 2
    return square / conditional.units.size


class Conditional(Struct):
    """The Laplace approximation. Its mean is ``here``, and a unit's precision ``root @ root.T``."""

    is_rare = True
    target: Target
    units: Ints2
    anchor: Floats
    widths: Floats
    here: Vector
    nudged: Vector
    root: Floats3
    step: Floats2
    log_det: float  # Of the roots.

    def __init__(
        self, target: Target, units: np.ndarray, anchor: np.ndarray, widths: np.ndarray
    ) -> None:
        super().__init__(
            target=target,
            units=units,
            anchor=anchor,
            widths=widths,
            here=Vector(anchor.size),
            nudged=Vector(anchor.size),
            root=np.zeros((*units.shape, units.shape[1])),
            step=np.zeros(units.shape),
        )

    @method
    def unwhiten(self, z: Floats2, x: Floats) -> None:
        """Write into ``x`` the coordinates whose standard values are ``z``."""
        gap = self.nudged.grad
        for unit in range(z.shape[0]):
            root, coordinates = self.root[unit], self.units[unit]
            for row in range(coordinates.size - 1, -1, -1):
                value = z[unit, row]
                for k in range(row + 1, coordinates.size):
                    value -= root[k, row] * gap[coordinates[k]]
                gap[coordinates[row]] = value / root[row, row]
                x[coordinates[row]] = self.here.x[coordinates[row]] + gap[coordinates[row]]

    @method
    def whiten(self, x: Floats, z: Floats2) -> None:
        """Write a point's standard values."""
        for unit in range(z.shape[0]):
            root, coordinates = self.root[unit], self.units[unit]
            for row in range(coordinates.size):
                z[unit, row] = 0.0
                for k in range(row, coordinates.size):
                    z[unit, row] += root[k, row] * (x[coordinates[k]] - self.here.x[coordinates[k]])

    @method
    def fit(self, x: Floats) -> bool:
        """Fit to a point's other coordinates, and tell whether that went well."""
        here, (n_units, width) = self.here, self.units.shape
        copy_into(here.x, x)
        for unit in range(n_units):
            for i in self.units[unit]:
                here.x[i] = self.anchor[i]
        for count in range(MAX_NEWTON_STEPS):
            self.target.evaluate(here)
            if here.logp == -np.inf:
                return False
            if count and _standardise_gradient(self) < CLOSE:
                break
            _curvature(self)
            self.log_det = 0.0
            for unit in range(n_units):
                self.log_det += _factorise(self.root[unit], self.units[unit], self.widths)
            self.target.meter.work += n_units * (0.03 * width + 0.0002 * width**3)
            _standardise_gradient(self)
            self.unwhiten(self.step, here.x)
        return np.isfinite(self.log_det)
