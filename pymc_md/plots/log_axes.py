"""Axes for positive variables that span orders of magnitude."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator

MIN_RATIO = 20.0  # Between two domains' medians. On a plain axis the lower one would be a sliver.
MIN_SPAN = 300.0  # The same, between the ends of all the draws.


def needs_log(samples: Iterable[np.ndarray]) -> bool:
    """Tell whether the domains' draws are positive, and too far apart for a plain axis."""
    samples = list(samples)
    if any(values.dtype.kind != "f" or not values.min() > 0 for values in samples):
        return False
    low, middle, high = np.array([np.quantile(values, [0.16, 0.5, 0.84]) for values in samples]).T
    return bool(middle.max() > MIN_RATIO * middle.min() or high.max() > MIN_SPAN * low.min())


def log_axis(ax: Any, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with a few plain numbers on it."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(LogLocator(numticks=5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(FixedLocator([]))
