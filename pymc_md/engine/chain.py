"""What the two samplers' chains have in common: the draw loop and the aiming of jumps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pymc_md.engine.loop import Loop, Observer
from pymc_md.engine.move import Moves
from pymc_md.engine.record import KEPT_COLUMNS, Recorder
from pymc_md.engine.walker import Walker
from pymc_md.engine.weights.policy import Policy


class Chain(ABC):
    """A flat-histogram chain with its posterior chain."""

    recorder: Recorder

    def __init__(
        self,
        policy: Policy,
        flat_moves: Moves,
        posterior: Walker,
        posterior_moves: Moves,
        observer: Observer,
        n_kept: int,
    ) -> None:
        self.policy, self.options = policy, policy.options
        self.loop = Loop(
            flat=flat_moves.first.walker,
            posterior=posterior,
            flat_moves=flat_moves,
            posterior_moves=posterior_moves,
            observer=observer,
            n_between=1,
            counts=np.zeros(policy.guess.size),
            kept=np.zeros((n_kept, len(KEPT_COLUMNS))),
        )

    @property
    def output(self) -> Any:
        """The walker whose points are the draws."""
        return self.loop.posterior if self.options.output == "posterior" else self.loop.flat

    @property
    def jump_rate(self) -> float:
        """The part of the jumps aimed at another domain that have arrived in one."""
        return min(self.loop.flat.n_crossings / max(self.loop.flat.n_crossings_tried, 1), 1.0)

    @abstractmethod
    def handle_candidate(self) -> None:
        """Deal with a mode that is not registered."""

    def relabel(self) -> None:
        """Label both chains again, after the registry has changed."""
        for walker in (self.loop.flat, self.loop.posterior):
            walker.domain = walker.labeller.classify(walker.point)

    def aim_jumps(self) -> None:
        """Aim the flat-histogram chain's jumps where it should spend its time."""
        self.loop.flat.destinations.set(self.policy.domain_shares())

    def share_moves(self, jump_prob: float) -> None:
        """Divide the flat-histogram chain's iterations among its jumps and its local moves."""
        for is_jump, total in ((True, jump_prob), (False, 1 - jump_prob)):
            moves = [move for move in self.loop.flat_moves.members if move.is_jump == is_jump]
            weights = np.array([move.weight() for move in moves])
            for move, weight in zip(moves, weights, strict=True):
                move.rate = total * weight / weights.sum()

    def run_draw(self) -> None:
        """Carry out the plan once."""
        self.policy.begin_draw()
        self.loop.step = 0
        self.loop.counts[:] = 0
        while not self.loop.advance():
            self.handle_candidate()

    def fix_flat_moves(self) -> None:
        """Stop fitting the flat-histogram chain's moves."""
        for move in self.loop.flat_moves.members:
            move.freeze()
        self.loop.observer.learning = False

    def begin_sampling(self) -> None:
        """Fix the moves, and forget what was counted while tuning."""
        loop = self.loop
        for move in loop.posterior_moves.members:
            move.freeze()
        self.fix_flat_moves()
        loop.observer.recording = True
        loop.flat.n_crossings = loop.flat.n_crossings_tried = 0
        self.policy.begin_sampling()

    def draw_stats(self, rows: np.ndarray) -> dict[str, Any]:
        """Return the statistics that both samplers give for the draw that has just ended."""
        loop, output = self.loop, self.output
        return self.recorder.stats(rows, loop.kept) | {
            "domain": self.recorder.domain_of[output.domain],
            "log_weight": loop.kept[-1, KEPT_COLUMNS.index("log_weight")] if output.flat else 0.0,
            "lp": output.point.logp,
            "jump_accept": self.jump_rate,
            "n_iterations": loop.n_steps,
            "md_turns": self.recorder.by_rank(loop.counts),
        }
