"""The posterior over all acyclic graphs with two-headed edges, with none of the package's code.

The score is BIC on normal scores, less the amount by which any error's variance exceeds one. All
graphs are fitted at once, by conditional fitting on covariances, with masks for their edges.
"""

from itertools import combinations, product

import numpy as np
from scipy import special, stats


def all_graphs(n):
    pairs = np.array(list(combinations(range(n), 2))).T
    choices = np.array(list(product(range(3), repeat=pairs.shape[1])))
    directed = np.zeros((len(choices), n, n), int)
    directed[:, pairs[0], pairs[1]], directed[:, pairs[1], pairs[0]] = choices == 1, choices == 2
    directed = directed[~np.linalg.matrix_power(directed, n).any((1, 2))]
    both = np.zeros((2 ** pairs.shape[1], n, n), int)
    both[:, pairs[0], pairs[1]] = list(product(range(2), repeat=pairs.shape[1]))
    both = both + both.transpose(0, 2, 1)
    return np.repeat(directed, len(both), 0), np.tile(both, (len(directed), 1, 1))


def _update(covariance, errors, omega, i, masks):
    """Regress column i on its parents and on its siblings' pseudo-variables, in every graph."""
    n, others = len(covariance), np.arange(len(covariance)) != i
    inverse = np.zeros_like(omega)
    inverse[:, others[:, None] & others] = np.linalg.inv(omega[:, others][:, :, others]).reshape(
        len(omega), -1
    )
    terms = (
        np.concatenate([np.broadcast_to(np.eye(n), omega.shape), inverse @ errors], 1)
        * masks[..., None]
    )
    products, crossed = terms @ covariance @ terms.transpose(0, 2, 1), terms @ covariance[i]
    slopes = np.linalg.solve(
        products * (1 + 1e-7 * np.eye(2 * n)) + 1e-10 * np.eye(2 * n), crossed[..., None]
    )[..., 0]
    errors[:, i] = np.eye(n)[i] - slopes[:, :n]
    omega[:, i] = omega[:, :, i] = slopes[:, n:]
    explained = np.einsum("gi,gij,gj->g", slopes[:, n:], inverse, slopes[:, n:])
    omega[:, i, i] = covariance[i, i] - (slopes * crossed).sum(1) + explained


def exact_probabilities(frame, edge_prior):
    (n_rows, n), ranks = frame.shape, frame.rank().to_numpy()
    covariance = np.corrcoef(stats.norm.ppf((ranks - 0.5) / n_rows).T)
    directed, both = all_graphs(n)
    errors, omega = (np.tile(np.eye(n), (len(both), 1, 1)) for _ in range(2))
    for sweep, i in product(range(16), range(n)):
        _update(
            covariance, errors, omega, i, np.hstack([directed[:, :, i], both[:, i] * (sweep > 0)])
        )
    seen = errors @ covariance @ errors.transpose(0, 2, 1)
    misfit = np.linalg.slogdet(omega)[1] + np.einsum("gij,gji->g", np.linalg.inv(omega), seen)
    n_edges = directed.sum((1, 2)) + both.sum((1, 2)) / 2
    excess = np.maximum(np.einsum("gii->gi", omega) - 1, 0).sum(1)
    scores = -n_rows / 2 * misfit - excess + n_edges * (np.log(edge_prior) - np.log(n_rows) / 2)
    weights = special.softmax(scores)
    return np.tensordot(weights, directed, 1), np.tensordot(weights, both, 1)
