"""A Markov chain's current point, and the acceptance step that every move ends with."""

import numpy as np

from pymc_md.engine.cells import Cells, could_accept, weight_of
from pymc_md.engine.meter import Meter
from pymc_md.engine.random import Categorical, Random, choose, log_uniform
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Struct, method


class Scored(Struct):
    """Anything with a log density."""

    logp: float


class Point(Scored):
    """A point of the space that is sampled."""

    @method
    def copy_from(self, other: Scored) -> None:
        """Become a copy of another point of the same class."""


class Labeller(Struct):
    """Tells a point's domain. It sets ``found`` if it met a mode that may be new."""

    found: bool

    @method
    def classify(self, point: Point) -> int:
        """Return the slot of the point's domain. It must depend on the point alone."""
        return 0


class Walker(Struct):
    """A chain. Only the flat-histogram chain feels the weights, and needs a label to move."""

    rng: Random
    meter: Meter
    cells: Cells
    labeller: Labeller
    point: Point
    proposal: Point
    domain: int
    flat: bool
    exploring: bool  # Whether to climb from rejected proposals too, in search of modes.
    destinations: Categorical  # The slots at which its jumps aim.
    n_crossings_tried: int  # Jumps aimed at another domain.
    n_crossings: int

    @method
    def accept_or_reject(self, slot: int, log_hastings: float) -> bool:
        """Accept or refuse the proposal of a move that is reversible only within a slot."""
        return accept_within(self, slot, self.proposal.logp - self.point.logp + log_hastings)


@compiled
def penalty(walker: Walker, domain: int, logp: float) -> float:
    """Return how far a walker's log target lies below the log posterior."""
    return weight_of(walker.cells, domain, logp) if walker.flat else 0.0


@compiled
def margin(walker: Walker, log_ratio: float) -> float:
    """Draw the Metropolis threshold: the proposal passes if its penalty is below the result.

    ``log_ratio`` is the log acceptance ratio without the weights.
    """
    return log_ratio + penalty(walker, walker.domain, walker.point.logp) - log_uniform(walker.rng)


@compiled
def could_pass(walker: Walker, logp: float, allowed: float) -> bool:
    """Tell whether a proposal of this density is worth labelling."""
    if not walker.flat:
        return allowed > 0 and logp > -np.inf
    return logp > -np.inf and (walker.exploring or could_accept(walker.cells, logp, allowed))


@compiled
def enter_domain(walker: Walker, domain: int) -> None:
    """Set a walker's label, and count the entry if it has changed."""
    if domain != walker.domain:
        walker.cells.entries[domain] += 1
        walker.domain = domain


@compiled
def accept_anywhere(walker: Walker, allowed: float) -> bool:
    """Move to the proposal if it passes the threshold from ``margin``, whatever its domain."""
    proposal = walker.proposal
    if not could_pass(walker, proposal.logp, allowed):
        return False
    domain = walker.labeller.classify(proposal) if walker.flat else walker.domain
    if not penalty(walker, domain, proposal.logp) < allowed:
        return False
    enter_domain(walker, domain)
    walker.point.copy_from(proposal)
    return True


@compiled
def accept_within(walker: Walker, domain: int, log_ratio: float) -> bool:
    """Finish a move of the flat-histogram chain that is reversible only if it lands in ``domain``.

    The cell is then known beforehand, so only proposals that pass need an ascent.
    """
    proposal = walker.proposal
    if not proposal.logp > -np.inf:
        return False
    passes = penalty(walker, domain, proposal.logp) < margin(walker, log_ratio)
    if not passes or walker.labeller.classify(proposal) != domain:
        return False
    enter_domain(walker, domain)
    walker.point.copy_from(proposal)
    return True


@compiled
def aim(walker: Walker) -> int:
    """Draw the slot for a jump."""
    slot = choose(walker.rng, walker.destinations)
    walker.n_crossings_tried += slot != walker.domain
    return slot


@compiled
def land(walker: Walker, slot: int, log_hastings: float) -> bool:
    """Finish a jump that was aimed at a slot, and is accepted only there."""
    probability, home = walker.destinations.probability, walker.domain
    moved = walker.accept_or_reject(
        slot, log_hastings + np.log(probability[home] / probability[slot])
    )
    walker.n_crossings += moved and slot != home
    return moved
