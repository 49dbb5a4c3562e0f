"""Turn pgmpy's ``ExpertKnowledge`` and the user's start graphs into matrices, with checks."""

import copy
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pgmpy.base import ADMG
from pgmpy.causal_discovery import ExpertKnowledge

from pgmpy_bridge._pgmpy_compat import typed_edges
from pgmpy_bridge.data.table import Table
from pymc_md.engine.options import check_number

EDGE_PRIOR = 0.1
MAX_DISTRICT = 5  # The most columns that two-headed edges may join.
_HINT = " that the graph is over"  # A context, the time and the groups are not.


@dataclass(frozen=True)
class Rules:
    """By child and parent: which edges may and must be, and what each multiplies the prior by.

    The same follow for two-headed edges, and last the limit on a column's parents.
    """

    allowed: np.ndarray
    required: np.ndarray
    factors: np.ndarray
    confoundable: np.ndarray
    hidden_factor: float
    limit: int


def _flags(edges: Iterable[Any], names: list[Hashable], what: str) -> np.ndarray:
    place = {name: i for i, name in enumerate(names)}
    flags = np.zeros((len(names), len(names)), bool)
    for edge in () if edges is None else edges:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise ValueError(f"{what} must hold (parent, child) pairs, got {edge!r}.")
        for node in edge:
            if node not in place:
                raise ValueError(
                    f"{what} has the edge {edge!r}, but {node!r} is not a column{_HINT}."
                )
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


def screened(knowledge: Any, frame: pd.DataFrame) -> Any:
    """Return the knowledge with a list of edges for a ``search_space`` that names a screen."""
    if not isinstance(getattr(knowledge, "search_space", None), str):
        return knowledge
    if not hasattr(knowledge, "fit"):
        raise ValueError("This version of pgmpy takes only a list of edges as `search_space`.")
    screen, knowledge = copy.copy(knowledge), copy.copy(knowledge)
    screen.temporal_order = None  # pgmpy would insist that it holds every column.
    kept = screen.fit(frame.dropna()).search_space_
    # An empty space would mean no limit, and a loop allows nothing.
    knowledge.search_space = {*kept, *knowledge.required_edges, (frame.columns[0],) * 2}
    return knowledge


def tiers_of(knowledge: ExpertKnowledge | None, names: list[Hashable]) -> np.ndarray:
    """Return each column's place in the temporal order, or NaN if it has none."""
    tier = np.full(len(names), np.nan)
    for number, nodes in enumerate(_tiers(knowledge) if knowledge else ()):
        for node in nodes:
            if node not in names:
                raise ValueError(f"`temporal_order` names {node!r}, which is not a column{_HINT}.")
            tier[names.index(node)] = number
    return tier


def warn_of_partial_order(knowledge: Any, table: Table) -> None:
    """Say which columns a temporal order leaves free."""
    tiers = _tiers(knowledge) if isinstance(knowledge, ExpertKnowledge) else []
    placed = [node for tier in tiers for node in tier]
    pairs = zip(table.names, table.lag_of, strict=True)
    if placed and (free := [name for name, lag in pairs if name not in placed and not lag]):
        warnings.warn(
            f"`temporal_order` leaves out {free}, so those may be causes or effects of any column. "
            f"Put each in a tier, if you know when it was fixed.",
            stacklevel=5,
        )


def _at_every_lag(flags: np.ndarray, table: Table) -> np.ndarray:
    """Let what is said of a pair of columns hold for the earlier values of its parent too."""
    return flags | flags[:, table.source_of]


def edge_factors(prior: Any, table: Table) -> np.ndarray:
    """Return ``edge_prior`` as a (child, parent) matrix."""
    if isinstance(prior, pd.DataFrame):  # With parents as rows, as `edge_probabilities_` has.
        prior = {
            (a, b): v
            for b, column in prior.items()
            for a, v in column.items()
            if a != b and pd.notna(v)
        }
    if not isinstance(prior, Mapping):
        check_number("edge_prior", prior, "(0, 1]")
        return np.full((len(table.names),) * 2, float(prior))
    factors = np.full((len(table.names),) * 2, EDGE_PRIOR)
    lagged = {name for name, lag in zip(table.names, table.lag_of, strict=True) if lag}
    for edge, factor in sorted(
        prior.items(), key=lambda item: np.ravel(np.array(item[0], object))[0] in lagged
    ):
        check_number(f"edge_prior[{edge!r}]", factor, "[0, inf)")
        factors[_at_every_lag(_flags([edge], table.names, "`edge_prior`"), table)] = factor
    return factors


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
    forbidden = _flags(knowledge.forbidden_edges, names, "`forbidden_edges`")
    bans = {
        "in `forbidden_edges`": _at_every_lag(forbidden, table),
        "into an earlier row": np.repeat(table.lag_of[:, None] > 0, len(names), axis=1),
        "against `temporal_order`": np.less.outer(*[tiers_of(knowledge, names)] * 2),
    }
    roots = [(node, node) for node in getattr(knowledge, "root_nodes", None) or ()]
    bans["into `root_nodes`"] = _flags(roots, names, "`root_nodes`").any(1, keepdims=True)
    if discrete_first:
        reason = 'from a continuous to a discrete column, which only the score "regression" allows'
        bans[reason] = ~table.continuous[:, None] & table.continuous
    if knowledge.search_space:
        space = _flags(knowledge.search_space, names, "`search_space`") | np.eye(
            len(names), dtype=bool
        )
        bans["outside `search_space`"] = ~_at_every_lag(space, table)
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


def _edges_of(graph: Any) -> tuple[Any, list[tuple]]:
    """Return a graph's directed edges, or what was given for them, and its two-headed ones."""
    if not isinstance(graph, ADMG):
        return graph.edges() if isinstance(graph, nx.DiGraph) else graph, []
    typed = typed_edges(graph)
    directed = [(a, b) if kind == "->" else (b, a) for a, b, kind in typed if kind != "<>"]
    return directed, [(a, b) for a, b, kind in typed if kind == "<>"]


def read_start(
    start: Any, names: list[Hashable], rules: Rules, max_parents: int, takes_hidden: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return one of the user's ``starts`` as flags of its directed and two-headed edges."""
    edges, two_headed = _edges_of(start)
    if not isinstance(edges, Iterable):
        raise TypeError(f"`starts` must hold DAGs or lists of edges, got {start!r}.")
    if two_headed and not takes_hidden:
        raise ValueError("`starts` has two-headed edges, which need `hidden_causes=True`.")
    flags = _flags(edges, names, "`starts`") | rules.required
    hidden = _flags(two_headed, names, "`starts`")
    hidden |= hidden.T
    if banned := _edges((flags & ~rules.allowed) | (hidden & ~rules.confoundable), names):
        raise ValueError(
            f"`starts` has edges that are forbidden, or touch a constant column: {banned}."
        )
    _check_dag(flags, names, max_parents, "A graph in `starts`")
    if max(map(len, nx.connected_components(nx.Graph(hidden)))) > MAX_DISTRICT:
        raise ValueError(f"In `starts`, two-headed edges join more than {MAX_DISTRICT} columns.")
    return flags, hidden


def most_parents(graph: Any) -> int:
    """Return the most parents that some edges give a node. Faults in them are named elsewhere."""
    edges = _edges_of(graph)[0]
    pairs = (
        [tuple(edge) for edge in edges if isinstance(edge, tuple | list)]
        if isinstance(edges, Collection)
        else []
    )
    return max(Counter(pair[-1:] for pair in pairs).values(), default=0)


def varies(table: Table) -> np.ndarray:
    """Flag the variables that vary: within groups, if there are any."""
    values, groups = table.variables.values, table.groups
    groups = np.zeros(len(values)) if groups is None else groups
    _, first, which = np.unique(groups, return_index=True, return_inverse=True)
    return (values != values[first[which]]).any(0)


def rules_of(
    params: Mapping[str, Any], table: Table, limit: int, discrete_first: bool = False
) -> Rules:
    """Return what an estimator's parameters say of a table's edges."""
    knowledge, prior = params["expert_knowledge"], params["edge_prior"]
    free, table = np.outer(varies(table), varies(table)), table.variables
    allowed, required = edge_rules(knowledge, table, limit, discrete_first)
    factors = edge_factors(prior, table)
    shared = free & np.outer(table.lag_of == 0, table.lag_of == 0)
    if getattr(knowledge, "search_space", None):
        space = _flags(knowledge.search_space, table.names, "`search_space`")
        shared &= space | space.T
    hidden_factor = float(prior) if isinstance(prior, Real) else EDGE_PRIOR
    allowed = required | (allowed & free & (factors > 0))
    return Rules(allowed, required, factors, shared, hidden_factor, limit)
