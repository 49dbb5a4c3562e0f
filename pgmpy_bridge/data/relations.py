"""Columns that an exact relation ties: sums, products and ratios, and a category's dummies.

The table cannot tell which of them was computed, so they are named, and are fitted like any other.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from pgmpy_bridge.data.features import residuals
from pgmpy_bridge.data.table import Table

MAX_INPUTS = 8
EXACT = 1e-7  # A residual of this many deviations is the arithmetic's own.
COARSE = 0.1  # Rounding of more deviations than this could hide real noise.
# Rounding spreads evenly over one unit. Its deviation may be overshot by this factor by chance.
SLACK = 1.15
MIN_EXPECTED = 10.0  # Rows that two independent flags would share.


def _unit(values: np.ndarray) -> float:
    """Return the power of ten that a column is rounded to, or zero."""
    for digits in range(9):
        if np.allclose(np.round(values, digits), values, 0, 1e-7 * 10.0**-digits):
            return 10.0**-digits
    return 0.0


def _inputs(columns: dict[int, np.ndarray], node: int, noise: np.ndarray) -> tuple[int, ...]:
    """Return the fewest columns that give one to within its own rounding, or none."""

    def suffice(inputs: list[int]) -> bool:
        x = np.column_stack([np.ones(noise.size), *(columns[k] for k in inputs)])
        left = residuals(columns[node], x, noise**-2.0) / noise
        return bool(left @ left < SLACK**2 * (noise.size - x.shape[1]))

    inputs = [other for other in columns if other != node]
    if not suffice(inputs):
        return ()
    for other in inputs[::-1]:
        fewer = [node for node in inputs if node != other]
        inputs = fewer if suffice(fewer) else inputs
    return tuple(inputs) if len(inputs) <= MAX_INPUTS else ()


@dataclass(frozen=True)
class Relation:
    """A column that others give to within its rounding. It is the likeliest to be the result."""

    result: int
    inputs: tuple[int, ...]

    def is_settled_by(self, required: np.ndarray) -> bool:
        """Tell whether the required edges make any one of its columns a child of all the rest."""
        nodes = [self.result, *self.inputs]
        return bool(required[np.ix_(nodes, nodes)].sum(1).max() == len(self.inputs))


def relations_of(table: Table) -> list[Relation]:
    """Return the relations that are linear in some columns, or in their logs."""
    table = table.variables
    nodes = np.flatnonzero(table.continuous & ~table.constant & (table.lag_of == 0)).tolist()
    found: list[Relation] = []
    if len(table.values) < 2 * len(nodes) + 20:
        return found
    for logs in (False, True):
        results = [relation.result for relation in found]
        usable = [
            k for k in nodes if k not in results and (not logs or table.values[:, k].min() > 0)
        ]
        inner = {k: np.log(table.values[:, k]) if logs else table.values[:, k] for k in usable}
        columns = {k: (column - column.mean()) / column.std() for k, column in inner.items()}
        for node in sorted(usable, key=lambda k: -inner[k].std()):  # A sum varies most.
            values = table.values[:, node]
            rounding = _unit(values) / 12**0.5 / (values if logs else np.ones(values.size))
            noise = np.maximum(rounding / inner[node].std(), EXACT)
            if np.median(noise) < COARSE and (inputs := _inputs(columns, node, noise)):
                found.append(Relation(node, inputs))
                del columns[node]
    return found


def warn_of_relations(table: Table, required: np.ndarray) -> None:
    """Name the relations that the user has not explained."""
    open_ = [relation for relation in relations_of(table) if not relation.is_settled_by(required)]
    if not open_:
        return
    names, results = table.names, [table.names[relation.result] for relation in open_]
    tied = " and ".join(
        str([names[k] for k in sorted([relation.result, *relation.inputs])]) for relation in open_
    )
    edges = [(names[k], names[relation.result]) for relation in open_ for k in relation.inputs]
    warnings.warn(
        f"An exact relation ties the columns {tied}, so each follows from the others, and the "
        f"links at them may be wrong. If {results} was computed from the rest, and other columns "
        f"respond to it, fit again with `expert_knowledge=ExpertKnowledge(required_edges={edges}), "
        f"edge_prior={{(a, b): 1 for a in {results} for b in search.feature_names_in_}}`. If they "
        f"are shares of a total, or it adds nothing, leave one out: "
        f"`X = X.drop(columns={results})`.",
        stacklevel=5,
    )


def _exclusive_sets(both: np.ndarray, n_rows: float) -> list[list[int]]:
    """Return sets of flags of which no two are ever on together, though chance would have it."""
    counts, sets = both.diagonal(), []
    waiting = np.argsort(-counts, kind="stable").tolist()
    while waiting:
        members = [waiting.pop(0)]
        for other in waiting:
            expected = counts[members].sum() * counts[other] / n_rows
            fills_up = len(members) > 1 and counts[[*members, other]].sum() >= n_rows
            if not both[other, members].any() and (expected > MIN_EXPECTED or fills_up):
                members.append(other)
        waiting = [k for k in waiting if k not in members]
        sets += [sorted(members)] if len(members) > 1 else []
    return sets


def warn_of_dummies(table: Table) -> None:
    """Warn of flags that are never on together, as one category's indicators are not."""
    table = table.variables
    nodes = [k for k, states in enumerate(table.states) if states == [0, 1] and not table.lag_of[k]]
    flags, weights = np.nan_to_num(table.values[:, nodes]), table.row_weights
    for members in _exclusive_sets(flags.T * weights @ flags, weights.sum()):
        names = [table.names[nodes[k]] for k in members]
        joined = "_or_".join(map(str, names[:2]))
        warnings.warn(
            f"The columns {names} exclude each other, as the dummies of one category do. They "
            f"will seem to cause each other, and simulated rows may have two of them on. Join them "
            f"into one column: `X[{joined!r}] = pd.from_dummies(X[{names}].dropna().rename("
            f"columns=str), default_category='other').iloc[:, 0]; X = X.drop(columns={names})`.",
            stacklevel=5,
        )
