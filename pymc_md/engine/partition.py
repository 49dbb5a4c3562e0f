"""Upkeep of the cells between runs of the inner loop: modes, ladder and shares."""

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from pymc_md.engine.cells import Cells, settle
from pymc_md.engine.options import Options
from pymc_md.engine.registry import Mode, Registry
from pymc_md.engine.schedule import BURN_IN, Schedule

# Under the default schedule, this part of a domain's visits follows its levels' masses.
# The rest is spread evenly, which keeps the tails and the passes in reach.
LEVEL_FOCUS = 0.75
NEGLIGIBLE_LOG_MASS = -22.0
GUESS_CREDIT = 0.3  # In aiming at domains, each counts for at least this part of its guess.


class Partition:
    """The registry of modes and the cells built on it.

    Parameters
    ----------
    options : Options
    width : float
        The depth of a level, unless the options give one.
    leeway : float
        How far a guess at a domain's log mass may be from the truth.
    profile : ndarray, optional
        A guess at the log share of a domain's mass in each level. Flat by default.
    first_depth : float, optional
        How far below its mode a domain's top level ends. One level's depth by default.

    Attributes
    ----------
    awaited : float
        The default schedule waits for visits to the domains whose log mass is above this.
    """

    def __init__(
        self,
        options: Options,
        width: float,
        leeway: float,
        profile: np.ndarray | None = None,
        first_depth: float | None = None,
    ) -> None:
        n_slots, n_levels = options.max_modes + 1, options.n_levels
        width = options.level_width or width
        self.options = options
        self.registry = Registry(options.max_modes)
        self.first_depth = first_depth or width
        self.profile = np.zeros(n_levels) if profile is None else profile
        self.guess = np.full(n_slots, -np.inf)
        self.awaited = NEGLIGIBLE_LOG_MASS
        self._interest = np.ones(n_slots)
        self.cells = Cells(
            schedule=Schedule(n_slots, n_levels, options.paper),
            by_domain=options.partition == "domains",
            width=width,
            guess=self.guess,
            leeway=leeway,
            offset=np.zeros(n_slots),
            top=np.zeros(n_slots),
            ceiling=np.full(n_slots, np.inf),
            log_weight=np.zeros((n_slots, n_levels)),
            share=np.ones((n_slots, n_levels)),
            lead=np.zeros((n_slots, n_levels)),
            visits=np.zeros((n_slots, n_levels)),
            log_sum=np.full(n_slots, -np.inf),
            entries=np.zeros(n_slots),
            passes=np.full((n_slots, n_slots), -np.inf),
        )
        self.cells.schedule.required[0] = not self.cells.by_domain
        self._known = self.cells.schedule.known.reshape(n_slots, n_levels)

    @property
    def burning_in(self) -> bool:
        """Whether gamma is still held at one."""
        return self.cells.schedule.phase == BURN_IN

    @property
    def n_rows(self) -> int:
        """The number of rows of weights in use."""
        return len(self.registry) + 1 if self.cells.by_domain else 1

    def put(self, slot: int, mode: Mode, log_mass: float, headroom: float) -> None:
        """Register a mode, with a guess at its unnormalised log mass.

        No point of its domain may lie more than ``headroom`` above it.
        """
        cells = self.cells
        others = [k for k in range(1, len(self.registry) + 1) if k != slot]
        first = len(self.registry) == 0
        self.registry.put(slot, mode)
        self.guess[slot] = log_mass
        cells.n_modes = len(self.registry)
        cells.highest = 1 + int(np.argmax(self.registry.heights))
        cells.ceiling[slot] = mode.height + headroom
        cells.passes[slot] = cells.passes[:, slot] = -np.inf
        if cells.by_domain:
            cells.schedule.required[1 : self.n_rows] = (
                self.worth_visiting(self.awaited)[1:] | self.options.paper
            )
            self._reset_row(slot, others)
        if self.options.paper or not cells.by_domain:
            self._raise_ladder(first)
        else:
            cells.top[slot] = mode.height - self.first_depth
            cells.top[0] = cells.top[cells.highest]
        cells.schedule.n_known = self._known.sum()

    def worth_visiting(self, least: float = NEGLIGIBLE_LOG_MASS) -> np.ndarray:
        """Flag the slots whose guessed mass is above ``exp(least)``."""
        return log_softmax(self.guess[: len(self.registry) + 1]) > least

    def _reset_row(self, slot: int, others: list[int]) -> None:
        weights, share = self.cells.log_weight, self.cells.share
        self._known[slot] = False
        share[slot] = self._interest[slot] = 1.0
        if self.options.paper:
            weights[0] += weights[slot]
            weights[slot] = 0.0
            return
        errors = logsumexp(weights[others], b=share[others], axis=1) - self.guess[others]
        offset = np.median(errors) if others else -self.guess[slot]
        weights[slot] = self.guess[slot] + offset + self.profile
        weights[0] = weights[self.cells.highest]

    def _raise_ladder(self, first: bool) -> None:
        """Move the common ladder up to the highest mode, as in the paper's Routine 3."""
        cells = self.cells
        best = self.registry.heights.max()
        if first:
            cells.top[:] = best - (0.0 if self.options.paper else self.first_depth)
        reach = cells.width if self.options.paper else self.first_depth
        n_rungs = max(int(np.ceil((best - cells.top[0] - reach) / cells.width - 1e-9)), 0)
        cells.top[:] += n_rungs * cells.width
        for _ in range(min(n_rungs, self.options.n_levels)):
            for table, merge in ((cells.log_weight, np.sum), (self._known, np.any)):
                table[:, -1] = merge(table[:, -2:], axis=1)
                table[:, 1:-1] = table[:, :-2].copy()
                table[:, :-1][:, :1] = 0

    def end_burn_in(self) -> None:
        """Start to lower gamma.

        The default schedule also restarts the weights from the guesses, because errors made
        at gamma = 1 would freeze in.
        """
        cells = self.cells
        cells.schedule.restart(self.options.initial_gamma)
        if self.options.paper:
            return
        cells.visits[:] = 0
        cells.log_weight[:] = self.profile
        if cells.by_domain and cells.n_modes:
            guess = self.guess[1 : self.n_rows]
            cells.log_weight[1 : self.n_rows] += (guess - guess[cells.highest - 1])[:, None]

    def begin_draw(self) -> None:
        """Clear the sums of weight that a draw reports."""
        self.cells.log_sum[:] = -np.inf
        if not self.options.paper:
            settle(self.cells)

    def begin_sampling(self) -> None:
        """Forget the visits made while tuning."""
        self.cells.visits[:] = 0
        self.cells.entries[:] = 0

    def masses(self) -> np.ndarray:
        """Return the current estimate of each slot's mass."""
        cells, n = self.cells, len(self.registry) + 1
        if n == 1:
            return np.ones(1)
        if self.burning_in or self.options.paper or not cells.by_domain:
            return softmax(self.guess[:n])
        return softmax(logsumexp(self._cell_masses(), axis=1))

    def generous_masses(self) -> np.ndarray:
        """Return masses to aim by. One that is too low would starve its domain, and stay so."""
        masses = self.masses()
        if masses.size > 1:
            masses = np.maximum(masses, GUESS_CREDIT * softmax(self.guess[: masses.size]))
        return masses / masses.sum()

    def _cell_masses(self) -> np.ndarray:
        """Return the log masses that the weights imply.

        In a row that has been visited, a cell that has not is taken to be empty, as is an
        unvisited domain 0.
        """
        cells, known = self.cells, self._known[: self.n_rows]
        empty = ~known & known.any(1, keepdims=True)
        empty[0] = ~known[0]
        return cells.log_weight[: self.n_rows] + np.log(cells.share[: self.n_rows]) - 100 * empty

    def domain_shares(self) -> np.ndarray:
        """Return the part of its time that the flat-histogram chain aims to spend in each slot."""
        n = len(self.registry) + 1
        wanted = (self.cells.share * self._known)[:n].sum(1)
        if self.burning_in or self.options.paper or not self.cells.by_domain:
            wanted = np.ones(n)
            wanted[0] = n == 1
        unseen = 1 + np.flatnonzero(wanted[1:] == 0)
        wanted[unseen] = (wanted[1:].max(initial=0) or 1.0) * self._interest[unseen]
        return wanted / wanted.sum() if wanted.any() else np.ones(1)

    def _favour_starved(self) -> None:
        """Lower the weights of domains that had far too few visits since the last call.

        The weight update alone is slow to do so: it only raises the others, by a falling gamma.
        """
        cells = self.cells
        if cells.by_domain:
            visits = cells.visits[: self.n_rows].sum(1)
            log_ratio = np.log((visits + 1) / (visits.sum() * self.domain_shares() + 1))
            cells.log_weight[1 : self.n_rows] += np.clip(log_ratio[1:, None] + 1, -3, 0)
            settle(cells)
        cells.visits[:] = 0

    def rebalance(self, focus: float, negligible_share: float) -> None:
        """Aim more visits at the cells that hold the mass.

        ``focus`` is the part of all visits that follows the domains' masses; the rest is
        spread evenly over the domains, but for negligible ones, which together may get as little
        as ``negligible_share`` of what the others get.
        """
        if self.options.paper:
            return
        self._favour_starved()
        weights, share = self.cells.log_weight[: self.n_rows], self.cells.share[: self.n_rows]
        known = self._known[: self.n_rows]
        log_mass = self._cell_masses()
        aims = self.generous_masses() if self.cells.by_domain else np.ones(1)
        weights += np.log(share)
        even = 1 / np.maximum(known.sum(1, keepdims=True), 1)
        within = LEVEL_FOCUS * softmax(log_mass, axis=1) + (1 - LEVEL_FOCUS) * even
        row_mass = log_softmax(logsumexp(log_mass, axis=1))
        n_negligible = (row_mass < NEGLIGIBLE_LOG_MASS).sum()
        least = min(negligible_share * (row_mass.size - n_negligible) / max(n_negligible, 1), 0.5)
        interest = np.clip(np.exp((row_mass - NEGLIGIBLE_LOG_MASS) / 3), least, 1.0)
        self._interest[: self.n_rows] = (1 - focus) * interest
        self.cells.schedule.required[1 : self.n_rows] = row_mass[1:] >= self.awaited
        between = focus * aims
        between += (1 - focus) * interest / max(interest[known.any(1)].sum(), 1)
        share[:] = within * between[:, None] * max(known.sum(), 1)
        weights -= np.log(share)
