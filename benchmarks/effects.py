"""How often 95% intervals of an effect cover it, and how hidden causes fare beside FCI."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from benchmarks import common
from tests.bridge.common import fit, in_order

# The mean of the outcome, given the treatment and the confounders' sum, and how it is drawn.
OUTCOMES = {
    "rare": (lambda t, u: special.expit(-4 + 0.6 * t + 0.4 * u), lambda r, m: r.random(m.size) < m),
    "weak": (lambda t, u: 0.08 * t + 0.5 * u, lambda r, m: r.normal(m)),
    "often zero": (
        lambda t, u: np.exp(3 + 0.4 * t + 0.3 * u),
        lambda r, m: m * (r.random(m.size) < 0.3) * r.lognormal(-0.125, 0.5, m.size) / 0.3,
    ),
    "six confounders": (lambda t, u: 0.3 * t + 2 * u, lambda r, m: r.normal(m)),
    "interaction": (lambda t, u: t * (0.5 + u) + u, lambda r, m: r.normal(m)),
}


def coverage(kind, seed, n=2000):
    """The rival is least squares on the true confounders, with their products with the cause."""
    common.quiet()
    rng, (mean, draw), k = np.random.default_rng(seed), OUTCOMES[kind], 6 if "six" in kind else 2
    z = rng.normal(size=(n, k))
    u, many = z.sum(1) / k**0.5, rng.normal(size=10**6)
    t = rng.random(n) < special.expit(0.8 * u)
    frame = pd.DataFrame(z).add_prefix("z").assign(t=t, y=draw(rng, mean(t, u)))
    search = fit(frame, expert_knowledge=in_order(" ".join(frame.columns[:k]), "t", "y"), tol=0.03)
    effects, seconds = common.timed(search.causal_effect, "t", "y")
    low, high = effects["adjusted"].quantile([0.025, 0.975])
    x, y = np.column_stack([t, np.ones(n), z, t[:, None] * z]), frame["y"].to_numpy(float)
    influence = np.linalg.pinv(x)[0] * (y - x @ np.linalg.lstsq(x, y)[0])
    covers = low < np.mean(mean(1, many) - mean(0, many)) < high
    width = (high - low) / (2 * 1.96 * np.linalg.norm(influence))
    return {"kind": kind, "covers": covers, "width": width, "seconds": seconds}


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
    return pd.DataFrame(x), edges | edges.T, hidden | hidden.T


def hidden_causes(seed, n_columns, n_hidden):
    from causallearn.search.ConstraintBased.FCI import fci

    common.quiet()
    frame, edges, hidden = linear_network(seed, n_columns, n_hidden)
    fit(frame.iloc[:100, :3], n_iter=100, hidden_causes=True)  # Loads the compiled code.
    search, seconds = common.timed(fit, frame, hidden_causes=True, tol=0.03)
    links, true = search.links_, edges | hidden
    pair = links["cause"].to_numpy(int), links["effect"].to_numpy(int)
    claims = [*edges[pair][links["probability"] > 0.9], *hidden[pair][links["hidden"] > 0.9]]
    theirs = fci(frame.to_numpy(), show_progress=False)[0].graph != 0
    return {
        "columns": n_columns,
        "hidden": n_hidden,
        "claims": len(claims),
        "right": sum(claims),
        "hidden claims": (links["hidden"] > 0.9).sum(),
        "adjacencies": true.sum() // 2,
        "found": true[pair][links["probability"] + links["hidden"] > 0.9].sum(),
        "FCI": (theirs & true).sum() // 2,
        "seconds": seconds,
    }


if __name__ == "__main__":
    args = common.parser(__doc__, ["coverage", "hidden"], seeds=20).parse_args()
    if "coverage" in args.only:
        runs = [(kind, 1000 * k + s) for k, kind in enumerate(OUTCOMES) for s in range(args.seeds)]
        rows = pd.DataFrame(common.in_processes(coverage, runs, args.jobs))
        rules = {"covers": "sum", "width": "median", "seconds": "median"}
        common.show("Intervals", rows.groupby("kind").agg(rules))
        common.show("In all", rows.agg(rules))
    if "hidden" in args.only:
        runs = [(seed, 12, k) for k in (3, 0) for seed in range(args.seeds)] + [(0, 20, 4)]
        common.show("Hidden causes", common.in_processes(hidden_causes, runs, args.jobs))
