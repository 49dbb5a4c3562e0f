"""Questions about an effect in a user's own columns and states, and the answers in the same."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.answers.adjustment import Adjustment
from pgmpy_bridge.answers.confounded import Confounded
from pgmpy_bridge.answers.effects import Contrast, effect_draws
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.answers.questions import encoded, levels_of, node_of
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.fit.graphs import reachable

N_DRAWS = 1000
MAX_AFFECTED = 0.2  # The probability that the cause affects a column that is given.


def _two_states(table: Table, node: int) -> list[Any] | None:
    """Return a binary column's states, in the order of its categories if it has any."""
    states, dtype = table.states[node], table.dtype_of(node)
    if states is None or len(states) != 2:
        return None
    return (
        [s for s in dtype.categories if s in states]
        if isinstance(dtype, pd.CategoricalDtype)
        else states
    )


def _settings(table: Table, cause: int, values: Any) -> np.ndarray:
    if values is None and table.states[cause] is None:
        mean = table.scales[0, cause]
        return np.array([mean, mean + 1])
    values = _two_states(table, cause) if values is None else values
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
    if state is None and not (pair := _two_states(table, outcome)):
        raise ValueError(f"{name!r} has the states {states}. Name one in `state`.")
    state = pair[1] if state is None and pair else state
    chosen = levels == encoded(table, outcome, [state], "`state`")[0]
    if not chosen.any():
        raise ValueError(f"{name!r} has no state {state!r}: it takes the values {levels.tolist()}.")
    return chosen * 1.0, f"P({name} = {state})"


def _subgroup(table: Table, given: Any, ends: tuple[int, int]) -> dict[int, float]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"`given` must be a dict from columns to values, got {given!r}.")
    nodes = {node_of(table, name, "A key of `given`"): own for name, own in (given or {}).items()}
    if set(nodes) & set(ends):
        raise ValueError("`given` names the cause or the outcome itself.")
    return {node: encoded(table, node, [own], "`given`")[0] for node, own in nodes.items()}


def _shown(table: Table, node: int, values: Any) -> list[str]:
    decoded = table.decode(node, np.atleast_1d(values))
    return [f"{own:.4g}" if isinstance(own, float) else str(own) for own in decoded]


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
        values, given = (
            _settings(table, ends[0], options["values"]),
            _subgroup(table, options["given"], ends),
        )
        worth, measure = _worth(posterior, ends[1], options["state"])
        self.posterior, self.contrast = posterior, Contrast(ends[0], values, ends[1], worth, given)
        self.label = "change in {}, from {} = {} to {}".format(
            measure, cause, *_shown(table, ends[0], values)
        )
        for node, value in given.items():
            self.label += f", given {table.names[node]} = {_shown(table, node, value)[0]}"
        y, levels = table.values[:, ends[1]], levels_of(posterior, ends[1])
        if worth is not None and levels is not None and worth is not levels:
            y = worth[np.minimum(np.searchsorted(levels, y), levels.size - 1)]
        self.adjustment = Adjustment(table, ends, values, y, given)
        self.has_hidden = posterior.results.numbering.has_hidden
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
        graphs = self.posterior.results.numbering.adjacency(lists)
        return reachable(graphs)[:, self.contrast.cause, nodes]

    def draws(self, n: int, rng: np.random.Generator, domain: int | None = None) -> pd.DataFrame:
        """Return draws of the effect, overall or in one domain."""
        numbering, (lists, domains) = (
            self.posterior.results.numbering,
            self.posterior.draws(n, domain),
        )
        kept = np.flatnonzero(~self._affected(lists).any(1))  # Giving a column rules the rest out.
        used = kept[np.arange(n) * kept.size // n] if kept.size else kept
        lists, self.graphs = lists[used], numbering.adjacency(lists[used])
        if self.has_hidden:
            model = Confounded(self.table, self.contrast)
            effect, adjusted = model.draws(self.graphs, np.asarray(numbering.hidden(lists)), rng)
        else:
            effect = effect_draws(self.posterior.families, self.graphs, self.contrast, rng)
            adjusted = self.adjustment.draws(self.graphs, rng)
        frame = pd.DataFrame({"effect": effect, "domain": domains[used], "adjusted": adjusted})
        frame.attrs["label"] = self.label
        return frame
