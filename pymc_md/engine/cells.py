"""The domain-by-level cells as the inner loop sees them: ladder, weights and tallies."""

from typing import Any

import numpy as np

from pymc_md.native.jit import compiled, fill, log_add
from pymc_md.native.struct import Flags, Flags2, Floats, Floats2, Ints, Struct, method

BURN_IN, HALVING, DECAYING = 0, 1, 2


class Cells(Struct):
    """The working density is the posterior divided by ``exp(log_weight)`` of the point's cell.

    Rows are the registry's slots. Level 0 lies above ``top``, each later level is ``width``
    deep, and the last has no bottom. A weight policy subclasses this, and gives ``update``.
    """

    n_modes: int
    highest: int
    by_domain: bool  # False for the Wang-Landau baseline, where all domains share row 0.
    width: float
    top: Floats
    first_level: Ints  # Any levels above it are merged into it.
    ceiling: Floats  # No point of the domain lies higher.
    log_weight: Floats2
    share: Floats2  # The visits that each cell should get, relative to an average cell.
    visits: Floats2
    log_sum: Floats  # Importance weight in each domain, over the current draw.
    entries: Floats  # Moves into each domain from another.
    saddles: Floats2  # The highest known saddle between two domains.
    n_saddles: int

    # A stage is the time between two halvings of gamma.
    phase: int
    gamma: float
    clock: int
    stage_length: int
    stage_visits: Floats2
    known: Flags2  # The cells that the chain has been in.
    n_known: int
    required: Flags  # The rows that a stage waits for.

    def __init__(self, n_slots: int, n_levels: int, **values: Any) -> None:
        shape = n_slots, n_levels
        super().__init__(
            top=np.zeros(n_slots),
            first_level=np.zeros(n_slots, np.int64),
            ceiling=np.full(n_slots, np.inf),
            log_weight=np.zeros(shape),
            share=np.ones(shape),
            visits=np.zeros(shape),
            log_sum=np.full(n_slots, -np.inf),
            entries=np.zeros(n_slots),
            saddles=np.full((n_slots, n_slots), -np.inf),
            gamma=1.0,
            stage_visits=np.zeros(shape),
            known=np.zeros(shape, bool),
            required=np.zeros(n_slots, bool),
            **values,
        )

    def restart(self, gamma: float) -> None:
        """Begin to halve from ``gamma``."""
        self.phase, self.gamma, self.clock, self.stage_length = HALVING, gamma, 0, 0
        self.stage_visits[:] = 0

    @method
    def update(self, row: int, level: int) -> None:
        """Raise the weight of the cell just visited, and lower gamma when it is due."""


@compiled
def level_of(cells: Cells, domain: int, logp: float) -> int:
    """Return the density level of a point in a domain."""
    depth = (cells.top[domain] - logp) / cells.width
    return int(min(max(depth + 1, cells.first_level[domain]), cells.log_weight.shape[1] - 1.0))


@compiled
def weight_of(cells: Cells, domain: int, logp: float) -> float:
    """Return the log importance weight of a point in a domain."""
    return cells.log_weight[domain if cells.by_domain else 0, level_of(cells, domain, logp)]


@compiled
def could_accept(cells: Cells, logp: float, margin: float) -> bool:
    """Tell whether any label would give a point a weight below ``margin``.

    If none would, the move is rejected exactly, without an ascent.
    """
    for domain in range(cells.n_modes + 1):
        if logp <= cells.ceiling[domain] and weight_of(cells, domain, logp) < margin:
            return True
    return False


@compiled
def visit(cells: Cells, domain: int, logp: float) -> float:
    """Count one iteration, update its cell's weight, and return its log importance weight."""
    row, level = domain if cells.by_domain else 0, level_of(cells, domain, logp)
    log_weight = cells.log_weight[row, level]
    cells.log_sum[domain] = log_add(cells.log_sum[domain], log_weight)
    cells.visits[domain, level] += 1
    cells.n_known += not cells.known[row, level]
    cells.known[row, level] = True
    cells.clock += 1
    if cells.phase == HALVING:
        cells.stage_visits[row, level] += 1
        cells.stage_length += 1
    cells.update(row, level)
    return log_weight


@compiled
def stage_is_due(cells: Cells) -> bool:
    """Tell whether to test the stage now. A test reads every cell, so it is made seldom."""
    return cells.phase == HALVING and cells.stage_length % (4 * cells.n_known) == 0


@compiled
def end_stage(cells: Cells, least: float) -> None:
    """Halve gamma. Once it is below ``least``, it falls steadily instead."""
    cells.gamma /= 2
    cells.stage_length = 0
    for row in range(cells.n_modes + 1):
        fill(cells.stage_visits[row], 0.0)
    if cells.gamma < least:
        cells.phase = DECAYING


@compiled
def note_saddle(cells: Cells, a: int, b: int, height: float) -> None:
    """Record that two modes are joined by a path that stays above ``height``."""
    if a > 0 and b > 0 and height > cells.saddles[a, b]:
        cells.saddles[a, b] = cells.saddles[b, a] = height
        cells.n_saddles += 1
