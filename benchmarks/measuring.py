"""What every measurement needs: a clock, silence, and the files that lie beside the clone."""

import logging
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


class UnsuitedError(Exception):
    """The sampler cannot take the case, so there is no row."""


def quiet():
    """Silence progress messages and warnings. A row lists the findings itself."""
    warnings.simplefilter("ignore")
    for name in ("pymc", "pgmpy", "pytensor", "arviz"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def timed(function, *args, **kwargs):
    """Return the result, and the CPU seconds that it took."""
    start = sum(os.times()[:4])
    return function(*args, **kwargs), sum(os.times()[:4]) - start


def shared(name):
    """Import a module of cases from ``../shared``, or raise FileNotFoundError."""
    if not (SHARED / f"{name}.py").exists():
        raise FileNotFoundError(SHARED / f"{name}.py")
    if str(SHARED) not in sys.path:
        sys.path.append(str(SHARED))
    return import_module(name)


def findings(idata):
    """Return the codes of a run's findings: the serious ones, and the others."""
    import pymc_md as md

    found = md.diagnose(idata)
    return {
        "serious": " ".join(sorted({finding.code for finding in found if finding.serious})),
        "notes": " ".join(sorted({finding.code for finding in found if not finding.serious})),
    }
