"""The weights as Zhou (2011) learns them: Routines 1 to 3, on one ladder for all domains."""

import numpy as np

from pymc_md.engine.cells import DECAYING, Cells, end_stage, stage_is_due
from pymc_md.engine.weights.policy import Policy
from pymc_md.native.jit import compiled
from pymc_md.native.struct import method

ETA = 0.25
EPSILON = 1e-4
JUMP_PROB = 0.1  # The paper's p_mx.


@compiled
def is_flat(cells: Cells) -> bool:
    """Tell whether every domain was seen, and every known cell within eta of the mean count."""
    mean = cells.stage_length / cells.n_known
    for row in range(cells.n_modes + 1):
        seen = False
        for level in range(cells.known.shape[1]):
            seen |= cells.known[row, level]
            if cells.known[row, level] and abs(cells.stage_visits[row, level] - mean) >= ETA * mean:
                return False
        if cells.required[row] and not seen:
            return False
    return True


@compiled
def routine_1(cells: Cells) -> None:
    """Lower gamma by the modified Wang-Landau update."""
    if cells.phase == DECAYING:
        cells.gamma /= cells.gamma + 1
    elif stage_is_due(cells) and is_flat(cells):
        end_stage(cells, EPSILON)


class PaperCells(Cells):
    """Cells whose weights rise by gamma at each visit."""

    is_rare = True

    @method
    def update(self, row: int, level: int) -> None:
        """Raise the weight of the cell just visited, and lower gamma when it is due."""
        self.log_weight[row, level] += self.gamma
        routine_1(self)


class PaperPolicy(Policy):
    """The paper's policy."""

    def _make_cells(self, n_slots: int, n_levels: int) -> Cells:
        width = self.options.level_width or self.geometry.paper_width
        return PaperCells(n_slots, n_levels, width=width)

    def jump_prob(self, default: float) -> float:
        """Return the probability of a jump. Burn-in has none."""
        chosen = JUMP_PROB if self.options.jump_prob is None else self.options.jump_prob
        return 0.0 if self.burning_in else chosen

    def routine_2(self, slot: int) -> None:
        """Start a new mode's weights at zero. Those of the mode that it replaces go to domain 0.

        ``Registry.slot_for`` is the first half of the routine, which chooses the slot.
        """
        cells = self.cells
        cells.log_weight[0] += cells.log_weight[slot]
        cells.log_weight[slot] = 0.0
        cells.known[slot] = False
        cells.required[slot] = True

    def routine_3(self) -> None:
        """Move the ladder up until the highest mode is within one level of its top rung."""
        cells = self.cells
        excess = (self.registry.heights.max() - cells.top[0]) / cells.width - 1
        self._raise_ladder(max(int(np.ceil(excess - 1e-9)), 0))

    def merge_shallow_cells(self) -> None:
        """Merge a domain's top cell into the next, if it is under half a level deep.

        The paper is silent on such cells. They are too small to visit, and stall Routine 1.
        """
        cells, heights = self.cells, self.registry.heights
        best = heights.max()
        heights = np.append(best, heights if cells.by_domain else np.full_like(heights, best))
        first = np.ceil((cells.top[0] - heights) / cells.width + 0.5)
        first = np.clip(first, 0, self.options.n_levels - 1)
        cells.first_level[: first.size] = first
        cells.known[: first.size] &= np.arange(self.options.n_levels) >= first[:, None]

    def _admit(self, slot: int, height: float) -> None:
        if len(self.registry) == 1:
            self.cells.top[:] = height
        if self.cells.by_domain:
            self.routine_2(slot)
        self.routine_3()
        self.merge_shallow_cells()
