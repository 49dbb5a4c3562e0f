"""Turn pgmpy's ``ExpertKnowledge`` and the user's start graphs into matrices, with checks."""

import copy
import warnings
from collections.abc import Hashable, Iterable, Iterator
from functools import reduce
from typing import Any

import networkx as nx
import numpy as np
from pgmpy.causal_discovery import ExpertKnowledge

from pgmpy_bridge.data.table import Table


def _flags(edges: Iterable[Any], names: list[Hashable], what: str) -> np.ndarray:
    place = {name: i for i, name in enumerate(names)}
    flags = np.zeros((len(names), len(names)), bool)
    for edge in () if edges is None else edges:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise ValueError(f"{what} must hold (parent, child) pairs, got {edge!r}.")
        for node in edge:
            if node not in place:
                raise ValueError(f"{what} has the edge {edge!r}, but {node!r} is not a column.")
        flags[place[edge[1]], place[edge[0]]] = True
    return flags


def _edges(flags: np.ndarray, names: list[Hashable]) -> list[tuple[Hashable, Hashable]]:
    return [(names[parent], names[child]) for child, parent in np.argwhere(flags)]


def _tiers(knowledge: ExpertKnowledge) -> list[list[Hashable]]:
    """Return the temporal order. pgmpy uses up a generator, and keeps each node's tier."""
    order, tier_of = knowledge.temporal_order, getattr(knowledge, "temporal_ordering", None)
    if isinstance(order, list | tuple) and not any(isinstance(tier, Iterator) for tier in order):
        return [list(tier) for tier in order]
    if not tier_of:
        return [list(tier) for tier in order or ()]
    return [[node for node in tier_of if tier_of[node] == k] for k in sorted(set(tier_of.values()))]


def copyable(knowledge: Any) -> Any:
    """Return the knowledge with no generator in it, so that it can be cloned and pickled."""
    if isinstance(knowledge, ExpertKnowledge) and knowledge.temporal_order is not None:
        knowledge, tiers = copy.copy(knowledge), _tiers(knowledge)
        knowledge.temporal_order = tiers or [[]]
    return knowledge


def _against_time(knowledge: ExpertKnowledge, names: list[Hashable]) -> np.ndarray:
    tier = np.full(len(names), np.nan)
    for number, nodes in enumerate(_tiers(knowledge)):
        for node in nodes:
            if node not in names:
                raise ValueError(f"`temporal_order` names {node!r}, which is not a column.")
            tier[names.index(node)] = number
    return tier[:, None] < tier


def _check_dag(flags: np.ndarray, names: list[Hashable], max_parents: int, what: str) -> None:
    graph = nx.DiGraph(_edges(flags, names))
    if not nx.is_directed_acyclic_graph(graph):
        raise ValueError(f"{what} has a cycle: {nx.find_cycle(graph)}.")
    for child in np.flatnonzero(flags.sum(1) > max_parents):
        raise ValueError(
            f"{what} gives {names[child]!r} {flags[child].sum()} parents, but `max_indegree` is "
            f"{max_parents}."
        )


def _warn_of_lost_edges(by_score: np.ndarray, by_user: np.ndarray, names: list[Hashable]) -> None:
    """Warn of pairs that the user lets join only one way, and the score only the other."""
    if lost := _edges(by_score & ~by_user & by_user.T, names):
        warnings.warn(
            f"The expert knowledge points to edges such as {lost[:3]}, but this score gives a "
            f"discrete column no continuous parent, so those pairs can never be linked. Use "
            f'`scoring_method="regression"`.',
            stacklevel=6,
        )


def edge_rules(
    knowledge: ExpertKnowledge | None, table: Table, max_parents: int, discrete_first: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the allowed and the required edges, as (child, parent) flags.

    A constant column tells nothing, so it gets no edge that is not required. With
    ``discrete_first``, no discrete node has a continuous parent.
    """
    if knowledge is None:
        knowledge = ExpertKnowledge()
    if not isinstance(knowledge, ExpertKnowledge):
        raise TypeError(
            f"`expert_knowledge` must be pgmpy.causal_discovery's ExpertKnowledge, "
            f"got {knowledge!r}."
        )
    names = table.names
    required = _flags(knowledge.required_edges, names, "`required_edges`")
    _check_dag(required, names, max_parents, "`required_edges`")
    bans = {
        "in `forbidden_edges`": _flags(knowledge.forbidden_edges, names, "`forbidden_edges`"),
        "against `temporal_order`": _against_time(knowledge, names),
    }
    if discrete_first:
        reason = 'from a continuous to a discrete column, which only the score "regression" allows'
        bans[reason] = ~table.continuous[:, None] & table.continuous
    if knowledge.search_space:
        bans["outside `search_space`"] = ~_flags(knowledge.search_space, names, "`search_space`")
    if discrete_first:
        _warn_of_lost_edges(
            bans[reason], reduce(np.logical_or, (b for k, b in bans.items() if k != reason)), names
        )
    allowed = ~(np.eye(len(names), dtype=bool) | table.constant | table.constant[:, None])
    for reason, banned in bans.items():
        if clash := _edges(required & banned, names):
            raise ValueError(f"The expert knowledge is contradictory: required {clash} {reason}.")
        allowed &= ~banned
    return allowed | required, required


def read_start(
    start: Any, names: list[Hashable], allowed: np.ndarray, required: np.ndarray, max_parents: int
) -> np.ndarray:
    """Return one of the user's ``starts`` as (child, parent) flags, with the required edges."""
    edges = start.edges() if isinstance(start, nx.DiGraph) else start
    if not isinstance(edges, Iterable):
        raise TypeError(f"`starts` must hold DAGs or lists of edges, got {start!r}.")
    flags = _flags(edges, names, "`starts`") | required
    if banned := _edges(flags & ~allowed, names):
        raise ValueError(
            f"`starts` has edges that are forbidden, or touch a constant column: {banned}."
        )
    _check_dag(flags, names, max_parents, "A graph in `starts`")
    return flags
