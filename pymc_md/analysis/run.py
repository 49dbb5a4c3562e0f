"""Read a stored result, and match its domains across chains."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.edits import reconciled
from pymc_md.analysis.errors import MassErrors, mass_errors
from pymc_md.analysis.joining import Join, joins, numbered
from pymc_md.analysis.stored import checked_stats
from pymc_md.engine.estimators import Masses, estimate_masses
from pymc_md.engine.reasons import choices, in_words
from pymc_md.engine.record import (
    CELL_LAYERS,
    FACT_NAMES,
    TABLE_COLUMNS,
    UNNORMALISED,
    UNNORMALISED_PREFIX,
    Facts,
    by_name,
)
from pymc_md.engine.registry import Mode, merge
from pymc_md.engine.thresholds import MAX_LEFT_OUT

# A domain whose draws mostly lie this far above another's mode is a narrow peak on a broad one.
# Draws seldom pass between those, however shallow the valley.
PHASE_GAP = 5.0
MAX_SERIES = 200  # Of one variable, whose mixing is judged.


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
    draw, row = np.nonzero(np.isfinite(by_name(stored, TABLE_COLUMNS)["domain"]))
    columns = by_name(stored[draw, row], TABLE_COLUMNS)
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
    orbit, copies : ndarray (domain,)
        The number that a domain shares with its relabelled copies, and how many it stands for.
    unjoined : Run
        The run with the domains that it sampled, before ``relabel`` or ``merge`` joined any.
    joined : ndarray
        The present number of each of those.
    relabelled : bool
        Whether the result is from ``relabel``, so that the domains of an orbit count as one.
    """

    def __init__(self, idata: arviz.InferenceData) -> None:
        self.groups = arviz.groups_of(idata)
        self.stats = checked_stats(self.groups)
        self.n_chains, self.n_draws = self.stats.sizes["chain"], self.stats.sizes["draw"]
        self.facts = [
            Facts(**dict(zip(FACT_NAMES, row, strict=True))) for row in self["md_facts"][:, -1]
        ]
        self.tables = [
            _read_table(stored, int(n_modes))
            for stored, n_modes in zip(self["md_table"], self["n_modes"][:, -1], strict=True)
        ]
        period = self["md_period"][0, 0] if "md_period" in self.stats else 0
        found = [self._modes_of(chain) for chain in range(self.n_chains)]
        self.modes, indices = merge(found, period, by_height=not self.facts[0].centred)
        self._number([np.array([0, *(index + 1)], int) for index in indices])
        self.orbit, self.copies = self._orbits(), np.nanmax(self.column("copies"), axis=0)
        self.relabelled = "md_is_relabelled" in self.stats
        self.merged_depth = (
            float(self["md_merged_depth"].max()) if "md_merged_depth" in self.stats else 0.0
        )
        self.joined = np.arange(self.n_domains)
        self.unjoined = copy(self)
        if self.relabelled or self.merged_depth:
            self._join(self.shallow_groups(self.merged_depth))

    def _join(self, groups: np.ndarray) -> None:
        """Make one domain of each group and, if the run is relabelled, of each orbit."""
        n, orbit = self.n_domains, self.orbit
        self.joined = joined = numbered(n, groups, orbit if self.relabelled else groups)
        firsts = np.unique(joined, return_index=True)[1]
        self.modes = [self.modes[k - 1] for k in firsts[1:]]
        self._number([joined[numbers] for numbers in self.numbering])
        self.orbit = numbered(n, joined, orbit)[firsts]
        leaders = np.unique(groups, return_index=True)[1]
        self.copies = np.bincount(joined[leaders], self.copies[leaders])

    @property
    def saddles(self) -> dict[tuple[int, int], float]:
        """The highest saddle that any chain knows between some pairs of domains."""
        saddles: dict[tuple[int, int], float] = {}
        for table, numbering in zip(self.tables, self.numbering, strict=True):
            rows = np.column_stack(
                [table.columns[name] for name in ("domain", "neighbour", "pass")]
            )
            for a, b, height in np.unique(rows[rows[:, 1] > 0], axis=0):
                pair = numbering[int(a)], numbering[int(b)]
                saddles[pair] = max(saddles.get(pair, -np.inf), height)
        return saddles

    def shallow_groups(self, depth: float) -> np.ndarray:
        """Return for each sampled domain the highest that valleys of less than a depth lead to."""
        run, groups = self.unjoined, np.arange(self.unjoined.n_domains)
        labels, heights = run.renumber(run["domain"]), run.heights

        def is_shallow(join: Join) -> bool:
            saddle, higher, lower = join
            if not heights[lower[0]] - saddle < depth:
                return False
            above = run["lp"][np.isin(labels, higher)] > heights[lower[0]] + PHASE_GAP
            both_matter = min(run.mass[higher].sum(), run.mass[lower].sum()) > MAX_LEFT_OUT
            return not (both_matter and 2 * above.sum() > above.size)

        for _, higher, lower in joins(run.saddles, run.n_domains, is_shallow) if depth else ():
            groups[lower] = higher[0]
        return groups

    def _number(self, numbering: list[np.ndarray]) -> None:
        self.n_domains, self.numbering = len(self.modes) + 1, numbering
        self.known = self.by_domain([np.ones(len(numbers)) for numbers in numbering], 0.0) > 0

    def _orbits(self) -> np.ndarray:
        joined = DisjointSet(range(self.n_domains))
        for table, numbers in zip(self.tables, self.numbering, strict=True):
            for pair in zip(numbers, numbers[table.latest("orbit").astype(int)], strict=True):
                joined.merge(*pair)
        first = [min(joined.subset(domain)) for domain in range(self.n_domains)]
        return np.unique(first, return_inverse=True)[1]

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
    def way_in(self) -> str:
        """What made the run: ``"step"``, ``"sample"`` or ``"network"``."""
        return "network" if self.is_network else "sample" if "md_stopped" in self.stats else "step"

    @property
    def unnormalised(self) -> dict[str, str]:
        """The key in ``UNNORMALISED`` of each variable whose density does not integrate to one."""
        return {
            str(name).removeprefix(UNNORMALISED_PREFIX): list(UNNORMALISED)[int(stat[0, 0])]
            for name, stat in self.stats.data_vars.items()
            if str(name).startswith(UNNORMALISED_PREFIX)
        }

    @cached_property
    def copies_of_variables(self) -> tuple[xr.Dataset, list[str]]:
        """``stats`` with edits of ``posterior`` carried over, and where that fails."""
        return reconciled(self.stats, self.groups.get("posterior", xr.Dataset()))

    @cached_property
    def _named_series(self) -> tuple[np.ndarray, np.ndarray]:
        columns, names = [self["lp"][..., None]], ["the log density"]
        if not self.is_network and "posterior" in self.groups:
            for name, array in self.groups["posterior"].data_vars.items():
                if array.shape[:2] == (self.n_chains, self.n_draws) and array.dtype.kind in "fi":
                    values = array.values.reshape(self.n_chains, self.n_draws, -1)
                    columns.append(values[..., :: 1 + values.shape[2] // MAX_SERIES] * 1.0)
                    names += [f"`{name}`"] * columns[-1].shape[2]
        series = np.concatenate(columns, axis=2)
        varies = np.ptp(series, axis=(0, 1)) > 1e-9 * np.abs(series).max((0, 1))
        usable = varies & np.isfinite(series).all((0, 1))
        return series[..., usable], np.array(names)[usable]

    @property
    def series(self) -> np.ndarray:
        """The log density and some of the variables, by chain, draw and column."""
        return self._named_series[0]

    @property
    def series_names(self) -> np.ndarray:
        """What each column of ``series`` is of."""
        return self._named_series[1]

    @cached_property
    def series_ess(self) -> np.ndarray:
        """The effective sample size of each of ``series``."""
        return arviz.ess(self.series)

    @cached_property
    def r_hat(self) -> float:
        """The largest R-hat of ``series``."""
        return 1.0 if self.is_network else float(np.nanmax([1.0, *arviz.rhat(self.series)]))

    def chose(self, name: str, choice: Any) -> np.ndarray:
        """Tell which chains' plans have some choice, by its key in ``REASONS``."""
        plans = self["md_plan"][:, -1] if "md_plan" in self.stats else np.zeros((self.n_chains, 0))
        return np.array([choices(codes).get(name) == choice for codes in plans])

    @property
    def by_units(self) -> np.ndarray:
        """Whether in each chain the jumps of independent units sampled the modes not listed."""
        return self.chose("unit_jumps", "mainly")

    @property
    def plan(self) -> str:
        """What the sampler did with this model and why, if the result says."""
        return in_words(self["md_plan"][:, -1].max(0)) if "md_plan" in self.stats else ""

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The ``domain`` coordinate."""
        return {"domain": np.arange(self.n_domains)}

    @property
    def heights(self) -> np.ndarray:
        """The log density at each domain's mode. Domain 0 has none."""
        return np.array([np.nan, *(mode.height for mode in self.modes)])

    def by_domain(
        self, values: list[np.ndarray], missing: float = np.nan, add: np.ufunc | None = None
    ) -> np.ndarray:
        """Align the chains' arrays, whose first axes run over their own domains.

        Where several of those are one domain, they are joined by ``add``, or the first is taken.
        """
        aligned = np.full((self.n_chains, self.n_domains, *values[0].shape[1:]), missing)
        for chain, numbers in enumerate(self.numbering):
            if add is None:
                aligned[chain, numbers[::-1]] = values[chain][: len(numbers)][::-1]
            else:
                add.at(aligned[chain], numbers, values[chain][: len(numbers)])
        return aligned

    @cached_property
    def cells(self) -> dict[str, np.ndarray]:
        """The cells' layers as the run ended, by chain, domain and level."""
        return by_name(self.latest("md_cells"), CELL_LAYERS, axis=2)

    @cached_property
    def round_trips(self) -> np.ndarray:
        """The round trips by chain and path, the prior's first; NaN where a path was not in use."""
        if "md_round_trips" not in self.stats:
            return np.full((self.n_chains, 2), np.nan)
        trips = self["md_round_trips"]
        return np.where(np.isnan(trips[:, -1]), np.nan, np.nansum(trips, axis=1))

    def column(self, name: str) -> np.ndarray:
        """Return a column of the table, by chain and domain."""
        return self.by_domain([table.latest(name) for table in self.tables])

    def latest(self, stat: str | np.ndarray) -> np.ndarray:
        """Return the latest rows of a statistic, by chain and domain."""
        values = self[stat] if isinstance(stat, str) else stat
        return self.by_domain([t.pick(s) for t, s in zip(self.tables, values, strict=True)])

    def renumber(self, labels: np.ndarray) -> np.ndarray:
        """Turn the chains' own labels, with chains along the first axis, into common ones."""
        return np.stack(
            [numbers[x.astype(int)] for numbers, x in zip(self.numbering, labels, strict=True)]
        )

    def _log_by_draw(self, log_values: np.ndarray) -> np.ndarray:
        """Return log sums over (chain, draw, domain). Exact copies share theirs equally."""
        if self.joined.size > self.n_domains:
            values = np.full((self.n_domains, self.n_chains, self.n_draws), -np.inf)
            parts = self.unjoined._log_by_draw(log_values)
            np.logaddexp.at(values, self.joined, parts.transpose(2, 0, 1))
            return values.transpose(1, 2, 0)
        values = self.by_domain([by_draw.T for by_draw in log_values], -np.inf, np.logaddexp)
        if all(facts.equal_orbits for facts in self.facts):
            for orbit in np.flatnonzero(np.bincount(self.orbit) > 1):
                for row, members in zip(values, self.known & (self.orbit == orbit), strict=True):
                    row[members] = np.logaddexp.reduce(row[members]) - np.log(max(members.sum(), 1))
        return values.transpose(0, 2, 1)

    @cached_property
    def log_sums(self) -> np.ndarray:
        """The log importance weight in each (chain, draw, domain)."""
        return self._log_by_draw(self["md_log_sums"])

    @cached_property
    def visits(self) -> np.ndarray:
        """The posterior chain's labels, counted in each (chain, draw, domain)."""
        if "md_turns" not in self.stats:
            return np.zeros_like(self.log_sums)
        with np.errstate(divide="ignore"):
            return np.exp(self._log_by_draw(np.log(self["md_turns"])))

    @cached_property
    def masses(self) -> Masses:
        """The pooled masses."""
        return estimate_masses(self.log_sums, self.known, self.visits, self.is_network)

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
