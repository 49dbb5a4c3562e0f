"""Spread a batch over joblib's workers. Each is sent the function once, and keeps it."""

import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from pymc_md.engine.cluster import active_client, on_cluster
from pymc_md.population.function import Function

# Sending a batch out and back takes about ten milliseconds. So a function stays in this process
# while a batch of a hundred takes less than twice that, unless the user has asked for workers.
SLOW_CALL, N_TIMED = 2e-4, 4
MAX_KEPT = 4  # Functions in one worker, which may serve several runs at once.

_received: dict[str, Function] = {}


def evaluate_batch(token: str, pickled: bytes | None, rows: np.ndarray, derives: bool) -> Any:
    """Return a function's results in a worker, or None if it has not been sent there yet."""
    function = _received.get(token) or (pickled and cloudpickle.loads(pickled))
    if not function:
        return None
    _received[token] = function
    for old in list(_received)[:-MAX_KEPT]:
        _received.pop(old, None)
    with np.errstate(all="ignore"):
        return function(rows, derives)


class Workers(ExitStack):
    """Calls a function on rows, with the same results however many workers there are."""

    def __init__(self, function: Function, cores: int | None, largest_batch: int) -> None:
        super().__init__()
        backend, configured = get_active_backend()
        n_jobs = 1 if function.vectorized else cores or configured or -1
        self._client = None if n_jobs == 1 else active_client()
        self._is_asked_for = bool(cores or configured)
        # Dask counts its workers whatever is asked for.
        asked = n_jobs if n_jobs > 0 else largest_batch
        self.n_workers = min(effective_n_jobs(n_jobs), asked, largest_batch)
        self.function, self._token, self._pickled = function, uuid.uuid4().hex, None
        if self._client or (self.n_workers > 1 and not getattr(backend, "uses_threads", False)):
            self._pickled = _pickle(function)
        self._parallel: Parallel | None = None
        self._seconds, self._n_calls = 0.0, 0

    def _are_of_use(self) -> bool:
        is_slow = self._seconds > SLOW_CALL * max(self._n_calls, 100)
        return bool(self._client) or (self.n_workers > 1 and (self._is_asked_for or is_slow))

    def _run(self, function: Callable, tasks: Iterable[tuple]) -> list[Any]:
        if self._client:
            return on_cluster(self._client, function, tasks)
        if self._parallel is None:
            parallel = Parallel(self.n_workers, batch_size=1, max_nbytes=None)
            self._parallel = self.enter_context(parallel)
        return self._parallel(delayed(function)(*task) for task in tasks)

    def _spread(self, rows: np.ndarray, derives: bool) -> list[Any]:
        parts = np.array_split(rows, min(self.n_workers, len(rows)))
        if self._pickled is None:
            return self._run(self.function, ((part, derives) for part in parts))
        results = self._run(evaluate_batch, ((self._token, None, part, derives) for part in parts))
        if unsent := [k for k, result in enumerate(results) if result is None]:
            tasks = ((self._token, self._pickled, parts[k], derives) for k in unsent)
            again = self._run(evaluate_batch, tasks)
            for k, result in zip(unsent, again, strict=True):
                results[k] = result
        return results

    def __call__(self, rows: np.ndarray, derives: bool) -> tuple[np.ndarray, int]:
        """Return the results for some rows, and how often the function raised an error."""
        if not (len(rows) and self._are_of_use()):
            if self.n_workers > 1 and len(rows) > N_TIMED > self._n_calls:
                (first, a), (rest, b) = self(rows[:N_TIMED], derives), self(rows[N_TIMED:], derives)
                return np.concatenate([first, rest]), a + b
            start, answer = time.perf_counter(), self.function(rows, derives)
            self._seconds += time.perf_counter() - start
            self._n_calls += len(rows)
            return answer
        results, n_errors = zip(*self._spread(rows, derives), strict=True)
        return np.concatenate(results), sum(n_errors)


def _pickle(function: Function) -> bytes:
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise TypeError(
            f"`log_likelihood` or `prior` cannot be pickled ({error}), so it cannot be sent to "
            f"other processes. Pass `cores=1` to run it in this one."
        ) from error
