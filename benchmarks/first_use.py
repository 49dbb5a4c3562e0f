"""The wall seconds of an example on a machine that has compiled nothing, and on its second run."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pymc_md
from benchmarks.measuring import ROOT, UnsuitedError


def measure(example, sampler, seed):
    """Run it with ``--jobs 1``, on an idle machine. The third run has only our own cache empty."""
    if sampler != "ours":
        raise UnsuitedError(sampler)
    with tempfile.TemporaryDirectory() as cold:

        def wall_seconds(cache):
            settings = {
                "PYTHONPATH": str(Path(pymc_md.__file__).parents[1]),
                "PYTENSOR_FLAGS": f"base_compiledir={cold}/pytensor",
                "NUMBA_CACHE_DIR": f"{cold}/{cache}",
            }
            start, command = time.time(), [sys.executable, ROOT / "examples" / example]
            subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
            return time.time() - start

        first, second, third = wall_seconds("one"), wall_seconds("one"), wall_seconds("two")
    return {"first": first, "second": second, "compiling": third - second}


def cases():
    """Return each case by name: a function from a sampler and a seed to a row."""
    return {
        f"first_use/{example}": partial(measure, f"{example}.py")
        for example in ("quickstart", "network")
    }


def warm_up():
    """Do nothing, since the cases start processes of their own."""
