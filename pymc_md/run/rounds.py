"""A PyMC model as the driver of rounds sees it."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np

from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.draws import Draws, check_draws, check_log_density, count
from pymc_md.engine.meter import Meter
from pymc_md.engine.record import USUAL_LEAPFROGS, rows_to_send
from pymc_md.engine.state import TUNING_ROUND, Found, Limits, Progress, State, Task
from pymc_md.run.found import as_found, as_survey
from pymc_md.run.model_chain import ModelChain
from pymc_md.run.prepared import PreparedModel
from pymc_md.run.recording import Recording, kept_per_draw

# Draws a third as long as the step's are about 0.7 autocorrelation times apart, which gives
# nearly twice as many effective draws for the work. So they store fewer weighted draws too.
EFFORT, MAX_KEPT = 0.35, 8
# The least tuning, and the same where time counts: a call, or a draw, takes so many microseconds.
MIN_TUNING, COSTLY_CALL, COSTLY_DRAW = (5 * TUNING_ROUND, 3 * TUNING_ROUND), 50.0, 4000.0
FIRST_SHARE = 0.3  # Of `draws`, before the run is first judged.
MAX_LENGTH = 16  # Times `draws`, at a `tol` of 0.01, after which a run is hopeless.
# Under a limit: the share by which the search winds up, and the draws that must fit after it.
SEARCH_SHARE, LEAST_DRAWS = 0.25, 700
SETUP_CALLS = 40  # More than compiling and checking a model take.
N_CHECKED_MODES = 4

_IN_PYTHON = threading.Lock()  # A density that runs in Python has one set of buffers.
_RECEIVING = threading.Lock()
_received: dict[str, "_Shared"] = {}


def _receive(token: str, pickled: bytes) -> "_Shared":
    with _RECEIVING:
        if token not in _received:
            _received.clear()
            _received[token] = _Shared(cloudpickle.loads(pickled), token, pickled)
        return _received[token]


@dataclass
class _Shared:
    """A model that is pickled once, and that each worker unpickles and compiles once."""

    model: PreparedModel
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    pickled: bytes = b""

    def __reduce__(self) -> tuple[Any, tuple]:
        self.pickled = self.pickled or cloudpickle.dumps(self.model)
        return _receive, (self.token, self.pickled)


def max_length(max_draws: int, tol: float) -> float:
    """Return the work, in first draws, at which a run is given up."""
    return MAX_LENGTH * max_draws * max(0.01 / max(tol, 1e-100), 1) ** 2


class RoundChain(ModelChain):
    """A chain that hears of the others' discoveries, and stores no more than it has found."""

    max_draws: int

    def begin_round(self, task: Task) -> None:
        """Take in what the other chains have found."""
        if self.is_tuning and not self.meter.is_spent():
            with self.surviving_asymmetry():
                self.tuner.explorer.learn_of(task.advice or [])

    def end_tuning(self) -> Any:
        """Send enough rows of the table of domains with a draw that a short run holds them all."""
        self.recording.n_rows = rows_to_send(len(self.chain.domains.peaks) + 1, self.max_draws)
        facts = super().end_tuning()
        self.chain.progress()  # Its counts start from here.
        return facts

    def lengthen(self, length: int) -> None:
        """Make each draw so many times as long as the first ones."""
        self.chain.pace.lengthen(length)

    def draw(self) -> dict[str, Any]:
        """Make one draw, and leave out the room for modes and temperatures that are not in use."""
        row, stats = self.sample()
        paths = self.chain.posterior.paths.values()
        n_pairs = max((path.temperatures.beta.size - 1 for path in paths), default=1)
        stats |= {name: stats[name][: stats["n_modes"] + 1] for name in ("md_log_sums", "md_turns")}
        return stats | {"md_stones": stats["md_stones"][:, :n_pairs], "row": row}

    def report(self) -> dict[str, Any]:
        """Return whether tuning has settled, and what the other chains should hear of."""
        if not self.is_tuning:
            return {"settled": True}
        costly = self.chain.problem.call_microseconds > COSTLY_CALL
        least = MIN_TUNING[int(costly or self.meter.work > COSTLY_DRAW * self.n_tuned)]
        settled = self.tuner.is_settled() and self.n_tuned >= least
        return {"settled": settled, "discoveries": self.tuner.explorer.discoveries()}

    def found(self) -> Found:
        """Return the chain's modes, symmetries and bounds."""
        return as_found(self.survey)


class ModelSampler:
    """What the driver asks of a sampler."""

    def __init__(self, model: PreparedModel, draws: int, n_chains: int, n_workers: int) -> None:
        self._shared, self.n_chains, self.n_workers = _Shared(model), n_chains, n_workers
        self.first_draws, self.max_draws = max(int(FIRST_SHARE * draws), 20), draws
        self.prefer = "processes" if model.raveled.problem.slow_reason else "threads"

    @property
    def model(self) -> PreparedModel:
        """The model, made ready."""
        return self._shared.model

    def _survey(self, found: Found) -> Survey:
        return as_survey(found, self.model.raveled.problem, self.model.options.max_modes)

    def warm_up(self) -> None:
        """Compile in a worker all that a chain may need."""
        if (problem := self.model.raveled.problem).units:
            problem.unit_density()

    def search(self, seed: Any, limits: Limits, earlier: State | None) -> tuple[Found, int, bool]:
        """Search, and size the draws to the limits."""
        model, problem, start = self.model, self.model.raveled.problem, time.time()
        spent = SETUP_CALLS + len(model.starts) + (earlier.n_calls if earlier else 0)
        left = limits.calls - spent
        meter = Meter(max_calls=left, enough_calls=SEARCH_SHARE * left)
        meter.deadline, meter.last_moment = limits.at(SEARCH_SHARE), limits.at(2 * SEARCH_SHARE)
        known = self._survey(earlier.chains[0].found or earlier.found).peaks if earlier else []
        survey = model.search(seed, meter, [peak.position for peak in known])
        work = (left - meter.n_calls) * problem.call_microseconds / self.n_chains
        # A clock may size the draws only where it must, since the seed then no longer fixes them.
        if problem.slow_reason or time.time() > meter.deadline:
            seconds = max(limits.left(), 0) * self.n_workers / self.n_chains
            work = min(work, seconds * meter.work / (time.time() - start))
        more = {"fingerprint": problem.fingerprint, "work_per_draw": work / LEAST_DRAWS}
        return as_found(survey) | more, spent + meter.n_calls, meter.is_spent()

    def _recording(self, survey: Survey, draws: Draws) -> Recording:
        raveled, options = self.model.raveled, self.model.options
        n_kept = min(kept_per_draw(raveled, survey, options), MAX_KEPT)
        return Recording(
            raveled, survey, options, draws["md_kept"].shape[1] if draws else n_kept, 1
        )

    def _log_densities(self, rows: np.ndarray) -> np.ndarray:
        problem = self.model.raveled.problem
        return np.array([problem.logp(row[: problem.dim]) for row in rows])

    def check(self, state: State) -> None:
        """Check a stored run's sizes, and its density against the model's."""
        problem = self.model.raveled.problem
        peaks = self._survey(state.found).peaks[:N_CHECKED_MODES]
        now = [*problem.fingerprint, *(problem.logp(peak.position) for peak in peaks)]
        then = [*state.found["fingerprint"], *(peak.height for peak in peaks)]
        if not np.allclose(now, then, max(1e-9, 100 * problem.epsilon), 1e-6):
            raise ValueError("is of another model: its priors, likelihood or data differ")
        for stored in state.chains:
            survey = self._survey(stored.found or state.found)
            if stored.draws:
                recording = self._recording(survey, stored.draws)
                for name, value in recording.constants.items():  # Older runs lack some.
                    stored.draws.setdefault(name, np.array([value] * count(stored.draws)))
                stored.draws.setdefault(
                    "n_trajectories", stored.draws["n_gradients"] // USUAL_LEAPFROGS
                )
                shapes = recording.shapes(self.model.options)
                row = {"row": (float, (problem.dim + self.model.raveled.n_summed,))}
                check_draws(stored.draws, shapes | row, len(survey.peaks))
                check_log_density(stored.draws, self._log_densities, 100 * problem.epsilon)
                if not stored.snapshot:  # The next chain will have other temperatures.
                    stored.draws["md_stones"][:] = np.nan

    @contextmanager
    def running(self) -> Iterator[None]:
        """Return the context in which to run a chain."""
        with _IN_PYTHON if self.prefer == "processes" else nullcontext(), self.model.running():
            yield

    def start(self, state: State, index: int, rng: Any, meter: Meter) -> RoundChain:
        """Start a chain from the shared search, or from what an earlier chain had found."""
        (stored,) = state.chains
        survey = replace(self._survey(stored.found or state.found), closed=bool(stored.draws))
        chain = RoundChain(
            self.model, self._recording(self._survey(state.found), stored.draws), meter
        )
        chain.share, chain.most = EFFORT, float(state.found["work_per_draw"])
        chain.max_draws = self.max_draws
        chain.start(survey, self.model.raveled.problem.start, rng)
        return chain

    def given(self, name: str | None = None) -> Any:
        """Return one of the things that snapshots only name, or by name all those in use."""
        return self.model.given(name)

    def advise(self, state: State, progress: Progress) -> Any:
        """Return what the chains have discovered."""
        return [
            discovery for chain in state.chains for discovery in chain.report.get("discoveries", ())
        ]

    def restart(self, state: State, limits: Limits) -> None:
        """Never start again."""

    def max_length(self, state: State, tol: float) -> float:
        """Return the work, in first draws, at which a run is given up."""
        return max_length(self.max_draws, tol)
