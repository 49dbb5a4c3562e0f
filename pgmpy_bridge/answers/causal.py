"""Questions about an effect in a user's own columns and states, and the answers in the same."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.answers.adjusted import Estimate
from pgmpy_bridge.answers.adjustment import Adjustment
from pgmpy_bridge.answers.confounded import Confounded
from pgmpy_bridge.answers.effects import Contrast, effect_draws
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.answers.questions import encoded, levels_of, node_of
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.fit.graphs import reachable

N_DRAWS = 1000
HINGES = 2.0  # Standard errors by which turning an edge must move the answer.
LIKELY_ENOUGH = 0.5  # The probability of a link whose direction is worth asking about.
MAX_AFFECTED = 0.2  # The probability that the cause affects a column that is given.


def _settings(table: Table, cause: int, values: Any) -> np.ndarray:
    if values is None and table.states[cause] is None:
        mean = table.scales[0, cause]
        return np.array([mean, mean + 1])
    values = table.two_states(cause) if values is None else values
    if values is None:
        raise ValueError(
            f"{table.names[cause]!r} has the states {pd.Index(table.states[cause]).tolist()}. "
            f"Name the two to compare in `values`."
        )
    if isinstance(values, str) or np.ndim(values) == 0 or len(values) != 2:
        raise ValueError(
            f"`values` must hold two values of {table.names[cause]!r}, got {values!r}."
        )
    return encoded(table, cause, values, "`values`")


def _worth(posterior: Networks, outcome: int, state: Any) -> tuple[np.ndarray | None, str]:
    """Return what each of the outcome's levels counts for, and a name for their mean."""
    table, levels = posterior.families.table, levels_of(posterior, outcome)
    name, states = table.names[outcome], table.all_states[outcome]
    numbers = states is None or all(isinstance(s, Real) and not isinstance(s, bool) for s in states)
    if state is None and numbers:
        return levels if states is None else np.array(states, float), f"the mean of {name}"
    if levels is None or table.kinds[outcome] == "continuous":
        raise ValueError(f"{name!r} is continuous, so it has no `state` {state!r}.")
    if state is None and not (pair := table.two_states(outcome)):
        raise ValueError(f"{name!r} has the states {states}. Name one in `state`.")
    state = pair[1] if state is None and pair else state
    chosen = levels == encoded(table, outcome, [state], "`state`")[0]
    if not chosen.any():
        raise ValueError(f"{name!r} has no state {state!r}: it takes the values {levels.tolist()}.")
    return chosen * 1.0, f"P({name} = {state})"


def _ends_of(table: Table, node: int, wanted: Any) -> tuple[float, float]:
    """Return the least and the greatest value of a subgroup, which for one value are the same."""
    name = table.names[node]
    is_state = isinstance(wanted, tuple) and wanted in (table.states[node] or ())
    if is_state or not isinstance(wanted, tuple | list | pd.Interval):
        return (value := encoded(table, node, [wanted], "`given`")[0]), value
    ends = [wanted.left, wanted.right] if isinstance(wanted, pd.Interval) else list(wanted)
    if len(ends) != 2 or not table.numeric[node]:
        raise ValueError(
            f"`given` has {wanted!r} for {name!r}. A range is a pair of ends, and is only for "
            f"numbers and ordered categories."
        )
    low, high = (
        far if end is None or end == far else table.encode(node, pd.Series([end]))[0]
        for end, far in zip(ends, (-np.inf, np.inf), strict=True)
    )
    low = np.nextafter(low, np.inf) if getattr(wanted, "open_left", False) else low
    high = np.nextafter(high, -np.inf) if getattr(wanted, "open_right", False) else high
    if not ((low <= table.values[:, node]) & (table.values[:, node] <= high)).any():
        raise ValueError(f"`given` has the range {wanted!r} for {name!r}, in which no row lies.")
    return low, high


def _subgroup(table: Table, given: Any, ends: tuple[int, int]) -> dict[int, tuple[float, float]]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"`given` must be a dict from columns to values, got {given!r}.")
    nodes = {
        node_of(table, name, "A key of `given`"): value for name, value in (given or {}).items()
    }
    if set(nodes) & set(ends):
        raise ValueError("`given` names the cause or the outcome itself.")
    return {node: _ends_of(table, node, value) for node, value in nodes.items()}


def _shown(table: Table, node: int, values: Any) -> list[str]:
    decoded = table.decode(node, np.atleast_1d(values))
    return [f"{end:.4g}" if isinstance(end, float) else str(end) for end in decoded]


def _with_edge(graph: np.ndarray, parent: int, child: int) -> np.ndarray:
    """Return a graph with a link turned this way. Other ways from child to parent must go."""
    graph = graph.copy()
    graph[child, parent] = False
    graph[child, reachable(graph)[:, parent]] = False
    graph[parent, child] = True
    return graph


class Effect:
    """A checked question, which any draws of the graph can answer."""

    def __init__(self, posterior: Networks, cause: Any, outcome: Any, options: Mapping) -> None:
        table = self.table = posterior.families.table
        ends = node_of(table, cause, "`cause`"), node_of(table, outcome, "`outcome`")
        if ends[0] == ends[1]:
            raise ValueError(f"`cause` and `outcome` are both {cause!r}.")
        if table.lag_of[ends[1]]:
            raise ValueError(
                f"The `outcome` {outcome!r} is of an earlier row, whose causes are not modelled."
            )
        if ends[1] in table.contexts:
            raise ValueError(f"The `outcome` {outcome!r} is a context, which nothing causes.")
        self.has_hidden = posterior.results.numbering.has_hidden
        if ends[0] in table.absorbed or (ends[0] in table.contexts and self.has_hidden):
            raise ValueError(
                f"The context {cause!r} is taken out of every column, so its effect is not "
                f"estimated. To compare two of its levels, fit their rows alone, and without "
                f"`hidden_causes`."
            )
        values = _settings(table, ends[0], options["values"])
        given = _subgroup(table, options["given"], ends)
        worth, measure = _worth(posterior, ends[1], options["state"])
        self.posterior, self.contrast = posterior, Contrast(ends[0], values, ends[1], worth, given)
        self.label = "change in {}, from {} = {} to {}".format(
            measure, cause, *_shown(table, ends[0], values)
        )
        for (node, (low, high)), wanted in zip(
            given.items(), (options["given"] or {}).values(), strict=True
        ):
            shown = f"= {_shown(table, node, low)[0]}" if low == high else f"in {wanted}"
            self.label += f", given {table.names[node]} {shown}"
        y, levels = table.values[:, ends[1]], levels_of(posterior, ends[1])
        if worth is not None and levels is not None and worth is not levels:
            y = worth[np.minimum(np.searchsorted(levels, y), levels.size - 1)]
        self.adjustment = Adjustment(table, ends, values, y, given)
        if self.has_hidden and (given or options["state"] is not None):
            raise ValueError(
                "With `hidden_causes`, the model is linear, and gives only the change in a mean "
                "over all rows. Leave out `given` and `state`, or fit the subgroup's rows alone."
            )

        affected = self._affected(posterior.draws(N_DRAWS)[0])
        if affected.any(1).mean() > MAX_AFFECTED:
            name = table.names[list(given)[affected.sum(0).argmax()]]
            raise ValueError(
                f"`given` names {name!r}, which {cause!r} affects with probability "
                f"{affected.mean(0).max():.2f}. Conditioning on it would bias the effect. If it "
                f"comes before the cause, say so in `expert_knowledge`."
            )

    def _affected(self, lists: np.ndarray) -> np.ndarray:
        """Flag by draw the given columns that the cause affects."""
        if not (nodes := list(self.contrast.given)):
            return np.zeros((len(lists), 0), bool)
        graphs = self.posterior.graphs(lists)
        return reachable(graphs)[:, self.contrast.cause, nodes]

    def draws(self, n: int, rng: np.random.Generator, domain: int | None = None) -> pd.DataFrame:
        """Return draws of the effect, overall or in one domain."""
        numbering = self.posterior.results.numbering
        lists, domains = self.posterior.draws(n, domain)
        kept = np.flatnonzero(~self._affected(lists).any(1))  # Giving a column rules the rest out.
        used = kept[np.arange(n) * kept.size // n] if kept.size else kept
        self.graphs, n_variables = self.posterior.graphs(lists[used]), self.table.n_variables
        if self.has_hidden:
            self._hidden = np.asarray(numbering.hidden(lists[used]))
            graphs = self.graphs[:, :n_variables, :n_variables]
            effect, before, after = self._confounded.draws(graphs, self._hidden, rng)
            adjusted_for = [tuple(self.table.contexts)] * len(graphs)
        else:
            effect = effect_draws(self.posterior.families, self.graphs, self.contrast, rng)
            before, after, adjusted_for = self.adjustment.draws(self.graphs, rng)
        names = [tuple(self.table.names[node] for node in nodes) for nodes in adjusted_for]
        columns = {"effect": effect, "domain": domains[used], "adjusted": after - before}
        frame = pd.DataFrame(columns | {"before": before, "after": after})
        frame["adjusted_for"] = pd.Series(names, dtype=object)
        frame.attrs["label"] = self.label
        return frame

    @cached_property
    def _confounded(self) -> Confounded:
        return Confounded(self.table, self.contrast)

    def _estimate(self, graph: np.ndarray, draw: int) -> Estimate:
        if not self.has_hidden:
            return self.adjustment.under(graph)
        n = self.table.n_variables
        return self._confounded.under(graph[:n, :n], self._hidden[draw])

    def warn_of_directions(self, is_given: np.ndarray) -> None:
        """Give both answers, if the last draws hang on a direction that the fit learnt.

        The adjustment follows from the cause's parents, so only the cause's own links can matter.
        """
        cause, edges, gaps = self.contrast.cause, self.graphs.mean(0), {}
        if cause in self.table.contexts:
            return
        draw = abs(self.graphs - edges).sum((1, 2)).argmin()
        learnt = (edges + edges.T > LIKELY_ENOUGH)[cause, : len(is_given)] & ~(
            is_given | is_given.T
        )[cause]
        for node in np.flatnonzero(learnt).tolist():
            as_parent, as_child = (
                self._estimate(_with_edge(self.graphs[draw], *edge), draw)
                for edge in ((node, cause), (cause, node))
            )
            gap = abs(as_parent.value - as_child.value)
            if gap > HINGES * max(as_parent.error, as_child.error):
                gaps[gap] = self.table.names[node], as_parent.value, as_child.value
        if gaps:
            (other, if_parent, if_child), name = gaps[max(gaps)], self.table.names[cause]
            warnings.warn(
                f"This effect hangs on a direction that was learnt from the table, and is not "
                f"trusted as knowledge would be. It is about {if_child:.3g} if {name} → {other}, "
                f"and {if_parent:.3g} if {other} → {name}. Settle it with `ExpertKnowledge("
                f"forbidden_edges=[({other!r}, {name!r})])`, or the reverse, or a "
                f"`temporal_order`.",
                stacklevel=3,
            )
