"""Non-reversible parallel tempering, from a reference that can be drawn from to the posterior.

The posterior chain may have two of these paths. One starts from a Gaussian as wide as the prior,
and finds what is not listed. The other starts from the fitted mixture, and is much shorter
(Surjanovic et al. 2022). The references are normalised, so either gives the evidence.
"""

import numpy as np

from pymc_md.continuous.fit.adaptation import LowRankAdaptation
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.moves import LOCAL_MOVES
from pymc_md.continuous.moves.base import TRIAL_SHARE, MoveContext, VectorMove
from pymc_md.continuous.moves.learner import Learner
from pymc_md.continuous.moves.unit_jump import UnitJump
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.move import Moves
from pymc_md.engine.temperatures import MAX_TEMPERATURES, Temperatures, begin_scan, swap_accepted
from pymc_md.native.jit import compiled, log_add
from pymc_md.native.lowering import struct_at
from pymc_md.native.struct import Floats2, Struct, StructList, method

MIN_SCANS = 20  # To respace the temperatures by.
EVIDENCE_TRIPS = 0.1  # The round trips in a draw that an estimate of the evidence needs.


def local_moves(walker: VectorWalker, context: MoveContext, learns: bool) -> Moves:
    """Return a walker's local moves. With ``learns``, its draws also adapt its covariance."""
    kinds = [*LOCAL_MOVES, UnitJump, Learner] if learns else LOCAL_MOVES
    members = [kind(walker, context) for kind in kinds]
    for move in members:
        move.rate = move.weight()
    return Moves(members)


class Replica(Struct):
    """The chain at one temperature."""

    walker: VectorWalker
    moves: Moves
    log_ratio: float  # Of the posterior to the reference, at its point.


class Replicas(StructList):
    """A path's replicas, the coldest first."""

    first: Replica


@compiled
def _replica(path: "Tempering", index: int) -> Replica:
    return struct_at(path.replicas.places[index], path.replicas.first)


@compiled
def _explore(path: "Tempering", index: int) -> None:
    """Move one replica. The hottest is an independent draw from the reference."""
    replica = _replica(path, index)
    walker, point = replica.walker, replica.walker.point
    if walker.beta > 0:
        replica.moves.in_sequence(index > 0 or path.replicas_adapt)
    elif walker.mixture.draw(walker.rng, point.x):
        walker.target.evaluate(point)
    else:
        point.logp = -np.inf
    replica.log_ratio = point.logp
    if point.logp > -np.inf:
        replica.log_ratio -= walker.mixture.logpdf(point.x)


@compiled
def _half_step(path: "Tempering", colder: int) -> float:
    return (path.temperatures.beta[colder] - path.temperatures.beta[colder + 1]) / 2


@compiled
def _offer_swap(path: "Tempering", colder: int) -> None:
    cold, hot = _replica(path, colder), _replica(path, colder + 1)
    log_ratio = 2 * _half_step(path, colder) * (hot.log_ratio - cold.log_ratio)
    if swap_accepted(path.temperatures, cold.walker.rng, colder, log_ratio):
        cold.walker.proposal.copy_from(cold.walker.point)
        cold.walker.point.copy_from(hot.walker.point)
        hot.walker.point.copy_from(cold.walker.proposal)


class Tempering(VectorMove):
    """One path, whose coldest replica is the posterior chain itself.

    Given a ``reference``, each replica learns a diagonal metric of its own. Without, the reference
    is the walker's mixture, and its components are the metrics.
    """

    is_jump = reaches_unlisted = True
    temperatures: Temperatures
    replicas: Replicas
    replicas_adapt: bool
    # For each pair of temperatures, log sums of the weights to their midpoint.
    stepping_sums: Floats2
    reference: Mixture

    def __init__(
        self, walker: VectorWalker, context: MoveContext, reference: Mixture | None = None
    ) -> None:
        beta = np.linspace(1, 0, 12) ** 5 if reference else np.linspace(1, 0, 4)
        metric = walker.adaptation.gaussians.members[walker.mixture.active[0]]
        replicas = [_make_replica(walker, context, reference, value, metric) for value in beta]
        super().__init__(
            walker,
            context,
            temperatures=Temperatures(beta),
            replicas_adapt=reference is not None,
            stepping_sums=np.full((MAX_TEMPERATURES - 1, 2), -np.inf),
            replicas=Replicas(replicas),
            reference=reference or walker.mixture,
        )

    def weight(self) -> float:
        """Return its rate until its cost has been measured."""
        return 1.0 if self.context.parted else TRIAL_SHARE

    def least_rate(self, full_rate: float) -> float:
        """Return its least rate: enough for the evidence, unless that would double the work."""
        for_evidence = EVIDENCE_TRIPS / (self.acceptance * self.context.n_iterations)
        return max(TRIAL_SHARE * full_rate, for_evidence * (for_evidence < full_rate))

    def gain(self, distance: float) -> float:
        """Count its round trips. Swaps may only go back and forth, however far."""
        return self.acceptance

    def _respace(self) -> None:
        """Even out the rejections, with a replica for each half unit of the barrier."""
        old, before = self.replicas.members, self.temperatures.beta
        wanted = int(np.clip(2 * self.temperatures.barrier + 1.5, 3, MAX_TEMPERATURES))
        beta = self.temperatures.respaced(wanted if abs(wanted - len(old)) > 1 else len(old))
        reference = self.reference if self.replicas_adapt else None
        between = []
        for value in beta[1:-1]:
            near = old[1 + np.abs(np.log(before[1:-1] / value)).argmin()]
            metric = near.walker.adaptation.gaussians.members[0]
            new = _make_replica(self.walker, self.context, reference, value, metric)
            new.walker.point.x[:] = near.walker.point.x
            new.walker.target.evaluate(new.walker.point)
            for ours, theirs in zip(new.moves.members, near.moves.members, strict=True):
                ours.inherit(theirs)
            between.append(new)
        self.rate *= (len(old) - 1) / (beta.size - 1)  # Its share of the work stays.
        self.replicas, self.temperatures = Replicas([old[0], *between, old[-1]]), Temperatures(beta)

    def tune(self) -> None:
        """Refit the metrics and the temperatures."""
        for replica in self.replicas.members[:-1]:
            if self.replicas_adapt:
                replica.walker.adaptation.refit(0)
            for move in replica.moves.members:
                move.tune()
        if self.temperatures.n_scans >= MIN_SCANS:
            self._respace()

    def forget(self, slot: int) -> None:
        """Start afresh in a slot that has a new mode."""
        for replica in [] if self.replicas_adapt else self.replicas.members:
            for move in replica.moves.members:
                move.forget(slot)

    def freeze(self) -> None:
        """Adapt no more."""
        for replica in self.replicas.members:
            for move in replica.moves.members:
                move.freeze()
        self.take_stepping_sums()

    def take_stepping_sums(self) -> tuple[np.ndarray, int]:
        """Return the stepping stones' log sums and the round trips since the last call."""
        stepping_sums, n_round_trips = self.stepping_sums.copy(), self.temperatures.n_round_trips
        stepping_sums[self.temperatures.beta.size - 1 :] = np.nan
        self.stepping_sums[:], self.temperatures.n_round_trips = -np.inf, 0
        return stepping_sums, n_round_trips

    @method
    def apply(self) -> bool:
        """Move every replica, and offer swaps to every other pair. Tell of a round trip."""
        n = self.replicas.places.size
        if self.replicas_adapt:  # This reference tells a point's copies apart.
            self.walker.scramble()
        for index in range(n):
            _explore(self, index)
        for colder in range(n - 1):
            sums, half = self.stepping_sums[colder], _half_step(self, colder)
            sums[0] = log_add(sums[0], half * _replica(self, colder + 1).log_ratio)
            sums[1] = log_add(sums[1], -half * _replica(self, colder).log_ratio)
        for colder in range(begin_scan(self.temperatures), n - 1, 2):
            _offer_swap(self, colder)
        return self.temperatures.has_been_hot[0]


def _make_replica(
    top: VectorWalker,
    context: MoveContext,
    reference: Mixture | None,
    beta: float,
    metric: Gaussian,
) -> Replica:
    if reference is None:
        walker = top.sibling(top.mixture, adaptation=top.adaptation, by_component=True, beta=beta)
    else:
        adaptation = LowRankAdaptation(1, context.problem, diagonal=True)
        walker = top.sibling(reference, adaptation=adaptation, beta=beta)
        walker.adaptation.put(0, metric)
    if beta == 1:
        walker.point = top.point
    walker.point.x[:] = top.point.x
    walker.target.evaluate(walker.point)
    return Replica(walker=walker, moves=local_moves(walker, context, reference is not None))
