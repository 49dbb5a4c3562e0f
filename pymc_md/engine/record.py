"""The stored format: what a chain reports with each draw. See ``docs/format.md``."""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from pymc_md.engine.registry import Mode
from pymc_md.engine.weights.policy import Policy

FORMAT_VERSION = 2
MAX_FOLDED = 32
MAX_LOCATION = 256  # The coordinates by which a stored mode is known.
# Deterministics are stored with the weighted draws and the modes up to this many numbers.
MAX_DETERMINISTIC_SIZE = 2048

WEIGHTED_PREFIX = "md_weighted_"
MODE_PREFIX = "md_mode_"
DRAW_PREFIX = "md_draw_"
RELABELLED_PREFIX = "md_relabelled_"
UNNORMALISED_PREFIX = "md_unnormalised_"
CIRCLE_PREFIX = "md_circle_"
TABLE_COLUMNS = (
    *("domain", "height", "log_guess", "distortion", "entries", "neighbour", "pass"),
    *("orbit", "copies"),  # From version 2.
)
USUAL_LEAPFROGS = 30  # Gradients in a trajectory, for results that did not count trajectories.
KEPT_COLUMNS = ("domain", "log_weight", "lp")
UNNORMALISED = {
    "improper": "has an improper prior",
    "ordered": "has the ordered transform, which leaves its prior unnormalised",
    "constant": "has a density whose normalising constant PyMC leaves out or gets wrong",
    "cut": "has a transform that cuts off part of its prior",
    "custom": "has a custom `logp` that could not be shown to integrate to one",
}
STOPS = {  # Why a run ended before it was right.
    "": "",
    "time": "The run reached `max_time`",
    "calls": "The run reached `max_calls`",
    "interrupt": "The run was interrupted",
    "hopeless": "The run was given up, since more work was not going to be enough",
}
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
    # From version 2:
    by_gaussian: float = 0  # A point's label is the likeliest Gaussian, and not an ascent's end.
    centred: float = 0  # Domains are centred on their draws, and not on modes.
    equal_orbits: float = 0  # The domains of an orbit are exact copies, and so of equal mass.
    ridges_reached: float = 0  # Jumps reach every place where an ascent met the main ridges.


FACT_NAMES = tuple(field.name for field in fields(Facts))


def by_name(array: np.ndarray, names: tuple[str, ...], axis: int = -1) -> dict[str, np.ndarray]:
    """Return views of a stored array's columns, by name."""
    return dict(zip(names, np.moveaxis(array, axis, 0), strict=True))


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
        "md_kept": (np.float64, (n_kept, len(KEPT_COLUMNS))),
        "md_table": (np.float64, (n_rows, len(TABLE_COLUMNS))),
        "md_cells": (np.float64, (n_rows, len(CELL_LAYERS), n_levels)),
        "md_location": (np.float64, (n_rows, 2, n_coordinates)),
    }


def fingerprint_points(dim: int) -> np.ndarray:
    """Return the fixed points at which two models' log densities are compared."""
    pattern = np.sin(np.outer(np.arange(1, 9), np.arange(1, dim + 1) * 1.7))
    return pattern * np.array([0, 1e-3, 0.1, 0.5, 1, 2, 5, 30])[:, None]


def folded(values: np.ndarray) -> np.ndarray:
    """Return the last axis summed down to at most ``MAX_FOLDED`` numbers."""
    if values.shape[-1] <= MAX_FOLDED:
        return values
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % MAX_FOLDED)])
    return padded.reshape(*values.shape[:-1], -1, MAX_FOLDED).sum(-2)


def _next_prime(n: int) -> int:
    while any(n % factor == 0 for factor in range(2, int(n**0.5) + 1)):
        n += 1
    return n


def row_cycle(n_domains: int, n_rows: int) -> np.ndarray:
    """Return the domains whose rows of the table go with each draw of a cycle.

    The cycle's length is a prime, so a thinned run still holds every row.
    """
    length = _next_prime(max(n_domains, 11))
    return np.arange(length * n_rows).reshape(-1, n_rows) % length % n_domains


def rows_to_send(n_domains: int, n_draws: int) -> int:
    """Return how many rows of the table must go with a draw, so that a short run holds them all."""
    return int(np.ceil(max(n_domains / 20, 3 * n_domains / n_draws)))


def spanning_forest(saddles: np.ndarray) -> np.ndarray:
    """Return each domain's neighbour in the forest of highest saddles, or 0 for a root.

    The best route between any two domains runs along this forest.
    """
    known = np.isfinite(saddles)
    neighbour = np.zeros(len(saddles), int)
    if known.any():
        forest = minimum_spanning_tree(np.where(known, saddles[known].max() + 1 - saddles, 0))
        trees = connected_components(forest, directed=False)[1]
        _, roots, sizes = np.unique(trees, return_index=True, return_counts=True)
        for root in roots[sizes > 1]:
            members, parent = breadth_first_order(forest, root, directed=False)
            neighbour[members[1:]] = parent[members[1:]]
    return neighbour


def shortened(mode: Mode, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a mode's position and tolerance, with coordinates summed if there are too many."""
    place = np.arange(mode.position.size) % size
    if place.size == size:
        return mode.position, mode.tolerance
    return np.bincount(place, mode.position), np.sqrt(np.bincount(place, mode.tolerance**2))


class Recorder:
    """Turns a tuned chain's state into statistics, with slots renumbered by rank.

    The table of domains is sent a few rows at a time.
    """

    def __init__(self, policy: Policy, facts: Facts, n_rows: int, n_coordinates: int) -> None:
        self.policy = policy
        self.slots = policy.registry.slots_by_rank()
        self.domain_of = np.argsort(self.slots)
        self._every_slot = np.append(self.slots, np.arange(self.slots.size, policy.guess.size))
        self.n_rows = n_rows
        self._sent = 0
        self._rows = self.slots[row_cycle(len(self.slots), n_rows)]
        self._n_saddles = 0
        facts.weighted_output = policy.options.output == "weighted"
        facts.by_domain = policy.cells.by_domain
        facts.registry_full = policy.registry.full
        self.facts = np.array(astuple(facts), float)
        self._table = np.zeros((len(self.slots), len(TABLE_COLUMNS)))
        self.set_columns(
            domain=self.domain_of,
            height=[np.nan, *policy.registry.heights],
            log_guess=policy.guess[: len(self.slots)],
            distortion=1.0,
            orbit=self.domain_of,
            copies=1.0,
        )
        self._location = np.zeros((len(self.slots), 2, n_coordinates))
        for slot, mode in enumerate(policy.registry.modes, 1):
            self._location[slot] = shortened(mode, n_coordinates)

    def set_columns(self, **columns: Any) -> None:
        """Fill columns of the table, with a value for each slot."""
        for name, values in columns.items():
            self._table[:, TABLE_COLUMNS.index(name)] = values

    def next_rows(self) -> np.ndarray:
        """Return the slots whose rows go with the next draw."""
        self._sent = (self._sent + 1) % len(self._rows)
        return self._rows[self._sent - 1]

    def by_rank(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each slot as one for each domain. Unused slots stay at the end."""
        return values[self._every_slot]

    def _update_table(self) -> None:
        cells, n = self.policy.cells, len(self.slots)
        self.set_columns(entries=cells.entries[:n])
        if cells.n_saddles != self._n_saddles:
            self._n_saddles = cells.n_saddles
            neighbour = spanning_forest(cells.saddles[:n, :n])
            heights = cells.saddles[np.arange(n), neighbour]
            self.set_columns(neighbour=self.domain_of[neighbour], **{"pass": heights})

    def stats(self, rows: np.ndarray, kept: np.ndarray) -> dict[str, Any]:
        """Return the engine's statistics for the draw that has just ended.

        ``kept`` holds the slot, log weight and log density of each weighted draw.
        """
        cells = self.policy.cells
        self._update_table()
        kept = kept.copy()
        domain = kept[:, KEPT_COLUMNS.index("domain")]
        domain[:] = self.domain_of[domain.astype(int)]
        weight_rows = rows if cells.by_domain else 0 * rows
        layers = np.empty((rows.size, len(CELL_LAYERS), cells.share.shape[1]))
        for place, name in enumerate(CELL_LAYERS):
            layers[:, place] = getattr(cells, name).take(
                rows if name == "visits" else weight_rows, 0
            )
        return {
            "n_modes": cells.n_modes,
            "gamma": cells.gamma,
            "md_format": FORMAT_VERSION,
            "md_facts": self.facts,
            "md_log_sums": self.by_rank(cells.log_sum),
            "md_kept": kept,
            "md_table": self._table[rows],
            "md_cells": layers,
            "md_location": self._location[rows],
        }
