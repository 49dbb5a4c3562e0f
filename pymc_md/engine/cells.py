"""The domain-by-level cells as the inner loops see them: ladder, weights and tallies."""

import numpy as np

from pymc_md.engine.jit import compiled, entry_point, log_add
from pymc_md.engine.random import Random, log_uniform
from pymc_md.engine.schedule import BURN_IN, Schedule, tick
from pymc_md.engine.struct import Floats, Floats2, Struct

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


class Cells(Struct):
    """The working density is the posterior divided by ``exp(log_weight)`` of the point's cell.

    Rows are the registry's slots. Level 0 lies above ``top``, each later level is ``width``
    deep, and the last has no bottom.
    """

    schedule: Schedule
    n_modes: int
    highest: int
    by_domain: bool  # False for the Wang-Landau baseline, where all domains share row 0.
    width: float
    top: Floats
    guess: Floats  # At each domain's unnormalised log mass, from its mode.
    leeway: float  # How far the guesses may be wrong, relative to one another.
    offset: Floats
    ceiling: Floats  # No point of the domain lies higher.
    log_weight: Floats2
    share: Floats2  # The visits that each cell should get, relative to an average cell.
    lead: Floats2  # Each weight's rise over its recent level, with `drift` not yet taken off.
    drift: float  # The rise of an average weight during the current draw.
    n_steps: int  # In the current draw.
    visits: Floats2
    log_sum: Floats  # Importance weight in each domain, over the current draw.
    entries: Floats  # Moves into each domain from another.
    passes: Floats2  # The highest known pass between two domains.
    n_passes: int


@compiled
def level_of(cells: Cells, domain: int, logp: float) -> int:
    """Return the density level of a point in a domain."""
    depth = (cells.top[domain] - logp) / cells.width
    return int(min(max(depth + 1, 0.0), cells.log_weight.shape[1] - 1.0))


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
    schedule = cells.schedule
    rise = schedule.gamma / cells.share[row, level]
    tick(schedule, row * cells.log_weight.shape[1] + level)
    if not schedule.paper and schedule.phase != BURN_IN:
        rise = min(rise, max(MAX_LEAD + 2 * cells.drift - cells.lead[row, level], 0.0))
        cells.lead[row, level] += rise
        cells.drift += schedule.gamma / schedule.n_known
        cells.n_steps += 1
    cells.log_weight[row, level] += rise
    return log_weight


@compiled
def swap_accepted(rng: Random, flat_weight: float, companion_weight: float) -> bool:
    """Decide whether the two chains trade places, from the weights of their points."""
    return log_uniform(rng) < flat_weight - companion_weight


@compiled
def note_pass(cells: Cells, a: int, b: int, height: float) -> None:
    """Record that two modes are joined by a path that stays above ``height``."""
    if a > 0 and b > 0 and height > cells.passes[a, b]:
        cells.passes[a, b] = cells.passes[b, a] = height
        cells.n_passes += 1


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
    """Keep the domains' weights near their guesses, and domain 0's near the highest one's."""
    weights, offset, centre = cells.log_weight, cells.offset, 0.0
    for row in range(1, cells.n_modes + 1):
        offset[row] = _row_mass(cells, row) - cells.guess[row]
        centre += offset[row] / cells.n_modes
    for row in range(1, cells.n_modes + 1):
        bounded = min(max(offset[row], centre - cells.leeway), centre + cells.leeway)
        _shift_row(weights[row], bounded - offset[row])
    for level in range(weights.shape[1]):
        floor = weights[cells.highest, level] - MAX_REMAINDER_BOOST
        weights[0, level] = max(weights[0, level], floor)


@compiled
def _fade_leads(cells: Cells, n_rows: int) -> None:
    kept = max(1 - MEMORY * cells.n_steps / max(cells.schedule.clock, 1), 0.0)
    for row in range(n_rows):
        for level in range(cells.lead.shape[1]):
            cells.lead[row, level] = kept * (cells.lead[row, level] - cells.drift)
    cells.drift, cells.n_steps = 0.0, 0


@entry_point
def settle(cells: Cells) -> None:
    """Bound the weights, and scale them so that the cells' masses sum to one.

    Unbounded, the weight of a cell too small to visit sinks for ever, and the cell traps the
    chain that finally enters it. A bound makes the histogram less flat, and no estimate wrong.
    """
    n_rows, total = cells.n_modes + 1 if cells.by_domain else 1, -np.inf
    _fade_leads(cells, n_rows)
    if cells.by_domain:
        _bound_domains(cells)
    for row in range(n_rows):
        _bound_row(cells.log_weight[row], cells.width)
        total = log_add(total, _row_mass(cells, row))
    for row in range(n_rows):
        _shift_row(cells.log_weight[row], -total)
