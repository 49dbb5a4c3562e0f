"""Say when a run cannot be trusted."""

import re
import warnings
import weakref

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.findings import mixing, model
from pymc_md.analysis.findings.base import Finding, tempered_from_prior, worst_facts
from pymc_md.analysis.findings.table import CHECKS, REMEDIES, with_remedy
from pymc_md.analysis.run import Run

_told: dict[int, set[str]] = {}  # The codes that were warned of, for each result that is alive.


def faults_of_run(run: Run) -> list[Finding]:
    """Return all that the checks of the run find, causes before their consequences."""
    return [finding for check in CHECKS for finding in check(run)]


def _root_causes(run: Run) -> list[Finding]:
    if improper := list(model.improper(run)):
        return improper
    found = faults_of_run(run)
    serious = [finding for finding in found if finding.serious]
    mixed = not serious and all(finding.code != "few_round_trips" for finding in found)
    tempers = tempered_from_prior(run)
    reached = mixed and bool((tempers | [bool(f.ridges_reached) for f in run.facts]).all())
    flat, neck = list(model.ridge(run.modes, run.mass[1:], reached)), list(model.neck(run))
    of_model = [finding for finding in flat if finding.serious] + list(model.numerics(run))
    # Chains centre domains on a funnel's neck, so there the findings on domains are no root cause.
    faults = serious if worst_facts(run).centred else serious[:1]
    symptoms = {finding.code for finding in of_model + faults}
    symptoms &= {"divergences", "few_draws"} | ({"masses_disagree"} if neck else set())
    if symptoms and worst_facts(run).unbounded:
        of_model = [
            *(finding for finding in of_model if finding.code not in symptoms),
            model.UNBOUNDED,
        ]
        serious = [finding for finding in serious if finding.code not in symptoms]
    elif symptoms and not of_model:
        of_model = list(model.covariances(run))
    if of_model:
        serious = [finding for finding in serious if finding.code != "few_draws"]
    of_edges = list(mixing.edges_agree(run))
    if any(finding.code == "rival_graphs" for finding in of_edges):  # More draws would not help.
        serious = [finding for finding in serious if not REMEDIES[finding.code].curable]
        return [*serious[:1], *of_edges]
    causes = [*of_model, *serious[:1], *of_edges]
    if serious:
        return causes
    others = found + flat + ([] if of_model else [*neck, *model.cut_off(run)])
    return causes + [finding for finding in others if not finding.serious]


def _of_sampled_domains(finding: Finding) -> Finding:
    if not re.search(r"domains? [1-9]", finding):
        return finding
    message = f"{finding} These are the domains' numbers before `relabel` or `merge`."
    return Finding(message, finding.code, finding.serious)


def findings_of(run: Run) -> list[Finding]:
    """Return what is wrong with the model, and the root cause of what is wrong with the run.

    A run is judged by the domains that its chains moved between, whichever have been joined since.
    """
    is_joined, run = run.unjoined.n_domains > run.n_domains, run.unjoined
    found = [*model.plain_likelihood(run), *_root_causes(run), *mixing.stopped(run)]
    found.sort(key=lambda finding: not finding.serious)
    if is_joined:
        found = [_of_sampled_domains(finding) for finding in found]
    return [with_remedy(finding, run.way_in) for finding in found]


def is_curable(finding: Finding, run: Run) -> bool:
    """Tell whether more draws can cure a finding. They do in a funnel, unless moves diverge."""
    if finding.code == "unbounded":
        return all(other.code != "divergences" for other in model.numerics(run))
    if finding.code == "few_round_trips":  # With none so far, any number of draws may not do.
        return bool(np.nansum(run.round_trips) >= run.n_chains)
    return REMEDIES[finding.code].curable


def not_yet_told(run: Run, findings: list[Finding]) -> list[Finding]:
    """Return the findings that this process has not yet warned of for this run, and note them."""
    draws = run["lp"]
    while isinstance(draws.base, np.ndarray):  # All views of a result share this array.
        draws = draws.base
    if id(draws) not in _told:
        weakref.finalize(draws, _told.pop, id(draws), None)
    told = _told.setdefault(id(draws), set())
    new = [finding for finding in findings if finding.code not in told]
    told.update(finding.code for finding in new)
    return new


def warn_of_serious(run: Run, and_mild: tuple[str, ...] = ()) -> None:
    """Warn once of each serious finding, from the caller of a public function."""
    due = [finding for finding in findings_of(run) if finding.serious or finding.code in and_mild]
    for finding in not_yet_told(run, due):
        warnings.warn(str(finding), stacklevel=3)


def diagnose(idata: arviz.InferenceData) -> list[Finding]:
    """Return what is wrong with a run, and what to do about it.

    No check can see mass that neither the search nor any scout came near. The manual explains
    each finding.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    list of str
        Empty for a sound run. Each finding also has a fixed ``code``, and a flag ``serious``;
        serious ones come first. A fault's consequences are left out.
    """
    return findings_of(Run(idata))
