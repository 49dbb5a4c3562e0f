"""The loop of rounds that serves both samplers: run, adapt, judge whether to stop.

What a round does is fixed by the state, and never by a clock. The clock only cuts a round into
slices, between which the state is saved, so no crash and no number of cores changes the draws.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from pymc_md.engine.draws import Draws
from pymc_md.engine.snapshot import Snapshot

SLICE = 20.0  # Seconds between two saves.
MIN_SLICES = 6  # Under a limit of time, so that chains that take turns get equal parts.


@dataclass(frozen=True)
class ChainState:
    """A chain between slices. ``news`` is what the others, or the judge, need to know of it."""

    snapshot: Snapshot | None = None
    draws: Draws = field(default_factory=dict)
    news: dict[str, Any] = field(default_factory=dict)
    done: bool = False  # With the present round.


@dataclass(frozen=True)
class State:
    """A whole run. ``order`` says what the chains are to do in the present round."""

    order: Any
    chains: list[ChainState]
    number: int = 1

    def next_round(self, **changes: Any) -> "State":
        """Return the state at the start of a round with a changed order."""
        chains = [replace(chain, done=False) for chain in self.chains]
        return State(replace(self.order, **changes), chains, self.number + 1)


@dataclass(frozen=True)
class Clock:
    """The user's limit of time, if any."""

    limit: float = np.inf
    start: float = field(default_factory=time.time)

    def at(self, share: float) -> float:
        """Return the time at which a share of the limit is spent."""
        return self.start + share * self.limit

    def left(self, share: float = 1.0) -> float:
        """Return the seconds until then."""
        return self.at(share) - time.time()


class Sampler(Protocol):
    """What the loop asks of a sampler. It is sent to wherever the chains run."""

    clock: Clock
    prefer: str  # "threads" or "processes".

    def run_chain(self, order: Any, index: int, chain: ChainState, seconds: float) -> ChainState:
        """Carry an order out, or as much of it as fits in about that time."""

    def adapt(self, state: State) -> State | None:
        """Judge a round that has ended, and return the start of the next, or None to stop."""


def run_slice(sampler: Sampler, state: State, n_jobs: int | None, seconds: float) -> State:
    """Let the chains that have not ended their round go on."""
    waiting = [k for k, chain in enumerate(state.chains) if not chain.done]
    turns = np.ceil(len(waiting) / effective_n_jobs(n_jobs))
    ran = Parallel(n_jobs, prefer=sampler.prefer, max_nbytes=None)(
        delayed(sampler.run_chain)(state.order, k, state.chains[k], seconds / turns)
        for k in waiting
    )
    fresh = dict(zip(waiting, ran, strict=True))
    return replace(state, chains=[fresh.get(k, chain) for k, chain in enumerate(state.chains)])


def run(
    sampler: Sampler, state: State, n_jobs: int | None, save: Callable[[State], None]
) -> tuple[State, str]:
    """Return the last state, and the reason: ``"judged"``, ``"time"`` or ``"interrupt"``."""
    clock = sampler.clock
    try:
        while True:
            if all(chain.done for chain in state.chains):
                following = sampler.adapt(state)
                if following is None:
                    return state, "judged"
                state = following
            if clock.left() <= 0:
                return state, "time"
            state = run_slice(
                sampler, state, n_jobs, min(SLICE, clock.limit / MIN_SLICES, clock.left())
            )
            save(state)
    except KeyboardInterrupt:
        return state, "interrupt"
