"""The default policy: weights start from a guess, and visits lean towards the mass."""

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from pymc_md.engine.cells import BURN_IN, DECAYING, Cells, end_stage, stage_is_due
from pymc_md.engine.options import Options
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS, Geometry, Policy
from pymc_md.native.jit import compiled, log_add
from pymc_md.native.struct import Floats, Floats2, method

# How far the other weights may rise in one stage, in log units, before it stops waiting.
PATIENCE = 1.0
# Bounds on how much a cell is favoured, in log units: over the next deeper level, over the
# next shallower one (beyond the fall in density), and for domain 0 over the highest domain.
MAX_RISE = 4.0
MAX_FALL = 2.0
MAX_REMAINDER_BOOST = 5.0
# A weight may run this far ahead of its recent level, which is an average over the last
# 1 / MEMORY of the run. Otherwise a chain that sticks for a while raises its own importance
# weights exponentially, and those few iterations swamp the estimates.
MAX_LEAD = 1.0
MEMORY = 8.0
# This part of a domain's visits follows its levels' masses. The rest is spread evenly, which
# keeps the tails and the saddles in reach.
LEVEL_FOCUS = 0.75
GUESS_CREDIT = 0.3  # In aiming at domains, each counts for at least this part of its guess.


@compiled
def _is_covered(cells: Cells) -> bool:
    """Tell whether this stage saw every known cell that counts, or has waited long enough."""
    if cells.gamma * cells.stage_length > PATIENCE * cells.n_known:
        return True
    for row in range(cells.n_modes + 1):
        seen = False
        for level in range(cells.known.shape[1] * cells.required[row]):
            seen |= cells.known[row, level]
            if cells.known[row, level] and cells.stage_visits[row, level] == 0:
                return False
        if cells.required[row] and not seen:
            return False
    return True


@compiled
def _bound_row(row: np.ndarray, width: float) -> None:
    for level in range(1, row.size):
        row[level] = max(row[level], row[level - 1] - width - MAX_FALL)
    for level in range(row.size - 2, -1, -1):
        row[level] = max(row[level], row[level + 1] - MAX_RISE)


@compiled
def _row_mass(cells: Cells, row: int) -> float:
    total = -np.inf
    for level in range(cells.log_weight.shape[1]):
        total = log_add(total, cells.log_weight[row, level] + np.log(cells.share[row, level]))
    return total


@compiled
def _shift_row(row: np.ndarray, shift: float) -> None:
    for level in range(row.size):
        row[level] += shift


@compiled
def _bound_domains(cells: Cells) -> None:
    """Keep each domain's weight near its guess, relative to the domain with the best guess."""
    weights, best = cells.log_weight, cells.best_guess
    centre = _row_mass(cells, best) - cells.guess[best]
    for row in range(1, cells.n_modes + 1):
        offset = _row_mass(cells, row) - cells.guess[row] - centre
        _shift_row(weights[row], min(max(offset, -cells.leeway), cells.leeway) - offset)
    for level in range(weights.shape[1]):
        weights[0, level] = max(weights[0, level], weights[best, level] - MAX_REMAINDER_BOOST)


@compiled
def _fade_leads(cells: Cells, n_rows: int) -> None:
    kept = max(1 - MEMORY * cells.n_steps / max(cells.clock, 1), 0.0)
    for row in range(n_rows):
        for level in range(cells.lead.shape[1]):
            cells.lead[row, level] = kept * (cells.lead[row, level] - cells.drift)
    cells.drift, cells.n_steps = 0.0, 0


class AdaptiveCells(Cells):
    """Cells whose weights rise by gamma over their share, within bounds."""

    guess: Floats
    best_guess: int
    leeway: float
    lead: Floats2  # Each weight's rise over its recent level, with `drift` not yet taken off.
    drift: float  # The rise of an average weight during the current draw.
    n_steps: int  # In the current draw.

    @method
    def update(self, row: int, level: int) -> None:
        """Raise a cell's weight. Gamma halves, then falls as cells / t."""
        rise = self.gamma / self.share[row, level]
        if self.phase != BURN_IN:
            rise = min(rise, max(MAX_LEAD + 2 * self.drift - self.lead[row, level], 0.0))
            self.lead[row, level] += rise
            self.drift += self.gamma / self.n_known
            self.n_steps += 1
        self.log_weight[row, level] += rise
        if self.phase == DECAYING:
            self.gamma = min(self.gamma, self.n_known / self.clock)
        elif stage_is_due(self) and _is_covered(self):
            end_stage(self, self.n_known / self.clock)

    @method
    def settle(self) -> None:
        """Bound the weights, and scale them so that the cells' masses sum to one.

        Unbounded, the weight of a cell too small to visit sinks for ever, and the cell traps the
        chain that finally enters it. A bound makes the histogram less flat, and no estimate wrong.
        """
        n_rows, total = self.n_modes + 1 if self.by_domain else 1, -np.inf
        _fade_leads(self, n_rows)
        if n_rows > 1:
            _bound_domains(self)
        for row in range(n_rows):
            _bound_row(self.log_weight[row], self.width)
            total = log_add(total, _row_mass(self, row))
        for row in range(n_rows):
            _shift_row(self.log_weight[row], -total)


class AdaptivePolicy(Policy):
    """The default policy. Each domain's ladder hangs from its own mode."""

    cells: AdaptiveCells

    def __init__(self, options: Options, geometry: Geometry) -> None:
        super().__init__(options, geometry)
        self._interest = np.ones(options.max_modes + 1)
        self._first_sought = 0 if geometry.has_remainder else 1

    def _make_cells(self, n_slots: int, n_levels: int) -> Cells:
        return AdaptiveCells(
            n_slots,
            n_levels,
            width=self.geometry.width,
            guess=self.guess,
            leeway=self.geometry.leeway,
            lead=np.zeros((n_slots, n_levels)),
        )

    def jump_prob(self, default: float) -> float:
        """Return the probability of a jump: the user's, or the space's default."""
        return default if self.options.jump_prob is None else self.options.jump_prob

    def _admit(self, slot: int, height: float) -> None:
        cells, top = self.cells, height - self.geometry.first_depth
        cells.best_guess = int(self.guess.argmax())
        if not cells.by_domain:
            if len(self.registry) == 1:
                cells.top[:] = top
            self._raise_ladder(max(int(np.ceil((top - cells.top[0]) / cells.width - 1e-9)), 0))
            return
        cells.top[slot] = top
        cells.top[0] = cells.top[cells.highest]
        cells.required[1 : self.n_rows] = self.worth_visiting()[1:]
        self._start_row(slot)

    def _start_row(self, slot: int) -> None:
        """Start a slot's weights from its guess, on the scale of the best other domain's."""
        weights, share = self.cells.log_weight, self.cells.share
        others = [k for k in range(1, self.n_rows) if k != slot]
        best = max(others, key=lambda k: self.guess[k], default=slot)
        offset = logsumexp(weights[best], b=share[best]) - self.guess[best]
        weights[slot] = self.guess[slot] + offset + self.geometry.profile
        self.cells.known[slot] = False
        share[slot] = self._interest[slot] = 1.0
        if slot == self.cells.best_guess:
            weights[0] = weights[slot]

    def end_burn_in(self) -> None:
        """Restart the weights from the guesses: errors made at gamma = 1 would freeze in."""
        super().end_burn_in()
        cells = self.cells
        cells.visits[:] = 0
        cells.log_weight[:] = self.geometry.profile
        if self.n_rows > 1:
            guess = self.guess[1 : self.n_rows]
            cells.log_weight[1 : self.n_rows] += (guess - guess.max())[:, None]

    def begin_draw(self) -> None:
        """Clear the sums of weight that a draw reports, and bound the weights."""
        super().begin_draw()
        self.cells.settle()

    def masses(self) -> np.ndarray:
        """Return masses to aim by. One that is too low would starve its domain, and stay so."""
        guessed = super().masses()
        if self.burning_in or self.n_rows == 1:
            return guessed
        masses = np.maximum(softmax(logsumexp(self._cell_masses(), axis=1)), GUESS_CREDIT * guessed)
        return masses / masses.sum()

    def _cell_masses(self) -> np.ndarray:
        """Return the log masses that the weights imply.

        In a row that has been visited, a cell that has not is taken to be empty, as is an
        unvisited domain 0.
        """
        cells, known = self.cells, self.cells.known[: self.n_rows]
        empty = ~known & known.any(1, keepdims=True)
        empty[0] = ~known[0]
        return cells.log_weight[: self.n_rows] + np.log(cells.share[: self.n_rows]) - 100 * empty

    def domain_shares(self) -> np.ndarray:
        """Return the part of its time that the flat-histogram chain aims to spend in each slot."""
        n = len(self.registry) + 1
        if self.burning_in or self.n_rows == 1:
            wanted = super().domain_shares()
        else:
            wanted = (self.cells.share * self.cells.known)[:n].sum(1)
            unseen = self._first_sought + np.flatnonzero(wanted[self._first_sought :] == 0)
            wanted[unseen] = (wanted[1:].max(initial=0) or 1.0) * self._interest[unseen]
        return 0.99 * wanted / wanted.sum() + 0.01 / n

    def _favour_starved(self) -> None:
        """Lower the weights of domains that had far too few visits since the last call.

        The weight update alone is slow to do so: it only raises the others, by a falling gamma.
        """
        cells = self.cells
        if cells.by_domain:
            visits = cells.visits[: self.n_rows].sum(1)
            log_ratio = np.log((visits + 1) / (visits.sum() * self.domain_shares() + 1))
            rows = slice(self._first_sought, self.n_rows)
            cells.log_weight[rows] += np.clip(log_ratio[rows, None] + 1, -3, 0)
            cells.settle()
        cells.visits[:] = 0

    def rebalance(self, focus: float, negligible_share: float) -> None:
        """Aim more visits at the cells that hold the mass.

        ``focus`` is the part of all visits that follows the domains' masses; the rest is
        spread evenly over the domains, but for negligible ones, which together may get as little
        as ``negligible_share`` of what the others get.
        """
        self._favour_starved()
        weights, share = self.cells.log_weight[: self.n_rows], self.cells.share[: self.n_rows]
        known = self.cells.known[: self.n_rows]
        log_mass = self._cell_masses()
        aims = self.masses() if self.cells.by_domain else np.ones(1)
        weights += np.log(share)
        even = 1 / np.maximum(known.sum(1, keepdims=True), 1)
        within = LEVEL_FOCUS * softmax(log_mass, axis=1) + (1 - LEVEL_FOCUS) * even
        row_mass = log_softmax(logsumexp(log_mass, axis=1))
        n_negligible = (row_mass < NEGLIGIBLE_LOG_MASS).sum()
        least = min(negligible_share * (row_mass.size - n_negligible) / max(n_negligible, 1), 0.5)
        interest = np.clip(np.exp((row_mass - NEGLIGIBLE_LOG_MASS) / 3), least, 1.0)
        self._interest[: self.n_rows] = (1 - focus) * interest
        self.cells.required[1 : self.n_rows] = row_mass[1:] >= NEGLIGIBLE_LOG_MASS
        between = focus * aims
        between += (1 - focus) * interest / max(interest[known.any(1)].sum(), 1)
        share[:] = within * between[:, None] * max(known.sum(), 1)
        weights -= np.log(share)
