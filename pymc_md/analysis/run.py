"""Read a stored result, and match its domains across chains."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.errors import MassErrors, mass_errors
from pymc_md.engine.estimators import Masses, estimate_masses
from pymc_md.engine.record import FACT_NAMES, FORMAT_VERSION, TABLE_COLUMNS, Facts
from pymc_md.engine.registry import Mode, merge

_REQUIRED = ("md_facts", "md_log_sums", "md_kept", "md_table", "md_cells", "md_location")
_ZARR_PREFIX = "sampler_0__"  # PyMC's Zarr backend puts this before each statistic's name.


@dataclass(frozen=True)
class Table:
    """One chain's table of domains, in that chain's own numbering.

    Attributes
    ----------
    columns : dict
        Each column, over all the rows that the chain sent.
    draw, row : ndarray
        Where each of those rows is stored.
    last : ndarray
        The index of each domain's latest row.
    """

    columns: dict[str, np.ndarray]
    draw: np.ndarray
    row: np.ndarray
    last: np.ndarray

    def latest(self, column: str) -> np.ndarray:
        """Return a column by domain, as the run ended."""
        return self.columns[column][self.last]

    def pick(self, stat: np.ndarray) -> np.ndarray:
        """Return by domain the latest rows of a statistic that runs parallel to the table."""
        return stat[self.draw[self.last], self.row[self.last]]


def _read_table(stored: np.ndarray, n_modes: int) -> Table:
    draw, row = np.nonzero(np.isfinite(stored[..., 0]))
    columns = dict(zip(TABLE_COLUMNS, stored[draw, row].T, strict=True))
    last = np.full(n_modes + 1, -1)
    np.maximum.at(last, columns["domain"].astype(int), np.arange(draw.size))
    if (last < 0).any():
        needed = int(np.ceil(1.3 * max(n_modes + 1, 11) / stored.shape[1]))
        raise ValueError(
            f"The table of {n_modes} modes is stored a few rows with each draw, and these "
            f"{len(stored)} draws hold only part of it: the run was cut or thinned too far. "
            f"Keep at least {needed} draws in each chain."
        )
    return Table(columns, draw, row, last)


def _checked_stats(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    stats = groups.get("sample_stats", xr.Dataset())
    stats = stats.rename({name: str(name).removeprefix(_ZARR_PREFIX) for name in stats.variables})
    if "md_format" not in stats:
        raise ValueError(
            "This InferenceData does not come from `pm.sample(step=MultiDomain())` or "
            "`MultiDomainSearch`: its `sample_stats` has no `md_format`."
        )
    if stats["md_format"].size == 0:
        raise ValueError("This InferenceData holds no draws after tuning.")
    version = int(stats["md_format"].max())
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This result is in format version {version}, and this pymc-md reads up to version "
            f"{FORMAT_VERSION}. Upgrade pymc-md to open the newer format."
        )
    missing = [name for name in _REQUIRED if name not in stats]
    if missing:
        raise ValueError(f"`sample_stats` has lost {missing}, which MultiDomain stored there.")
    if not {"chain", "draw"} <= set(stats.dims):
        raise ValueError(
            "`sample_stats` needs its `chain` and `draw` dimensions. Select with a list, as in "
            "`idata.sel(chain=[0])`, and do not stack them."
        )
    return stats.transpose("chain", "draw", ...)


class Run:
    """A result of either sampler.

    Attributes
    ----------
    modes : list of Mode
        The modes of domains 1, 2, ..., over all chains.
    numbering : list of ndarray
        For each chain, the common number of each of its own domains.
    known : ndarray (chain, domain)
        Whether the chain registered the domain.
    """

    def __init__(self, idata: arviz.InferenceData) -> None:
        self.groups = arviz.groups_of(idata)
        self.stats = _checked_stats(self.groups)
        self.n_chains, self.n_draws = self.stats.sizes["chain"], self.stats.sizes["draw"]
        self.facts = [
            Facts(**dict(zip(FACT_NAMES, row, strict=True))) for row in self["md_facts"][:, -1]
        ]
        self.tables = [
            _read_table(stored, int(n_modes))
            for stored, n_modes in zip(self["md_table"], self["n_modes"][:, -1], strict=True)
        ]
        period = self["md_period"][0, 0] if "md_period" in self.stats else 0
        self.modes, indices = merge([self._modes_of(c) for c in range(self.n_chains)], period)
        self.n_domains = len(self.modes) + 1
        self.numbering = [np.array([0, *(index + 1)], int) for index in indices]
        self.known = self.by_domain([np.ones(len(own)) for own in self.numbering], 0.0) > 0

    def __getitem__(self, stat: str) -> np.ndarray:
        return self.stats[stat].values

    def _modes_of(self, chain: int) -> list[Mode]:
        table = self.tables[chain]
        rows = zip(table.latest("height"), table.pick(self["md_location"][chain]), strict=True)
        return [Mode(height, *location) for height, location in rows][1:]

    @property
    def is_network(self) -> bool:
        """Whether the run sampled DAGs."""
        return bool(self.facts[0].network)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The ``domain`` coordinate."""
        return {"domain": np.arange(self.n_domains)}

    @property
    def heights(self) -> np.ndarray:
        """The log density at each domain's mode. Domain 0 has none."""
        return np.array([np.nan, *(mode.height for mode in self.modes)])

    def by_domain(self, values: list[np.ndarray], missing: float = np.nan) -> np.ndarray:
        """Align the chains' arrays, whose first axes run over their own domains."""
        aligned = np.full((self.n_chains, self.n_domains, *values[0].shape[1:]), missing)
        for chain, own in enumerate(self.numbering):
            aligned[chain, own] = values[chain][: len(own)]
        return aligned

    def column(self, name: str) -> np.ndarray:
        """Return a column of the table, by chain and domain."""
        return self.by_domain([table.latest(name) for table in self.tables])

    def latest(self, stat: str) -> np.ndarray:
        """Return the latest rows of a statistic, by chain and domain."""
        return self.by_domain([t.pick(s) for t, s in zip(self.tables, self[stat], strict=True)])

    def renumber(self, labels: np.ndarray) -> np.ndarray:
        """Turn the chains' own labels, with chains along the first axis, into common ones."""
        return np.stack([own[x.astype(int)] for own, x in zip(self.numbering, labels, strict=True)])

    def _by_draw(self, stat: str, missing: float) -> np.ndarray:
        """Return a statistic over (chain, draw, domain), with the domains matched."""
        return self.by_domain([own.T for own in self[stat]], missing).transpose(0, 2, 1)

    @cached_property
    def log_sums(self) -> np.ndarray:
        """The log importance weight in each (chain, draw, domain)."""
        return self._by_draw("md_log_sums", -np.inf)

    @cached_property
    def masses(self) -> Masses:
        """The pooled masses."""
        turns = self._by_draw("md_turns", 0.0) if "md_turns" in self.stats else None
        return estimate_masses(self.log_sums, self.known, turns, self.is_network)

    @cached_property
    def errors(self) -> MassErrors:
        """The masses' Monte Carlo errors."""
        return mass_errors(self.masses)

    @property
    def mass(self) -> np.ndarray:
        """Each domain's probability."""
        return np.exp(self.masses.log_mass)


def check_domain(domain: Any, n_domains: int) -> int:
    """Return a user's domain number, or raise an error that gives the range."""
    if (
        isinstance(domain, bool)
        or not isinstance(domain, Integral)
        or not 0 <= int(domain) < n_domains
    ):
        raise ValueError(
            f"There is no domain {domain!r}: this run has domains 0 to {n_domains - 1}."
        )
    return int(domain)
