"""The table of links: each one's probability, and whether to believe its direction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pgmpy_bridge.answers.directions import SURE, Directions
from pgmpy_bridge.data.knowledge import Rules
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.network import Families

LISTED = 0.05
N_NAMED = 3


@dataclass(frozen=True)
class Judgement:
    """By parent and child: what a direction rests on, and what is known of the edge."""

    basis: np.ndarray
    trusted: np.ndarray
    refuted: np.ndarray
    allowed: np.ndarray
    sign: np.ndarray


def _given(table: Table, rules: Rules, edges: np.ndarray) -> np.ndarray:
    """Return the basis of the directions that need no test."""
    allowed, required, factors = rules.allowed.T, rules.required.T, rules.factors.T
    leans, set_ = edges > SURE * (edges + edges.T), table.perturbed.any(0)
    favoured = factors * (1 - SURE) >= SURE * factors.T * (1 - 1e-9)
    basis = np.full(edges.shape, "none", object)
    basis[leans & (set_ | set_[:, None])] = "intervention"
    basis[required | (allowed & ~allowed.T) | (leans & favoured)] = "knowledge"
    basis[table.lag_of[:, None] > table.lag_of] = "time"
    for node, (inputs, _) in (table.formulas or {}).items():
        basis[list(inputs), node] = "shape"
    return basis


def judge(
    families: Families, rules: Rules, edges: np.ndarray, hidden: np.ndarray | None
) -> Judgement:
    """Judge every direction, given the user's rules and the posterior."""
    directions = Directions(families, edges, np.zeros_like(edges) if hidden is None else hidden)
    basis = _given(families.table, rules, edges)
    trusted, refuted = basis != "none", np.zeros(edges.shape, bool)
    waiting = [(a, b) for a, b in np.argwhere(directions.sure & ~trusted).tolist()]
    for a, b in waiting:
        shaped = hidden is None and directions.shape_holds(a, b)
        patterned = hidden is not None or directions.is_in_a_pattern(a, b)
        basis[a, b], trusted[a, b] = "pattern" if patterned and not shaped else "shape", shaped
    while waiting := [pair for pair in waiting if not trusted[pair]]:
        likely = trusted & (edges > 0.5)
        if not (shown := [pair for pair in waiting if directions.pattern_holds(*pair, likely)]):
            break
        for pair in shown:
            basis[pair], trusted[pair] = "pattern", True
    for pair in waiting:
        refuted[pair] = directions.is_refuted(*pair)
    for pair in waiting * (not refuted.any()):
        untested = basis[pair] == "pattern" and not directions.is_in_a_collider(*pair)
        trusted[pair] = untested and directions.bears_out_the_score
    return Judgement(basis, trusted, refuted, rules.allowed.T, directions.signs())


def links_of(
    table: Table, edges: np.ndarray, hidden: np.ndarray | None, judged: Judgement
) -> pd.DataFrame:
    """Return a row for each pair and lag that is not unlikely. A column's own past is no link."""
    both, source, lag = edges + edges.T, table.source_of, table.lag_of
    two_headed = np.full(edges.shape, np.nan) if hidden is None else hidden
    first = (edges > edges.T) | np.triu(edges == edges.T, 1)
    a, b = np.nonzero(first & (np.fmax(both, two_headed) >= LISTED) & (source[:, None] != source))
    names = np.fromiter(table.names, object)
    with np.errstate(invalid="ignore"):
        direction = np.nan_to_num(edges[a, b] / both[a, b], nan=0.5)
    links = pd.DataFrame(
        {
            "cause": names[source[a]],
            "effect": names[source[b]],
            "lag": lag[a],
            "probability": np.minimum(both[a, b], 1),
            "direction": direction,
            "basis": judged.basis[a, b],
            "trusted": judged.trusted[a, b],
            "hidden": two_headed[a, b],
        }
    )
    order = np.lexsort((-links["direction"].round(3), -np.fmax(both, two_headed)[a, b].round(3)))
    return links.iloc[order].reset_index(drop=True)


def doubts(table: Table, judged: Judgement, has_hidden: bool) -> str:
    """Return a warning of the sure directions that the table contradicts, if there are any."""
    pairs = [(table.names[a], table.names[b]) for a, b in np.argwhere(judged.refuted)]
    if not pairs:
        return ""
    n_doubted = int(((judged.basis != "none") & ~judged.trusted).sum())
    named, (cause, effect) = ", ".join(f"{a} → {b}" for a, b in pairs[:N_NAMED]), pairs[0]
    return (
        f"The score is sure of {n_doubted} direction{'s' * (n_doubted > 1)} that the table does "
        f"not bear out, such as {named}. Believe only those that `links_` marks as trusted. Give "
        f"what you know, as in `expert_knowledge=ExpertKnowledge(forbidden_edges=[({cause!r}, "
        f"{effect!r})])`, or its `temporal_order`."
    ) + " If the table may lack a common cause, try `hidden_causes=True`." * (not has_hidden)
