"""Users' questions in their own columns and states, and the answers in the same."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.answers import effects
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.answers.prediction import expectations
from pgmpy_bridge.data.table import Table, has_gaps, read_partial_rows


def _node(table: Table, name: Any, what: str) -> int:
    if not isinstance(name, Hashable) or name not in table.names:
        raise ValueError(
            f"{what} is {name!r}, which is not a column. The columns are {table.names}."
        )
    return table.names.index(name)


def _encoded(table: Table, node: int, values: Sequence[Any], what: str) -> np.ndarray:
    encoded = table.encode(node, pd.Series(list(values)))
    if np.isnan(encoded).any():
        raise ValueError(f"{what} gives {table.names[node]!r} a missing value.")
    return encoded


def _frame(columns: dict[Any, Any], index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    names = pd.Index(list(columns), tupleize_cols=False)
    return frame.set_axis(index).set_axis(names, axis=1) if columns else pd.DataFrame(index=index)


def _expectations(
    posterior: Networks, frame: pd.DataFrame, rng: np.random.Generator
) -> tuple[np.ndarray, dict]:
    table = posterior.families.table
    if set(frame) == set(table.names) and not has_gaps(frame):
        return np.zeros((len(frame), 0)), {}
    rows = read_partial_rows(table, frame)
    if len(rows):
        return rows, expectations(posterior, rows, rng) if np.isnan(rows).any() else {}
    lacking = [k for k, name in enumerate(table.names) if name not in list(frame.columns)]
    levels = {node: _levels(posterior, node) for node in lacking}
    return rows, {
        node: np.zeros((1 if own is None else own.size, 0)) for node, own in levels.items()
    }


def _levels(posterior: Networks, node: int) -> np.ndarray | None:
    return posterior.families.of(node, ()).levels


def predict(posterior: Networks, frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return each gap's likeliest state, or its mean if the column is continuous."""
    table, (rows, found) = posterior.families.table, _expectations(posterior, frame, rng)
    columns: dict = {}
    for node, values in found.items():
        levels = _levels(posterior, node)
        if levels is None:
            guess = values[0]
        else:
            guess = (
                levels @ values if table.kinds[node] == "continuous" else levels[values.argmax(0)]
            )
        given = rows[:, node]
        columns[table.names[node]] = table.decode(node, np.where(np.isnan(given), guess, given))
    return _frame(columns, frame.index)


def predict_probability(
    posterior: Networks, frame: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Return each state's probability, for the discrete and ordinal columns that have gaps."""
    table, (_, found) = posterior.families.table, _expectations(posterior, frame, rng)
    columns: dict = {}
    for node, values in found.items():
        levels = _levels(posterior, node)
        if levels is not None and table.kinds[node] != "continuous":
            pairs = zip(table.decode(node, levels), values, strict=True)
            columns |= {f"{table.names[node]}_{state}": chances for state, chances in pairs}
    if found and not columns:
        names = [table.names[node] for node in found]
        raise ValueError(f"The rows lack only {names}, which are continuous. Use `predict`.")
    return _frame(columns, frame.index)


def simulate(posterior: Networks, n: int, do: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Return rows from the posterior predictive distribution, with some columns set."""
    if not isinstance(do, Mapping | None):
        raise TypeError(f"`do` must be a dict from columns to values, got {do!r}.")
    table = posterior.families.table
    nodes = {_node(table, name, "A key of `do`"): value for name, value in (do or {}).items()}
    fixed = {node: _encoded(table, node, [value], "`do`")[0] for node, value in nodes.items()}
    rows = effects.simulate(posterior, n, fixed, rng)
    columns = {
        name: table.decode(node, rows[:, node], node in fixed)
        for node, name in enumerate(table.names)
    }
    return _frame(columns, pd.RangeIndex(n))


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
    return _encoded(table, cause, values, "`values`")


def _worth(posterior: Networks, outcome: int, state: Any) -> tuple[np.ndarray | None, str]:
    """Return what each of the outcome's levels counts for, and a name for their mean."""
    table, levels = posterior.families.table, _levels(posterior, outcome)
    name, states = table.names[outcome], table.all_states[outcome]
    numbers = states is None or all(isinstance(s, Real) and not isinstance(s, bool) for s in states)
    if state is None and numbers:
        return levels if states is None else np.array(states, float), f"the mean of {name}"
    if levels is None or table.kinds[outcome] == "continuous":
        raise ValueError(f"{name!r} is continuous, so it has no `state` {state!r}.")
    if state is None and not (pair := _two_states(table, outcome)):
        raise ValueError(f"{name!r} has the states {states}. Name one in `state`.")
    state = pair[1] if state is None and pair else state
    chosen = levels == _encoded(table, outcome, [state], "`state`")[0]
    if not chosen.any():
        raise ValueError(f"{name!r} has no state {state!r}: it takes the values {levels.tolist()}.")
    return chosen * 1.0, f"P({name} = {state})"


def causal_effect(
    posterior: Networks, cause: Any, outcome: Any, values: Any, state: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """Return posterior draws of an effect, each with its domain."""
    table = posterior.families.table
    source, target = _node(table, cause, "`cause`"), _node(table, outcome, "`outcome`")
    if source == target:
        raise ValueError(f"`cause` and `outcome` are both {cause!r}.")
    settings, (worth, measure) = _settings(table, source, values), _worth(posterior, target, state)
    drawn, domains = effects.effect_draws(posterior, source, target, settings, worth, rng)
    frame = pd.DataFrame({"effect": drawn, "domain": domains})
    shown = [
        f"{v:.4g}" if isinstance(v, float) else str(v) for v in table.decode(source, settings, True)
    ]
    frame.attrs["label"] = f"change in {measure}, from {cause} = {shown[0]} to {shown[1]}"
    return frame
