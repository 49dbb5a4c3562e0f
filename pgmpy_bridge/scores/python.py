"""Any score of pgmpy's kind, called through Python."""

import threading
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pgmpy.base import DAG
from pgmpy.structure_score import BaseStructureScore, LogLikelihoodGauss

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores.base import Score
from pgmpy_bridge.scores.spec import ScoreSpec
from pymc_md.native.foreign import Foreign, PythonFunction
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, Ints, method


class PgmpyScore:
    """Scores families through pgmpy's ``local_score``, without the rows that perturb the child.

    Nodes are numbered by their place in ``order``.
    """

    def __init__(self, spec: ScoreSpec, table: Table, order: np.ndarray) -> None:
        self.spec, self.table, self.order = spec, table, order
        # The Gaussian scores put names into formulas. A user's own score may rely on the names.
        is_pgmpys = spec.kind is None or spec.kind.__module__.startswith("pgmpy.")
        plain = all(isinstance(name, str) and name.isidentifier() for name in table.names)
        rename = is_pgmpys or (issubclass(spec.kind, LogLikelihoodGauss) and not plain)
        self.labels = [f"x{i}" for i in np.argsort(order)] if rename else table.names
        self._constant = table.constant
        self._lock = threading.Lock()
        self._for_rows = lru_cache(maxsize=32)(self._build)
        self._cached = lru_cache(maxsize=2**16)(self._score)

    def __reduce__(self) -> tuple[type, tuple]:
        return PgmpyScore, (self.spec, self.table, self.order)

    def _build(self, left_out: int | None) -> Any:
        table = self.table
        repeats = table.row_weights * (1 if left_out is None else ~table.perturbed[:, left_out])
        rows = np.repeat(table.values, np.ceil(repeats).astype(int), axis=0)
        columns, states = {}, {}
        for label, values, declared in zip(self.labels, rows.T, table.states, strict=True):
            if declared is None:
                columns[label] = values
            else:
                columns[label] = pd.Categorical.from_codes(
                    values.astype(int), pd.Index(declared, object)
                )
                states[label] = declared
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
        return value

    def __call__(self, request: np.ndarray) -> float:
        """Return a family's score, given its node, its number of parents and the parents."""
        node, size, *parents = map(int, request)
        with self._lock:
            return self._cached(node, tuple(parents[:size]))

    def structure_prior(self) -> tuple[float, float]:
        """Return the score's own log prior of the empty graph, and what each edge adds to it."""
        kind = self.spec.kind
        if kind is None or kind.structure_prior is BaseStructureScore.structure_prior:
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


class PythonScore(Score):
    """Hands each family to a ``PgmpyScore``."""

    function: Foreign
    request: Floats
    answer: Floats

    def __init__(self, rows: Rows, score: PgmpyScore) -> None:
        size = len(rows.n_states) + 2
        function = PythonFunction(score, size, 1)
        super().__init__(rows, function=function, request=np.zeros(size), answer=np.zeros(1))

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        return 3000.0

    def reraising(self) -> Any:
        """Return a context that raises the score's own errors."""
        return self.function.reraising()

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        self.request[0], self.request[1] = node, parents.size
        copy_into(self.request[2 : 2 + parents.size], parents)
        self.function.call(self.request, self.answer)
        return self.answer[0]
