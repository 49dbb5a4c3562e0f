"""What happens when variables are set: simulated rows, and causal effects."""

import numpy as np

from pgmpy_bridge.answers.elimination import elimination_order, family_factor, marginals
from pgmpy_bridge.answers.particles import forward, stratified
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.families.base import Family

N_DRAWS = 1000
N_PARTICLES = 2000  # Both settings of the cause use the same ones, so most of their noise cancels.
MAX_CELLS = 100_000
N_GRAPHS = 400
MAX_SUMMED = 12  # An outcome with more levels is drawn, and not summed over.


def simulate(
    posterior: Networks, n: int, fixed: dict[int, float], rng: np.random.Generator
) -> np.ndarray:
    """Return rows, each from its own graph and parameters."""
    graphs, shares = posterior.distinct(N_GRAPHS)
    rows, chosen = (
        np.zeros((n, graphs.shape[1])),
        rng.choice(len(graphs), n, p=shares / shares.sum()),
    )
    for k in np.unique(chosen):
        own = np.flatnonzero(chosen == k)
        uniforms = dict(enumerate(rng.uniform(1e-12, 1, (graphs.shape[1], own.size))))
        set_values = {node: np.full(own.size, value) for node, value in fixed.items()}
        for node, values in forward(
            posterior.families.network(graphs[k]), set_values, uniforms
        ).items():
            rows[own, node] = values
    return rows


def _bearing_on(network: list[Family], cause: int, outcome: int) -> list[Family]:
    """Return the families that the outcome depends on once the cause is set, or none if no path."""
    needed, kept = {outcome}, []
    for family in reversed(network):
        if family.child in needed and family.child != cause:
            needed.update(family.parents)
            kept.append(family)
    return kept[::-1] if cause in needed else []


def _means(
    network: list[Family],
    fixed: dict[int, np.ndarray],
    worth: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the last node's mean under each setting: exactly, if the network is discrete.

    ``worth`` is what each of its levels counts for, if it has levels.
    """
    last = network[-1]
    levels = {family.child: family.levels for family in network if family.levels is not None}
    if len(levels) == len(network):
        factors = [family_factor(family, levels, fixed)[0] for family in network]
        order, cells = elimination_order(
            [f.nodes for f in factors], {k: v.size for k, v in levels.items()}
        )
        if cells <= MAX_CELLS:
            return np.broadcast_to(worth @ marginals(factors, order)[0][last.child], 2)
    uniforms = {family.child: stratified(rng, N_PARTICLES) for family in network}
    settings = {node: values[:, None] for node, values in fixed.items()}
    if worth is None or worth.size > MAX_SUMMED:
        values = forward(network, settings, uniforms)[last.child]
        means = values if worth is None else worth[np.searchsorted(levels[last.child], values)]
    else:
        columns = {
            node: own[..., None] for node, own in forward(network[:-1], settings, uniforms).items()
        }
        means = np.exp(last.logp(columns | {last.child: levels[last.child]})) @ worth
    return np.broadcast_to(np.atleast_2d(means).mean(1), 2)


def effect_draws(
    posterior: Networks,
    cause: int,
    outcome: int,
    values: np.ndarray,
    worth: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return posterior draws of the effect, and their graphs' domains."""
    graphs, domains = posterior.draws(N_DRAWS)
    effects = np.zeros(N_DRAWS)
    for k, graph in enumerate(graphs):
        if network := _bearing_on(posterior.families.network(graph), cause, outcome):
            before, after = _means([f.drawn(rng) for f in network], {cause: values}, worth, rng)
            effects[k] = after - before
    return effects, domains
