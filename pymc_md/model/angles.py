"""Variables that wrap around."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import CircularTransform

from pymc_md.model.checks import transforms_of


class Wrapped(CircularTransform):
    """Maps a range whose ends are the same point onto the circle."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.radius = low, high, (high - low) / (2 * np.pi)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return the angle."""
        return (pt.as_tensor(value) - self.low) / self.radius - np.pi

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the value within the range."""
        return self.low + self.radius * pt.mod(value + np.pi, 2 * np.pi)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log of the constant slope."""
        return pt.full_like(value, np.log(self.radius))


def circles(model: pm.Model) -> dict[str, tuple[float, float]]:
    """Return the range of each variable that wraps around."""
    found = {v.name: v.tag.circle for v in model.deterministics if hasattr(v.tag, "circle")}
    for rv in model.free_RVs:
        match transforms_of(model, rv):
            case [Wrapped() as wrapped]:
                found[rv.name] = wrapped.low, wrapped.high
            case [CircularTransform()]:
                found[rv.name] = -np.pi, np.pi
    return found
