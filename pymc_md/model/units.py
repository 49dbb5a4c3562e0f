"""Find the units of a model: rows of its variables that are independent given all else."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_md.model.dependence import MANY, Dependence, sums_by_owner
from pymc_md.model.layout import Layout

MAX_WIDTH = 8  # A blind proposal for more coordinates at once is never accepted.


@dataclass(frozen=True)
class Units:
    """The coordinates of each unit by row, and a graph of each one's part of the log density."""

    indices: np.ndarray
    terms: Any


def _proved(dependence: Dependence, rows: dict[Any, np.ndarray], layout: Layout) -> Units | None:
    """Return the units that some variables' rows of coordinates make, if none depends on two."""
    indices = np.hstack(list(rows.values()))
    n, width = indices.shape
    if n < 2 or width > MAX_WIDTH:
        return None
    seeds = {
        value: np.indices(indices.shape)[0].reshape(layout.example[value.name].shape)
        for value, indices in rows.items()
    }
    owners = dependence.owners(seeds)
    if any((owner == MANY).any() for owner in owners):
        return None
    used = [pair for pair in zip(dependence.graphs, owners, strict=True) if (pair[1] >= 0).any()]
    return Units(indices, sums_by_owner([g for g, _ in used], [graph for _, graph in used], n)[:n])


def find_units(layout: Layout, terms: list[Any]) -> list[Units]:
    """Return disjoint sets of units, the largest first.

    Variables of one length are tried together, as a star's frequency and its phase. If that fails,
    each is tried by its rows, and then by its entries.
    """
    by_length: dict[int, dict[Any, np.ndarray]] = defaultdict(dict)
    for value, like, where in zip(
        layout.values, layout.example.values(), layout.slices, strict=True
    ):
        if like.dtype.kind == "f" and like.size > 1:
            by_length[len(like)][value] = np.arange(where.start, where.stop).reshape(len(like), -1)
    if not by_length:
        return []
    dependence = Dependence({value: layout.example[value.name] for value in layout.values}, terms)
    found: list[Units | None] = []
    for rows in by_length.values():
        if together := _proved(dependence, rows, layout):
            found.append(together)
            continue
        for value, indices in rows.items():
            tries = (
                _proved(dependence, {value: r}, layout) for r in (indices, indices.reshape(-1, 1))
            )
            found.append(next(filter(None, tries), None))
    return sorted(filter(None, found), key=lambda units: -units.indices.size)
