"""Exact answers for posteriors over DAGs, written without the package's own code."""

import gzip
from functools import cache
from importlib.resources import files
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
from pgmpy.readwrite import BIFReader
from scipy.special import gammaln, logsumexp


def textbook_score(frame, child, parents, method="bdeu", sample_size=1.0, use=None):
    """Score a family from the rows flagged in ``use``, with the states of the whole frame."""
    rows = frame if use is None else frame[use]
    r = frame[child].nunique()
    cell = np.zeros(len(rows), int)
    for parent in parents:
        cell = pd.factorize(cell * frame[parent].nunique() + pd.factorize(rows[parent])[0])[0]
    counts = np.zeros((cell.max(initial=-1) + 1, r))
    np.add.at(counts, (cell, pd.factorize(rows[child])[0]), 1)
    q = len(counts) if method == "bds" else np.prod([float(frame[p].nunique()) for p in parents])
    alpha = 1.0 if method == "k2" else sample_size / (q * r)
    return (gammaln(counts + alpha) - gammaln(alpha)).sum() - (
        gammaln(counts.sum(1) + r * alpha) - gammaln(r * alpha)
    ).sum()


def score_table(frame, targets=None, method="bdeu", edge_prior=0.1, max_parents=4, score=None):
    """Return every family's log posterior, by child and by the parents' bit mask."""
    names, n = list(frame), frame.shape[1]
    table = np.full((n, 2**n), -np.inf)
    for child, name in enumerate(names):
        use = None if targets is None else np.array([target != name for target in targets])
        for size in range(max_parents + 1):
            for parents in combinations([i for i in range(n) if i != child], size):
                named = tuple(names[i] for i in parents)
                value = (
                    score(name, named)
                    if score
                    else textbook_score(frame, name, named, method, use=use)
                )
                table[child, sum(1 << i for i in parents)] = value + size * np.log(edge_prior)
    return table


@cache
def all_dags(n):
    """Return every DAG on n nodes as a row of parent masks, by adding one node at a time."""
    dags, ancestors = np.zeros((1, 0), np.uint8), np.zeros((1, 0), np.uint8)
    for new in range(n):
        grown, lines = [], []
        for above in range(2**new):
            own = np.full(len(dags), above, np.uint8)
            for i in range(new):
                own |= ancestors[:, i] * (above >> i & 1)
            for below in range(2**new):
                fits = own & below == 0
                is_child = (below >> np.arange(new) & 1).astype(np.uint8)
                under = (ancestors[fits] & below > 0) | (is_child > 0)
                grown.append(
                    np.column_stack(
                        [dags[fits] | is_child << new, np.full(fits.sum(), above, np.uint8)]
                    )
                )
                lines.append(
                    np.column_stack(
                        [ancestors[fits] | under * (own[fits, None] | 1 << new), own[fits]]
                    )
                )
        dags, ancestors = np.concatenate(grown), np.concatenate(lines)
    return dags


def adjacency(masks):
    """Turn parent masks into (parent, child) matrices."""
    n = masks.shape[-1]
    return (masks[..., None, :] >> np.arange(n, dtype=masks.dtype)[:, None] & 1).astype(bool)


@cache
def _neighbours(n):
    """Index each DAG's neighbours, by child and parent: the edge toggled, and then reversed."""
    dags = all_dags(n)
    codes = dags.astype(np.int64) @ (1 << n * np.arange(n))
    order = np.argsort(codes)
    ordered = codes[order]

    def find(wanted, valid=True):
        place = np.minimum(np.searchsorted(ordered, wanted), len(codes) - 1)
        index = np.empty(len(codes), np.int32)
        index[order] = np.where((ordered[place] == wanted) & valid, order[place], -1)
        return index

    moves = {}
    for child in range(n):
        for parent in set(range(n)) - {child}:
            bit, back = 1 << n * child + parent, 1 << n * parent + child
            moves[parent, child] = (
                find(ordered ^ bit),
                find(ordered ^ bit ^ back, ordered & bit > 0),
            )
    return moves


class Enumeration:
    """Every DAG, climbed to its mode.

    Ties go to the first move by child, then deletions and reversals before additions, then by
    parent. A DAG with no way up moves to the tied reversal that has the steepest one.
    """

    def __init__(self, table):
        n = len(table)
        self.dags = all_dags(n)
        self.logp = sum(table[child, self.dags[:, child]] for child in range(n))
        self.probability = np.exp(self.logp - logsumexp(self.logp))
        up, gain, ties = self._steepest(n)
        for group in nx.connected_components(ties):
            members = np.array(sorted(group))
            leader = members[np.argmax(gain[members].round(7))]
            up[members[gain[members] == 0]] = leader
        while (up[up] != up).any():
            up = up[up]
        ends = np.unique(up[np.isfinite(self.logp)])
        self.modes = ends[np.argsort(-self.logp[ends], kind="stable")]
        self.end = up
        self.heights = self.logp[self.modes]
        self.mass = np.bincount(up, self.probability)[self.modes]

    def _steepest(self, n):
        logp, moves = np.append(self.logp, -np.inf), _neighbours(n)
        up, gain = np.arange(len(self.dags)), np.zeros(len(self.dags))
        for child in range(n):
            for adding in (False, True):
                for parent in sorted(set(range(n)) - {child}):
                    chosen = (self.dags[:, child] >> parent & 1 == 0) == adding
                    for other in moves[parent, child][: 2 - adding]:
                        with np.errstate(invalid="ignore"):
                            rise = logp[other] - self.logp
                        better = chosen & (rise > gain + 1e-7) & np.isfinite(self.logp)
                        up[better], gain[better] = other[better], rise[better]
        ties, waiting = nx.Graph(), np.flatnonzero((gain == 0) & np.isfinite(self.logp)).tolist()
        ties.add_nodes_from(waiting)
        while waiting:
            dag = waiting.pop()
            for _, reverse in moves.values():
                if abs(logp[other := int(reverse[dag])] - logp[dag]) < 1e-7:
                    waiting += [other] * (other not in ties)
                    ties.add_edge(dag, other)
        return up, gain, ties

    def edges(self, mode=None):
        """Return the edge probabilities, overall or in the domain of the mode of that rank."""
        inside = self.probability > 0 if mode is None else self.end == self.modes[mode]
        weights = np.exp(self.logp[inside] - logsumexp(self.logp[inside]))
        dags, n = self.dags[inside], self.dags.shape[1]
        return np.array([weights @ (dags >> parent & 1) for parent in range(n)])

    def rank_of(self, graph, names):
        """Return the rank of the mode that a pgmpy DAG climbs to."""
        masks = [sum(1 << names.index(p) for p in graph.predecessors(name)) for name in names]
        (index,) = np.flatnonzero((self.dags == masks).all(1))
        return int(np.flatnonzero(self.modes == self.end[index])[0])


def _subset_sums(values, n, upward=False):
    """Sum over each mask's subsets, or over its supersets."""
    values = values.copy()
    for bit in range(n):
        view = values.reshape(-1, 2, 2**bit)
        view[:, 1 - upward] += view[:, int(upward)]
    return values


def exact_edges(table):
    """Return edge probabilities by inclusion and exclusion over sinks (Tian and He 2009).

    The sum over DAGs is differentiated backwards. Long doubles have the range and precision.
    """
    n = len(table)
    weight = np.exp((table - table.max(1, keepdims=True)).astype(np.longdouble))
    within = np.array([_subset_sums(row, n) for row in weight])

    def sink_sets(placed):
        free = [i for i in range(n) if not placed >> i & 1]
        masks, terms = np.array([placed]), np.array([-1], np.longdouble)
        for i in free:
            masks, terms = (
                np.append(masks, masks | 1 << i),
                np.append(terms, -terms * within[i, placed]),
            )
        return free, masks[1:], terms[1:]

    total, adjoint = np.zeros((2, 2**n), np.longdouble)
    total[0] = adjoint[-1] = 1
    for placed in range(2**n - 1):
        _, masks, terms = sink_sets(placed)
        total[masks] += terms * total[placed]
    slope = np.zeros_like(within)
    for placed in range(2**n - 2, -1, -1):
        free, masks, terms = sink_sets(placed)
        terms = terms * adjoint[masks]
        adjoint[placed] = terms.sum()
        for i in free:
            slope[i, placed] = total[placed] * terms[masks >> i & 1 > 0].sum() / within[i, placed]
    family = weight * [_subset_sums(row, n, upward=True) for row in slope] / total[-1]
    return np.array([family @ (np.arange(2**n) >> parent & 1) for parent in range(n)], float)


def simulate(parents, n_rows, seed, n_states=2, perturbed=0.0, sharpness=0.5):
    """Draw rows from a network with random tables. Return them and each row's target."""
    rng = np.random.default_rng(seed)
    names = [f"v{i:02}" for i in range(len(parents))]
    targets = np.where(rng.random(n_rows) < perturbed, rng.choice(names, n_rows), "")
    data = np.zeros((n_rows, len(parents)), int)
    for child, own in enumerate(parents):
        tables = 0.05 + rng.dirichlet([sharpness] * n_states, n_states ** len(own))
        rows = tables[data[:, list(own)] @ n_states ** np.arange(len(own))]
        rows[targets == names[child]] = 1
        data[:, child] = (rows.cumsum(1) < rng.random((n_rows, 1)) * rows.sum(1)[:, None]).sum(1)
    return pd.DataFrame(data, columns=names), list(targets)


def random_parents(n, seed):
    rng = np.random.default_rng(seed)
    return [rng.choice(i, min(i, rng.integers(1, 4)), replace=False) for i in range(n)]


@cache
def bundled_network(name):
    """Read one of the networks inside pgmpy's wheel."""
    packed = (files("pgmpy") / "utils" / "example_models" / f"{name}.bif.gz").read_bytes()
    return BIFReader(string=gzip.decompress(packed).decode()).get_model()


def sample_network(name, n_rows, seed):
    """Draw rows from a bundled network, the same whatever the hash seed."""
    network, rng, codes = bundled_network(name), np.random.default_rng(seed), {}
    for node in nx.lexicographical_topological_sort(network):
        cpd = network.get_cpds(node)
        index = tuple(codes[parent] for parent in cpd.variables[1:])
        cumulative = cpd.values[(slice(None), *index)].reshape(cpd.variable_card, -1).cumsum(0)
        codes[node] = (cumulative[:-1] < rng.random(n_rows)).sum(0)
    return pd.DataFrame({node: np.array(network.states[node])[codes[node]] for node in codes})
