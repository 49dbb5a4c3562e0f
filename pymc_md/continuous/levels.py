"""A density ladder that suits the dimension."""

import numpy as np
from scipy.special import gammaincc, gammaincinv

from pymc_md.engine.options import Options
from pymc_md.engine.weights.policy import Geometry


def gaussian_geometry(options: Options, dim: int) -> Geometry:
    """Return levels that cover the depths at which a Gaussian's draws lie.

    That depth below the mode is Gamma(dim / 2). The heights above it are too small to visit,
    so they are merged into the top level.
    """
    width = options.level_width or max(2.0, 0.8 * np.sqrt(dim / 2))
    first_depth = max(width, gammaincinv(dim / 2, 0.05))
    edges = np.array([0, *(first_depth + width * np.arange(options.n_levels - 1)), np.inf])
    profile = np.log(np.maximum(-np.diff(gammaincc(dim / 2, edges)), 1e-300))
    return Geometry(
        paper_width=2.0, width=width, first_depth=first_depth, leeway=6.0 + dim, profile=profile
    )
