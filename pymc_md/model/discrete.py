"""Sum discrete variables out of the density, and draw them back afterwards.

A variable can be summed out if it has few values, and each element of each term of the density
depends on at most one of its entries, as ``dependence`` proves from the graph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from pymc_md.model.dependence import MANY, Dependence, sums_by_owner
from pymc_md.model.graphs import as_tensor, interpret

MAX_TERMS = 50_000  # Values times elements. Beyond, moving the variable is the cheaper way.
MAX_UNROLLED = 12  # A copy of the graph for each value runs faster, but is slow to compile.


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
    # A Markov chain of pymc-extras uses its states as indices, and so takes -1 for the last one.
    if isinstance(op, pm.Categorical) or type(op).__name__ == "DiscreteMarkovChainRV":
        chances = (
            op.dist_params(rv.owner)[0] if isinstance(op, pm.Categorical) else rv.owner.inputs[0]
        )
        size = interpret([], [chances.shape[-1]])()[0]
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
    terms : list of Variable
        The terms that depend on it.
    owners : list of ndarray
        For each of their elements, the entry that it depends on.
    """

    value: Any
    shape: tuple[int, ...]
    states: np.ndarray
    terms: list[Any]
    owners: list[np.ndarray]

    @property
    def size(self) -> int:
        """The number of entries."""
        return int(np.prod(self.shape))

    def log_weights(self) -> tuple[Any, Any]:
        """Return the graph of each (state, entry)'s log weight, and of what depends on none.

        A state whose weight is NaN has none, as a point has no density there.
        """
        sums = sums_by_owner(self.terms, self.owners, self.size)
        filled = np.multiply.outer(self.states, np.ones(self.shape)).astype(self.value.dtype)
        if len(filled) > MAX_UNROLLED:
            table = vectorize_graph(sums, {self.value: pt.constant(filled)})
        else:
            table = pt.stack([clone_replace(sums, {self.value: pt.constant(x)}) for x in filled])
        weights = table[:, :-1]
        return pt.switch(pt.isnan(weights), -np.inf, weights), table[0, -1]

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


def summable(example: dict[Any, np.ndarray], terms: list[Any], supports: dict) -> list[Summed]:
    """Return variables to sum out, the largest first, no two of which share a term.

    ``example`` holds a point, by value variable.
    """

    def n_states(value: Any) -> float:
        return supports[value.name].high - supports[value.name].low + 1

    values = [v for v in example if v.name in supports and as_tensor(v) is v]
    values = [value for value in values if n_states(value) <= MAX_TERMS]
    found: list[Summed] = []
    for value in sorted(values, key=lambda v: -example[v].size * np.log(n_states(v))):
        dependent, like = [term for term in terms if value in ancestors([term])], example[value]
        if not dependent or any(term in other.terms for other in found for term in dependent):
            continue
        dependence = Dependence(example, dependent)
        owners = dependence.owners({value: np.arange(like.size).reshape(like.shape)})
        n_terms = n_states(value) * sum(np.size(dependence.values[term]) for term in dependent)
        separate = not any((entries == MANY).any() for entries in owners)
        batches = n_states(value) <= MAX_UNROLLED or not dependence.ragged
        if separate and batches and n_terms <= MAX_TERMS:
            states = np.arange(supports[value.name].low, supports[value.name].high + 1)
            found.append(Summed(value, like.shape, states.astype(int), dependent, owners))
    return found
