"""A pickled fit is plain data, so that it names none of the private classes.

Fits of versions 0.1 to 0.3 do name some. Each such name is kept importable here, and whatever it
then unpickles to is read for its fields alone.
"""

import sys
from dataclasses import fields, is_dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import Any

from pgmpy_bridge.dag.dag_chain import DagMode
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.fit.problem import Numbering
from pgmpy_bridge.fit.results import ChainResult, Results
from pgmpy_bridge.scores.spec import ScoreSpec

_ONCE_NAMED = (
    *("table.Table", "data.table.Table", "results.Results", "posterior.Numbering"),
    *("dag.chain.DagMode", "dag.sampling.ChainResult", "scores.ScoreSpec", "scores.spec.ScoreSpec"),
)


class _Fields:
    """Stands in for a class that is gone."""


def _keep_importable(name: str) -> None:
    path, _, class_name = f"pgmpy_bridge.{name}".rpartition(".")
    try:
        module = import_module(path)
    except ModuleNotFoundError:
        module = sys.modules[path] = ModuleType(path)
    vars(module).setdefault(class_name, _Fields)


for _name in _ONCE_NAMED:
    _keep_importable(_name)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    holds_ours = isinstance(value, list | tuple) and any(map(is_dataclass, value))
    return [_plain(item) for item in value] if holds_ours else value


def as_plain(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes with no private class among them."""
    ours = ("_table", "_results", "_score_parts")
    return state | {name: _plain(state[name]) for name in ours if name in state}


def _built(kind: Any, stored: Any, **parts: Any) -> Any:
    if stored is None:
        return None
    given = stored if isinstance(stored, dict) else vars(stored)
    values = {field.name: given[field.name] for field in fields(kind) if field.name in given}
    return kind(**values | {name: build(values[name]) for name, build in parts.items()})


def _table(stored: Any) -> Table:
    """Rebuild a table. Version 0.4 kept its groups apart, and fitted it without some rows."""
    given, table = stored if isinstance(stored, dict) else vars(stored), _built(Table, stored)
    if (groups := given.get("groups")) is not None:
        node = len(table.names)
        table = table.with_column("[groups]", groups, list(range(groups.max() + 1)))
        table = replace(table, contexts={node: "groups"}, absorbed=(node,))
    return table if given.get("stray") is None else table.take(~given["stray"].any(1))


def from_plain(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes, as any release pickled them."""

    def mode(stored: Any) -> Any:
        return _built(DagMode, stored)

    state = dict(state)
    if "_table" in state:
        state["_table"] = _table(state["_table"])
        state["_results"] = _built(
            Results,
            state["_results"],
            numbering=lambda stored: _built(Numbering, stored),
            modes=lambda stored: [mode(entry) for entry in stored],
            chains=lambda stored: [_built(ChainResult, c, best_unregistered=mode) for c in stored],
        )
    if parts := state.get("_score_parts"):
        state["_score_parts"] = _built(ScoreSpec, parts[0]), parts[1]
    return state
