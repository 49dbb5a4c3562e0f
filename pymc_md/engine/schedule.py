"""The step size of the weight update, gamma."""

import numpy as np

from pymc_md.engine.jit import compiled, fill
from pymc_md.engine.struct import Flags, Floats, Struct

BURN_IN, HALVING, DECAYING = 0, 1, 2

# The paper's eta and epsilon.
FLATNESS = 0.25
PAPER_SWITCH = 1e-4

# How far the other weights may rise in one stage, in log units, before the default schedule
# stops waiting for a cell, and for a whole domain.
CELL_PATIENCE = 1.0
DOMAIN_PATIENCE = 8.0


class Schedule(Struct):
    """Gamma, and the visits that decide when it falls.

    A stage is the time between two halvings. A cell is known once the chain has been in it.
    """

    paper: bool
    phase: int
    gamma: float
    clock: int
    stage_length: int
    n_known: int
    n_levels: int
    required: Flags  # The rows to wait for: registered domains, unless negligible.
    known: Flags
    stage_visits: Floats

    def __init__(self, n_rows: int, n_levels: int, paper: bool) -> None:
        super().__init__(
            paper=paper,
            gamma=1.0,
            n_levels=n_levels,
            required=np.zeros(n_rows, bool),
            known=np.zeros(n_rows * n_levels, bool),
            stage_visits=np.zeros(n_rows * n_levels),
        )

    def restart(self, gamma: float) -> None:
        """Begin to halve from ``gamma``."""
        self.phase, self.gamma, self.clock, self.stage_length = HALVING, gamma, 0, 0
        self.stage_visits[:] = 0


@compiled
def _is_flat(schedule: Schedule) -> bool:
    """Apply the test of the paper's Routine 1, to the known cells of every domain."""
    mean = schedule.stage_length / schedule.n_known
    for row in range(schedule.required.size):
        seen = False
        for cell in range(row * schedule.n_levels, (row + 1) * schedule.n_levels):
            seen |= schedule.known[cell]
            if schedule.known[cell] and abs(schedule.stage_visits[cell] - mean) >= FLATNESS * mean:
                return False
        if schedule.required[row] and not seen:
            return False
    return True


@compiled
def _is_covered(schedule: Schedule) -> bool:
    """Tell whether this stage saw every domain and known cell, or has waited long enough."""
    rise = schedule.gamma * schedule.stage_length / schedule.n_known
    for row in range(schedule.required.size):
        if not schedule.required[row]:
            continue
        visits = 0.0
        for cell in range(row * schedule.n_levels, (row + 1) * schedule.n_levels):
            visits += schedule.stage_visits[cell]
            if schedule.known[cell] and schedule.stage_visits[cell] == 0 and rise < CELL_PATIENCE:
                return False
        if visits == 0 and rise < DOMAIN_PATIENCE:
            return False
    return True


@compiled
def _end_stage(schedule: Schedule) -> None:
    schedule.gamma /= 2
    schedule.stage_length = 0
    fill(schedule.stage_visits, 0.0)
    if schedule.gamma < (PAPER_SWITCH if schedule.paper else schedule.n_known / schedule.clock):
        schedule.phase = DECAYING


@compiled
def tick(schedule: Schedule, cell: int) -> None:
    """Count a visit, and lower gamma when it is due."""
    if not schedule.known[cell]:
        schedule.known[cell] = True
        schedule.n_known += 1
    schedule.clock += 1
    if schedule.phase == HALVING:
        schedule.stage_visits[cell] += 1
        schedule.stage_length += 1
        if schedule.stage_length % (4 * schedule.n_known) == 0 and (
            _is_flat(schedule) if schedule.paper else _is_covered(schedule)
        ):
            _end_stage(schedule)
    elif schedule.phase == DECAYING and schedule.paper:
        schedule.gamma /= schedule.gamma + 1
    elif schedule.phase == DECAYING:
        schedule.gamma = min(schedule.gamma, schedule.n_known / schedule.clock)
