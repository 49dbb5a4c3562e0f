"""A layered drawing of a network, in points, with edges routed around the nodes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from grandalf.graphs import Edge, Graph, Vertex
from grandalf.layouts import SugiyamaLayout, VertexViewer
from matplotlib.path import Path

from pgmpy_bridge.networks import threshold_network

LAYER_GAP, NODE_GAP = 32.0, 10.0
HALF_HEIGHT = 10.0
HEAD = 7.0
MIN_WIDTH = 400.0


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


class _Route:
    """Where grandalf leaves the points of an edge."""

    def setpath(self, points: list[tuple[float, float]]) -> None:
        self.points = np.array(points, float)


def _draw_component(component: Any) -> tuple[np.ndarray, np.ndarray]:
    """Place a connected part by Sugiyama's method, and return the corners of its box."""
    layout = SugiyamaLayout(component)
    layout.xspace, layout.yspace, layout.dw, layout.dh = NODE_GAP, LAYER_GAP, 1.0, 2 * HALF_HEIGHT
    layout.init_all(optimize=True)
    layout.draw(4)
    for layer in layout.layers:  # grandalf can leave neighbours overlapping.
        for left, right in pairwise(vertex.view for vertex in layer):
            least = left.xy[0] + (left.w + right.w) / 2 + NODE_GAP
            right.xy = max(right.xy[0], least), right.xy[1]
    layout.draw_edges()
    half = np.array([[vertex.view.w / 2, HALF_HEIGHT] for vertex in component.sV])
    places = np.array([vertex.view.xy for vertex in component.sV])
    bends = [point for edge in component.sE for point in edge.view.points]
    corners = np.array([*(places - half), *(places + half), *bends])
    return corners.min(0), corners.max(0)


def layered(probability: np.ndarray, mode: np.ndarray, widths: list[float]) -> Layout:
    """Lay out the edges of positive probability, with the likelier directions pointing down."""
    n, joined = len(widths), probability + probability.T > 0
    skeleton = nx.DiGraph(threshold_network(probability, 0.0, mode, n))
    rank = np.argsort(list(nx.lexicographical_topological_sort(skeleton)))
    vertices = [Vertex(node) for node in range(n)]
    edges = [
        Edge(vertices[a], vertices[b]) for a, b in np.argwhere(joined & (rank[:, None] < rank))
    ]
    for vertex, width in zip(vertices, widths, strict=True):
        vertex.view = VertexViewer(width, 2 * HALF_HEIGHT)
    for edge in edges:
        edge.view = _Route()
    places, bends, corner, extent = np.zeros((n, 2)), {}, np.full(2, NODE_GAP), np.zeros(2)
    for component in sorted(Graph(vertices, edges).C, key=lambda own: -len(own.sV)):
        low, high = _draw_component(component)
        if corner[0] + high[0] - low[0] > max(extent[0], MIN_WIDTH):  # A new row of parts.
            corner = np.array([NODE_GAP, extent[1] + NODE_GAP])
        for vertex in component.sV:
            places[vertex.data] = vertex.view.xy + corner - low
        for edge in component.sE:
            bends[edge.v[0].data, edge.v[1].data] = edge.view.points + corner - low
        extent = np.maximum(extent, corner + high - low + NODE_GAP)
        corner = corner + np.array([high[0] - low[0] + 2 * NODE_GAP, 0])
    return Layout(places, np.array(widths), bends, extent)
