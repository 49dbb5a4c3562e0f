"""The inner loop of both samplers: the iterations that make up one draw."""

from pymc_md.engine.cells import visit, weight_of
from pymc_md.engine.move import Moves
from pymc_md.engine.random import log_uniform
from pymc_md.engine.walker import Walker, enter_domain
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Floats, Floats2, Struct, method


class Observer(Struct):
    """What a space learns and stores from the two chains."""

    learning: bool
    recording: bool

    @method
    def see_flat(self, log_weight: float, row: int) -> None:
        """Look at the flat-histogram chain. If ``row`` is not -1, keep its point there."""

    @method
    def see_iteration(self) -> None:
        """Look at the posterior chain after an iteration, whether or not a label follows."""

    @method
    def before_label(self) -> None:
        """Make the posterior chain's point ready to be labelled and swapped."""

    @method
    def see_posterior(self) -> None:
        """Look at the posterior chain, which has just been labelled."""


@compiled
def _swap(flat: Walker, posterior: Walker) -> None:
    """Offer the two chains each other's points."""
    weight = weight_of(flat.cells, flat.domain, flat.point.logp)
    if log_uniform(flat.rng) < weight - weight_of(
        flat.cells, posterior.domain, posterior.point.logp
    ):
        flat.proposal.copy_from(flat.point)
        flat.point.copy_from(posterior.point)
        posterior.point.copy_from(flat.proposal)
        flat.domain, posterior.domain = posterior.domain, flat.domain


@compiled
def _due(step: int, n_steps: int, total: int) -> int:
    """Return how many of ``total`` evenly spread events fall on this step."""
    return (step + 1) * total // n_steps - step * total // n_steps


class Loop(Struct):
    """The two chains, and the plan of a draw. The plan never depends on where they are."""

    flat: Walker
    posterior: Walker
    flat_moves: Moves
    posterior_moves: Moves
    observer: Observer
    n_steps: int  # Iterations of the flat-histogram chain in a draw.
    n_labels: int  # How often the posterior chain is labelled, counted and offered a swap...
    n_between: int  # ... and its iterations before each of those.
    step: int
    counts: Floats  # The posterior chain's labels in this draw, by slot.
    kept: Floats2  # The slot, log weight and log density of each weighted draw.
    posterior_work: float
    label_work: float

    @method
    def advance_posterior(self) -> None:
        """Swap, move, label and count."""
        walker, meter = self.posterior, self.posterior.meter
        _swap(self.flat, walker)
        start = meter.work
        for _ in range(self.n_between):
            self.posterior_moves.in_sequence(1)
            self.observer.see_iteration()
        moved = meter.work
        self.observer.before_label()
        enter_domain(walker, walker.labeller.classify(walker.point))
        self.posterior_work += moved - start
        self.label_work += meter.work - moved
        self.counts[walker.domain] += 1
        self.observer.see_posterior()

    @method
    def advance(self) -> bool:
        """Iterate to the end of the draw and return True, or stop early at a candidate mode."""
        flat, kept = self.flat, self.kept
        while self.step < self.n_steps:
            if flat.labeller.found:
                return False
            for _ in range(_due(self.step, self.n_steps, self.n_labels)):
                self.advance_posterior()
            self.flat_moves.choose_one()
            log_weight, row = visit(flat.cells, flat.domain, flat.point.logp), -1
            if _due(self.step, self.n_steps, kept.shape[0]):
                row = self.step * kept.shape[0] // self.n_steps
                kept[row, 0], kept[row, 1], kept[row, 2] = flat.domain, log_weight, flat.point.logp
            self.observer.see_flat(log_weight, row)
            self.step += 1
        return True
