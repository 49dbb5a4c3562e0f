"""A drawing, in points, in which strongly linked nodes lie close together.

Layers suit a shallow network. In a deep and dense one, most edges would run past many of them.
"""

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

UNIT = 60.0  # The length of the strongest link.
LONGEST = 3.0  # The weakest, in units.
ROOM = 14.0, 34.0  # Between two labels side by side, and between their centres one above another.
N_PUSHES = 200


def _pushed_apart(places: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Move labels away from each other until none overlap."""
    room = np.stack(np.broadcast_arrays(np.add.outer(widths, widths) / 2 + ROOM[0], ROOM[1]), -1)
    for _ in range(N_PUSHES):
        gaps = (places[:, None] - places) / room
        distances = np.linalg.norm(gaps, axis=-1, keepdims=True) + 1e-9
        places = places + (np.maximum(1.2 / distances - 1, 0) * gaps * room).sum(1) / 4
    return places


def _in_bands(heights: np.ndarray, tiers: np.ndarray) -> np.ndarray:
    """Squeeze each tier's nodes into a band of their own, the earliest on top."""
    heights, top = heights.copy(), heights.min()
    each = np.ptp(heights) / heights.size
    for tier in np.unique(tiers[~np.isnan(tiers)]):
        members = tiers == tier
        ranks = heights[members].argsort().argsort()
        heights[members], top = top + each * ranks, top + each * members.sum() + 2 * ROOM[1]
    return heights


def clustered(closeness: np.ndarray, tiers: np.ndarray, widths: list[float]) -> np.ndarray:
    """Place the nodes by Kamada and Kawai's method. Unlinked ones have no ``closeness``."""
    closeness = np.maximum(closeness, closeness.T)
    lengths = np.minimum(closeness.max() / np.maximum(closeness, 1e-9), LONGEST) * (closeness > 0)
    distances = shortest_path(lengths, directed=False)
    distances = np.minimum(distances, distances[np.isfinite(distances)].max() + 1)
    by_node = {node: dict(enumerate(row)) for node, row in enumerate(distances)}
    found = nx.kamada_kawai_layout(nx.empty_graph(len(widths)), by_node, scale=distances.max() / 2)
    places = UNIT * np.array(list(found.values()))
    places[:, 1] = _in_bands(places[:, 1], tiers)
    return _pushed_apart(places, np.array(widths))
