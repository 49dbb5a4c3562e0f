"""Which domains are shown by default."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pymc_md.analysis.joining import MERGE_DEPTH, numbered
from pymc_md.analysis.run import Run
from pymc_md.engine.thresholds import NEGLIGIBLE

MAX_ROWS = 12
BOOKKEEPING = ("mass_mcse", "mass_ess", "mass_r_hat", "mode_logp")
# Lighter domains are not printed, and are drawn only if they are too few to crowd a figure.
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


def heaviest_first(run: Run, domains: list[int]) -> list[int]:
    """Return some domains in the order of their masses. Equal ones keep theirs."""
    return sorted(domains, key=lambda domain: -round(run.masses.log_mass[domain], 9))


def mass_in_words(mass: float) -> str:
    """Return a mass as all tables and figures show it."""
    return f"{mass:.3f}" if mass >= 0.001 else f"{mass:.1g}"


def _n_joined_by_merging(run: Run, shown: list[int]) -> int:
    """Return how many of some domains ``merge`` would join to others, at its default depth."""
    groups = run.shallow_groups(MERGE_DEPTH)
    merged = numbered(groups.size, groups, run.joined)[np.unique(run.joined, return_index=True)[1]]
    return len(shown) - np.unique(merged[shown]).size


class DomainTable(pd.DataFrame):
    """A DataFrame that prints the domains that matter, for as long as it has all its rows."""

    _metadata: ClassVar[list[str]] = ["_shown"]
    _shown: tuple[list, list[int], str] = ([], [], "")

    @classmethod
    def of(cls, frame: pd.DataFrame, run: Run) -> "DomainTable":
        """Return a run's table."""
        shown = [k for k in domains_that_matter(run, MAX_ROWS) if run.mass[k] >= FAINT]
        table, (count, log_mass) = cls(frame), the_rest(run, shown)
        rest = f"{np.exp(log_mass):.2g}" if log_mass > np.log(FAINT) else f"under {FAINT}"
        notes = (
            [f"Lighter domains hold {rest} in all. `.to_string()` shows every row."]
            if count
            else []
        )
        if run.copies.max() > 1 and not run.relabelled:
            notes.append(
                f"A row stands for up to {run.copies.max():,.0f} copies: see `md.relabel`."
            )
        if n_joined := _n_joined_by_merging(run, shown):
            notes.append(
                f"Only shallow valleys part {n_joined} of these rows from others: see `md.merge`."
            )
        table._shown = (
            list(frame.index),
            heaviest_first(run, shown),
            "".join("\n" + note for note in notes),
        )
        return table

    @property
    def _constructor(self) -> type:
        return DomainTable

    def _abridged(self) -> tuple[pd.DataFrame, str]:
        index, shown, notes = self._shown
        plain = pd.DataFrame(self)
        if not index or list(self.index) != index:
            return plain, ""
        rows = plain.loc[[k for k in shown if k in self.index]]
        # Masses that are exact, as those of a mode's copies are, have no ESS or R-hat.
        last = [name for name in BOOKKEEPING if name in rows and rows[name].notna().any()]
        first = [name for name in rows if name not in (*BOOKKEEPING, "log_mass")]
        return rows[first + last] if first else rows, notes

    def __repr__(self) -> str:
        frame, notes = self._abridged()
        with pd.option_context("display.max_columns", 2 * MAX_ROWS + 6):
            return repr(frame) + notes

    def _repr_html_(self) -> str | None:
        frame, notes = self._abridged()
        html = frame._repr_html_()
        return html and html + notes.replace("\n", "<br>")
