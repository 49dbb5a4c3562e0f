"""The families of the scores that count cells or fit lines, with posteriors in closed form."""

import copy
from functools import partial

import numpy as np
from scipy.special import softmax

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Columns, Family, Groups, StateFamily
from pgmpy_bridge.families.counts import CountFamily
from pgmpy_bridge.families.linear import Constant, LinearFamily, Prior
from pgmpy_bridge.families.scales import Scale

# BGe's prior: alpha_w is the number of nodes plus the first, and T is I times the second.
EXTRA_FREEDOM, PRIOR_SCALE = 2.0, 0.5


def _standard(table: Table, node: int) -> Scale:
    mean, sd = table.scales[:, node]
    return Scale(np.array([mean, mean + sd]), np.array([0.0, 1.0]))


def _lines(table: Table, parents: list[int], columns: Columns) -> list[np.ndarray]:
    """Return each numeric parent standardised, and indicators for each discrete one."""
    terms = []
    for node in parents:
        states, (mean, sd) = table.states[node], table.scales[:, node]
        values = np.asarray(columns[node])
        terms += (
            [(values - mean) / sd]
            if states is None
            else [values == k for k in range(1, len(states))]
        )
    return terms


def _within_groups(
    table: Table, weights: np.ndarray, child: int, discrete: list[int], continuous: list[int]
) -> LinearFamily:
    """Return BGe's regression within each configuration of some discrete columns."""
    prior = Prior(1.0, PRIOR_SCALE, PRIOR_SCALE, EXTRA_FREEDOM + 1 + len(continuous))
    terms, groups = partial(_lines, table, continuous), Groups(discrete, table.values)
    nodes = *sorted([*discrete, *continuous]), child
    return LinearFamily.fitted(
        table, weights, nodes, (_standard(table, child), terms, groups), prior
    )


class TurnedRound(StateFamily):
    """Numeric parents are Gaussian within each of the child's states. Bayes' rule turns that."""

    def __init__(self, table: Table, prior: CountFamily, continuous: list[int]) -> None:
        self.child, self.levels, self.prior = prior.child, prior.levels, prior
        self.parents = tuple(sorted([*prior.parents, *continuous]))
        weights, groups = table.weights_of(self.child), [*prior.parents, self.child]
        self.parts = [
            _within_groups(table, weights, node, groups, continuous[:k])
            for k, node in enumerate(continuous)
        ]

    def probabilities(self, columns: Columns) -> np.ndarray:
        """Return each state's probability, along a last axis."""
        trial = {node: np.asarray(columns[node])[..., None] for node in self.parents}
        trial[self.child] = self.levels
        return softmax(sum(part.logp(trial) for part in (self.prior, *self.parts)), axis=-1)

    def drawn(self, rng: np.random.Generator) -> "TurnedRound":
        """Return the family at one draw of its parameters."""
        twin = copy.copy(self)
        twin.prior, twin.parts = self.prior.drawn(rng), [part.drawn(rng) for part in self.parts]
        return twin


def conjugate_family(
    table: Table, name: str, sample_size: float, child: int, parents: tuple[int, ...]
) -> Family:
    """Return a family under BGe's prior if the score is BGe, and otherwise the reference prior."""
    continuous = [parent for parent in parents if table.numeric[parent]]
    discrete = [parent for parent in parents if parent not in continuous]
    weights = table.weights_of(child)
    if table.states[child] is not None:
        counts = CountFamily(table, child, tuple(discrete), name, sample_size)
        return TurnedRound(table, counts, continuous) if continuous else counts
    if name.startswith("bge"):
        return _within_groups(table, weights, child, discrete, continuous)
    if not weights.any() or np.ptp(table.values[weights > 0, child]) == 0:
        return Constant(child, table.values[weights.argmax(), child])
    model = _standard(table, child), partial(_lines, table, list(parents)), None
    return LinearFamily.fitted(table, weights, (*parents, child), model, Prior())
