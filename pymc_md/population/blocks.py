"""What is kept of some sweeps: one draw of each walker, and sums over all that it was offered."""

from typing import Any

import numpy as np

from pymc_md.population.density import Points
from pymc_md.population.fixed_domains import FixedDomains
from pymc_md.population.walkers import Sweep


class Tally:
    """Sums by walker and domain, and one of each walker's jumps as its weighted draw.

    A jump is an independent draw from the proposal, so the jumps are an importance sample.
    """

    def __init__(self, domains: FixedDomains, points: Points, rng: np.random.Generator) -> None:
        self.domains, self.rng, self.points = domains, rng, points
        n, n_domains = len(points), domains.n_listed + 1
        self.labels = self.label(points)
        self.log_sums = np.full((n, n_domains), -np.inf)
        self.turns, self.entries, self.visits = np.zeros((3, n, n_domains))
        self.stones, self.ratios = np.full((2, n, 2), -np.inf)
        self.trips, self.n_sweeps = np.zeros(n), 0
        # A light domain's jumps are favoured for keeping, as they were for being made.
        self.favour = -np.log(np.maximum(domains.masses, 1e-300)) / 2
        self.kept, self.kept_labels, self.kept_total = points, self.labels, np.full(n, -np.inf)

    def label(self, points: Points) -> np.ndarray:
        """Return each point's domain."""
        return self.domains.domain_of(self.domains.basins.label(points))

    def _keep(self, points: Points, labels: np.ndarray, log_weights: np.ndarray) -> None:
        """Replace each weighted draw with the chance that keeps it one drawn by weight."""
        favoured = log_weights + self.favour[labels]
        self.kept_total = np.logaddexp(self.kept_total, favoured)
        taken = favoured > self.kept_total - self.rng.exponential(size=labels.size)
        self.kept = Points.joined([self.kept, points])[np.arange(labels.size) + labels.size * taken]
        self.kept_labels = np.where(taken, labels, self.kept_labels)

    def add(self, sweep: Sweep) -> None:
        """Count one move of every walker."""
        offered, jumped, each = sweep.proposals, sweep.jumped, np.arange(sweep.jumped.size)
        labels, log_weights = (
            self.label(offered.points),
            np.where(jumped, offered.log_weights, -np.inf),
        )
        self.log_sums[each, labels] = np.logaddexp(self.log_sums[each, labels], log_weights)
        self.visits[each, labels] += log_weights > -np.inf
        self._keep(offered.points, labels, log_weights)
        self.entries[each, labels] += sweep.accepted & (labels != self.labels)
        self.points, self.labels = (
            sweep.walkers.points,
            np.where(sweep.accepted, labels, self.labels),
        )
        self.turns[each, self.labels] += 1
        both = np.column_stack([sweep.walkers.log_weights, offered.log_weights])
        halves = np.where(jumped[:, None], both[:, ::-1] * [0.5, -0.5], -np.inf)
        self.stones, self.trips = (
            np.logaddexp(self.stones, halves),
            self.trips + (jumped & sweep.accepted),
        )
        self.ratios, self.n_sweeps = np.where(jumped[:, None], both, self.ratios), self.n_sweeps + 1

    def block(self) -> dict[str, Any]:
        """Return what is stored, with walkers along the first axis."""
        log_weights = self.kept_total - self.favour[self.kept_labels] - np.log(self.n_sweeps)
        return {
            "row": self.points.x,
            "derived": self.points.derived,
            "lp": self.points.logp,
            "domain": self.labels,
            "kept_row": self.kept.x,
            "kept_derived": self.kept.derived,
            "md_kept": np.column_stack([self.kept_labels, log_weights, self.kept.logp]),
            "md_log_sums": self.log_sums,
            "md_turns": self.turns,
            "entries": self.entries,
            "visits": self.visits,
            "md_stones": self.stones,
            "md_round_trips": self.trips,
            "md_log_ratios": self.ratios,
            "n_iterations": self.n_sweeps,
        }
