"""Pool the chains of a fit, and store them in the format that ``pymc_md`` reads."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from pgmpy_bridge.dag.dag_chain import DagMode
from pgmpy_bridge.dag.sampling import all_edges
from pgmpy_bridge.fit.graphs import local_network, local_networks, reachable, threshold_network
from pgmpy_bridge.fit.problem import Numbering
from pymc_md import _arviz_compat as arviz
from pymc_md.engine.draws import merged
from pymc_md.engine.estimators import HEAVY, estimate_masses
from pymc_md.engine.record import (
    FACT_NAMES,
    KEPT_COLUMNS,
    MODE_PREFIX,
    TABLE_COLUMNS,
    WEIGHTED_PREFIX,
)
from pymc_md.engine.state import ChainState
from pymc_md.engine.thresholds import MAX_LEFT_OUT

# A mode that burn-in missed is reported if it is within this of the best one and domain 0 has
# a little mass, or if it beats the best one. In a large network such modes are countless.
LATE_DEPTH = 7.0
LATE_RISE = 1.0
MIN_VISITS = 1000  # From this many labels in a domain, the posterior chain gives its edges.
CYCLING = ("md_table", "md_cells", "md_location")  # Their rows come round with the draws.


@dataclass(frozen=True)
class ChainResult:
    """One chain's statistics by draw, its DAGs as parent lists, and its edge probabilities.

    ``best_unregistered`` is the highest mode that should have been listed, if any. ``correction``
    is what the edges' frequencies in all iterations add to those in the labelled ones.
    """

    stats: dict[str, np.ndarray]
    graphs: np.ndarray
    weighted_graphs: np.ndarray
    edges: np.ndarray  # By domain, child and parent; NaN for a domain that was never visited.
    best_unregistered: DagMode | None
    correction: np.ndarray | float = 0.0

    @classmethod
    def of(cls, chain: ChainState, n_draws: int) -> "ChainResult":
        """Join a chain's draws into so many, and work out its edge probabilities."""
        stats, found = merged(chain.draws, n_draws, CYCLING), chain.found
        sums, totals = found["weighted_edges"].copy(), found["totals"].copy()
        visits = stats["md_turns"].sum(0)
        direct = (visits >= MIN_VISITS) | (visits > HEAVY * visits.sum()) | (totals == 0)
        sums[direct], totals[direct] = found["counted_edges"][direct], visits[direct]
        edges = np.minimum(sums / np.where(totals > 0, totals, np.nan)[:, None, None], 1.0)
        graphs, weighted_graphs = stats.pop("graph"), stats.pop("weighted_graphs")
        late = found["late"] and DagMode.of(**found["late"])
        counts, total = all_edges(found, visits.sum())
        correction = counts / max(total, 1) - found["counted_edges"].sum(0) / max(visits.sum(), 1)
        correction *= visits.any()  # The paper's schedule does not count.
        return cls(stats, graphs, weighted_graphs, edges, late, correction.round(12))


def _labels(names: list[Hashable]) -> list[str]:
    labels = [str(name) for name in names]
    return labels if len(set(labels)) == len(labels) else [repr(name) for name in names]


@dataclass(frozen=True)
class Results:
    """The chains of a fit. Matrices are (parent, child), in the data's column order.

    ``constant`` is what the sampler's log posteriors leave out.
    """

    names: list[Hashable]
    numbering: Numbering
    modes: list[DagMode]
    chains: list[ChainResult]
    constant: float
    fingerprint: np.ndarray

    def _stat(self, name: str) -> np.ndarray:
        return np.stack([chain.stats[name] for chain in self.chains])

    @cached_property
    def _chain_masses(self) -> np.ndarray:
        """Log masses by chain and domain."""
        sums = self._stat("md_log_sums")[..., : len(self.modes) + 1]
        known = np.ones(sums[:, 0].shape, bool)
        return estimate_masses(sums, known, self._stat("md_turns"), network=True).by_chain

    def _weighted_edges(self, weights: np.ndarray) -> np.ndarray:
        edges = np.nan_to_num(np.stack([chain.edges for chain in self.chains]))
        return edges * weights[..., None, None]

    @cached_property
    def _by_chain(self) -> np.ndarray:
        edges = self._weighted_edges(np.exp(self._chain_masses)).sum(1)
        for of_chain, chain in zip(edges, self.chains, strict=True):
            of_chain += chain.correction
        return np.clip(edges, 0.0, 1.0)

    @cached_property
    def _by_domain(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            shares = np.exp(self._chain_masses - np.logaddexp.reduce(self._chain_masses))
        return np.minimum(self._weighted_edges(shares).sum(0), 1.0)

    @property
    def chain_edges(self) -> np.ndarray:
        """Each chain's edge probabilities."""
        return self.numbering.to_columns(self._by_chain)

    @property
    def domain_edges(self) -> np.ndarray:
        """Each domain's edge probabilities, or NaN if it has no draws."""
        return self.numbering.to_columns(self._by_domain)

    def hidden(self, domain: int | None = None) -> np.ndarray | None:
        """Return each pair's probability of a hidden cause, if the fit allows for those."""
        return self.numbering.two_headed(
            self._by_chain.mean(0) if domain is None else self._by_domain[domain]
        )

    @property
    def mode_edges(self) -> np.ndarray:
        """The adjacency matrices of modes 1, 2, ..."""
        return self.numbering.adjacency(np.array([mode.parents for mode in self.modes]))

    def mean_network(self, threshold: float) -> np.ndarray:
        """Return the network of the edges that are probable overall."""
        edges, limit = self.chain_edges.mean(0), self.numbering.max_parents
        return threshold_network(edges, threshold, self.mode_edges[0], limit)

    def local_network(self, domain: int, threshold: float) -> np.ndarray:
        """Return the network of one domain, which must have draws."""
        if np.isnan(self.domain_edges[domain]).any():
            raise ValueError(f"Domain {domain} has no draws, so it has no local network.")
        limit = self.numbering.max_parents
        return local_network(self.domain_edges, domain, threshold, self.mode_edges, limit)

    def local_networks(self, threshold: float) -> dict[int, np.ndarray]:
        """Return the network of each domain that has draws."""
        limit = self.numbering.max_parents
        return local_networks(self.domain_edges, threshold, self.mode_edges, limit)

    @property
    def best(self) -> DagMode:
        """The highest mode met, which is mode 1 unless burn-in was too short."""
        late = [chain.best_unregistered for chain in self.chains if chain.best_unregistered]
        higher = [mode for mode in late if mode.height > self.modes[0].height + 1e-6]
        return max(higher, key=lambda mode: mode.height, default=self.modes[0])

    def draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the stored DAGs as parent lists, and their probabilities."""
        weights = softmax(self._stat("log_weight"), axis=1) / len(self.chains)
        return np.concatenate([chain.graphs for chain in self.chains]), weights.ravel()

    def ancestor_probabilities(self) -> np.ndarray:
        """Return the probability of a directed path from each row to each column."""
        graphs, weights = self.draws()
        total = np.zeros((len(self.names), len(self.names)))
        for part in np.array_split(np.arange(len(graphs)), 1 + len(graphs) * total.size // 2**22):
            reach = reachable(self.numbering.adjacency(graphs[part]))
            total += np.tensordot(weights[part], reach, 1)
        return np.minimum(total, 1.0)

    def _late(self) -> np.ndarray:
        late = [chain.best_unregistered for chain in self.chains]
        rise = np.array([mode.height - self.modes[0].height if mode else -np.inf for mode in late])
        full = self._stat("md_facts")[..., FACT_NAMES.index("registry_full")].all()
        large = np.exp(self._chain_masses[:, 0]).mean() > (MAX_LEFT_OUT if full else 0.25)
        return rise > (LATE_RISE if large else -LATE_DEPTH)

    def _sample_stats(self) -> dict[str, np.ndarray]:
        stats = {name: self._stat(name) for name in self.chains[0].stats}
        stats["md_facts"][..., FACT_NAMES.index("late_modes")] = self._late()[:, None]
        stats["lp"] += self.constant
        stats["md_kept"][..., KEPT_COLUMNS.index("lp")] += self.constant
        for column in ("height", "pass"):
            stats["md_table"][..., TABLE_COLUMNS.index(column)] += self.constant
        shape = (*stats["lp"].shape, self.fingerprint.size)
        return stats | {"md_fingerprint": np.broadcast_to(self.fingerprint, shape).copy()}

    def _network(self, labels: list[str]) -> xr.Dataset:
        pair = ("parent", "child")
        modes = np.concatenate([np.zeros_like(self.mode_edges[:1]), self.mode_edges])
        hidden: dict = {}
        if self.numbering.has_hidden:
            hidden["hidden_probability"] = (
                ("chain", *pair),
                self.numbering.two_headed(self._by_chain),
            )
            hidden["domain_hidden_probability"] = (
                ("domain", *pair),
                self.numbering.two_headed(self._by_domain),
            )
        return xr.Dataset(
            {
                **hidden,
                "edge_probability": (("chain", *pair), self.chain_edges),
                "domain_edge_probability": (("domain", *pair), self.domain_edges),
                "mode_edge": (("domain", *pair), modes.astype(np.int8)),
                "max_indegree": self.numbering.max_parents,
            },
            {
                "chain": np.arange(len(self.chains)),
                "domain": np.arange(len(modes)),
                **dict.fromkeys(pair, labels),
            },
        )

    def to_inference_data(
        self, with_graphs: bool = True, more: Mapping[str, Any] | None = None
    ) -> arviz.InferenceData:
        """Return the stored form. The DAGs themselves take most of the room, and are optional."""
        labels, stats = _labels(self.names), self._sample_stats()
        network = self._network(labels).assign(more or {})
        if not with_graphs:
            return arviz.from_groups({"sample_stats": arviz.dataset(stats), "network": network})

        def edges(field: str) -> np.ndarray:
            lists = [getattr(chain, field) for chain in self.chains]
            return np.stack([self.numbering.adjacency(parents) for parents in lists]).astype(
                np.int8
            )

        rows = stats["md_table"][..., TABLE_COLUMNS.index("domain")].astype(int)
        for prefix, graphs in (
            (WEIGHTED_PREFIX, edges("weighted_graphs")),
            (MODE_PREFIX, network["mode_edge"].values[rows]),
        ):
            stats[prefix + "edge"], stats[prefix + "n_edges"] = graphs, graphs.sum((-2, -1))
        graphs = edges("graphs")
        posterior = arviz.dataset({"n_edges": graphs.sum((-2, -1)), "edge": graphs})
        posterior = posterior.rename(edge_dim_0="parent", edge_dim_1="child")
        if self.numbering.has_hidden:
            drawn = self.numbering.hidden(np.stack([chain.graphs for chain in self.chains]))
            posterior["hidden"] = posterior["edge"].copy(data=np.asarray(drawn, np.int8))
        posterior = posterior.assign_coords(parent=labels, child=labels)
        groups = {"posterior": posterior, "sample_stats": arviz.dataset(stats), "network": network}
        return arviz.from_groups(groups)
