"""The rival explanations of each part of a network, from the stored DAGs."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from pgmpy_bridge.answers.domains import LINE, NUMBERS, Descriptions, link_text, within
from pgmpy_bridge.fit.results import Results

LEAST_MASS = 0.05  # Of a link, of its absence, and of an explanation that is listed.
TIED = 0.5  # Two links are in one part if their presence is correlated this much, either way.


def _doubtful_links(results: Results) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the doubtful pairs, each DAG's edge there (1, -1 if turned, or 0), and its weight."""
    edges, (graphs, weights) = results.chain_edges.mean(0), results.draws()
    pairs = np.argwhere(np.triu(abs(edges + edges.T - 0.5) < 0.5 - LEAST_MASS))
    first, second = np.argsort(results.numbering.order)[pairs.T]
    forward = (graphs[:, second] == first[:, None]).any(-1)
    return pairs, forward.astype(int) - (graphs[:, first] == second[:, None]).any(-1), weights


def _parts(present: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Return the groups of two or more links that depend on each other, the largest first."""
    centred = present - weights @ present
    covariance = centred.T * weights @ centred
    spread = np.sqrt(np.diag(covariance))
    n_parts, labels = connected_components(abs(covariance) > TIED * np.outer(spread, spread) + 1e-9)
    parts = [np.flatnonzero(labels == label) for label in range(n_parts)]
    return sorted((part for part in parts if part.size > 1), key=len, reverse=True)


def _written(names: list, pair: np.ndarray, direction: float) -> str:
    a, b = (names[k] for k in (pair if direction >= 0 else pair[::-1]))
    return link_text(a, b, (1 + abs(direction)) / 2)


def describe_parts(results: Results) -> pd.DataFrame:
    """Return each part's likely sets of links, the heaviest first."""
    pairs, edges, weights = _doubtful_links(results)
    rows = []
    for number, part in enumerate(_parts(edges != 0, weights), 1):
        patterns, which = np.unique(edges[:, part] != 0, axis=0, return_inverse=True)
        masses = np.bincount(which.ravel(), weights)
        heaviest = np.argsort(-masses, kind="stable")[: max((masses >= LEAST_MASS).sum(), 2)]
        for rank, pattern in enumerate(heaviest, 1):
            drawn, links = which.ravel() == pattern, part[patterns[pattern]]
            directions = weights[drawn] @ edges[drawn][:, links] / masses[pattern]
            written = [
                _written(results.names, *x) for x in zip(pairs[links], directions, strict=True)
            ]
            text = within(written, LINE - 3 * NUMBERS) if written else "(none of these links)"
            rows.append((number, rank, masses[pattern], text))
    table = pd.DataFrame(rows, columns=["part", "explanation", "mass", "edges"])
    return Descriptions(table.set_index(["part", "explanation"]))
