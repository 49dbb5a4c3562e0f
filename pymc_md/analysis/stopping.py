"""The stopping rule of both samplers."""

import numpy as np

from pymc_md.analysis.diagnose import faults_of_run, findings_of, is_curable
from pymc_md.analysis.findings.base import least_ess
from pymc_md.analysis.findings.table import REMEDIES
from pymc_md.analysis.run import Run
from pymc_md.engine.state import Progress
from pymc_md.engine.thresholds import MATTERS

# A probability from so many effective draws has a standard error of at most 1.25 times `tol`.
ESS_AT_UNIT_TOL = 0.16
LEAST_TOL = 1e-100  # Its square is still a number.
CURE = 1.5  # The work that is asked for, over that done, while a finding stands.


def assess(run: Run, tol: float, most_ess: float = 0.0, other_error: float = 0.0) -> Progress:
    """Return how far a run is from errors below ``tol``, with no finding that draws can cure.

    ``most_ess`` caps the effective draws that are asked of it, and ``other_error`` is that of
    anything else that the sampler estimates.
    """
    tol, ess = max(tol, LEAST_TOL), least_ess(run)
    error = max(float(np.nan_to_num(run.mass * run.errors.relative).max()), other_error)
    # A curable finding may stand behind one that is not, and would then not be reported.
    cures = [REMEDIES[finding.code].curable for finding in faults_of_run(run) if finding.serious]
    wanted = min(ESS_AT_UNIT_TOL / tol**2, most_ess)
    shortfall = max((error / tol) ** 2, wanted / ess, CURE * any(cures))
    curable = shortfall <= 1 or all(
        is_curable(finding, run) for finding in findings_of(run) if finding.serious
    )
    return Progress(int((run.mass[1:] > MATTERS).sum()), error, ess, shortfall, curable, any(cures))
