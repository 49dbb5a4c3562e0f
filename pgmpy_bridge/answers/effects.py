"""What happens when variables are set: simulated rows, and causal effects."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pgmpy_bridge.answers.elimination import Factor, elimination_order, family_factor, marginals
from pgmpy_bridge.answers.particles import forward, stratified
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.network import Families

N_PARTICLES = 2000  # Both settings of the cause use the same ones, so most of their noise cancels.
MAX_CELLS = 100_000
N_GRAPHS = 400
MAX_SUMMED = 12  # An outcome with more levels is drawn, and not summed over.


@dataclass(frozen=True)
class Contrast:
    """A cause's two values, an outcome, and a subgroup.

    ``worth`` is what each of the outcome's levels counts for, if it has levels. ``given``
    holds the least and the greatest value of some columns.
    """

    cause: int
    values: np.ndarray
    outcome: int
    worth: np.ndarray | None
    given: dict[int, tuple[float, float]]


def simulate(
    posterior: Networks, n: int, fixed: dict[int, float], rng: np.random.Generator
) -> np.ndarray:
    """Return rows, each from its own graph and parameters."""
    graphs, shares = posterior.distinct(N_GRAPHS)
    graphs = posterior.families.with_contexts(graphs)
    rows = np.zeros((n, graphs.shape[1]))
    chosen = rng.choice(len(graphs), n, p=shares / shares.sum())
    for k in np.unique(chosen):
        members = np.flatnonzero(chosen == k)
        uniforms = dict(enumerate(rng.uniform(1e-12, 1, (graphs.shape[1], members.size))))
        set_values = {node: np.full(members.size, value) for node, value in fixed.items()}
        for node, values in forward(
            posterior.families.network(graphs[k]), set_values, uniforms
        ).items():
            rows[members, node] = values
    return rows


def _bearing_on(network: list[Family], cause: int, ends: set[int]) -> list[Family]:
    """Return the families that some nodes depend on once the cause is set, or none if no path."""
    needed, kept = set(ends), []
    for family in reversed(network):
        if family.child in needed and family.child != cause:
            needed.update(family.parents)
            kept.append(family)
    return kept[::-1] if cause in needed else []


def _exact_means(network: list[Family], contrast: Contrast) -> np.ndarray | None:
    levels = {family.child: family.levels for family in network if family.levels is not None}
    if len(levels) < len(network) or contrast.worth is None:
        return None
    factors = [
        family_factor(family, levels, {contrast.cause: contrast.values})[0] for family in network
    ]
    for node, (low, high) in contrast.given.items():
        factors.append(
            Factor((node,), ((low <= levels[node]) & (levels[node] <= high))[:, None] * 1.0)
        )
    sizes = {node: states.size for node, states in levels.items()}
    order, cells = elimination_order([factor.nodes for factor in factors], sizes)
    if cells > MAX_CELLS:
        return None
    return contrast.worth @ marginals(factors, order)[0][contrast.outcome]


def _means(
    network: list[Family], contrast: Contrast, table: Table, rng: np.random.Generator
) -> np.ndarray:
    """Return the outcome's mean under each setting: exactly, if the network is discrete."""
    if (means := _exact_means(network, contrast)) is not None:
        return np.broadcast_to(means, 2)
    worth = contrast.worth
    last = next(family for family in network if family.child == contrast.outcome)
    uniforms = {family.child: stratified(rng, N_PARTICLES) for family in network}
    fixed = {node: np.full(1, low) for node, (low, high) in contrast.given.items() if low == high}
    columns = forward(network, fixed | {contrast.cause: contrast.values[:, None]}, uniforms)
    log_weights = sum(
        (family.logp(columns) for family in network if family.child in fixed), np.zeros(N_PARTICLES)
    )
    for node, (low, high) in contrast.given.items():
        log_weights = log_weights + np.where(
            (low <= columns[node]) & (columns[node] <= high), 0, -np.inf
        )
    if worth is None or last.levels is None:
        means = table.as_recorded(last.child, columns[last.child])
    elif worth.size > MAX_SUMMED:
        means = worth[np.searchsorted(last.levels, columns[last.child])]
    else:
        parents = {node: columns[node][..., None] for node in last.parents}
        means = np.exp(last.logp(parents | {last.child: last.levels})) @ worth
    return np.broadcast_to((np.atleast_2d(means) * softmax(log_weights, axis=-1)).sum(1), 2)


def effect_draws(
    families: Families, graphs: np.ndarray, contrast: Contrast, rng: np.random.Generator
) -> np.ndarray:
    """Return the effect in each graph, under one draw of its parameters."""
    effects, ends = np.zeros(len(graphs)), {contrast.outcome, *contrast.given}
    for k, graph in enumerate(graphs):
        if network := _bearing_on(families.network(graph), contrast.cause, ends):
            before, after = _means([f.drawn(rng) for f in network], contrast, families.table, rng)
            effects[k] = after - before
    return effects
