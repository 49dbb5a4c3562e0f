"""A layered drawing of a network, in points, with edges routed around the nodes."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from matplotlib.path import Path
from scipy.optimize import isotonic_regression

from pgmpy_bridge.fit.graphs import threshold_network

LAYER_GAP, NODE_GAP = 32.0, 10.0
HALF_HEIGHT = 10.0
HEAD = 7.0
MIN_WIDTH = 400.0
N_SWEEPS = 12


@dataclass(frozen=True)
class Layout:
    """The nodes' places and widths, and the points that each edge passes, from top to bottom."""

    places: np.ndarray
    widths: np.ndarray
    bends: dict[tuple[int, int], np.ndarray]
    extent: np.ndarray

    def _port(self, node: int, towards: np.ndarray) -> np.ndarray:
        """Return where an edge meets a node: on the side that it comes from, fanned out."""
        gap = towards - self.places[node]
        return self.places[node] + [
            0.4 * self.widths[node] * np.tanh(gap[0] / 70),
            HALF_HEIGHT * np.sign(gap[1]),
        ]

    def route(self, parent: int, child: int, offset: float) -> np.ndarray:
        """Return an edge's points. ``offset`` parts it from the edge that runs the other way."""
        down = (parent, child) in self.bends
        line = self.bends[parent, child] if down else self.bends[child, parent][::-1]
        start, end = self._port(parent, line[1]), self._port(child, line[-2])
        rise = np.array([0, 1.0 if down else -1.0])
        # An edge keeps upright while it passes through a layer, and so clear of its nodes.
        passed = [point + side * HALF_HEIGHT * rise for point in line[1:-1] for side in (-1, 1)]
        points = np.array([start, *passed, end - HEAD * rise, end])
        return points + np.array([offset * rise[1], 0])


def smooth_path(points: np.ndarray) -> Path:
    """Return a curve that is upright at each of the points."""
    vertices = [points[0]]
    for a, b in pairwise(points):
        reach = np.array([0, 0.4 * (b[1] - a[1])])
        vertices += [a + reach, b - reach, b]
    return Path(vertices, [Path.MOVETO] + [Path.CURVE4] * (len(vertices) - 1))


def _depths(graph: nx.DiGraph, order: nx.DiGraph) -> dict[int, int]:
    """Put each node below those before it, and then down to its children if they are more."""
    depth = {node: k for k, layer in enumerate(nx.topological_generations(order)) for node in layer}
    for node in sorted(graph, key=lambda node: -depth[node]):
        if graph.out_degree(node) > graph.in_degree(node):
            depth[node] = min(depth[later] for later in order.successors(node)) - 1
    return depth


def _order(probability: np.ndarray, mode: np.ndarray, tiers: np.ndarray) -> nx.DiGraph:
    """Return which nodes go above which: the earlier tier, and then a link's likelier cause."""
    order = nx.DiGraph(tiers[:, None] < tiers)
    likely = threshold_network(probability, 0.0, mode, len(mode)) | (probability > probability.T)
    pairs = np.argwhere(probability + probability.T > 0).tolist()
    for a, b in sorted(pairs, key=lambda pair: (not likely[*pair], -probability[*pair])):
        if not nx.has_path(order, b, a):
            order.add_edge(a, b)
    return order


def _spread(layer: list[Hashable], wanted: dict, widths: dict) -> dict[Hashable, float]:
    """Return the places nearest to those wanted that keep a layer's nodes apart."""
    layer.sort(key=wanted.__getitem__)
    sizes = np.array([widths[node] + NODE_GAP for node in layer])
    packed = sizes.cumsum() - sizes / 2
    places = isotonic_regression(np.array([wanted[node] for node in layer]) - packed).x + packed
    return dict(zip(layer, places, strict=True))


def _tangle(links: nx.Graph, x: dict, depth: dict) -> tuple[int, float]:
    """Return how many links cross, and how far they run sideways."""
    ends = np.array(
        [[depth[a], x[a], x[b]] for a, b in (sorted(e, key=depth.__getitem__) for e in links.edges)]
    ).reshape(-1, 3)
    level, top, bottom = (axis[:, None] - axis for axis in ends.T)
    return int(((level == 0) & (top * bottom < 0)).sum()), np.abs(ends[:, 1] - ends[:, 2]).sum()


def _draw_part(graph: nx.DiGraph, order: nx.DiGraph, node_widths: list[float]) -> tuple[dict, dict]:
    """Place a connected part by Sugiyama's method. Return the places, and each edge's way.

    A long edge gets a waypoint in each layer. The layers are swept down and up, and each node
    moves towards the mean of its neighbours.
    """
    depth: dict = dict(_depths(graph, order).items())
    widths = {node: node_widths[node] for node in graph}
    links = nx.empty_graph(graph.nodes)
    ways = {}
    for a, b in graph.edges:
        between = {(a, b, level): level for level in range(depth[a] + 1, depth[b])}
        depth.update(between)
        widths |= dict.fromkeys(between, 1.0)
        ways[a, b] = [a, *between, b]
        nx.add_path(links, ways[a, b])
    x = {node: float(k) for k, node in enumerate(nx.dfs_preorder_nodes(links))}
    layers = [[node for node in x if depth[node] == level] for level in sorted(set(depth.values()))]
    tries = []
    for sweep in range(2 * N_SWEEPS):
        side = (-1) ** sweep
        for layer in layers[::side]:
            near = {
                n: [x[m] for m in links[n] if sweep >= N_SWEEPS or depth[n] - depth[m] == side]
                for n in layer
            }
            x |= _spread(layer, {n: np.mean(places or x[n]) for n, places in near.items()}, widths)
        tries.append(dict(x))
    x = min(tries, key=lambda candidate: _tangle(links, candidate, depth))
    return {n: np.array([x[n], depth[n] * (LAYER_GAP + 2 * HALF_HEIGHT)]) for n in x}, ways


def layered(
    probability: np.ndarray, mode: np.ndarray, tiers: np.ndarray, widths: list[float]
) -> Layout:
    """Lay out the edges of positive probability, with the likelier directions pointing down.

    Earlier ``tiers`` lie higher. A node whose tier is NaN goes wherever its links put it.
    """
    n, order = len(widths), _order(probability, mode, tiers)
    graph = nx.DiGraph((probability + probability.T > 0) & nx.to_numpy_array(order, dtype=bool))
    bends: dict = {}
    places, corner, extent = np.zeros((n, 2)), np.full(2, NODE_GAP), np.zeros(2)
    for nodes in sorted(nx.weakly_connected_components(order), key=len, reverse=True):
        placed, ways = _draw_part(graph.subgraph(nodes), order.subgraph(nodes), widths)
        half = np.array(
            [[widths[node] / 2 if node in nodes else 0, HALF_HEIGHT] for node in placed]
        )
        low = (np.array([*placed.values()]) - half).min(0)
        high = (np.array([*placed.values()]) + half).max(0)
        if (
            corner[0] + high[0] - low[0] > max(extent[0], MIN_WIDTH) and extent.any()
        ):  # A new row of parts.
            corner = np.array([NODE_GAP, extent[1] + NODE_GAP])
        places[list(nodes)] = [placed[node] + corner - low for node in nodes]
        bends |= {
            edge: np.array([placed[n] for n in way]) + corner - low for edge, way in ways.items()
        }
        extent = np.maximum(extent, corner + high - low + NODE_GAP)
        corner = corner + np.array([high[0] - low[0] + 2 * NODE_GAP, 0])
    return Layout(places, np.array(widths), bends, extent)
