"""Whether the table bears out the directions that the score is sure of.

The posterior is exact for its score, but a misfit that is tiny in each row adds up to certainty.
So a direction is believed only if what it rests on shows in tests that do not use the score: the
independence behind a collider, under every likely separating set (Ramsey, Zhang and Spirtes 2006).
A context that the user gave can be one of a collider's causes. The shapes of curves and of noise
earn no trust, since on real tables they point the wrong way too often.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice

import numpy as np

from pgmpy_bridge.answers.independence import CLEAR, REFUTES, SHOWS, Independence, unrelated
from pgmpy_bridge.families.linear import LinearFamily
from pgmpy_bridge.families.network import Families

SURE = 0.9
MAX_SET, MAX_SETS = 3, 24  # The size and the number of the separating sets that are tried.


class Directions:
    """Judges a fit's edges. Matrices are (parent, child).

    Attributes
    ----------
    edges : ndarray
        The probabilities, with rows for the contexts that the user gave.
    sure : ndarray
        Edges between variables that are likely, and whose direction the score is sure of.
    """

    def __init__(
        self, families: Families, edges: np.ndarray, hidden: np.ndarray, contexts: np.ndarray
    ) -> None:
        self.families, self.table, self.hidden = families, families.table.modelled, hidden
        self.sure = (edges > SURE * (edges + edges.T)) & (edges + edges.T > SURE)
        given = np.array([role == "given" for role in self.table.contexts.values()], bool)
        edges = self.edges = np.pad(
            np.vstack([edges, contexts * given[:, None]]), ((0, 0), (0, given.size))
        )
        hidden, self._sure = np.pad(hidden, (0, given.size)), np.pad(self.sure, (0, given.size))
        # A hidden cause points into both of its ends.
        self.heads, self.linked = edges + hidden > 0.5, edges + edges.T + hidden > 0.5
        self.tests, self._trials = Independence(self.table), cache(self._separations)
        self._noise_p, self.tests_for = cache(self._test_noise), cache(self._tests_for)

    def _tests_for(self, child: int) -> Independence:
        """Return the tests on the rows in which a child followed its causes, if there are any."""
        free = ~self.table.perturbed[:, child]
        return self.tests if free.all() or not free.any() else Independence(self.table.take(free))

    def _sets(self, a: int, b: int, middle: int) -> Iterator[frozenset[int]]:
        others = [set(np.flatnonzero(self.linked[end]).tolist()) - {a, b, middle} for end in (a, b)]
        parents = [
            set(np.flatnonzero(self.heads[:, end]).tolist()) & candidates
            for end, candidates in zip((a, b), others, strict=True)
        ]
        beside = set(np.flatnonzero(self.heads[:, middle]).tolist()) - {a, b}
        both = parents[0] | parents[1]
        yield from map(frozenset, (*parents, both, beside, both | beside))
        for size in range(MAX_SET + 1):
            for candidates in others:
                yield from map(frozenset, combinations(sorted(candidates), size))

    def _separations(self, a: int, b: int, middle: int) -> np.ndarray:
        """Return by set the p-values of two ends' independence, without the middle and with it."""
        sets = list(islice(dict.fromkeys(self._sets(a, b, middle)), MAX_SETS))
        found = [
            [self.tests(a, b, separator | more) for separator in sets] for more in (set(), {middle})
        ]
        return np.nan_to_num(found, nan=CLEAR)

    def _far_ends(self, near: int, middle: int, among: np.ndarray) -> dict[int, np.ndarray]:
        ends = np.flatnonzero(among[:, middle] & ~self.linked[near]).tolist()
        return {k: self._trials(min(near, k), max(near, k), middle) for k in ends if k != near}

    def _middle_is(self, collider: bool, near: int, middle: int, among: np.ndarray) -> bool:
        """Tell whether giving the middle joins, or else parts, two ends, and never the reverse.

        A set under which it makes no difference says nothing. Each end's link must show by itself.
        """
        for far, (without, given) in self._far_ends(near, middle, among).items():
            clear = CLEAR / without.size  # Any one of the sets is enough.
            joins, parts = (without > SHOWS) & (given < clear), (given > SHOWS) & (without < clear)
            shown = max(self.tests(end, middle, ()) for end in (near, far)) < SHOWS
            if shown and (joins.any(), parts.any()) == (collider, not collider):
                return True
        return False

    def is_in_a_pattern(self, cause: int, effect: int) -> bool:
        """Tell whether the graph's colliders fix an edge's direction."""
        sure, unshielded = self._sure, (self.heads[:, effect] & ~self.linked[cause]).sum() > 1
        follows = sure[:, cause] & (~self.linked[effect] | sure[:, effect])
        return bool(unshielded or follows.any() or (sure[cause] & sure[:, effect]).any())

    def pattern_holds(self, cause: int, effect: int, trusted: np.ndarray) -> bool:
        """Tell whether an edge is part of a collider that shows, or follows from trusted edges."""
        if (trusted[cause] & trusted[:, effect]).any():  # The other way round would close a cycle.
            return True
        return self._middle_is(True, cause, effect, self.heads) or self._middle_is(
            False, effect, cause, trusted
        )

    def _test_noise(self, child: int, parent: int) -> float:
        """Return the p-value that a child's residuals are independent of one parent."""
        table, parents = self.table, {parent, *np.flatnonzero(self.edges[:, child] > 0.5).tolist()}
        if table.kinds[child] != "continuous" or parent in table.contexts:
            return np.nan
        family, used = self.families.of(child, tuple(sorted(parents))), ~table.perturbed[:, child]
        if not isinstance(family, LinearFamily) or not used.any():
            return np.nan
        rows = table.values[used]
        return unrelated(family.residuals(rows.T), rows[:, parent], table.row_weights[used])

    def is_refuted(self, cause: int, effect: int) -> bool:
        """Tell whether the table plainly contradicts an edge's colliders, or its ends' models."""
        colliders = [
            chances.max() for chances in self._far_ends(cause, effect, self._sure).values()
        ]
        near = [(a, b) for a, b in np.argwhere(self.edges > 0.5).tolist() if b in (cause, effect)]
        misfit = any(self._noise_p(b, a) < REFUTES for a, b in near)
        return misfit or max(colliders, default=1) < REFUTES
