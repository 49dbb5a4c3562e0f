"""Whether the table bears out the directions that the score is sure of.

The posterior is exact for its score, but a misfit that is tiny in each row adds up to certainty.
So a direction is believed only if what it rests on shows in tests that do not use the score: the
independence behind a collider, under every likely separating set (Ramsey, Zhang and Spirtes 2006),
or residuals that are independent of the cause one way round, and not the other (Peters et al.
2014). If no test finds any fault with the network, the patterns that have no test of
their own are believed too.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import chain, combinations, islice

import numpy as np

from pgmpy_bridge.answers.independence import Independence, unrelated
from pgmpy_bridge.families.linear import LinearFamily
from pgmpy_bridge.families.network import Families
from pgmpy_bridge.fit.graphs import reachable

SURE = 0.9
# P-values. An independence shows above the first, and a dependence below the second. Below the
# third, a misfit would not arise by chance among all the tests of a large table.
SHOWS, CLEAR, REFUTES = 0.05, 1e-3, 1e-5
MAX_SET, MAX_SETS = 3, 24  # The size and the number of the separating sets that are tried.


class Directions:
    """Judges a fit's edges. Matrices are (parent, child).

    Attributes
    ----------
    sure : ndarray
        Edges that are likely, and whose direction the score is sure of.
    """

    def __init__(self, families: Families, edges: np.ndarray, hidden: np.ndarray) -> None:
        self.families, self.table, self.edges = families, families.table.modelled, edges
        # A hidden cause points into both of its ends.
        self.heads, self.linked = edges + hidden > 0.5, edges + edges.T + hidden > 0.5
        self.sure = (edges > SURE * (edges + edges.T)) & (edges + edges.T > SURE)
        self.tests, self._trials = Independence(self.table), cache(self._separations)
        self._noise_p = cache(self._test_noise)

    def _sets(self, a: int, b: int, middle: int) -> Iterator[frozenset[int]]:
        others = [set(np.flatnonzero(self.linked[end]).tolist()) - {a, b, middle} for end in (a, b)]
        parents = [
            set(np.flatnonzero(self.heads[:, end]).tolist()) & own
            for end, own in zip((a, b), others, strict=True)
        ]
        beside = set(np.flatnonzero(self.heads[:, middle]).tolist()) - {a, b}
        both = parents[0] | parents[1]
        yield from map(frozenset, (*parents, both, beside, both | beside))
        for size in range(MAX_SET + 1):
            for own in others:
                yield from map(frozenset, combinations(sorted(own), size))

    def _separations(self, a: int, b: int, middle: int) -> np.ndarray:
        """Return by set the p-values of two ends' independence, without the middle and with it."""
        sets = list(islice(dict.fromkeys(self._sets(a, b, middle)), MAX_SETS))
        found = [[self.tests(a, b, own | more) for own in sets] for more in (set(), {middle})]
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

    def is_in_a_collider(self, cause: int, effect: int) -> bool:
        """Tell whether the effect has another cause, with no link between the two."""
        return bool((self.heads[:, effect] & ~self.linked[cause]).sum() > 1)

    def is_in_a_pattern(self, cause: int, effect: int) -> bool:
        """Tell whether the graph's colliders fix an edge's direction."""
        unshielded = self.is_in_a_collider(cause, effect)
        follows = self.sure[:, cause] & (~self.linked[effect] | self.sure[:, effect])
        return bool(unshielded or follows.any() or (self.sure[cause] & self.sure[:, effect]).any())

    def pattern_holds(self, cause: int, effect: int, trusted: np.ndarray) -> bool:
        """Tell whether an edge is part of a collider that shows, or follows from trusted edges."""
        if (trusted[cause] & trusted[:, effect]).any():  # The other way round would close a cycle.
            return True
        return self._middle_is(True, cause, effect, self.heads) or self._middle_is(
            False, effect, cause, trusted
        )

    @cached_property
    def bears_out_the_score(self) -> bool:
        """Whether no test finds fault with the likeliest network, in its noise or its gaps."""
        graph, n = self.edges > 0.5, len(self.edges)
        gaps = np.argwhere(~self.linked & ~reachable(graph[None])[0] & ~np.eye(n, dtype=bool))
        checks = chain(
            (self._noise_p(b, a) for a, b in np.argwhere(graph).tolist()),
            (self.tests(a, b, np.flatnonzero(graph[:, a]).tolist()) for a, b in gaps.tolist()),
        )
        least = SHOWS / (len(gaps) + graph.sum())
        return not self.table.perturbed.any() and not any(p < least for p in checks)

    def _test_noise(self, child: int, parent: int) -> float:
        """Return the p-value that a child's residuals are independent of one parent."""
        table, parents = self.table, {parent, *np.flatnonzero(self.edges[:, child] > 0.5).tolist()}
        if table.kinds[child] != "continuous" or table.groups is not None:
            return np.nan
        family, used = self.families.of(child, tuple(sorted(parents))), ~table.perturbed[:, child]
        if not isinstance(family, LinearFamily) or not used.any():
            return np.nan
        rows = table.values[used]
        return unrelated(family.residuals(rows.T), rows[:, parent], table.row_weights[used])

    def shape_holds(self, cause: int, effect: int) -> bool:
        """Tell whether the noise is independent of the cause this way round, and not the other."""
        return self._noise_p(effect, cause) > CLEAR and self._noise_p(cause, effect) < REFUTES

    def is_refuted(self, cause: int, effect: int) -> bool:
        """Tell whether the table plainly contradicts an edge's colliders, or its ends' models."""
        colliders = [own.max() for own in self._far_ends(cause, effect, self.sure).values()]
        near = [(a, b) for a, b in np.argwhere(self.edges > 0.5).tolist() if b in (cause, effect)]
        misfit = any(self._noise_p(b, a) < REFUTES for a, b in near)
        return misfit or max(colliders, default=1) < REFUTES

    def signs(self) -> np.ndarray:
        """Return 1 or -1 where a child plainly rises or falls with a parent, given its others."""
        signs, main, weights = (
            np.zeros(self.edges.shape, np.int8),
            self.tests.main,
            self.table.row_weights,
        )
        for parent, child in np.argwhere(self.edges >= 0.05):
            if len(main(parent)) == len(main(child)) == 1:
                others = [
                    main(k) for k in np.flatnonzero(self.edges[:, child] > 0.5) if k != parent
                ]
                terms = np.vstack([main(parent), main(child), *others])
                precision = np.linalg.pinv(np.cov(terms, aweights=weights))
                r = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
                signs[parent, child] = np.sign(r) * (r**2 * weights.sum() > 9)
        return signs
