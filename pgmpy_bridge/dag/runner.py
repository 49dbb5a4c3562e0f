"""A fit's random numbers, workers and clock."""

from dataclasses import dataclass

import numpy as np

from pymc_md.engine.progress_line import ProgressLine
from pymc_md.engine.state import Limits

SEARCH_SHARE = 0.45  # Of a limit of time.


@dataclass(frozen=True)
class Runner:
    """How a fit is run. Only ``seed``, ``n_chains`` and ``limits`` bear on its result."""

    seed: np.random.SeedSequence
    n_chains: int
    n_jobs: int | None
    line: ProgressLine
    limits: Limits
