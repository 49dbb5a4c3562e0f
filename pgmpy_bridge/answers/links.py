"""The table of links: each one's probability and strength, and whether to believe its direction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pgmpy_bridge.answers.directions import SURE, Directions
from pgmpy_bridge.answers.perturbations import Perturbations
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.data.knowledge import Rules
from pgmpy_bridge.data.relations import relations_of
from pgmpy_bridge.data.table import Table

LISTED = 0.05
N_NAMED = 3
N_GRAPHS = 100  # That stand for the posterior when the contexts' probabilities are worked out.
PLAIN_SIGN = 3.0  # Standard errors.


@dataclass(frozen=True)
class Judgement:
    """By parent and child: what a direction rests on, and what is known of the edge.

    Attributes
    ----------
    contexts : ndarray (context, variable)
        The probability that a variable's family takes a context.
    uncut : ndarray
        Whether the child follows the parent even in the rows where it was set.
    """

    basis: np.ndarray
    trusted: np.ndarray
    refuted: np.ndarray
    allowed: np.ndarray
    sign: np.ndarray
    strength: np.ndarray
    contexts: np.ndarray
    uncut: np.ndarray

    @property
    def given(self) -> np.ndarray:
        """The directions that come from knowledge, time or an intervention, and were not learnt."""
        return self.trusted & (self.basis != "pattern")


def _known(table: Table, rules: Rules, edges: np.ndarray) -> np.ndarray:
    """Return the basis of the directions that need no test."""
    allowed, required, factors = rules.allowed.T, rules.required.T, rules.factors.T
    leans = edges > SURE * (edges + edges.T)
    favoured = factors * (1 - SURE) >= SURE * factors.T * (1 - 1e-9)
    basis = np.full(edges.shape, "none", object)
    basis[required | (allowed & ~allowed.T) | (leans & favoured)] = "knowledge"
    basis[table.lag_of[:, None] > table.lag_of] = "time"
    return basis


def _context_probabilities(posterior: Networks) -> np.ndarray:
    n, (graphs, shares) = posterior.families.table.n_variables, posterior.distinct(N_GRAPHS)
    found = np.tensordot(shares / shares.sum(), posterior.families.with_contexts(graphs), 1)
    return found[n:, :n] * (posterior.families.table.lag_of[:n] == 0)


def _strengths(directions: Directions, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each listed edge's strength, and its sign where that is plain."""
    table = directions.table
    strength = np.zeros(listed.shape)
    sign = np.zeros(listed.shape, np.int8)
    for parent, child in np.argwhere(listed).tolist():
        others = np.flatnonzero(directions.edges[:, child] > 0.5).tolist()
        value, has_sign = directions.tests_for(child).strength(parent, child, others)
        # The second of two categories counts as the higher, as it does in an effect.
        turned = sum(table.two_states(k) not in (None, table.states[k]) for k in (parent, child))
        strength[parent, child] = value = value * (-1) ** (turned * has_sign)
        if has_sign and abs(value) * table.weights_of(child).sum() ** 0.5 > PLAIN_SIGN:
            sign[parent, child] = np.sign(value)
    return strength, sign


def _trust_patterns(directions: Directions, waiting: list, trusted: np.ndarray) -> list:
    """Return the directions that patterns bear out. Each may open the way for others."""
    n, shown = len(trusted), list[tuple]()
    likely = directions.edges > 0.5
    likely[:n, :n] &= trusted
    while new := [
        (cause, effect)
        for cause, effect in waiting
        if not likely[cause, effect] and directions.pattern_holds(cause, effect, likely)
    ]:
        likely[tuple(zip(*new, strict=True))], shown = True, shown + new
    return shown


def judge(posterior: Networks, rules: Rules) -> Judgement:
    """Judge every direction, given the user's rules and the posterior."""
    table, hidden = posterior.families.table, posterior.results.hidden()
    edges, contexts = posterior.results.chain_edges.mean(0), _context_probabilities(posterior)
    directions = Directions(
        posterior.families, edges, 0 * edges if hidden is None else hidden, contexts
    )
    strength, sign = _strengths(directions, np.fmax(edges, directions.hidden) >= LISTED / 2)
    basis = _known(table.variables, rules, edges)
    perturbations = Perturbations(table.modelled, edges > 0.5)
    sure = [(a, b) for a, b in np.argwhere(directions.sure & (basis == "none")).tolist()]
    for pair in sure:
        if table.perturbed[:, pair].any() and perturbations.show(*pair, strength[pair]):
            basis[pair] = "intervention"
    trusted, refuted, uncut = basis != "none", *np.zeros((2, *edges.shape), bool)
    # Where a column is a function of others, an independence says nothing of the graph.
    tied = {
        node for relation in relations_of(table) for node in (relation.result, *relation.inputs)
    }
    waiting = [pair for pair in sure if not trusted[pair]]
    for pair in waiting:
        basis[pair] = (
            "pattern" if hidden is not None or directions.is_in_a_pattern(*pair) else "shape"
        )
    for pair in _trust_patterns(
        directions, [pair for pair in waiting if tied.isdisjoint(pair)], trusted
    ):
        basis[pair], trusted[pair] = "pattern", True
    for pair in waiting:
        refuted[pair] = not trusted[pair] and tied.isdisjoint(pair) and directions.is_refuted(*pair)
    for node in range(len(edges)):
        if (cause := perturbations.follows_causes(node)) is not None:
            uncut[cause, node] = True
    return Judgement(basis, trusted, refuted, rules.allowed.T, sign, strength, contexts, uncut)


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
            "strength": judged.strength[a, b],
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
    counted = "1 direction" if n_doubted == 1 else f"{n_doubted} directions"
    named, (cause, effect) = ", ".join(f"{a} → {b}" for a, b in pairs[:N_NAMED]), pairs[0]
    advice = (
        "" if has_hidden else " If the table may lack a common cause, try `hidden_causes=True`."
    )
    return (
        f"The score is sure of {counted} that the table does not bear out, such as {named}. "
        f"Believe only those that `links_` marks as trusted. Give what you know, as in "
        f"`expert_knowledge=ExpertKnowledge(forbidden_edges=[({cause!r}, {effect!r})])`, or its "
        f"`temporal_order`.{advice}"
    )


def soft_interventions(table: Table, judged: Judgement, column: object) -> str:
    """Return a warning if some variable was not cut off from its causes where it was perturbed."""
    pairs = [(table.names[a], table.names[b]) for a, b in np.argwhere(judged.uncut)]
    if not pairs:
        return ""
    named = ", and ".join(f"{b!r} still follows {a!r}" for a, b in pairs[:N_NAMED])
    advice = (
        "pass a column that names each row's condition as `context`, in place of `interventions`"
    )
    if column is not None:
        advice = (
            f"fit again with `X[{column!r}] = list(map(repr, X[{column!r}])); "
            f"search.fit(X, context={column!r})`"
        )
    return (
        f"`interventions` assumes that a perturbed variable is cut off from its causes, but in the "
        f"perturbed rows {named}. The directions there may be reversed. If the perturbation only "
        f"nudges the variable, {advice}."
    )
