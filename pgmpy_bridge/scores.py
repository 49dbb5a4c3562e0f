"""pgmpy's scores: which ones run compiled, and how the rest are called."""

import inspect
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pgmpy import structure_score
from pgmpy.base import DAG
from pgmpy.structure_score import K2, BaseStructureScore, BDeu, BDs, LogLikelihoodGauss

from pgmpy_bridge.dag import counts
from pgmpy_bridge.table import Table

_COMPILED = {BDeu: counts.BDEU, K2: counts.K2, BDs: counts.BDS}
IMPOSSIBLE = -1e12  # Stands for a score of -inf, whose differences would be NaN.


def _named_scores() -> dict[str, type]:
    classes: list[Any] = [kind for kind in vars(structure_score).values() if inspect.isclass(kind)]
    names = [kind.get_class_tag("name") for kind in classes]
    return {name: kind for name, kind in zip(names, classes, strict=True) if name}


def _settings(score: BaseStructureScore) -> dict[str, Any]:
    """Read a score's arguments back from its attributes, as scikit-learn does."""
    settings = {}
    for kind in type(score).__mro__[: type(score).__mro__.index(BaseStructureScore) + 1]:
        if "__init__" not in vars(kind):
            continue
        parameters = list(inspect.signature(kind.__init__).parameters.values())[2:]  # type: ignore[misc]
        for parameter in parameters:
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if hasattr(score, parameter.name):
                settings[parameter.name] = getattr(score, parameter.name)
            else:
                raise TypeError(
                    f"{type(score).__name__} must keep its argument {parameter.name!r} in an "
                    f"attribute of that name, so that it can be built again for other rows."
                )
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            break
    return settings


@dataclass(frozen=True)
class ScoreSpec:
    """A score's class and settings. Score objects do not pickle, and are tied to their rows."""

    kind: type
    settings: dict[str, Any]

    @classmethod
    def of(cls, method: Any, equivalent_sample_size: float) -> "ScoreSpec":
        """Resolve ``scoring_method``."""
        if isinstance(method, BaseStructureScore):
            return cls(type(method), _settings(method))
        if not isinstance(method, str):
            raise TypeError(
                f"`scoring_method` must be a name, or an object from `pgmpy.structure_score`; "
                f"got {method!r}."
            )
        known = _named_scores()
        if method.lower() not in known:
            raise ValueError(f"Unknown `scoring_method` {method!r}. Choose from {sorted(known)}.")
        kind = known[method.lower()]
        sized = issubclass(kind, BDeu)
        return cls(kind, {"equivalent_sample_size": equivalent_sample_size} if sized else {})

    @property
    def compiled_kind(self) -> int | None:
        """The compiled formula, if there is one. A subclass may score otherwise, so has none."""
        return _COMPILED.get(self.kind)

    @property
    def datatype(self) -> str:
        """``"discrete"``, ``"continuous"``, ``"mixed"``, or ``"any"`` if the score does not say."""
        return self.kind.get_class_tag("supported_datatype") or "any"  # type: ignore[attr-defined]

    @property
    def state_names(self) -> Mapping[Hashable, Any]:
        """The states that a score object was given, or found in its own data."""
        return self.settings.get("state_names") or {}

    def build(self, frame: pd.DataFrame, state_names: Mapping[Hashable, Any] | None = None) -> Any:
        """Return a score object for these rows."""
        settings = dict(self.settings)
        takes_states = "state_names" in {*settings, *inspect.signature(self.kind).parameters}
        if state_names is not None and takes_states:
            settings["state_names"] = state_names
        return self.kind(frame, **settings)


class PythonScore:
    """Scores families through pgmpy's ``local_score``, without the rows that perturb the child.

    Nodes are numbered by their place in ``order``.
    """

    def __init__(self, spec: ScoreSpec, table: Table, order: np.ndarray) -> None:
        self.spec, self.table, self.order = spec, table, order
        # The Gaussian scores put names into formulas. A user's own score may rely on the names.
        own = spec.kind.__module__.startswith("pgmpy.")
        plain = all(isinstance(name, str) and name.isidentifier() for name in table.names)
        rename = own or (issubclass(spec.kind, LogLikelihoodGauss) and not plain)
        self.labels = [f"x{i}" for i in np.argsort(order)] if rename else table.names
        self._constant = table.constant
        self._lock = threading.Lock()
        self._for_rows = lru_cache(maxsize=32)(self._build)
        self._cached = lru_cache(maxsize=2**16)(self._score)

    def __reduce__(self) -> tuple[type, tuple]:
        return PythonScore, (self.spec, self.table, self.order)

    def _build(self, left_out: int | None) -> Any:
        table = self.table
        rows = table.values if left_out is None else table.values[~table.perturbed[:, left_out]]
        columns, states = {}, {}
        for label, values, own in zip(self.labels, rows.T, table.states, strict=True):
            if own is None:
                columns[label] = values
            else:
                columns[label] = pd.Categorical.from_codes(
                    values.astype(int), pd.Index(own, object)
                )
                states[label] = own
        return self.spec.build(pd.DataFrame(columns), states)

    def _score(self, node: int, parents: tuple[int, ...]) -> float:
        child, perturbed = self.order[node], self.table.perturbed[:, self.order[node]]
        if perturbed.all() or (self._constant[child] and self.table.states[child] is None):
            return 0.0
        score = self._for_rows(int(child) if perturbed.any() else None)
        names = tuple(self.labels[self.order[parent]] for parent in parents)
        try:
            value = float(score.local_score(self.labels[child], names))
        except np.linalg.LinAlgError:
            value = np.nan
        if not value < np.inf:
            given = [self.table.names[self.order[parent]] for parent in parents]
            raise ValueError(
                f"{self.spec.kind.__name__} scores {self.table.names[child]!r} given {given} as "
                f"{value}. The column may be a function of the others, or have too few rows."
            )
        return max(value, IMPOSSIBLE)

    def __call__(self, node: int, parents: tuple[int, ...]) -> float:
        """Return a family's score."""
        with self._lock:
            return self._cached(node, parents)

    def structure_prior(self) -> tuple[float, float]:
        """Return the score's own log prior of the empty graph, and what each edge adds to it."""
        if self.spec.kind.structure_prior is BaseStructureScore.structure_prior:  # type: ignore[attr-defined]
            return 0.0, 0.0
        score, labels = self._for_rows(None), self.labels

        def prior(edges: list) -> float:
            graph = DAG(edges)
            graph.add_nodes_from(labels)
            return score.structure_prior(graph)

        empty = prior([])
        probes = [list(pairwise(labels))]
        probes += [[(other, hub) for other in labels if other != hub] for hub in labels]
        probes += [[(a, b)] for a, b in probes[0]]
        each = [(prior(edges) - empty) / len(edges) for edges in probes if edges] or [0.0]
        if np.ptp(each) > 1e-9:
            raise ValueError(
                f"The `structure_prior` of {self.spec.kind.__name__} is not a fixed amount for "
                f"each edge. Put it into `local_score` instead."
            )
        return empty, each[0]
