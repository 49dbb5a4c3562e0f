"""The rounds of both samplers: search, tune until nothing new turns up, draw until it is right.

What a round does is fixed by the state, and never by a clock. The clock only cuts a round into
slices, between which the state is saved, so no crash and no number of cores changes the draws.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from joblib import effective_n_jobs

from pymc_md.engine.checkpoint import Checkpoint
from pymc_md.engine.cluster import run_tasks
from pymc_md.engine.draws import count, merged
from pymc_md.engine.meter import LimitError
from pymc_md.engine.slices import Allowance, run_chain
from pymc_md.engine.state import (
    MAX_TUNING,
    TUNING_ROUND,
    ChainState,
    Found,
    Limits,
    OutdatedError,
    Progress,
    Sampler,
    State,
    Task,
)

SLICE = 20.0  # Seconds between two saves.
MIN_SLICES = 6  # Under a limit of time, so that chains that take turns get equal parts.
MIN_DRAWS = 8  # With fewer, no error can be judged.
# With no limit to end it, a run that needs this many times its work so far is given up at once.
OUT_OF_REACH = 1e6


def _least_draws(chain: ChainState) -> int:
    """Return the fewest draws that hold a chain's table of domains."""
    if "md_table" not in chain.draws:
        return MIN_DRAWS
    n_rows = chain.draws["md_table"].shape[1]
    return max(int(np.ceil(1.3 * (chain.draws["n_modes"][-1] + 1) / n_rows)), MIN_DRAWS)


@dataclass
class Driver:
    """Runs a sampler. ``judge`` is the stopping rule, and ``show`` is told of every slice."""

    sampler: Sampler
    judge: Callable[[State], Progress]
    show: Callable[[State, Progress], None]
    tol: float
    limits: Limits
    n_jobs: int | None
    progress: Progress = field(default_factory=Progress)

    def _fresh(self, found: Found, seeds: list[int], n_calls: int, cut: bool = False) -> State:
        state = State(found, seeds, n_calls, [ChainState()] * len(seeds))
        return self._cut_short(state) if cut else state

    def _cut_short(self, state: State) -> State:
        return replace(state, limits=(self.limits.seconds, self.limits.calls))

    def _search(self, seed: np.random.SeedSequence, n_chains: int, earlier: State | None) -> State:
        found, n_calls, cut = self.sampler.search(seed.spawn(1)[0], self.limits, earlier)
        seeds = [int(child.generate_state(1, np.uint64)[0]) for child in seed.spawn(n_chains)]
        return self._fresh(found, seeds, n_calls, cut)

    def _begin(self, seed: np.random.SeedSequence, n_chains: int, saved: Checkpoint) -> State:
        """Resume if there is a run to resume. One that a limit hurried is given its full due."""
        state = saved.load()
        if state is None:
            return self._search(seed, n_chains, None)
        try:
            saved.check(self.sampler.check, state)
        except OutdatedError as error:
            warnings.warn(f"{error} The run starts again.", stacklevel=5)
            return self._search(seed, n_chains, state if error.has_starts else None)
        now = self.limits.seconds, self.limits.calls
        if any(2 * old <= new and old < np.inf for old, new in zip(state.limits, now, strict=True)):
            return self._search(seed, n_chains, state)
        if saved.lost_working_state:
            warnings.warn(
                f"The checkpoint {saved.path} was written by another version of pymc-md. Its modes "
                f"and draws are kept, and the chains tune again if more draws are needed.",
                stacklevel=5,
            )
        chains = [replace(c, done=c.done and not c.spent, spent=False) for c in state.chains]
        return replace(state, chains=chains)

    def _run_slice(self, state: State, seconds: float, limits: Limits) -> State:
        """Let the chains that have not ended their round go on."""
        waiting = [k for k, chain in enumerate(state.chains) if not chain.done]
        n_workers = 1 if self.n_jobs == 1 else effective_n_jobs(self.n_jobs)
        each = Allowance(seconds / np.ceil(len(waiting) / n_workers))
        # A worker is not sent the other chains.
        tasks = [
            (self.sampler, replace(state, chains=[state.chains[k]]), k, limits, each)
            for k in waiting
        ]
        try:
            ran = run_tasks(run_chain, tasks, self.n_jobs, self.sampler.prefer)
        finally:  # Ctrl-C reaches only this thread.
            each.seconds = 0.0
        fresh = dict(zip(waiting, ran, strict=True))
        state = replace(state, chains=[fresh.get(k, chain) for k, chain in enumerate(state.chains)])
        hurried = any(chain.hurried and not chain.report.get("settled") for chain in ran)
        return self._cut_short(state) if hurried else state

    def _after_tuning(self, state: State) -> State:
        chains, advice = state.chains, self.sampler.advise(state, self.progress)
        settled = all(chain.report["settled"] for chain in chains)
        if settled or state.task.n_tuning >= MAX_TUNING or any(chain.hurried for chain in chains):
            return state.next_round(n_draws=self.sampler.first_draws, advice=advice)
        return state.next_round(n_tuning=state.task.n_tuning + TUNING_ROUND, advice=advice)

    def _longer(self, state: State) -> State:
        """Ask for more draws or, once the store is full, for draws that are twice as long."""
        # The shortfall is a noisy figure, so a round makes up only part of it.
        growth = float(np.clip(1.1 * self.progress.shortfall**0.5, 1.25, 2))
        most, advice = self.sampler.max_draws // 2 * 2, self.sampler.advise(state, self.progress)
        if state.n_draws < most:
            wanted = int(state.n_draws * growth)  # No sliver is left for a round of its own.
            return state.next_round(n_draws=most if wanted > 0.9 * most else wanted, advice=advice)
        chains = [replace(c, draws=merged(c.draws, count(c.draws) // 2)) for c in state.chains]
        return replace(state, chains=chains).next_round(
            n_draws=int(most / 2 * growth), length=2 * state.task.length, advice=advice
        )

    def _is_hopeless(self, state: State) -> bool:
        progress, sampler = self.progress, self.sampler
        longest = sampler.max_length(state, self.tol)
        longest = longest if progress.curable else min(longest, sampler.max_draws)
        unlimited = min(self.limits.seconds, self.limits.calls) == np.inf
        too_far = unlimited and progress.shortfall > OUT_OF_REACH
        return too_far or state.n_draws * state.task.length >= longest

    def _next_round(self, state: State) -> State | str:
        """Return the start of the next round, or else the key in ``STOPS`` of why there is none."""
        if any(chain.spent for chain in state.chains):
            return "calls"
        if not state.task.n_draws:
            return self._after_tuning(state)
        if (least := self._least_draws(state)) > state.n_draws:
            return state.next_round(n_draws=least)
        if found := self.sampler.restart(state, self.limits):
            return replace(self._fresh(found, state.seeds, state.n_calls), number=state.number + 1)
        self.progress = self.judge(state)
        if self.progress.shortfall <= 1:
            return ""
        return "hopeless" if self._is_hopeless(state) else self._longer(state)

    def _least_draws(self, state: State) -> int:
        return min(max(map(_least_draws, state.chains)), self.sampler.max_draws)

    def _wrapped_up(self, state: State) -> State:
        """Make the few draws that a result needs, if the run was stopped before it had them."""
        while (least := self._least_draws(state)) > state.n_draws:
            if any(chain.spent for chain in state.chains):
                raise LimitError
            state = state.next_round(n_draws=least, n_tuning=0)
            state = self._run_slice(state, np.inf, Limits(np.inf, self.limits.calls))
        return state

    def _rounds(self, state: State, saved: Checkpoint) -> tuple[State, str]:
        limits = self.limits
        try:
            while True:
                self.show(state, self.progress)
                if all(chain.done for chain in state.chains):
                    following = self._next_round(state)
                    if isinstance(following, str):
                        return state, following
                    state = following
                if limits.left() <= 0:
                    return state, "time"
                seconds = min(SLICE, limits.seconds / MIN_SLICES, limits.left())
                state = self._run_slice(state, seconds, limits)
                saved.save(state)
        except KeyboardInterrupt:
            return state, "interrupt"

    def run(
        self, seed: np.random.SeedSequence, n_chains: int, saved: Checkpoint
    ) -> tuple[State, str]:
        """Return the last state, and the key in ``STOPS`` of why it is not yet right, if so."""
        with saved:
            state = self._begin(seed, n_chains, saved)
            if state.task == Task():
                saved.save(state)
            state, why = self._rounds(state, saved)
        if why not in ("", "hopeless"):
            state = self._wrapped_up(state)
            self.progress = self.judge(state)
        self.show(state, self.progress)
        return state, why if self.progress.shortfall > 1 else ""
