"""A run between two slices of work, and what the driver asks of a sampler and its chains."""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from pymc_md.engine.draws import Draws, count
from pymc_md.engine.meter import Meter
from pymc_md.engine.snapshot import Snapshot

# Arrays, numbers and text in dicts and lists, under the keys that `docs/format.md` promises.
Found = dict[str, Any]
TUNING_ROUND = 100  # Draws.
MAX_TUNING = 20 * TUNING_ROUND


def shaped(values: Any, *shapes: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """Return stored numbers as an array, or raise ``ValueError`` unless it has such a shape."""
    array: np.ndarray = np.array(values, dtype, order="C")
    if array.shape not in shapes:
        raise ValueError(f"an array has the shape {array.shape}, and not {shapes[0]}")
    return array


@dataclass(frozen=True)
class Task:
    """A round: tune for ``n_tuning`` draws in all, and then draw until ``n_draws`` are stored."""

    n_tuning: int = TUNING_ROUND
    n_draws: int = 0
    length: int = 1  # Of a stored draw, in first draws.
    advice: Any = None  # What the sampler tells all chains as the round begins.


@dataclass(frozen=True)
class ChainState:
    """What a chain has found, and then its working state."""

    found: Found = field(default_factory=dict)
    draws: Draws = field(default_factory=dict)
    n_calls: int = 0
    snapshot: Snapshot | None = None
    report: dict[str, Any] = field(default_factory=dict)
    begun: bool = False  # With the present round.
    done: bool = False
    hurried: bool = False  # Whether a limit ended its tuning...
    spent: bool = False  # ... or left it no calls.


@dataclass(frozen=True)
class State:
    """A whole run. ``limits`` are the seconds and calls under which a stage was cut short."""

    found: Found
    seeds: list[int]
    n_search_calls: int
    chains: list[ChainState]
    limits: tuple[float, float] = np.inf, np.inf
    task: Task = field(default_factory=Task)
    number: int = 1

    @property
    def n_draws(self) -> int:
        """How many draws all chains hold."""
        return min(count(chain.draws) for chain in self.chains)

    @property
    def n_calls(self) -> int:
        """The calls of the density so far."""
        return self.n_search_calls + sum(chain.n_calls for chain in self.chains)

    def next_round(self, advice: Any = None, **changes: int) -> "State":
        """Return the state at the start of a round with a changed task."""
        chains = [replace(chain, begun=False, done=False) for chain in self.chains]
        task = replace(self.task, advice=advice, **changes)
        return replace(self, chains=chains, task=task, number=self.number + 1)


@dataclass(frozen=True)
class Limits:
    """The user's limits, if any."""

    seconds: float = np.inf
    calls: float = np.inf
    start: float = field(default_factory=time.time)

    def at(self, share: float) -> float:
        """Return the time at which a share of the seconds is spent."""
        return self.start + share * self.seconds

    def left(self, share: float = 1.0) -> float:
        """Return the seconds until then."""
        return self.at(share) - time.time()


@dataclass(frozen=True)
class Progress:
    """How far a run has got."""

    n_domains: int = 0
    error: float = np.nan
    ess: float = np.nan
    shortfall: float = np.inf  # The work needed, over that done.
    curable: bool = True
    has_finding: bool = False  # A serious one, which more draws can cure.
    log_evidence: float = np.nan


class RunningChain(Protocol):
    """What the driver asks of a chain."""

    meter: Meter
    n_tuned: int
    is_tuning: bool

    def begin_round(self, task: Task) -> None:
        """Take a round's advice."""

    def tune(self) -> None:
        """Tune for one draw, or more."""

    def end_tuning(self) -> Any:
        """Fix the modes and the moves."""

    def lengthen(self, length: int) -> None:
        """Make each draw so many times as long as the first ones."""

    def draw(self) -> dict[str, Any]:
        """Make one draw, and return all that is stored of it."""

    def report(self) -> dict[str, Any]:
        """Return what the sampler needs to advise. ``settled`` tells whether tuning may end."""

    def found(self) -> Found:
        """Return what a chain that takes over from this one must be given."""


class Sampler(Protocol):
    """What the driver asks of a sampler. It is sent to wherever the chains run."""

    prefer: str  # "threads" or "processes".
    first_draws: int  # Before the run is first judged.
    max_draws: int  # That a chain stores.

    def search(self, seed: Any, limits: Limits, earlier: State | None) -> tuple[Found, int, bool]:
        """Return what a search found, its calls, and whether a limit cut it short."""

    def check(self, state: State) -> None:
        """Raise ``ValueError`` unless a stored run fits, or ``OutdatedError`` if in part."""

    def running(self) -> AbstractContextManager:
        """Return the context in which to run a chain."""

    def start(self, state: State, index: int, rng: Any, meter: Meter) -> Any:
        """Start a chain. If it has draws, it must list the very modes that they are labelled by."""

    def given(self, name: str | None = None) -> Any:
        """Return one of the things that snapshots only name, or by name all those in use."""

    def advise(self, state: State, progress: Progress) -> Any:
        """Return the advice for the next round."""

    def restart(self, state: State, limits: Limits) -> Found | None:
        """Return what to start again from, if the draws so far should count as burn-in."""

    def max_length(self, state: State, tol: float) -> float:
        """Return the work, in first draws, at which a run is given up."""


class OutdatedError(Exception):
    """A stored run's draws are of another density. Its modes may still serve as starts."""

    def __init__(self, message: str, has_starts: bool = True) -> None:
        super().__init__(message)
        self.has_starts = has_starts
