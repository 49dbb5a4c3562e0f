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


def progress_line(progress: Progress, is_tuning: bool, tol: float, n_calls: int) -> str:
    """Return what to show while a run goes on."""
    if np.isnan(progress.error):
        return f"{'Tuning' if is_tuning else 'Sampling'}: {n_calls:,} evaluations"
    several = progress.n_domains > 1
    parts = [f"{progress.n_domains} domains that matter"] if several else []
    if progress.error > 0:
        parts.append(f"largest error {progress.error:.2g} (aim {tol:g})")
    parts += [f"{progress.ess:,.0f} effective draws"]
    if np.isfinite(progress.log_evidence):
        parts += [f"log evidence {progress.log_evidence:.2f}"]
    parts += [f"{n_calls:,} evaluations"]
    if 1 < progress.shortfall < np.inf:
        parts += [f"about {1 - 1 / progress.shortfall:.0%} of the sampling left"]
    return f"{'Done' if progress.shortfall <= 1 else 'Sampling'}: {', '.join(parts)}"
