"""Means and spreads of variables that may wrap around. Draws run along the first axis."""

import numpy as np

from pymc_md.analysis.run import Run
from pymc_md.engine.record import CIRCLE_PREFIX


def circle_of(run: Run, name: object) -> np.ndarray | None:
    """Return the two ends of a variable's range, if they are the same point."""
    return run[f"{CIRCLE_PREFIX}{name}"][0, 0] if f"{CIRCLE_PREFIX}{name}" in run.stats else None


def mean_of(values: np.ndarray, weights: np.ndarray, circle: np.ndarray | None) -> np.ndarray:
    """Return the mean under weights that sum to one: for an angle, the circular mean."""
    if circle is None:
        return np.tensordot(weights, values, 1)
    low, turn = circle[0], circle[1] - circle[0]
    resultant = np.tensordot(weights, np.exp(2j * np.pi * (values - low) / turn), 1)
    return low + turn * (np.angle(resultant) / (2 * np.pi) % 1)


def unwrapped(values: np.ndarray, centre: np.ndarray, circle: np.ndarray | None) -> np.ndarray:
    """Return the draws, an angle's within half a turn of a centre."""
    if circle is None:
        return values
    turn = circle[1] - circle[0]
    return centre + (values - centre + turn / 2) % turn - turn / 2
