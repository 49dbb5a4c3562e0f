"""Which masses count, for the chains and for the analysis alike."""

from collections.abc import Sequence

import numpy as np

from pymc_md.engine.registry import Mode

MATTERS = 1e-3  # A domain matters if its share of the mass is above this.
NEGLIGIBLE = 1e-9  # A domain of less mass is not worth a finding, or a place in a figure.
MIN_ENTRIES = 20
MAX_NOISE = 0.03  # Between two calls at one point, in log units. It changes a probability by 3%.
LEAST_FLOOR = 9e6  # No higher log likelihood stands for zero. Some are really as low as -1e6.
MAX_LEFT_OUT = 0.02  # The share of the mass that may lie outside the registered domains.


def ridge_mass(modes: Sequence[Mode], masses: np.ndarray) -> float:
    """Return the mass of the modes that matter and have flat tops."""
    return masses[np.array([mode.is_ridge for mode in modes], bool) & (masses > MATTERS)].sum()


def is_unidentified(modes: Sequence[Mode], masses: np.ndarray) -> bool:
    """Tell whether most of the modes' mass has a flat top, as when some direction is free."""
    return bool(2 * ridge_mass(modes, masses) > masses.sum())
