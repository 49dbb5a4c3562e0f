"""The scoreboard keeps its rows, resumes, and survives runs that fail."""

import os
from itertools import count

import pytest

from benchmarks import board, report

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]

CASES = {
    "toy/sound": lambda sampler, seed: {
        "error": 0.01 * (seed + 1),
        "seconds": 2.0,
        "pid": os.getpid(),
    },
    "toy/absent": lambda sampler, seed: open("no such file"),  # noqa: SIM115
    "toy/faulty": lambda sampler, seed: 1 / 0,
    "toy/endless": lambda sampler, seed: any(k < 0 for k in count()),
}


def test_rows_are_kept_resumed_and_compared(tmp_path):
    runs = [board.Run(name, "ours", 0) for name in CASES]
    board.run_all(CASES, runs, "old", cap=1, n_jobs=2, folder=tmp_path)
    first = board.read_rows("old", tmp_path)
    assert {run.case: row.get("failed") for run, row in first.items()} == {
        "toy/sound": None,
        "toy/faulty": "ZeroDivisionError: division by zero",
        "toy/endless": "capped",
    }
    board.run_all(CASES, [*runs, board.Run("toy/sound", "ours", 1)], "old", 1, 1, folder=tmp_path)
    second = board.read_rows("old", tmp_path)
    assert len(second) == 4 and second.items() >= first.items()
    assert report.summarise(list(second.values())).loc["toy/sound", "error"] == 0.02
    text = report.side_by_side({"old": list(first.values()), "new": list(second.values())})
    assert text.splitlines()[1].split()[:2] == ["old", "new"] and "capped" in text
