"""Which domains are shown by default."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pymc_md.analysis.run import Run
from pymc_md.engine.thresholds import NEGLIGIBLE

MAX_ROWS = 12
# A figure leaves out the domains lighter than this, unless they are so few that they crowd nothing.
FAINT, FEW_FAINT = 1e-4, 3


def domains_that_matter(run: Run, limit: int) -> list[int]:
    """Return the heaviest domains that are not negligible, in their own order."""
    heaviest = np.argsort(-run.masses.log_mass, kind="stable")[:limit]
    return sorted(int(domain) for domain in heaviest if run.mass[domain] > NEGLIGIBLE)


def domains_to_draw(run: Run, limit: int) -> list[int]:
    """Return the domains that a figure shows by default."""
    shown = domains_that_matter(run, limit)
    if np.count_nonzero((run.mass > NEGLIGIBLE) & (run.mass < FAINT)) <= FEW_FAINT:
        return shown
    return [domain for domain in shown if run.mass[domain] >= FAINT]


def the_rest(run: Run, shown: list[int]) -> tuple[int, float]:
    """Return how many other domains there are, but for an empty domain 0, and their log mass."""
    others = np.setdiff1d(np.arange(int(run.mass[0] == 0), run.n_domains), shown)
    return others.size, float(logsumexp([-np.inf, *run.masses.log_mass[others]]))


class DomainTable(pd.DataFrame):
    """A DataFrame that prints the domains that matter, for as long as it has all its rows."""

    _metadata: ClassVar[list[str]] = ["_shown"]
    _shown: tuple[int, list[int], str] = (-1, [], "")

    @classmethod
    def of(cls, frame: pd.DataFrame, run: Run) -> "DomainTable":
        """Return a run's table."""
        table, shown = cls(frame), domains_that_matter(run, MAX_ROWS)
        count, log_mass = the_rest(run, shown)
        notes = [
            f"{count} more domain{'s' * (count > 1)}, of total mass {np.exp(log_mass):.2g}. "
            f"`.to_string()` shows every row."
        ] * (count > 0)
        if run.copies.max() > 1 and not run.relabelled:
            notes.append(
                f"A row stands for up to {run.copies.max():,.0f} copies: see `md.relabel`."
            )
        if run.facts[0].centred and not run.plan:
            notes.append("Domains are centred on their draws, and not on modes of the density.")
        notes += [run.plan] * bool(run.plan)
        table._shown = len(frame), shown, "".join("\n" + note for note in notes)
        return table

    @property
    def _constructor(self) -> type:
        return DomainTable

    def _abridged(self) -> tuple[pd.DataFrame, str]:
        n_rows, shown, notes = self._shown
        plain = pd.DataFrame(self)
        if self.index.name != "domain" or sorted(self.index) != list(range(max(n_rows, 0))):
            return plain, ""
        rows = plain[self.index.isin(shown)]
        # Masses that are exact, as those of a mode's copies are, have no ESS or R-hat.
        empty = rows.columns.isin(["mass_ess", "mass_r_hat"]) & rows.isna().all().values
        return (rows if empty.all() else rows.loc[:, ~empty]), notes

    def __repr__(self) -> str:
        frame, notes = self._abridged()
        return repr(frame) + notes

    def _repr_html_(self) -> str | None:
        frame, notes = self._abridged()
        html = frame._repr_html_()
        return html and html + notes.replace("\n", "<br>")
