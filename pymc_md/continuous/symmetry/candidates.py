"""Find the permutations and sign flips that leave a model's likelihood unchanged.

Candidates come from the variables' shapes, and from pairs of modes that are level. One is kept
if it leaves the likelihood as it is at many scattered points.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, combinations, islice, pairwise
from math import lgamma

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pymc_md.continuous.problem import Block, Problem, Target
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.symmetry.group import Group, Symmetry
from pymc_md.native.linalg import wrap

MAX_COMPONENTS = 20  # Their pairs grow as the square. Longer axes are rows of data.
MAX_SUBSETS = 256
MAX_PAIRS = 30
N_POINTS = 16
LABELS, SIGN = -1, -2  # In place of an axis: a variable's values, or the sign of all of it.

Part = tuple[Block, int]


def _extended(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each entry's start, stop and sign, with the entry that a simplex lacks."""
    start, stop, sign = block.indices, block.indices + 1, np.ones(block.indices.shape)
    if not block.simplex:
        return start, stop, sign
    extra = start[..., :1], stop[..., -1:], -sign[..., :1]
    start, stop, sign = (
        np.append(*both, -1) for both in zip((start, stop, sign), extra, strict=True)
    )
    return start, stop, sign


def _build(parts: Sequence[Part], i: int, j: int) -> Symmetry:
    """Return the exchange of entries i and j along the parts' axes, or if i is j, its flip."""
    rows = []
    for block in {id(block): block for block, _ in parts}.values():
        start, stop, sign = (np.array(values) for values in _extended(block))
        for axis in (axis for owner, axis in parts if owner is block):
            if axis == LABELS:
                stop = start
            elif axis == SIGN:
                sign = -sign
            elif i == j:
                np.moveaxis(sign, axis, 0)[i, ...] *= -1
            else:
                for values in (start, stop, sign):
                    moved = np.moveaxis(values, axis, 0)
                    moved[[i, j]] = moved[[j, i]]
        kept = (..., slice(-1)) if block.simplex else ...
        row = np.array([block.indices, start[kept], stop[kept], sign[kept]]).reshape(4, -1)
        rows.append(row[:, (row[0] != row[1]) | (row[2] != row[1] + 1) | (row[3] != 1)])
    target, start, stop, sign = np.concatenate(rows, axis=1).astype(np.int64)
    return Symmetry(
        target=target, start=start, stop=stop, sign=sign * 1.0, offset=sign * 0.0, values=(i, j)
    )


class Tester:
    """Compares the density and the likelihood at scattered points and at their images."""

    def __init__(self, problem: Problem, target: Target, peaks: Sequence[Peak]) -> None:
        self.target, rng = target, np.random.default_rng(0)
        self.points: list[tuple[np.ndarray, np.ndarray]] = []
        for k in range(4 * N_POINTS):
            near = peaks[k % len(peaks)].gaussian
            x = near.centre + near.sd * rng.normal(size=problem.dim) * rng.random()
            x += k % 2 * rng.random() ** 2 * (problem.pool[k] - x)
            x = np.clip(x, target.lower + 1e-3, target.upper - 1e-3)
            if np.isfinite(values := self._values(x)).all() and len(self.points) < N_POINTS:
                self.points.append((x, values))
        self._nudge = peaks[0].gaussian.sd * rng.uniform(0.3, 0.6, problem.dim)

    def _values(self, x: np.ndarray) -> np.ndarray:
        logp = self.target.value(x)
        return np.array([logp, logp - self.target.output[1]])

    def _same(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        tolerance = max(1e-9, 100 * self.target.epsilon) * (1 + np.abs(values).max())
        return np.abs(self._values(x) - values) < tolerance

    def are_level(self, a: Peak, b: Peak) -> bool:
        """Tell whether two modes have one height, or one likelihood but for the prior's pull."""
        gaps = np.abs(self._values(a.position) - self._values(b.position))
        return bool((gaps < [1e-4, 1e-2]).any())

    def verified(self, symmetry: Symmetry) -> Symmetry | None:
        """Return the symmetry, marked if it is exact, or None if it is none."""
        same = np.full(2, len(self.points) >= N_POINTS // 2 and symmetry.target.size > 0)
        for x, values in self.points:
            if not same.any():
                return None
            same &= self._same(symmetry(x), values)
        if same[0]:
            return replace(symmetry, exact=True)
        # A likelihood that ignores some of these coordinates says nothing about them.
        for i in symmetry.target[:: 1 + symmetry.target.size // 8] if same[1] else ():
            nudge = self._nudge * (np.arange(self._nudge.size) == i)
            if all(self._same(x + nudge, values)[1] for x, values in self.points[:3]):
                return None
        return symmetry if same[1] else None


def _subsets(parts: list[Part]) -> Iterator[tuple[Part, ...]]:
    """Yield the smallest and the largest subsets first, since there may be too many for all."""
    sizes = sorted(range(1, len(parts) + 1), key=lambda size: min(size, len(parts) + 1 - size))
    return islice(chain.from_iterable(combinations(parts, size) for size in sizes), MAX_SUBSETS)


def _family(
    parts: list[Part], pairs: list[tuple[int, int]], test: Callable[[Symmetry], Symmetry | None]
) -> Iterator[Symmetry]:
    """Find the least sets of parts that must change together, and try each on every pair."""
    passed = []
    for subset in _subsets(parts):
        for pair in dict.fromkeys([pairs[0], pairs[-1]]):
            if symmetry := test(_build(subset, *pair)):
                passed.append((not symmetry.exact, len(subset), subset))
                break
    taken: list[set] = []
    for inexact, _, subset in sorted(passed, key=lambda entry: entry[:2]):
        axes = {(id(block), axis) for block, axis in subset}
        if not any(axes & other if inexact else axes >= other for other in taken):
            taken.append(axes)
            yield from filter(None, (test(_build(subset, *pair)) for pair in pairs))


def _from_shapes(problem: Problem, tester: Tester) -> Iterator[Symmetry]:
    def is_real(block: Block) -> bool:
        return not (block.simplex or problem.integer[block.indices].any())

    def n_states(block: Block) -> float:
        return (problem.upper - problem.lower)[block.indices].max() if block.categorical else 0.0

    axes = [(b, axis, n) for b in problem.blocks for axis, n in enumerate(_extended(b)[0].shape)]
    whole = [(block, SIGN) for block in problem.blocks if is_real(block)]
    for size in range(2, MAX_COMPONENTS + 1):
        parts = [(block, axis) for block, axis, n in axes if n == size]
        signed = [part for part in parts if is_real(part[0])]
        if parts:
            parts += [(block, LABELS) for block in problem.blocks if n_states(block) == size]
            if size == 2:  # A share p of two components becomes 1 - p, which flips its logit.
                parts += [part for part in whole if part[0].indices.size == 1]
        yield from _family(parts, list(combinations(range(size), 2)), tester.verified)
        yield from _family(signed, [(i, i) for i in range(size)], tester.verified)
    yield from _family(whole, [(0, 0)], tester.verified)


def _between(a: Peak, b: Peak, period: np.ndarray) -> Symmetry:
    """Return a map between two modes: coordinates trade places, or else are reflected or turned."""
    tolerance = 1e-2 * np.minimum(a.gaussian.sd, b.gaussian.sd)
    x, y = a.position, b.position
    target = np.flatnonzero(np.abs(wrap(x - y, period)) > tolerance)
    start, sign, offset = target.copy(), -np.ones(target.size), (x + y)[target]
    for row, i in enumerate(target):
        traded = target[np.maximum(abs(x[target] - y[i]), abs(y[target] - x[i])) < tolerance[i]]
        if traded.size:
            start[row], sign[row], offset[row] = traded[0], 1.0, 0.0
        elif period[i] and abs(abs(wrap(x - y, period)[i]) - period[i] / 2) < tolerance[i]:
            sign[row], offset[row] = 1.0, period[i] / 2
        else:  # The centre of a reflection is known only as well as the modes are.
            offset[row] = np.round(offset[row], int(-np.log10(tolerance[i])))
    return Symmetry(target=target, start=start, stop=start + 1, sign=sign, offset=offset)


def _are_copies(group: Group, a: Peak, b: Peak) -> bool:
    x, y = a.position.copy(), b.position.copy()
    for point in (x, y):
        group.sort(point, point[:0])
    return bool((np.abs(x - y) < 0.1 * a.gaussian.sd.max()).all())


def _single(symmetry: Symmetry, members: set[int]) -> tuple[int, int] | None:
    """Return a key and a direction, if within these coordinates it swaps two or flips one."""
    rows = np.flatnonzero(np.isin(symmetry.target, list(members)))
    plain = (symmetry.stop - symmetry.start)[rows] == 1
    if rows.size > 2 or not plain.all() or symmetry.offset[rows].any():
        return None
    flips = rows.size == 1
    if (symmetry.sign[rows] != (-1 if flips else 1)).any():
        return None
    return int(symmetry.target[rows].min()), 1 if flips else -1


def with_keys(symmetries: Sequence[Symmetry], best: Peak, problem: Problem) -> list[Symmetry]:
    """Choose the coordinates to sort by: those that best tell the components of a mode apart."""
    classes = DisjointSet(
        np.concatenate([[], *(s.target for s in symmetries)]).astype(int).tolist()
    )
    for s in symmetries:
        for target, source in zip(s.target, s.start, strict=True):
            classes.merge(target, source)
    gaps = np.full(problem.dim, np.inf)
    for s in symmetries:
        gap = np.abs(s(best.position) - best.position) / best.gaussian.sd
        gaps[s.target] = np.minimum(gaps, gap)[s.target]
    usable = ~problem.integer & (problem.period == 0)
    keyed = [replace(s, key=-1, direction=0) for s in symmetries]
    moved = [set(s.target.tolist()) for s in symmetries]
    for members in sorted(classes.subsets(), key=lambda subset: -np.median(gaps[list(subset)])):
        acting = [g for g, s in enumerate(keyed) if not members.isdisjoint(moved[g])]
        if usable[list(members)].all() and all(keyed[g].key < 0 for g in acting):
            keys = {g: found for g in acting if (found := _single(keyed[g], members))}
            for g, (key, direction) in keys.items() if len(keys) == len(acting) else ():
                keyed[g] = replace(keyed[g], key=key, direction=direction)
    return keyed


def log_order(symmetries: Sequence[Symmetry]) -> float:
    """Return the log size of the group that keyed swaps and flips generate."""
    classes = DisjointSet(s.key for s in symmetries)
    for s in symmetries:
        partner = int(s.start[s.target == s.key][0])
        classes.add(partner)
        classes.merge(s.key, partner)
    flipped = Counter(classes[s.key] for s in symmetries if s.direction > 0)
    return sum(
        lgamma(len(members) + 1) + (classes[min(members)] in flipped) * len(members) * np.log(2)
        for members in classes.subsets()
    )


def fixes(symmetry: Symmetry, peak: Peak, period: np.ndarray) -> bool:
    """Tell whether a symmetry leaves a mode where it is."""
    gap = np.abs(wrap(symmetry(peak.position) - peak.position, period))
    return bool((gap <= 2 * min(peak.relative_tolerance, 1) * peak.gaussian.sd).all())


def sorts_uniquely(symmetries: Sequence[Symmetry], problem: Problem) -> bool:
    """Tell whether all copies of a point sort to the same one, as they must to stand as one."""
    group, rng = Group(symmetries, problem.dim), np.random.default_rng(0)
    for x in problem.pool[:4]:
        x, y = x.copy(), x.copy()
        for g in rng.integers(len(symmetries), size=4 * len(symmetries) + rng.integers(2)):
            group.apply(g, y)
        for point in (x, y):
            group.sort(point, point[:0])
        if not np.allclose(wrap(x - y, problem.period), 0, atol=1e-8 * (1 + np.abs(x).max())):
            return False
    return True


def find_symmetries(problem: Problem, target: Target, peaks: Sequence[Peak]) -> list[Symmetry]:
    """Return symmetries with their keys. The peaks come with the heaviest first."""
    tester = Tester(problem, target, peaks)
    keyed = partial(with_keys, best=peaks[0], problem=problem)
    distinct: dict[bytes, Symmetry] = {}
    flipped = np.zeros(problem.dim, bool)
    for symmetry in _from_shapes(problem, tester):
        # The flip of a whole variable adds nothing to the flips of its slices.
        is_flip = (symmetry.target == symmetry.start).all() and (symmetry.sign < 0).all()
        if not (is_flip and flipped[symmetry.target].all()):
            distinct.setdefault(symmetry(tester.points[0][0]).tobytes(), symmetry)
            flipped[symmetry.target] |= is_flip
    found = keyed(list(distinct.values()))
    # A search may meet only one copy of the best mode, and both of some lesser one.
    pairs = [*combinations(peaks[:MAX_PAIRS], 2), *pairwise(peaks[MAX_PAIRS - 1 :])]
    level = [(a, b) for a, b in pairs if tester.are_level(a, b)]
    level.sort(key=lambda pair: _between(pair[0], pair[1], problem.period).target.size)
    group = Group(found, problem.dim)
    for a, b in [] if problem.integer.any() else level[:MAX_PAIRS]:
        if not _are_copies(group, a, b):
            candidate, x = _between(a, b, problem.period), problem.pool[0]
            undone = np.allclose(wrap(candidate(candidate(x)) - x, problem.period), 0)
            new = not any(np.allclose(candidate(x), other(x)) for other in found)
            if undone and new and (kept := tester.verified(candidate)):
                found = keyed([*found, kept])
                group = Group(found, problem.dim)
    return found
