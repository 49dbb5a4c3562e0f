"""Run tasks through joblib or, where joblib has been given a Dask cluster, on that cluster itself.

joblib would run the tasks in this process once a cluster is down to one thread, and would wait for
ever once it has no worker left.
"""

import pickle
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

POLL = 5.0  # Seconds between two looks at the cluster's workers.
PATIENCE = 900.0  # Seconds with no worker. A batch system may take minutes to replace one.


def active_client() -> Any:
    """Return the Dask client that joblib is set to use, or None."""
    return getattr(get_active_backend()[0], "client", None)


def _wait(client: Any, futures: list[Any]) -> None:
    from distributed import wait

    deserted_since = None
    while not all(future.done() for future in futures):
        try:
            wait(futures, timeout=POLL)
        except TimeoutError:
            if client.nthreads():
                deserted_since = None
            elif deserted_since is None:
                deserted_since = time.time()
                message = "The Dask cluster has lost all its workers. The run waits for new ones."
                warnings.warn(message, stacklevel=2)
            elif time.time() > deserted_since + PATIENCE:
                raise RuntimeError(
                    f"The Dask cluster has had no worker for {PATIENCE:.0f} seconds. See the "
                    f"workers' logs for the cause. A run with a `checkpoint` can be resumed."
                ) from None


def on_cluster(client: Any, function: Callable, tasks: Iterable[tuple]) -> list[Any]:
    """Return the function's result for each tuple of arguments.

    Dask unpickles a task in the loop that also tells the scheduler that the worker is alive, and
    importing PyMC there can take longer than the scheduler waits. So a task is sent as bytes, to a
    function that is sent by value, and is opened in the thread that runs it.
    """
    import dask

    def run(pickled: bytes) -> bytes:
        opened, arguments = pickle.loads(pickled)
        return pickle.dumps(opened(*arguments))

    run.__name__ = function.__name__  # For Dask's dashboard.
    sealed = [cloudpickle.dumps((function, task)) for task in tasks]
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        futures = [client.submit(run, task, pure=False) for task in sealed]
    _wait(client, futures)
    return [pickle.loads(result) for result in client.gather(futures)]


def run_tasks(
    function: Callable, tasks: Iterable[tuple], n_jobs: int | None, prefer: str
) -> list[Any]:
    """Return the function's result for each tuple of arguments. One job means this thread."""
    if n_jobs == 1:
        return [function(*task) for task in tasks]
    if client := active_client():
        return on_cluster(client, function, tasks)
    return Parallel(n_jobs, prefer=prefer, max_nbytes=None)(delayed(function)(*t) for t in tasks)
