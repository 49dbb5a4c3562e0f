"""The network as a drawing."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from pgmpy_bridge.plots.clusters import clustered
from pgmpy_bridge.plots.layout import Layout, layered, smooth_path
from pgmpy_bridge.plots.stored import probabilities, read
from pymc_md.engine.options import check_number
from pymc_md.plots.style import as_text, axis_or_new

COLOURS = {1: "#2166ac", -1: "#b2182b", 0: "0.15"}  # By sign.
MAX_LAYERS = 8  # That an edge may span, before a drawing in layers is too tangled to follow.
MARGIN = 20.0
RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
IN_CONTEXT = "#fdf0c8"  # The fill of a node that depends on a context.


def _stroke(probability: float, strength: float = 0.5, sign: int = 0) -> dict[str, Any]:
    return {
        "color": COLOURS[sign],
        "lw": 0.4 + 2.8 * abs(strength),
        "alpha": 0.1 + 0.85 * probability,
    }


class Line(NamedTuple):
    """A link, or with two heads a hidden cause. ``offset`` parts it from another of its pair."""

    start: int
    end: int
    probability: float
    strength: float
    sign: int
    n_heads: int
    offset: float

    @property
    def style(self) -> dict[str, Any]:
        """How Matplotlib is to draw it."""
        return _stroke(self.probability, self.strength, self.sign) | {
            "ls": "--" if self.n_heads == 2 else "-"
        }


def _links(network: xr.Dataset, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each link's probability in its likelier direction, its head, and its sign."""
    if "trusted" not in network:  # An older result has no judgement, so both ways are drawn.
        return edges, np.ones(edges.shape, bool), np.zeros(edges.shape, int)
    likelier = (edges > edges.T) | np.triu(edges == edges.T, 1)
    links = np.minimum(edges + edges.T, 1) * likelier
    return links, network["trusted"].values > 0, network["sign"].values


def _draw(ax: Any, route: np.ndarray, line: dict[str, Any], n_heads: int) -> None:
    """Draw a route, whose first and last stretches are straight, and carry the heads."""
    ax.add_patch(
        PathPatch(smooth_path(route[n_heads // 2 : len(route) - (n_heads > 0)]), fill=False, **line)
    )
    arrow = line | {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "ls": "-"}
    for tip, base in [(-1, -2), (0, 1)][:n_heads]:
        ax.annotate("", route[tip], route[base], arrowprops=arrow, size=11)


def _lines(
    network: xr.Dataset, domain: int | None, threshold: float
) -> tuple[np.ndarray, list[Line]]:
    """Return how likely each pair is to be joined, and the lines, the faintest first."""
    edges = probabilities(network, domain)
    links, heads, signs = _links(network, edges)
    strengths = network["strength"].values if "strength" in network else edges / 2
    has_hidden = "hidden_probability" in network
    hidden = probabilities(network, domain, "hidden") if has_hidden else 0 * edges
    links, hidden = links * (links >= threshold), np.triu(hidden * (hidden >= threshold))
    lines = [
        Line(
            a,
            b,
            links[a, b],
            strengths[a, b],
            signs[a, b],
            int(heads[a, b]),
            3.0 * (links[b, a] > 0),
        )
        for a, b in np.argwhere(links)
    ]
    for a, b in np.argwhere(hidden):
        lines.append(Line(a, b, hidden[a, b], 0.5, 0, 2, 8.0 * (links[a, b] + links[b, a] > 0)))
    joined = np.where((links + links.T > 0), links, hidden / 100)
    return joined, sorted(lines, key=lambda line: line.probability)


def _contexts(network: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Return the contexts that some column likely depends on, and flags by context and column."""
    if "context_probability" not in network:
        return [], np.zeros((0, network.sizes["child"]), bool)
    likely = network["context_probability"].values > 0.5
    return network["context"].values[likely.any(1)].tolist(), likely[likely.any(1)]


def _labels(names: np.ndarray, contexts: np.ndarray) -> list[str]:
    """Return the names, with the numbers of their contexts raised, if there are several."""
    marks = ["".join(RAISED[k % 10] for k in 1 + np.flatnonzero(column)) for column in contexts.T]
    return [
        as_text(name) + (mark if len(contexts) > 1 else "")
        for name, mark in zip(names, marks, strict=True)
    ]


def _places(positions: Mapping[Hashable, Sequence[float]], names: np.ndarray) -> np.ndarray:
    if not isinstance(positions, Mapping):
        raise TypeError(f"`positions` must be a dict from names to points, got {positions!r}.")
    given = {str(name): np.asarray(point, float) for name, point in positions.items()}
    if lacking := [name for name in names.tolist() if np.shape(given.get(name, ())) != (2,)]:
        raise ValueError(f"`positions` needs an x and a y for {lacking}.")
    return np.array([given[name] for name in names])


def _arranged(
    network: xr.Dataset,
    domain: int | None,
    joined: np.ndarray,
    lines: list[Line],
    widths: list[float],
) -> tuple[np.ndarray, Layout | None]:
    """Return the nodes' places, and the layers' routes if layers suit the network."""
    tiers = network["tier"].values if "tier" in network else np.full(len(widths), np.nan)
    layout = layered(joined, network["mode_edge"].values[domain or 1] > 0, tiers, widths)
    if max(map(len, layout.bends.values()), default=0) <= MAX_LAYERS:
        return layout.places, layout
    closeness = np.zeros(joined.shape)
    for line in lines:
        closeness[line.start, line.end] += line.probability * abs(line.strength) + 1e-6
    return clustered(closeness, tiers, widths), None


def _draw_labels(
    ax: Any, labels: list[str], places: np.ndarray, shaded: np.ndarray, size: int, zorder: int
) -> list[Any]:
    style = {"ha": "center", "va": "center", "fontsize": size, "color": "k", "zorder": zorder}
    box = {"boxstyle": "round,pad=0.3", "edgecolor": "0.3"}
    return [
        ax.text(*place, label, bbox=box | {"facecolor": IN_CONTEXT if flag else "white"}, **style)
        for label, place, flag in zip(labels, places, shaded, strict=True)
    ]


def _draw_between(ax: Any, line: Line, start: Any, end: Any) -> None:
    """Draw a slight arc between two labels, which keeps clear of those on the straight way."""
    arrow = line.style | {
        "arrowstyle": ["-", "-|>", "<|-|>"][line.n_heads],
        "connectionstyle": f"arc3,rad={0.1 + line.offset / 30}",
        "patchA": start.get_bbox_patch(),
        "patchB": end.get_bbox_patch(),
    }
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=arrow, size=11)


def _add_legend(ax: Any, lines: list[Line], contexts: list[str]) -> None:
    signs, heads = {line.sign for line in lines}, {line.n_heads for line in lines}
    entries = {f"probability {p}": _stroke(p) for p in (1, 0.3)}
    entries |= {f"strength {size}": _stroke(1, size) for size in (0.8, 0.1)}
    entries |= {name: _stroke(1, sign=k) for k, name in ((1, "rises"), (-1, "falls")) if k in signs}
    entries |= {"hidden cause": _stroke(1) | {"ls": "--"}} if 2 in heads else {}
    entries |= {"no head: direction\nnot trusted": {"lw": 0}} if 0 in heads else {}
    handles: list[Any] = [Line2D([], [], label=name, **style) for name, style in entries.items()]
    if contexts:
        numbers = [
            f"{RAISED[k % 10]} " if len(contexts) > 1 else "" for k in range(1, len(contexts) + 1)
        ]
        label = "\n".join(["depends on", *map(str.__add__, numbers, map(as_text, contexts))])
        handles.append(Patch(facecolor=IN_CONTEXT, edgecolor="0.3", label=label))
    ax.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False
    )


def plot_network(
    result: Any,
    domain: int | None = None,
    *,
    threshold: float = 0.1,
    positions: Mapping[Hashable, Sequence[float]] | None = None,
    ax: Any = None,
) -> Any:
    """Plot the network, with each edge as dark as it is probable, and as wide as it is strong.

    A link has an arrowhead only if its direction is trusted, as in ``links_``. It is blue if the
    effect rises with the cause, and red if it falls. A dashed line with two heads is a hidden
    cause, and a shaded column depends on a context. The tiers of a ``temporal_order`` lie one above
    another. Causes lie above their effects, unless that takes too many layers to read.

    Parameters
    ----------
    result : InferenceData or MultiDomainSearch
        A fit, stored or not.
    domain : int, optional
        Show this domain instead of the whole posterior.
    threshold : float, default 0.1
        Leave out links that are less probable.
    positions : dict, optional
        An x and a y for each column, as NetworkX's layouts give them.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("threshold", threshold, "[0, 1]")
    _, network = read(result)
    (joined, lines), (contexts, depends) = _lines(network, domain, threshold), _contexts(network)
    labels = _labels(names := network["child"].values, depends)
    size, layout = 11 if len(names) <= 15 else 9, None
    if positions is None:
        widths = [size * (0.68 * len(label) + 1.2) for label in labels]
        places, layout = _arranged(network, domain, joined, lines, widths)
        margin = np.array([max(widths) / 2 + MARGIN, MARGIN])
        corners = places.min(0) - margin, places.max(0) + margin
        low, high = (np.zeros(2), layout.extent) if layout else corners
        ax = axis_or_new(ax, np.maximum((high - low) / 72 + [2.0, 0.3], [4.5, 2.5]))
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    else:
        places, side = _places(positions, names), 2.5 + 1.1 * len(names) ** 0.5
        ax = axis_or_new(ax, (side + 2, side))
        ax.update_datalim(places)
        ax.margins(0.1)
    _draw_labels(ax, labels, places, depends.any(0), size, zorder=5)
    # Matplotlib can end a line at a label only if that was drawn first.
    below = [] if layout else _draw_labels(ax, labels, places, depends.any(0), size, zorder=1)
    for line in lines:
        if layout:
            _draw(ax, layout.route(line.start, line.end, line.offset), line.style, line.n_heads)
        else:
            _draw_between(ax, line, below[line.start], below[line.end])
    _add_legend(ax, lines, contexts)
    ax.set_axis_off()
    return ax
