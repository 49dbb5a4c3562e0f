"""Run cases, each in a process of its own, and keep a row for each run that has ended."""

import json
import multiprocessing
import resource
import signal
from multiprocessing.connection import wait
from typing import NamedTuple

from benchmarks.measuring import ROOT, UnsuitedError

ROWS = ROOT / "benchmarks" / "rows"


class Run(NamedTuple):
    """What a row is of."""

    case: str
    sampler: str
    seed: int


def read_rows(version, folder=ROWS):
    """Return a version's rows by run. A later row replaces an earlier one."""
    path = folder / f"{version}.jsonl"
    rows = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    return {Run(*(row[key] for key in Run._fields)): row for row in rows}


def _plain(value):
    value = value.item() if hasattr(value, "item") else value
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _measure(case, run, cap, sender):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (cap, cap + 5))
    try:
        row = case(run.sampler, run.seed)
        row["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    except (FileNotFoundError, ModuleNotFoundError, UnsuitedError) as error:
        row = {"skipped": repr(error)}
    except Exception as error:
        row = {"failed": f"{type(error).__name__}: {error}"[:120]}
    sender.send(
        {key: _plain(value) for key, value in row.items() if value == value and value != ""}
    )


def _collect(receiver, process, cap):
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        if process.exitcode == -signal.SIGXCPU:
            return {"failed": "capped", "seconds": cap}
        return {"failed": f"exit code {process.exitcode}"}
    finally:
        process.join()


def _is_done(row, cap):
    return row is not None and not (row.get("failed") == "capped" and row["seconds"] < cap)


def run_all(cases, runs, version, cap, n_jobs, again=False, folder=ROWS):
    """Make the runs that have no row, or that reached a lower cap. A skipped run leaves no row."""
    known = {} if again else read_rows(version, folder)
    waiting, running = [run for run in runs if not _is_done(known.get(run), cap)], {}
    context = multiprocessing.get_context("fork")  # No run pays for the imports.
    while waiting or running:
        while waiting and len(running) < n_jobs:
            run, (receiver, sender) = waiting.pop(0), context.Pipe(duplex=False)
            process = context.Process(target=_measure, args=(cases[run.case], run, cap, sender))
            process.start()
            sender.close()
            running[receiver] = run, process
        for receiver in wait(list(running)):
            run, process = running.pop(receiver)
            row = run._asdict() | _collect(receiver, process, cap)
            print(json.dumps(row), flush=True)
            if "skipped" not in row:
                with (folder / f"{version}.jsonl").open("a") as file:
                    file.write(json.dumps(row) + "\n")
