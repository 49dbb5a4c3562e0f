"""Sum discrete variables out of the density, and draw them back afterwards.

A variable can be summed out if it has few values, and each element of each term of the density
depends on at most one of its entries. That is found by changing the entries and seeing what
moves, so it holds for any way of writing the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from pymc_md.model.graphs import as_tensor, interpret

MAX_TERMS = 50_000  # Values times elements. Beyond, moving the variable is the cheaper way.
MAX_UNROLLED = 12  # A copy of the graph for each value runs faster, but is slow to compile.
N_POINTS = 3


@dataclass(frozen=True)
class Support:
    """The least and the greatest value of an integer variable, and whether they have no order."""

    low: float = -np.inf
    high: float = np.inf
    categorical: bool = False


def support_of(model: pm.Model, rv: Any) -> Support:
    """Return a variable's range, as far as it is known and the same throughout the posterior."""
    op = rv.owner.op

    def fixed(parameter: Any, reduce: Callable, otherwise: float) -> float:
        if any(v in model.basic_RVs for v in ancestors([parameter])):
            return otherwise
        return float(reduce(interpret([], [parameter])()[0]))

    if isinstance(op, pm.Bernoulli):
        return Support(0, 1, categorical=True)
    if isinstance(op, pm.Categorical):
        size = interpret([], [op.dist_params(rv.owner)[0].shape[-1]])()[0]
        return Support(0, int(size) - 1, categorical=True)
    if isinstance(op, pm.DiscreteUniform):
        low, high = op.dist_params(rv.owner)
        return Support(fixed(low, np.min, -np.inf), fixed(high, np.max, np.inf))
    if isinstance(op, pm.Binomial | pm.BetaBinomial):
        return Support(0, fixed(op.dist_params(rv.owner)[0], np.max, np.inf))
    return Support()


@dataclass(frozen=True)
class Summed:
    """A variable that is summed out.

    Attributes
    ----------
    value : Variable
        PyMC's value variable.
    terms : list of int
        The terms that depend on it.
    owners : ndarray
        For each of their elements, the entry that it depends on, or ``size`` if none.
    """

    value: Any
    shape: tuple[int, ...]
    states: np.ndarray
    terms: list[int]
    owners: np.ndarray

    @property
    def size(self) -> int:
        """The number of entries."""
        return int(np.prod(self.shape))

    def log_weights(self, terms: Sequence[Any]) -> tuple[Any, Any]:
        """Return the graph of each (state, entry)'s log weight, and of what depends on none."""
        own, dtype = [terms[k] for k in self.terms], self.value.dtype
        filled = np.multiply.outer(self.states, np.ones(self.shape)).astype(dtype)
        if len(filled) > MAX_UNROLLED:
            batched = vectorize_graph(own, {self.value: pt.constant(filled)})
            table = pt.concatenate([term.reshape((len(filled), -1)) for term in batched], axis=1)
        else:
            copies = (clone_replace(own, {self.value: pt.constant(each)}) for each in filled)
            table = pt.stack([pt.concatenate([term.ravel() for term in copy]) for copy in copies])
        rest = table[0, np.flatnonzero(self.owners == self.size)].sum()
        if self.size == 1:
            return table[:, np.flatnonzero(self.owners == 0)].sum(1, keepdims=True), rest
        sums = pt.inc_subtensor(pt.zeros((self.size + 1, len(filled)))[self.owners], table.T)
        return sums[:-1].T, rest

    def draw(self, log_weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Return values by row and entry, from log weights by row, state and entry.

        The states are taken from the likeliest down. So a uniform of zero gives the likeliest,
        and one uniform gives the same component in every relabelled copy of a point.
        """
        order = np.argsort(-log_weights, axis=1, kind="stable")
        ranked = np.take_along_axis(log_weights, order, axis=1)
        total = np.exp(ranked - ranked[:, :1]).cumsum(1)
        rank = (total < uniforms[:, None] * total[:, -1:]).sum(1, keepdims=True)
        return self.states[np.take_along_axis(order, rank, axis=1)[:, 0]]


def _owners(
    evaluate: Callable[[dict, np.ndarray], np.ndarray],
    points: list[dict],
    name: str,
    states: np.ndarray,
) -> np.ndarray | None:
    """Return the one entry that each element depends on, or None if some depend on several.

    Entries are changed half at a time, by each bit of their index.
    """
    shape = points[0][name].shape
    index = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    n_bits = int(index.max()).bit_length()
    if n_bits == 0:
        return np.zeros(evaluate(points[0], points[0][name]).size, int)
    moved: Any = False
    for point in points:
        base, place = evaluate(point, point[name]), np.searchsorted(states, point[name])
        for shift in range(1, min(states.size, MAX_UNROLLED)):
            other = states[(place + shift * (1 + states.size // 24)) % states.size]
            halves = [index >> bit & 1 == side for bit in range(n_bits) for side in (0, 1)]
            values = np.array([evaluate(point, np.where(h, other, point[name])) for h in halves])
            moved |= ~np.isclose(values, base, 1e-12, 1e-12, equal_nan=True)
    low, high = moved[::2], moved[1::2]
    owned = moved.any(0)
    if not (low != high)[:, owned].all():
        return None
    return np.where(owned, 2 ** np.arange(n_bits) @ high, index.size)


def _adds_up(summed: Summed, evaluate: Callable, point: dict) -> bool:
    """Check the owners: the elements at a point are those of their entries' own states."""
    values = point[summed.value.name]
    table = np.array([evaluate(point, np.full(summed.shape, state)) for state in summed.states])
    rows = np.append(np.searchsorted(summed.states, values.ravel()), 0)[summed.owners]
    return np.allclose(table[rows, np.arange(rows.size)], evaluate(point, values), equal_nan=True)


def summable(
    model: pm.Model, terms: Sequence[Any], supports: dict[str, Support], points: list[dict]
) -> list[Summed]:
    """Return variables to sum out, the largest first, no two of which share a term.

    ``points`` are prior draws.
    """
    found: list[Summed] = []
    values = [v for v in model.value_vars if v.name in supports and as_tensor(v) is v]

    def n_states(value: Any) -> float:
        return supports[value.name].high - supports[value.name].low + 1

    values = [value for value in values if n_states(value) <= MAX_TERMS]
    for value in sorted(values, key=lambda v: -points[0][v.name].size * np.log(n_states(v))):
        own = [k for k, term in enumerate(terms) if value in ancestors([term])]
        if any(set(own) & set(other.terms) for other in found):
            continue
        function = interpret(model.value_vars, [terms[k] for k in own])

        def evaluate(
            point: dict, new: np.ndarray, function: Any = function, value: Any = value
        ) -> np.ndarray:
            changed = point | {value.name: np.asarray(new, value.dtype)}
            return np.concatenate([np.ravel(part) for part in function(*changed.values())])

        states = np.arange(supports[value.name].low, supports[value.name].high + 1).astype(int)
        usable = [p for p in points if np.isfinite(evaluate(p, p[value.name])).all()]
        if (
            len(usable) <= N_POINTS
            or states.size * evaluate(usable[0], states[0] + 0 * usable[0][value.name]).size
            > MAX_TERMS
        ):
            continue
        owners = _owners(evaluate, usable[:N_POINTS], value.name, states)
        if owners is not None:
            summed = Summed(value, points[0][value.name].shape, states, own, owners)
            if summed.size == 1 or all(_adds_up(summed, evaluate, p) for p in usable[N_POINTS:]):
                found.append(summed)
    return found
