"""The stored format: what a chain reports with each draw. See ``docs/format.md``."""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from pymc_md.engine.partition import Partition

FORMAT_VERSION = 1

WEIGHTED_PREFIX = "md_weighted_"
MODE_PREFIX = "md_mode_"
TABLE_COLUMNS = ("domain", "height", "log_guess", "distortion", "entries", "neighbour", "pass")
CELL_LAYERS = ("log_weight", "share", "visits")


@dataclass
class Facts:
    """What a chain knows about itself once tuning has ended. Flags are 0 or 1."""

    network: float = 0  # The states are DAGs, on this many nodes.
    weighted_output: float = 0
    by_domain: float = 1
    improper_prior: float = 0
    registry_full: float = 0
    dropped_mass: float = 0  # Guessed share of the mass in modes that found no slot.
    short_tuning: float = 0
    late_modes: float = 0  # Modes that matter were still appearing.
    unbounded: float = 0  # Some ascents climbed without end.


FACT_NAMES = tuple(field.name for field in fields(Facts))


def stat_shapes(
    n_slots: int, n_levels: int, n_coordinates: int, n_rows: int, n_kept: int
) -> dict[str, tuple[type, tuple[int, ...]]]:
    """Return the type and shape of each statistic that both samplers report."""
    return {
        "domain": (np.int64, ()),
        "log_weight": (np.float64, ()),
        "lp": (np.float64, ()),
        "n_modes": (np.int64, ()),
        "gamma": (np.float64, ()),
        "jump_accept": (np.float64, ()),
        "n_iterations": (np.int64, ()),
        "md_format": (np.int64, ()),
        "md_facts": (np.float64, (len(FACT_NAMES),)),
        "md_log_sums": (np.float64, (n_slots,)),
        "md_turns": (np.float64, (n_slots,)),
        "md_kept": (np.float64, (n_kept, 3)),
        "md_table": (np.float64, (n_rows, len(TABLE_COLUMNS))),
        "md_cells": (np.float64, (n_rows, len(CELL_LAYERS), n_levels)),
        "md_location": (np.float64, (n_rows, 2, n_coordinates)),
    }


def _next_prime(n: int) -> int:
    while any(n % factor == 0 for factor in range(2, int(n**0.5) + 1)):
        n += 1
    return n


def spanning_forest(passes: np.ndarray) -> np.ndarray:
    """Return each domain's neighbour in the forest of highest passes, or 0 for a root.

    The best route between any two domains runs along this forest.
    """
    known = np.isfinite(passes)
    neighbour = np.zeros(len(passes), int)
    if known.any():
        forest = minimum_spanning_tree(np.where(known, passes[known].max() + 1 - passes, 0))
        trees = connected_components(forest, directed=False)[1]
        _, roots, sizes = np.unique(trees, return_index=True, return_counts=True)
        for root in roots[sizes > 1]:
            members, parent = breadth_first_order(forest, root, directed=False)
            neighbour[members[1:]] = parent[members[1:]]
    return neighbour


class Recorder:
    """Turns a tuned chain's state into statistics, with slots renumbered by rank.

    The table of domains is sent a few rows at a time. The cycle's length is a prime, so a
    thinned run still holds every row.
    """

    def __init__(
        self,
        partition: Partition,
        facts: Facts,
        n_rows: int,
        n_coordinates: int,
        distortion: np.ndarray | None = None,
    ) -> None:
        self.partition = partition
        self.slots = partition.registry.slots_by_rank()
        self.domain_of = np.argsort(self.slots)
        self.n_rows = n_rows
        self._sent = 0
        self._cycle = _next_prime(max(len(self.slots), 11))
        self._n_passes = 0
        facts.weighted_output = partition.options.output == "weighted"
        facts.by_domain = partition.cells.by_domain
        facts.registry_full = partition.registry.full
        self.facts = np.array(astuple(facts), float)
        self._table = np.zeros((len(self.slots), len(TABLE_COLUMNS)))
        self._table[:, 0] = self.domain_of
        self._table[:, 1] = [np.nan, *partition.registry.heights]
        self._table[:, 2] = partition.guess[: len(self.slots)]
        self._table[:, 3] = 1.0 if distortion is None else distortion
        self._location = np.zeros((len(self.slots), 2, n_coordinates))
        for slot, mode in enumerate(partition.registry.modes, 1):
            self._location[slot] = mode.position, mode.tolerance

    def next_rows(self) -> np.ndarray:
        """Return the slots whose rows go with the next draw."""
        turns = np.arange(self._sent, self._sent + self.n_rows)
        self._sent += self.n_rows
        return self.slots[turns % self._cycle % len(self.slots)]

    def by_rank(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each slot as one for each domain. Unused slots stay at the end."""
        return np.concatenate([values[self.slots], values[len(self.slots) :]])

    def _update_table(self) -> None:
        cells, n = self.partition.cells, len(self.slots)
        self._table[:, 4] = cells.entries[:n]
        if cells.n_passes != self._n_passes:
            self._n_passes = cells.n_passes
            neighbour = spanning_forest(cells.passes[:n, :n])
            self._table[:, 5] = self.domain_of[neighbour]
            self._table[:, 6] = cells.passes[np.arange(n), neighbour]

    def stats(self, rows: np.ndarray, kept: np.ndarray) -> dict[str, Any]:
        """Return the engine's statistics for the draw that has just ended.

        ``kept`` holds the slot, log weight and log density of each weighted draw.
        """
        cells = self.partition.cells
        self._update_table()
        kept = kept.copy()
        kept[:, 0] = self.domain_of[kept[:, 0].astype(int)]
        weight_rows = rows * cells.by_domain
        layers = (cells.log_weight[weight_rows], cells.share[weight_rows], cells.visits[rows])
        return {
            "n_modes": cells.n_modes,
            "gamma": cells.schedule.gamma,
            "md_format": FORMAT_VERSION,
            "md_facts": self.facts,
            "md_log_sums": self.by_rank(cells.log_sum),
            "md_kept": kept,
            "md_table": self._table[rows],
            "md_cells": np.stack(layers, axis=1),
            "md_location": self._location[rows],
        }
