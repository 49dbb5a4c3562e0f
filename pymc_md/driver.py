"""The rounds of ``sample``: tune until nothing new turns up, then draw until it is right."""

import threading
import time
import uuid
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np

from pymc_md.analysis.diagnose import CURABLE, findings_of, least_ess
from pymc_md.analysis.run import Run
from pymc_md.continuous.budget import Effort
from pymc_md.continuous.search.scouts import Find
from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.draws import count, extended, merged
from pymc_md.engine.rounds import ChainState, Clock, State
from pymc_md.engine.walker import Meter, OutOfCallsError
from pymc_md.results import stats_groups
from pymc_md.sampler import Course, ModelSampler

# Draws a third as long as the step's are about 0.7 autocorrelation times apart, which gives
# nearly twice as many effective draws for the work.
EFFORT = 0.35
TUNING_ROUND = 100  # Draws.
MIN_TUNING_ROUNDS, MAX_TUNING_ROUNDS = 5, 20
FIRST_SHARE = 0.3  # Of `draws`, before the run is first judged.
# A probability from so many effective draws has a standard error of at most 1.25 times `tol`.
ESS_AT_UNIT_TOL = 0.16
MAX_ESS_SHARE = 0.4  # Of the stored draws, whose own error no longer run removes.
MAX_LENGTH = 16  # Times `draws`, at a `tol` of 0.01, after which a run is hopeless.
# Under a limit: the shares by which the search and the tuning end, and the draws that must fit.
SEARCH_SHARE, TUNING_SHARE, LEAST_DRAWS = 0.25, 0.55, 700
SETUP_CALLS = 40  # More than compiling and checking a model take.

_IN_PYTHON = threading.Lock()  # A density that runs in Python has one set of buffers.
_received: dict[str, "_Parcel"] = {}


@dataclass(frozen=True)
class Order:
    """Tune until a chain has made ``n_tuning`` draws, or draw until it holds ``n_draws``."""

    survey: Survey
    fingerprint: np.ndarray
    seeds: list[int]
    effort: Effort
    n_search_calls: int
    n_tuning: int = TUNING_ROUND
    n_draws: int = 0
    length: int = 1  # Of a stored draw, in first draws.
    finds: list[Find] = field(default_factory=list)


@dataclass(frozen=True)
class Verdict:
    """How far a run has got."""

    n_domains: int = 0
    error: float = np.nan
    ess: float = np.nan
    shortfall: float = np.inf  # The work needed, over that done.
    curable: bool = True


def _receive(token: str, pickled: bytes) -> "_Parcel":
    """Unpickle a model once in each worker, which then compiles it once."""
    if token not in _received:
        _received.clear()
        _received[token] = _Parcel(cloudpickle.loads(pickled), token, pickled)
    return _received[token]


@dataclass
class _Parcel:
    sampler: ModelSampler
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    pickled: bytes = b""

    def __reduce__(self) -> tuple[Any, tuple]:
        self.pickled = self.pickled or cloudpickle.dumps(self.sampler)
        return _receive, (self.token, self.pickled)


class Driver:
    """What the loop of rounds asks of a sampler, for a PyMC model."""

    def __init__(self, sampler: ModelSampler, tol: float, draws: int, max_calls: float) -> None:
        self._parcel, self.tol, self.draws, self.max_calls = _Parcel(sampler), tol, draws, max_calls
        self.prefer = "processes" if sampler.flat.problem.slow_reason else "threads"
        self.clock, self.verdict, self.ended = Clock(), Verdict(), ""

    @property
    def sampler(self) -> ModelSampler:
        """The model, made ready."""
        return self._parcel.sampler

    def warm_up(self) -> None:
        """Compile in a worker all that a chain may need."""
        if (problem := self.sampler.flat.problem).units:
            problem.unit_density()

    def begin(self, seed: np.random.SeedSequence, n_chains: int, n_workers: int) -> State:
        """Search, and size the draws to the limits."""
        meter, problem, start = Meter(), self.sampler.flat.problem, time.time()
        meter.max_calls = left = self.max_calls - SETUP_CALLS - len(self.sampler.starts)
        meter.enough_calls, meter.deadline = SEARCH_SHARE * left, self.clock.at(SEARCH_SHARE)
        found = self.sampler.search(seed.spawn(1)[0], meter)
        calls = (left - meter.n_calls) / n_chains
        work = self.clock.left() * n_workers / n_chains * meter.work / (time.time() - start)
        # A clock may size the draws only where it must, since the seed then no longer fixes them.
        work = work if problem.slow_reason else np.inf
        effort = Effort(EFFORT, min(calls * problem.call_microseconds, work) / LEAST_DRAWS)
        seeds = [int(own.generate_state(1, np.uint64)[0]) for own in seed.spawn(n_chains)]
        n_calls = meter.n_calls + SETUP_CALLS + len(self.sampler.starts)
        return State(
            Order(found, problem.fingerprint, seeds, effort, n_calls), [ChainState()] * n_chains
        )

    def prepare(self, order: Order) -> None:
        """Give the table of domains enough rows in a draw that a short or thinned run holds it."""
        rows = max(
            (len(order.survey.peaks) + 1) / 20,
            3 * max(self.sampler.options.max_modes + 1, 11) / self.draws,
        )
        self.sampler.use(order.survey, int(np.ceil(rows)))

    def _limit(self, meter: Meter, order: Order) -> None:
        meter.max_calls = np.floor((self.max_calls - order.n_search_calls) / len(order.seeds))
        meter.enough_calls = TUNING_SHARE / 2 * meter.max_calls
        meter.deadline = self.clock.at(TUNING_SHARE)

    def _course(self, order: Order, index: int, chain: ChainState, seconds: float) -> Course:
        if chain.snapshot:
            course = self.sampler.rebuild(chain.snapshot)
            self._limit(course.chain.target.meter, order)
            return course
        meter, rng = Meter(), np.random.default_rng(order.seeds[index])
        self._limit(meter, order)
        meter.enough_calls /= 3
        if self.clock.limit < np.inf:
            meter.deadline = time.time() + seconds
        course = self.sampler.start(self.sampler.flat.problem.start, rng, meter)
        course.chain.effort = order.effort
        self._limit(meter, order)
        return course

    def _must_end_tuning(self, meter: Meter) -> bool:
        return meter.n_calls > TUNING_SHARE * meter.max_calls or self.clock.left(TUNING_SHARE) < 0

    def _tune(self, order: Order, course: Course, until: float) -> tuple[bool, dict[str, Any]]:
        meter = course.chain.target.meter
        if course.chain.n_draws == order.n_tuning - TUNING_ROUND and not meter.is_spent():
            with self.sampler.surviving_asymmetry(course):
                course.chain.learn_of(order.finds)
        while course.chain.n_draws < order.n_tuning and not self._must_end_tuning(meter):
            self.sampler.tune(course)
            if time.time() > until:
                break
        hurried, chain = self._must_end_tuning(meter), course.chain
        news = {"hurried": hurried, "settled": chain.is_settled(), "finds": chain.finds()}
        return hurried or chain.n_draws >= order.n_tuning, news

    def _draw(self, order: Order, course: Course, chain: ChainState, until: float) -> ChainState:
        meter, draws = course.chain.target.meter, chain.draws
        rows: list = []
        if course.modes is None:
            with self.sampler.surviving_asymmetry(course):
                course.chain.learn_of([] if meter.is_spent() else order.finds)
            self.sampler.end_tuning(course)
            course.chain.progress()
        if course.chain.effort.length < order.length:
            draws = merged(draws, count(draws) // 2)
            course.chain.lengthen(order.length)
        costliest = max(draws.get("n_gradients", [0]))
        while not (spent := meter.n_calls + 2 * costliest >= meter.max_calls):
            if count(draws) + len(rows) >= order.n_draws or (rows and time.time() > until):
                break
            row, stats = self.sampler.draw(course)
            rows.append(stats | {"row": row})
            costliest = max(costliest, stats["n_gradients"])
        draws = extended(draws, rows)
        return ChainState(None, draws, {"spent": spent}, spent or count(draws) >= order.n_draws)

    def run_chain(self, order: Order, index: int, chain: ChainState, seconds: float) -> ChainState:
        """Carry an order out, or as much of it as fits in about that time."""
        lock = _IN_PYTHON if self.prefer == "processes" else nullcontext()
        with lock, self.sampler.running():
            until = time.time() + seconds
            self.prepare(order)
            try:
                course = self._course(order, index, chain, seconds)
                if order.n_draws:
                    chain = self._draw(order, course, chain, until)
                else:
                    done, news = self._tune(order, course, until)
                    chain = replace(chain, done=done, news=news)
            except OutOfCallsError:  # It stopped in the middle of a draw, so the slice is lost.
                return replace(chain, done=True, news={"spent": True})
        return replace(chain, snapshot=self.sampler.capture(course))

    def judge(self, state: State) -> Verdict:
        """Return how far the draws so far have got."""
        run = Run(stats_groups(self.sampler.flat, state.chains))
        error, ess = float(np.nan_to_num(run.mass * run.errors.relative).max()), least_ess(run)
        wanted = min(ESS_AT_UNIT_TOL / self.tol**2, MAX_ESS_SHARE * run.n_chains * self.draws)
        codes = {finding.code for finding in findings_of(run) if finding.serious}
        shortfall = max((error / self.tol) ** 2, wanted / ess, 1.5 * bool(codes & CURABLE))
        return Verdict(run.n_domains - 1, error, ess, shortfall, codes <= CURABLE)

    def least_draws(self, state: State) -> int:
        """Return the fewest draws that hold the table of domains, and give errors."""
        n_modes = max(len(chain.news.get("finds", ())) for chain in state.chains)
        n_modes = max(
            n_modes,
            *(c.draws["n_modes"][-1] for c in state.chains if c.draws),
            11,
            len(state.order.survey.peaks),
        )
        return min(
            max(int(np.ceil(1.3 * (n_modes + 1) / self.sampler.recording.n_rows)), 8), self.draws
        )

    def _after_tuning(self, state: State) -> State:
        order, news = state.order, [chain.news for chain in state.chains]
        finds = [find for own in news for find in own["finds"]]
        self.verdict = Verdict(max(sum(find.listed for find in own["finds"]) for own in news))
        settled = all(own["settled"] for own in news) and state.number >= MIN_TUNING_ROUNDS
        if settled or state.number >= MAX_TUNING_ROUNDS or any(own["hurried"] for own in news):
            first = max(int(FIRST_SHARE * self.draws), self.least_draws(state))
            return state.next_round(n_draws=first, finds=finds)
        return state.next_round(n_tuning=order.n_tuning + TUNING_ROUND, finds=finds)

    def adapt(self, state: State) -> State | None:
        """Judge a round that has ended, and return the start of the next, or None to stop."""
        order, held = state.order, min(count(chain.draws) for chain in state.chains)
        spent = any(chain.news.get("spent") for chain in state.chains)
        if spent and (not order.n_draws or held < order.n_draws):
            self.ended = "calls"
            return None
        if not order.n_draws:
            return self._after_tuning(state)
        self.verdict = verdict = self.judge(state)
        longest = MAX_LENGTH * max((0.01 / self.tol) ** 2, 1) if verdict.curable else 1
        if verdict.shortfall <= 1 or spent or held * order.length >= longest * self.draws:
            self.ended = "" if verdict.shortfall <= 1 else "calls" if spent else "hopeless"
            return None
        most, growth = self.draws // 2 * 2, float(np.clip(1.1 * verdict.shortfall, 1.25, 2))
        if held < most:
            return state.next_round(n_draws=min(int(held * growth), most), finds=[])
        return state.next_round(n_draws=int(most / 2 * growth), length=2 * order.length)
