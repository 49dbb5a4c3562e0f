"""The lists of families in the forms in which the moves read them."""

import numpy as np

from pgmpy_bridge.dag.families import FamilyList

N_PARTNERS = 8


def _partners(lists: list[FamilyList]) -> np.ndarray:
    """Return for each node those that are its parent or child in the best families."""
    n = len(lists)
    affinity = np.full((n + 1, n), -np.inf)
    for child, families in enumerate(lists):
        np.maximum.at(
            affinity[:, child], families.parents, (families.scores - families.scores[0])[:, None]
        )
    affinity = np.maximum(affinity[:n], affinity[:n].T).round(5)
    return np.argsort(-affinity, axis=1, kind="stable")[:, :N_PARTNERS].copy()


def _in_blocks(families: FamilyList, node: int) -> FamilyList:
    """Fill a list up to a multiple of 64 with families that no order allows."""
    padding = 0, -len(families.scores) % 64
    return FamilyList(
        np.pad(families.parents, (padding, (0, 0)), constant_values=node),
        np.pad(families.scores, padding, constant_values=-np.inf),
    )


def _as_bits(flags: np.ndarray) -> np.ndarray:
    """Pack the last axis into 64-bit words."""
    flags = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.packbits(flags, axis=1, bitorder="little").copy().view("<i8")


def _uses(families: FamilyList, n_nodes: int) -> np.ndarray:
    """Return, for each block of 64 families and each node, those that have it as a parent."""
    flags = np.zeros((n_nodes + 1, len(families.scores)), bool)
    flags[families.parents.T, np.arange(len(families.scores))] = True
    return _as_bits(flags[:n_nodes]).T


def _for_times(lists: list[FamilyList]) -> dict[str, np.ndarray]:
    n, start = len(lists), np.cumsum([0, *(len(listed.scores) for listed in lists)])
    members = np.concatenate([listed.parents for listed in lists])
    first_use = np.full((n + 1, n), start[-1])
    for child, listed in enumerate(lists):
        families = start[child] + np.indices(listed.parents.shape)[0]
        np.minimum.at(first_use[:, child], listed.parents, families)
    return {
        "start": start,
        "members": members,
        "masks": np.where(members < min(n, 63), 1 << np.minimum(members, 62), 0).sum(1),
        "scores": np.concatenate([listed.scores for listed in lists]),
        "tails": np.concatenate([np.logaddexp.accumulate(x.scores[::-1])[::-1] for x in lists]),
        "first_use": first_use,
        "partners": _partners(lists),
    }


def _for_orders(lists: list[FamilyList]) -> dict[str, np.ndarray]:
    lists = [_in_blocks(listed.longer or listed, node) for node, listed in enumerate(lists)]
    uses = [_uses(listed, len(lists)) for listed in lists]
    return {
        "start": np.cumsum([0, *(len(listed.scores) for listed in lists)]),
        "members": np.concatenate([listed.parents for listed in lists]),
        "uses": np.ascontiguousarray(np.concatenate(uses)),
        "scores": np.concatenate([listed.scores for listed in lists]),
        "relevant": _as_bits(np.array([flags.any(0) for flags in uses])),
    }


TABLES = {"times": _for_times, "orders": _for_orders}
