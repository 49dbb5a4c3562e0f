"""Weighted draws of what rows lack, which all the posterior's graphs share.

A gap with nothing known below it is drawn from its own family. A continuous one with known
descendants may be pinned down by them, so most of its draws come from a Gaussian copula, given the
whole row. The weights correct both to the mixture of the graphs.
"""

from collections import defaultdict

import numpy as np
from scipy import special

from pgmpy_bridge.answers.particles import stratified
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.scales import basis_of

COPULA_SHARE = 0.75
WIDENING = 1.15  # A proposal should be a little wider than its target.
LEAST_LOGP = -1e12


class Copula:
    """A joint Gaussian for the columns' first scales, and the categories' contrasts."""

    def __init__(self, table: Table) -> None:
        self.bases = [basis_of(table, node) for node in range(len(table.names))]
        self.owner = np.repeat(range(len(self.bases)), [basis.n_main for basis in self.bases])
        terms, weights = self._terms(table.values), table.row_weights
        self.mean = np.average(terms, axis=0, weights=weights)
        centred = terms - self.mean
        # Few rows would make every column seem to be pinned down by the others.
        ridge = 1e-9 + (self.owner.size / weights.sum()) ** 4
        self.covariance = centred.T * weights @ centred / weights.sum() + ridge * np.eye(
            self.owner.size
        )

    def _terms(self, rows: np.ndarray) -> np.ndarray:
        pairs = zip(self.bases, np.nan_to_num(rows.T), strict=True)
        terms = [[b.lines[0](column)] if b.lines else b.terms(column) for b, column in pairs]
        return np.array([term for block in terms for term in block]).reshape(-1, len(rows)).T

    def given(self, rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, dict]:
        """Return the wanted cells' means, and by set of them the rows and their roots."""
        terms, centres = self._terms(rows) - self.mean, np.zeros(rows.shape)
        roots: dict = defaultdict(lambda: ([], []))
        patterns, which = np.unique(
            np.hstack([np.isnan(rows), wanted]), axis=0, return_inverse=True
        )
        for k, (gaps, missing) in enumerate(patterns.reshape(len(patterns), 2, -1)):
            known = ~gaps[self.owner]
            drawn = missing[self.owner]
            at = np.flatnonzero(which.ravel() == k)
            if missing.any():
                between = self.covariance[np.ix_(known, drawn)]
                slopes = np.linalg.solve(self.covariance[np.ix_(known, known)], between)
                centres[np.ix_(at, missing)] = self.mean[drawn] + terms[np.ix_(at, known)] @ slopes
                left = self.covariance[np.ix_(drawn, drawn)] - between.T @ slopes
                root = WIDENING * np.linalg.cholesky(left + 1e-12 * np.eye(len(left)))
                listed = roots[tuple(np.flatnonzero(missing))]
                listed[0].extend(at)
                listed[1].extend([root] * at.size)
        return centres, {nodes: tuple(map(np.array, arrays)) for nodes, arrays in roots.items()}


def _informed(network: list[Family], gaps: np.ndarray) -> np.ndarray:
    """Flag the continuous gaps that have a known descendant."""
    below, smooth = np.zeros_like(gaps), np.zeros(gaps.shape[1], bool)
    for family in reversed(network):
        below[:, family.parents] |= (below | ~gaps)[:, [family.child]]
        smooth[family.child] = family.levels is None and family.is_smooth
    return gaps & below & smooth


class Particles:
    """``values`` holds, by column, row and particle, some rows with their gaps filled in."""

    def __init__(self, rows: np.ndarray, n: int) -> None:
        self.rows, self.gaps, self.n = rows, np.isnan(rows), n
        self.values = np.repeat(rows.T[..., None], n, axis=2)
        self._logps: dict[Family, np.ndarray] = {}

    def _columns(self, family: Family, at: np.ndarray, n: int) -> dict[int, np.ndarray]:
        nodes = (*family.parents, family.child)
        return {k: self.values[k, at, : n if self.gaps[at, k].any() else 1] for k in nodes}

    def logp(self, family: Family) -> np.ndarray:
        """Return a family's log probability. It is worked out once for a row with no gap in it."""
        if family not in self._logps:
            logp = self._logps[family] = np.zeros(self.values.shape[1:])
            touched = self.gaps[:, [*family.parents, family.child]].any(1)
            for at, n in ((touched, self.n), (~touched, 1)):
                if at.any():
                    logp[at] = np.fmax(family.logp(self._columns(family, at, n)), LEAST_LOGP)
        return self._logps[family]

    def propose(
        self, network: list[Family], copula: Copula, rng: np.random.Generator
    ) -> np.ndarray:
        """Fill the gaps, and return the log density of the proposal."""
        informed, split = _informed(network, self.gaps), int(COPULA_SHARE * self.n)
        parts = [[stratified(rng, k) for k in (split, self.n - split)] for _ in network]
        uniforms = np.array([np.hstack(blocks) for blocks in parts])
        centres, roots = copula.given(self.rows, informed)
        scales = {node: copula.bases[node].lines[0] for nodes in roots for node in nodes}
        for nodes, (at, root) in roots.items():
            scores = centres[np.ix_(at, nodes)][..., None] + root @ special.ndtri(
                uniforms[nodes, :split]
            )
            for k, node in enumerate(nodes):
                self.values[node, at, :split] = scales[node].inverse(scores[:, k])
        for family in network:
            if (at := self.gaps[:, family.child]).any():
                drawn = family.quantile(self._columns(family, at, self.n), uniforms[[family.child]])
                current = self.values[family.child, at]
                self.values[family.child, at] = np.where(np.isnan(current), drawn, current)
        by_copula = np.zeros(self.values.shape[1:])
        for nodes, (at, root) in roots.items():
            scores = np.stack([scales[k](self.values[k, at]) for k in nodes], axis=1)
            z = np.linalg.inv(root) @ (scores - centres[np.ix_(at, nodes)][..., None])
            by_copula[at] = (
                sum(scales[k].log_slope(self.values[k, at]) for k in nodes) - (z**2).sum(1) / 2
            )
            by_copula[at] -= np.log(np.sqrt(2 * np.pi) * root.diagonal(0, 1, 2)).sum(1)[:, None]
        pinned, free = (
            sum(self.logp(family) * flags[:, [family.child]] for family in network)
            for flags in (informed, self.gaps & ~informed)
        )
        share = split / self.n
        return free + np.logaddexp(np.log1p(-share) + pinned, np.log(share) + by_copula)

    def log_target(self, networks: list[list[Family]], shares: np.ndarray) -> np.ndarray:
        """Return the log density of each filled row under the mixture of the networks."""
        families = list(dict.fromkeys(family for network in networks for family in network))
        holds = np.array(
            [[family in members for family in families] for members in map(set, networks)]
        )
        logps = holds * 1.0 @ np.array([self.logp(family).ravel() for family in families])
        highest = logps.max(0)
        total = shares @ np.exp((logps - highest).astype(np.float32))
        return (highest + np.log(total)).reshape(self.values.shape[1:])
