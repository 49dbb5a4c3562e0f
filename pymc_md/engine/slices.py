"""One chain's part of a round, for about as long as a slice lasts. It may run in any process."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_md.engine import snapshot
from pymc_md.engine.draws import count, extended
from pymc_md.engine.meter import LimitError, Meter
from pymc_md.engine.state import ChainState, Limits, RunningChain, Sampler, State

# Under a limit, tuning ends at the first share of it, and at the second even in mid-draw.
TUNING_SHARE, LAST_TUNING_SHARE = 0.55, 0.75


@dataclass
class Allowance:
    """The seconds that each chain may take. Setting them to zero stops the chains in threads."""

    seconds: float


def _limit(meter: Meter, state: State, limits: Limits) -> None:
    meter.max_calls = np.floor((limits.calls - state.n_search_calls) / len(state.seeds))
    meter.enough_calls = TUNING_SHARE / 2 * meter.max_calls
    meter.deadline = limits.at(TUNING_SHARE)


def _started(sampler: Sampler, state: State, index: int, limits: Limits, until: float) -> Any:
    (stored,) = state.chains
    meter = Meter(n_calls=stored.n_calls)
    _limit(meter, state, limits)
    meter.enough_calls /= 3
    if limits.seconds < np.inf or not state.task.n_tuning:
        meter.deadline = until if state.task.n_tuning else 0.0
    # A chain that takes over must not repeat the random numbers of the one before it.
    seed = [state.seeds[index], count(stored.draws)] if stored.found else state.seeds[index]
    return sampler.start(state, index, np.random.default_rng(seed), meter)


def _is_hurried(meter: Meter, limits: Limits) -> bool:
    return meter.n_calls > TUNING_SHARE * meter.max_calls or limits.left(TUNING_SHARE) < 0


def _tune(chain: RunningChain, n_tuning: int, limits: Limits, is_over: Callable[[], bool]) -> bool:
    """Tell whether the round's tuning is over."""
    with suppress(LimitError), chain.meter.expiring(limits.at(LAST_TUNING_SHARE)):
        while chain.n_tuned < n_tuning and not _is_hurried(chain.meter, limits):
            chain.tune()
            if is_over():
                break
    return chain.n_tuned >= n_tuning or _is_hurried(chain.meter, limits)


def _draw(
    chain: RunningChain, stored: ChainState, n_draws: int, is_over: Callable[[], bool]
) -> ChainState:
    meter, rows = chain.meter, list[dict[str, Any]]()
    costliest = max(stored.draws.get("n_gradients", [0]))
    with suppress(LimitError):
        while meter.n_calls + 2 * costliest < meter.max_calls:
            if count(stored.draws) + len(rows) >= n_draws or (rows and is_over()):
                break
            before = meter.n_calls
            rows.append(chain.draw())
            costliest = max(costliest, meter.n_calls - before)
    draws = extended(stored.draws, rows)
    spent = count(draws) < n_draws and meter.n_calls + 2 * costliest + 1 >= meter.max_calls
    return replace(stored, draws=draws, spent=spent, done=spent or count(draws) >= n_draws)


def run_chain(
    sampler: Sampler, state: State, index: int, limits: Limits, allowance: Allowance
) -> ChainState:
    """Carry out as much of a round as fits in about that time. ``state`` holds this chain alone."""
    (stored,), task = state.chains, state.task
    with sampler.running():
        began = time.time()

        def is_over() -> bool:
            return time.time() > began + allowance.seconds

        try:
            if stored.snapshot:
                chain = snapshot.rebuild(stored.snapshot, sampler.given)
            else:
                chain = _started(sampler, state, index, limits, began + allowance.seconds)
            _limit(chain.meter, state, limits)
            if not stored.begun:
                chain.begin_round(task)
            if chain.is_tuning:
                tuned = (stored.hurried and task.n_draws) or _tune(
                    chain, task.n_tuning, limits, is_over
                )
                hurried = stored.hurried or _is_hurried(chain.meter, limits)
                stored = replace(stored, done=bool(tuned) and not task.n_draws, hurried=hurried)
                if tuned and task.n_draws:
                    chain.end_tuning()
            if not chain.is_tuning:
                chain.lengthen(task.length)
                # Only a call of a model's density looks at this.
                with chain.meter.expiring(limits.at(1.0)):
                    stored = _draw(chain, stored, task.n_draws, is_over)
        except LimitError:
            return replace(stored, done=True, spent=True)
    return replace(
        stored,
        found=chain.found(),
        n_calls=chain.meter.n_calls,
        snapshot=snapshot.capture(chain, sampler.given()),
        report=chain.report(),
        begun=True,
    )
