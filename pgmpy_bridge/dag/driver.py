"""The rounds of a fit: search for modes, tune, and draw until the errors are small."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from pgmpy_bridge.dag import budget, stopping
from pgmpy_bridge.dag.chain import DagMode
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.paper import SCHEDULES
from pgmpy_bridge.dag.sampling import CYCLING, ChainResult, Sampler
from pgmpy_bridge.dag.walker import Job
from pymc_md.engine.draws import count, extended, merged
from pymc_md.engine.findings import MAX_LEFT_OUT
from pymc_md.engine.registry import merge
from pymc_md.engine.rounds import ChainState, Clock, State
from pymc_md.engine.snapshot import capture, rebuild

MAX_RESTARTS = 2
STUCK_ERROR = 0.04  # A larger error after the first round means that the chains seldom meet.
CAUTION = 0.8  # A round is this part of what the errors so far say is still needed.
# Under a limit of time, the shares by which the search and the tuning end.
SEARCH_SHARE, TUNING_SHARE = 0.5, 0.7


@dataclass(frozen=True)
class Order:
    """Search, if there are no modes yet. Then draw until a chain holds ``n_draws``."""

    seeds: list[tuple[list[int], list[int]]]  # By chain, for its search and for its sampling.
    modes: list[DagMode] = field(default_factory=list)
    surveys: list[Survey] = field(default_factory=list)
    n_draws: int = 0
    n_restarts: int = 0
    growth: float = 1.0  # The work so far, over that of the first round.
    refines: bool = False  # Whether the light domains are worth more work...
    favours_light: bool = False  # ... and whether they alone need it.
    tempers: bool = True


def highest(job: Job, groups: list[list[DagMode]]) -> list[DagMode]:
    """Return the best modes of several chains, in rank order."""
    return cast(list[DagMode], merge(groups)[0][: job.options.max_modes])


class Driver:
    """What the loop of rounds asks of a sampler, over DAGs.

    Attributes
    ----------
    error : float
        The largest standard error, when it was last judged.
    """

    prefer = "threads"  # The compiled loops release the GIL.

    def __init__(
        self, job: Job, n_iter: int | None, tol: float, clock: Clock, n_turns: int
    ) -> None:
        self.job, self.tol, self.clock, self.error = job, tol, clock, np.nan
        self.searcher, self.sampler = SCHEDULES[job.options.schedule]
        self.lengths = self.sampler.lengths_of(job, n_iter)
        self.search_seconds = clock.left(SEARCH_SHARE) / n_turns

    def _search(self, seed: list[int]) -> ChainState:
        deadline = time.time() + self.search_seconds
        searcher = self.searcher(self.job, np.random.default_rng(seed), deadline)
        with searcher.scorer.score.reraising():
            return ChainState(news={"survey": searcher.search()}, done=True)

    def _rebuilt(self, chain: ChainState) -> Sampler:
        assert chain.snapshot is not None
        return rebuild(chain.snapshot, {"job": self.job, "problem": self.job.problem}.__getitem__)

    def _begin_round(self, order: Order, sampler: Sampler) -> None:
        sampler.begin_round()
        if not order.tempers:
            sampler.stop_tempering()
        if order.favours_light:
            sampler.favour_light_domains()

    def _advance(
        self, order: Order, sampler: Sampler, chain: ChainState, until: float
    ) -> ChainState:
        rows: list[dict[str, Any]] = []
        begun = chain.news.get("open", False)
        while count(chain.draws) + len(rows) < order.n_draws:
            if sampler.loop.observer.recording:
                if not begun:
                    self._begin_round(order, sampler)
                begun = True
                rows.append(sampler.draw())
            elif sampler.n_tuned < self.lengths.n_tuning and self.clock.left(TUNING_SHARE) > 0:
                sampler.tune()
            else:
                sampler.end_tuning()
            if time.time() > until:
                break
        draws = extended(chain.draws, rows)
        done = count(draws) >= order.n_draws
        if count(draws) == 2 * self.lengths.n_draws:
            draws = merged(draws, self.lengths.n_draws, CYCLING)
            sampler.lengthen()
        news = {
            "open": begun and not done,
            "batches": sampler.batches,
            "work": sampler.scorer.meter.work,
            "late": sampler.best_unregistered,
            "traded": any(move.n_accepted for move in sampler.tempering),
        }
        return ChainState(
            capture(sampler, {"job": self.job, "problem": self.job.problem}), draws, news, done
        )

    def run_chain(self, order: Order, index: int, chain: ChainState, seconds: float) -> ChainState:
        """Carry an order out, or as much of it as fits in about that time."""
        if not order.modes:
            return self._search(order.seeds[index][0])
        until = time.time() + seconds
        if chain.snapshot:
            sampler = self._rebuilt(chain)
        else:
            seed = order.seeds[index][1]
            sampler = self.sampler(self.job, order.modes, order.surveys[index], self.lengths, seed)
        with sampler.scorer.score.reraising():
            return self._advance(order, sampler, chain, until)

    def _start_sampling(
        self, state: State, groups: list, surveys: list[Survey], **changes: Any
    ) -> State:
        modes, n_draws = highest(self.job, groups), self.lengths.n_draws
        state = state.next_round(modes=modes, surveys=surveys, n_draws=n_draws, **changes)
        return replace(state, chains=[ChainState()] * len(surveys))

    def _restart(self, state: State) -> State | None:
        """Take the first round for burn-in, if it met a better mode or the chains are stuck.

        Stuck chains get more tempering, if that has been of any use.
        """
        order, chains = state.order, state.chains
        late = [[chain.news["late"]] for chain in chains if chain.news["late"]]
        better = [group for group in late if group[0].height > order.modes[0].height + 1e-6]
        describe = np.mean([chain.draws["domain"] == 0 for chain in chains]) < MAX_LEFT_OUT
        stuck = stopping.edge_error(chains) > STUCK_ERROR and any(c.news["traded"] for c in chains)
        if not (stuck or (late if describe else better)) or self.clock.left(SEARCH_SHARE) < 0:
            return None
        pairs = zip(chains, order.surveys, strict=True)
        surveys = [self._rebuilt(chain).as_survey(old, stuck) for chain, old in pairs]
        return self._start_sampling(
            state, [order.modes, *late], surveys, n_restarts=order.n_restarts + 1
        )

    def adapt(self, state: State) -> State | None:
        """Judge a round that has ended, and return the start of the next, or None to stop."""
        order, chains, unit = state.order, state.chains, self.lengths.n_draws
        if not order.modes:
            surveys = [chain.news["survey"] for chain in chains]
            return self._start_sampling(state, [survey.modes for survey in surveys], surveys)
        if not self.lengths.open_ended:
            return None
        first = order.growth == 1
        if first and order.n_restarts < MAX_RESTARTS and (again := self._restart(state)):
            return again
        worst, excess = stopping.excess(chains, self.tol)
        self.error = worst * self.tol
        # Light domains are worth more work only where the rest was quick to settle.
        refines = order.refines or (worst <= 1 and order.growth <= 2)
        excess, room = (
            excess if refines else worst,
            budget.MAX_MICROSECONDS / chains[0].news["work"] - 1,
        )
        if excess <= 1 or order.growth >= budget.MAX_GROWTH or room <= 0:
            return None
        # Rounds end at multiples of a quarter of the stored draws, and at twice as many.
        held = count(chains[0].draws)
        more = min(CAUTION * (excess**2 - 1), room, 1 if worst > 1 else 0.25)
        n_draws = min(held + int(np.ceil(more * held / (unit / 4)) * unit / 4), 2 * unit)
        return state.next_round(
            n_draws=n_draws,
            growth=order.growth * n_draws / held,
            refines=refines,
            favours_light=worst <= 1,
            tempers=any(
                chain.news["traded"] for chain in chains
            ),  # In large networks it may never.
        )

    def results(self, state: State) -> list[ChainResult]:
        """Return the chains, with as many draws as they all have."""
        n_draws = min(self.lengths.n_draws, *(count(chain.draws) for chain in state.chains))
        return [self._rebuilt(chain).result(chain.draws, n_draws) for chain in state.chains]
