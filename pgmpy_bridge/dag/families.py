"""For each node, the parent sets worth proposing.

A list holds the families that the search or the chains have met, and those that differ from one of
them by a single parent and score about as well. The lists only steer proposals. A family that is
not listed is still reached by edge moves, so they change the speed and never the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import IMPOSSIBLE, Scorer
from pymc_md.engine.state import Found, shaped

# A family that is best under some order of the nodes is treated as if it had this probability.
RIVAL_SHARE = 0.01
LEAST_CHANCE = 2e-3  # A family that is guessed to be less probable than this is not listed.
MAX_LISTED = 2000  # For one node. A move's cost grows with it.

# Runs a function of the node for so many nodes, and returns the results in order.
ForNodes = Callable[[Callable, int], list]


def one_by_one(function: Callable, n_nodes: int) -> list:
    """Run a function of the node in this thread."""
    return [function(node) for node in range(n_nodes)]


@dataclass(frozen=True)
class Families:
    """Some families: each one's child, its padded parents, and its share of the draws."""

    children: np.ndarray
    parents: np.ndarray
    shares: np.ndarray

    @classmethod
    def rivals(cls, children: np.ndarray | int, parents: np.ndarray) -> "Families":
        """Return a copy of some families that a search has met."""
        size = len(parents)
        return cls(np.full(size, children), parents.copy(), np.full(size, RIVAL_SHARE))

    @classmethod
    def joined(cls, parts: list["Families"]) -> "Families":
        """Return the families of all the parts."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def of_graphs(cls, graphs: np.ndarray, keys: np.ndarray) -> "Families":
        """Return the families that are not rare among some graphs, given as parent lists."""
        n_graphs, n, width = graphs.shape
        children, parents = np.tile(np.arange(n), n_graphs), graphs.reshape(-1, width)
        _, first, counts = np.unique(
            _keys_of(children, parents, keys), return_index=True, return_counts=True
        )
        kept = counts >= RIVAL_SHARE * n_graphs
        return cls(children[first[kept]], parents[first[kept]].astype(int), counts[kept] / n_graphs)


def _keys_of(children: np.ndarray | int, parents: np.ndarray, keys: np.ndarray) -> np.ndarray:
    of_parents = np.bitwise_xor.reduce(keys[np.reshape(children, (-1, 1)), parents], axis=1)
    return keys[children, children] ^ of_parents


def _neighbours(
    scorer: Scorer, node: int, parents: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the families that have one parent more or fewer, and a guess at their probabilities.

    One that scores far better than a family which the chains keep to must close a cycle. So the
    guess falls with the gain in both directions.
    """
    n = len(scorer.allowed)
    gains = np.zeros((len(parents), n))
    with scorer.checked():
        scorer.toggle_gains(node, parents, gains)
    chances = shares[:, None] * np.exp(-abs(gains))
    source, toggled = np.nonzero(chances >= LEAST_CHANCE)
    changed = np.column_stack([parents[source], toggled])
    is_toggled = changed == toggled[:, None]
    changed[is_toggled & (is_toggled.sum(1, keepdims=True) > 1)] = n
    return np.sort(changed, axis=1)[:, :-1], chances[source, toggled]


def _largest_by(which: np.ndarray, values: np.ndarray) -> np.ndarray:
    largest = np.zeros(which.max(initial=-1) + 1)
    np.maximum.at(largest, which, values)
    return largest


@dataclass(frozen=True)
class FamilyLists:
    """All nodes' lists in one, by child and then by falling score.

    Attributes
    ----------
    shares : ndarray
        The share of the draws for which a family's neighbours were listed, or 0.
    chances : ndarray
        A guess at each family's probability.
    """

    children: np.ndarray
    parents: np.ndarray
    shares: np.ndarray
    chances: np.ndarray
    scores: np.ndarray
    keys: np.ndarray
    n_nodes: int

    @classmethod
    def of(cls, problem: Problem, families: Families, chances: np.ndarray) -> "FamilyLists":
        """Score some distinct families, and put them in order."""
        children, parents, scorer = families.children, families.parents, Scorer(problem)
        scores, keys = np.zeros(len(children)), _keys_of(children, parents, problem.keys)
        with scorer.checked():
            scorer.score_families(children, parents, scores)
        order = np.lexsort((keys, -scores.round(6), children))
        order = order[scores[order] > IMPOSSIBLE]
        columns = vars(families) | {"chances": chances, "scores": scores, "keys": keys}
        return cls(**{k: column[order] for k, column in columns.items()}, n_nodes=problem.n_nodes)

    @classmethod
    def empty(cls, problem: Problem) -> "FamilyLists":
        """Return lists with no family."""
        none = np.zeros((0, max(problem.max_parents, 1)), int)
        return cls.of(problem, Families(np.zeros(0, int), none, np.zeros(0)), np.zeros(0))

    @cached_property
    def start(self) -> np.ndarray:
        """Where each node's families begin, and last where they all end."""
        return np.searchsorted(self.children, np.arange(self.n_nodes + 1))

    def of_node(self, node: int) -> slice:
        """Return the places of one node's families."""
        return slice(self.start[node], self.start[node + 1])

    @cached_property
    def affinity(self) -> np.ndarray:
        """How closely two nodes are tied: the root of a guess at their link's probability."""
        n = self.n_nodes
        shares = np.zeros((n, n + 1))
        np.maximum.at(shares, (self.children[:, None], self.parents), self.shares[:, None])
        return np.sqrt(np.maximum(shares[:, :n], shares[:, :n].T))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """What the moves read, which all chains share."""
        names = "start", "parents", "scores", "keys", "affinity"
        return {name: getattr(self, name) for name in names}

    def largest_new_share(self, met: Families, keys: np.ndarray) -> float:
        """Return the largest share among some families that no chain had taken before."""
        known = self.keys[self.shares > RIVAL_SHARE]
        is_new = ~np.isin(_keys_of(met.children, met.parents, keys), known)
        return float(met.shares[is_new].max(initial=0))

    def _widened_at(self, problem: Problem, met: Families, node: int) -> tuple[np.ndarray, ...]:
        """Return one node's children, parents, shares and chances, with more families."""
        old, new = self.of_node(node), met.children == node
        keys = _keys_of(node, met.parents[new], problem.keys)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        parents, shares = met.parents[new][first], _largest_by(which, met.shares[new])
        before = dict(zip(self.keys[old], self.shares[old], strict=True))
        grown = shares > 2 * np.array([before.get(key, 0.0) for key in keys[first]])
        parents, shares = parents[grown], shares[grown]
        near, near_chances = _neighbours(Scorer(problem), node, parents, shares)

        parents = np.concatenate([self.parents[old], parents, near])
        chances = np.concatenate([self.chances[old], shares, near_chances])
        shares = np.concatenate([self.shares[old], shares, 0 * near_chances])
        keys = _keys_of(node, parents, problem.keys)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        shares, chances = _largest_by(which, shares), _largest_by(which, chances)
        kept = np.argsort(-chances.round(9), kind="stable")[:MAX_LISTED]
        return np.full(kept.size, node), parents[first[kept]], shares[kept], chances[kept]

    def widened(self, problem: Problem, met: Families, for_nodes: ForNodes) -> "FamilyLists":
        """Return the lists with some more families, and with their neighbours."""
        parts = for_nodes(lambda node: self._widened_at(problem, met, node), self.n_nodes)
        children, parents, shares, chances = map(np.concatenate, zip(*parts, strict=True))
        return FamilyLists.of(problem, Families(children, parents, shares), chances)

    def as_found(self) -> dict[str, np.ndarray]:
        """Return the lists as a checkpoint stores them."""
        numbers = {"children": self.children, "parents": self.parents}
        compact = {name: values.astype(np.int16) for name, values in numbers.items()}
        return compact | {"shares": self.shares, "chances": self.chances}

    @classmethod
    def from_found(cls, problem: Problem, found: Found) -> "FamilyLists":
        """Return stored lists, or raise ``ValueError`` unless they keep the problem's rules."""
        n, size = problem.n_nodes, len(found["children"])
        children = shaped(found["children"], (size,), dtype=int)
        parents = shaped(found["parents"], (size, max(problem.max_parents, 1)), dtype=int)
        shares, chances = (shaped(found[name], (size,)) for name in ("shares", "chances"))
        in_range = np.isin(children, range(n)).all() and np.isin(parents, range(n + 1)).all()
        if not (in_range and ((np.diff(parents) > 0) | (parents[:, 1:] == n)).all()):
            raise ValueError("a family names nodes that the table lacks")
        edges, is_parent = (children[:, None], parents % n), parents < n
        n_required = (problem.required[edges] & is_parent).sum(1)
        if (
            (is_parent & ~problem.allowed[edges]).any()
            or (n_required != problem.required.sum(1)[children]).any()
            or np.bincount(children).max(initial=0) > MAX_LISTED
        ):
            raise ValueError("its lists of families break the rules on edges")
        return cls.of(problem, Families(children, parents, shares), chances)
