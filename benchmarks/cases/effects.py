"""Simulated tables with a known effect, or with known hidden causes."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

# The mean of the outcome, given the treatment and the confounders' sum, and how it is drawn.
OUTCOMES = {
    "rare": (lambda t, u: special.expit(-4 + 0.6 * t + 0.4 * u), lambda r, m: r.random(m.size) < m),
    "weak": (lambda t, u: 0.08 * t + 0.5 * u, lambda r, m: r.normal(m)),
    "often_zero": (
        lambda t, u: np.exp(3 + 0.4 * t + 0.3 * u),
        lambda r, m: m * (r.random(m.size) < 0.3) * r.lognormal(-0.125, 0.5, m.size) / 0.3,
    ),
    "six_confounders": (lambda t, u: 0.3 * t + 2 * u, lambda r, m: r.normal(m)),
    "interaction": (lambda t, u: t * (0.5 + u) + u, lambda r, m: r.normal(m)),
}


def confounded_treatment(kind, seed, n=2000):
    """Return a table whose last two columns are a treatment and an outcome, and the true effect."""
    rng = np.random.default_rng(1000 * list(OUTCOMES).index(kind) + seed)
    (mean, draw), k = OUTCOMES[kind], 6 if "six" in kind else 2
    z = rng.normal(size=(n, k))
    u, many = z.sum(1) / k**0.5, rng.normal(size=10**6)
    t = rng.random(n) < special.expit(0.8 * u)
    frame = pd.DataFrame(z).add_prefix("z").assign(t=t, y=draw(rng, mean(t, u)))
    return frame, np.mean(mean(1, many) - mean(0, many))


def linear_network(seed, n_columns, n_hidden, n=2000):
    """Return a table, its edges, and the pairs that share a hidden cause."""
    rng = np.random.default_rng(seed)
    edges = np.triu(rng.random((n_columns, n_columns)) < 2 / (n_columns - 1), 1)
    slopes = edges * rng.uniform(0.5, 1, edges.shape) * rng.choice([-1, 1], edges.shape)
    noise, hidden = rng.normal(size=(n, n_columns)), np.zeros_like(edges)
    for pair in rng.permutation(list(combinations(range(n_columns), 2)))[:n_hidden]:
        noise[:, pair] += rng.normal(size=(n, 1)) * rng.uniform(0.7, 1.2, 2)
        hidden[tuple(pair)] = True
    x = noise @ np.linalg.inv(np.eye(n_columns) - slopes)
    frame = pd.DataFrame(x).add_prefix("x")
    return frame, *(
        {(f"x{a}", f"x{b}") for a, b in np.argwhere(matrix)} for matrix in (edges, hidden)
    )
