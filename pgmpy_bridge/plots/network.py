"""The network as a drawing."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch

from pgmpy_bridge.plots.layout import layered, smooth_path
from pgmpy_bridge.plots.stored import probabilities, read
from pymc_md.engine.options import check_number
from pymc_md.plots.style import as_text, axis_or_new

COLOURS = {1: "#2166ac", -1: "#b2182b", 0: "0.15"}  # By sign.


def _stroke(probability: float, sign: int = 0) -> dict[str, Any]:
    return {
        "color": COLOURS[sign],
        "lw": 0.4 + 1.4 * probability,
        "alpha": 0.15 + 0.8 * probability,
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


def _add_legend(ax: Any, signs: np.ndarray, has_plain: bool, has_hidden: bool) -> None:
    entries = {f"probability {p}": _stroke(p) for p in (1, 0.3)}
    entries |= {name: _stroke(1, k) for k, name in ((1, "rises"), (-1, "falls")) if k in signs}
    entries |= {"hidden cause": _stroke(1) | {"ls": "--"}} if has_hidden else {}
    entries |= {"no head: direction\nnot trusted": {"lw": 0}} if has_plain else {}
    handles = [Line2D([], [], label=name, **style) for name, style in entries.items()]
    ax.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False
    )


def plot_network(
    result: Any, domain: int | None = None, *, threshold: float = 0.1, ax: Any = None
) -> Any:
    """Plot the network, with each edge as heavy as it is probable.

    A link has an arrowhead only if its direction is trusted, as in ``links_``. It is blue if the
    effect rises with the cause, and red if it falls. A dashed line with two heads is a hidden
    cause.

    Parameters
    ----------
    result : InferenceData or MultiDomainSearch
        A fit, stored or not.
    domain : int, optional
        Show this domain instead of the whole posterior.
    threshold : float, default 0.1
        Leave out links that are less probable.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("threshold", threshold, "[0, 1]")
    _, network = read(result)
    names, edges = network["child"].values, probabilities(network, domain)
    links, heads, signs = _links(network, edges)
    hidden = (
        probabilities(network, domain, "hidden") if "hidden_probability" in network else 0 * edges
    )
    links, hidden = links * (links >= threshold), np.triu(hidden * (hidden >= threshold))
    size = 11 if len(names) <= 15 else 9
    widths = [size * (0.68 * len(str(name)) + 1.2) for name in names]
    joined = np.where((links + links.T > 0), links, hidden / 100)
    layout = layered(joined, network["mode_edge"].values[domain or 1] > 0, widths)
    ax = axis_or_new(ax, np.maximum(layout.extent / 72 + [2.0, 0.3], [4.5, 2.5]))
    box = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": "0.3"}
    style = {"ha": "center", "va": "center", "bbox": box, "fontsize": size, "color": "k"}
    for name, place in zip(names, layout.places, strict=True):
        ax.text(*place, as_text(name), zorder=5, **style)
    for a, b in np.argwhere(links):
        route = layout.route(a, b, 3.0 * (links[b, a] > 0))
        _draw(ax, route, _stroke(links[a, b], signs[a, b]), int(heads[a, b]))
    for a, b in np.argwhere(hidden):
        route = layout.route(a, b, 8.0 * (links[a, b] + links[b, a] > 0))
        _draw(ax, route, _stroke(hidden[a, b]) | {"ls": "--"}, 2)
    _add_legend(ax, signs[links > 0], not heads[links > 0].all(), hidden.any())
    ax.set(xlim=(0, layout.extent[0]), ylim=(layout.extent[1], 0))
    ax.set_axis_off()
    return ax
