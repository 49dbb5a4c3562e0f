"""Matplotlib figures of a posterior over networks, from the stored result alone."""

from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from pgmpy_bridge.networks import threshold_network
from pymc_md.analysis.run import Run, check_domain
from pymc_md.engine.options import check_number
from pymc_md.plots.style import axis_or_new, domain_colour, shown_domains

MAX_DIFFERENCES = 40


def _read(result: Any) -> tuple[Run, xr.Dataset]:
    run = Run(result.to_inference_data() if hasattr(result, "edge_probabilities_") else result)
    if "network" not in run.groups:
        raise ValueError(
            "This plot needs the result of `MultiDomainSearch`, with its `network` group."
        )
    return run, run.groups["network"]


def _probabilities(network: xr.Dataset, domain: int | None) -> np.ndarray:
    if domain is None:
        return network["edge_probability"].mean("chain").values
    edges = network["domain_edge_probability"].values[check_domain(domain, network.sizes["domain"])]
    if np.isnan(edges).any():
        raise ValueError(f"Domain {domain} has no draws.")
    return edges


def _heat_map(ax: Any, values: np.ndarray, columns: Any, rows: Any) -> None:
    image = ax.imshow(values, vmin=0, vmax=1, cmap="Blues", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="edge probability", shrink=0.7)
    size = np.clip(330 / max(values.shape), 5, 11)
    ax.set_xticks(range(len(columns)), columns, rotation=90, fontsize=size)
    ax.set_yticks(range(len(rows)), rows, fontsize=size)
    ax.grid(False)


def plot_edge_probabilities(result: Any, domain: int | None = None, *, ax: Any = None) -> Any:
    """Plot a heat map of the edge probabilities, with parents as rows.

    Parameters
    ----------
    result : InferenceData or MultiDomainSearch
        A fit, stored or not.
    domain : int, optional
        Show this domain instead of the whole posterior.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _, network = _read(result)
    names, values = network["child"].values, _probabilities(network, domain)
    side = np.clip(2.5 + 0.19 * len(names), 5, 14)
    ax = axis_or_new(ax, (side + 1.2, side))
    _heat_map(ax, values, names, names)
    ax.set(xlabel="child", ylabel="parent")
    return ax


def _layout(skeleton: np.ndarray) -> tuple[dict[int, np.ndarray], int, int]:
    """Place a DAG's nodes in layers, each near its neighbours. Also return the grid's size."""
    graph = nx.DiGraph(skeleton)
    depth = {node: i for i, layer in enumerate(nx.topological_generations(graph)) for node in layer}
    for node in graph:
        if graph.in_degree(node) == 0:
            depth[node] = min((depth[child] for child in graph[node]), default=1) - 1
    layers = [[node for node in graph if depth[node] == i] for i in range(max(depth.values()) + 1)]
    x = np.zeros(len(graph))
    for _ in range(8):
        for number, layer in enumerate(layers):
            layer.sort(key=lambda node: np.mean(x[[node, *nx.all_neighbors(graph, node)]]))
            # Layers are staggered, so that a long edge does not run behind the nodes between.
            x[layer] = (np.arange(len(layer)) + 0.5 + 0.3 * np.sin(2.4 * number)) / len(layer)
    places = {node: np.array([x[node], -depth[node]]) for node in graph}
    return places, max(map(len, layers)), len(layers)


def plot_network(
    result: Any, domain: int | None = None, *, threshold: float = 0.1, ax: Any = None
) -> Any:
    """Plot the network, with each edge as heavy as it is probable.

    Parameters
    ----------
    result : InferenceData or MultiDomainSearch
        A fit, stored or not.
    domain : int, optional
        Show this domain, in its colour, instead of the whole posterior.
    threshold : float, default 0.1
        Leave out directed edges that are less probable.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("threshold", threshold, "[0, 1]")
    _, network = _read(result)
    names, values = network["child"].values, _probabilities(network, domain)
    mode = network["mode_edge"].values[domain or 1] > 0
    places, width, depth = _layout(threshold_network(values, threshold, mode, len(names)))
    ax = axis_or_new(ax, (np.clip(1.4 * width + 2, 6, 18), np.clip(0.7 * depth, 3.5, 14)))
    colour = "0.15" if domain is None else domain_colour(domain)
    box = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": "0.3"}
    size = 11 if len(names) <= 15 else 8
    style = {"ha": "center", "va": "center", "bbox": box, "fontsize": size, "color": "k"}
    # Arrows stop at boxes that are drawn before them, and pass beneath copies drawn after.
    labels, _ = (
        [ax.text(*places[node], name, zorder=layer, **style) for node, name in enumerate(names)]
        for layer in (3, 5)
    )

    def stroke(probability: float) -> dict[str, Any]:
        return {"color": colour, "lw": 0.4 + 1.4 * probability, "alpha": 0.15 + 0.8 * probability}

    for parent, child in np.argwhere((values >= threshold) & (values > 0)):
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.1",
            "patchA": labels[parent].get_bbox_patch(),
            "patchB": labels[child].get_bbox_patch(),
        }
        props = arrow | stroke(values[parent, child])
        ax.annotate(
            "",
            tuple(places[child]),
            tuple(places[parent]),
            arrowprops=props,
            zorder=4,
            size=size + 2,
        )
    handles = [Line2D([], [], label=str(p), **stroke(p)) for p in (1.0, 0.5, 0.2)]
    ax.legend(
        handles=handles,
        title="probability",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
    )
    ax.set(xlim=(-0.03, 1.03), ylim=(0.5 - depth, 0.5))
    ax.set_axis_off()
    return ax


def plot_domain_differences(result: Any, *, threshold: float = 0.3, ax: Any = None) -> Any:
    """Plot the probabilities of the edges on which the domains differ.

    Parameters
    ----------
    result : InferenceData or MultiDomainSearch
        A fit, stored or not.
    threshold : float, default 0.3
        Show edges whose probability varies this much between domains: the top 40 of them.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("threshold", threshold, "[0, 1]")
    run, network = _read(result)
    domains, names = shown_domains(run, None, 25), network["child"].values
    values = network["domain_edge_probability"].values[domains]
    spread = np.ptp(values, axis=0).T
    widest = np.argsort(-spread, axis=None, kind="stable")[:MAX_DIFFERENCES]
    child, parent = np.unravel_index(
        np.sort(widest[spread.flat[widest] >= threshold]), spread.shape
    )
    ax = axis_or_new(ax, (4.5 + 0.35 * len(domains), 2.5 + 0.22 * len(child)))
    if child.size == 0:
        ax.text(0.5, 0.5, "The domains do not differ on any edge.", ha="center")
        ax.set_axis_off()
        return ax
    edges = [f"{names[a]} → {names[b]}" for a, b in zip(parent, child, strict=True)]
    _heat_map(ax, values[:, parent, child].T, [f"{k}: {run.mass[k]:.1e}" for k in domains], edges)
    for label, domain in zip(ax.get_xticklabels(), domains, strict=True):
        label.set(color=domain_colour(domain), fontweight="bold")
    ax.set(xlabel="domain: mass")
    return ax
