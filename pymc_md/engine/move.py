"""What the loop asks of a move, and lists of moves."""

from typing import Any

import numpy as np

from pymc_md.engine.random import uniform
from pymc_md.engine.walker import Walker
from pymc_md.native.jit import compiled
from pymc_md.native.lowering import struct_at
from pymc_md.native.struct import Struct, StructList, method


class Move(Struct):
    """A Markov kernel for one walker, with its own tuning and counts."""

    walker: Walker
    rate: float  # Its weight in a choice of moves, or its applications in a sequence.
    learning: bool  # Whether it may still adapt.
    n_tried: int
    n_accepted: int
    work: float

    def __init__(self, walker: Walker, **values: Any) -> None:
        super().__init__(walker=walker, rate=1.0, learning=True, **values)

    @method
    def apply(self) -> bool:
        """Leave the walker's target invariant, and tell whether the walker moved."""
        return False

    def tune(self) -> None:
        """Adapt to the window of draws that has just ended."""

    def forget(self, slot: int) -> None:
        """Start afresh in a slot that has a new mode."""

    def freeze(self) -> None:
        """Adapt no more."""
        self.learning = False


@compiled
def apply_counted(moves: "Moves", index: int) -> float:
    """Apply a move, count its success and its cost, and return that cost."""
    move = struct_at(moves.places[index], moves.first)
    before = move.walker.meter.work
    moved = move.apply()
    move.n_accepted += moved
    move.n_tried += 1
    move.work += move.walker.meter.work - before
    return move.walker.meter.work - before


class Moves(StructList):
    """The moves of one walker."""

    first: Move

    @method
    def apply_at(self, index: int) -> None:
        """Apply a move."""
        apply_counted(self, index)

    @method
    def choose_one(self) -> None:
        """Apply one move, chosen by the rates, which must sum to one."""
        remaining = uniform(self.first.walker.rng)
        for index in range(self.places.size):
            remaining -= struct_at(self.places[index], self.first).rate
            if remaining < 0:
                self.apply_at(index)
                return

    @method
    def in_sequence(self, n_iterations: int) -> None:
        """Apply each move as often as its rate says, with a fraction left to chance."""
        for _ in range(n_iterations):
            for index in range(self.places.size):
                rate = struct_at(self.places[index], self.first).rate
                if rate != np.floor(rate):
                    rate += uniform(self.first.walker.rng)
                for _ in range(int(rate)):
                    self.apply_at(index)
