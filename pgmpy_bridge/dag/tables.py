"""The lists of families in the forms in which the moves read them."""

import numpy as np

from pgmpy_bridge.dag.families import FamilyList

N_PARTNERS = 8


def _partners(lists: list[FamilyList]) -> np.ndarray:
    """Return for each node those that are its parent or child in the best families."""
    n = len(lists)
    affinity = np.full((n + 1, n), -np.inf)
    for child, own in enumerate(lists):
        np.maximum.at(affinity[:, child], own.parents, (own.scores - own.scores[0])[:, None])
    affinity = np.maximum(affinity[:n], affinity[:n].T).round(5)
    return np.argsort(-affinity, axis=1, kind="stable")[:, :N_PARTNERS].copy()


def _in_blocks(own: FamilyList, node: int) -> FamilyList:
    """Fill a list up to a multiple of 64 with families that no order allows."""
    padding = 0, -len(own.scores) % 64
    return FamilyList(
        np.pad(own.parents, (padding, (0, 0)), constant_values=node),
        np.pad(own.scores, padding, constant_values=-np.inf),
    )


def _as_bits(flags: np.ndarray) -> np.ndarray:
    """Pack the last axis into 64-bit words."""
    flags = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.packbits(flags, axis=1, bitorder="little").copy().view("<i8")


def _uses(own: FamilyList, n_nodes: int) -> np.ndarray:
    """Return, for each block of 64 families and each node, those that have it as a parent."""
    flags = np.zeros((n_nodes + 1, len(own.scores)), bool)
    flags[own.parents.T, np.arange(len(own.scores))] = True
    return _as_bits(flags[:n_nodes]).T


def _for_times(lists: list[FamilyList]) -> dict[str, np.ndarray]:
    n, start = len(lists), np.cumsum([0, *(len(own.scores) for own in lists)])
    members = np.concatenate([own.parents for own in lists])
    first_use = np.full((n + 1, n), start[-1])
    for child, own in enumerate(lists):
        families = start[child] + np.indices(own.parents.shape)[0]
        np.minimum.at(first_use[:, child], own.parents, families)
    return {
        "start": start,
        "members": members,
        "masks": np.where(members < min(n, 63), 1 << np.minimum(members, 62), 0).sum(1),
        "scores": np.concatenate([own.scores for own in lists]),
        "tails": np.concatenate([np.logaddexp.accumulate(x.scores[::-1])[::-1] for x in lists]),
        "first_use": first_use,
        "partners": _partners(lists),
    }


def _for_orders(lists: list[FamilyList]) -> dict[str, np.ndarray]:
    lists = [_in_blocks(own.longer or own, node) for node, own in enumerate(lists)]
    uses = [_uses(own, len(lists)) for own in lists]
    return {
        "start": np.cumsum([0, *(len(own.scores) for own in lists)]),
        "members": np.concatenate([own.parents for own in lists]),
        "uses": np.ascontiguousarray(np.concatenate(uses)),
        "scores": np.concatenate([own.scores for own in lists]),
        "relevant": _as_bits(np.array([own.any(0) for own in uses])),
    }


TABLES = {"times": _for_times, "orders": _for_orders}
