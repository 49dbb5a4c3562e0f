"""Matplotlib figures of a posterior over networks, from the stored result alone."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch

from pgmpy_bridge.plots.layout import layered, smooth_path
from pymc_md.analysis.display import domains_that_matter
from pymc_md.analysis.run import Run, check_domain
from pymc_md.engine.options import check_number
from pymc_md.plots.style import (
    MAX_LEGEND,
    Shown,
    as_text,
    axis_or_new,
    domain_colour,
    shown_domains,
)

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
    ax.set_xticks(range(len(columns)), [as_text(c) for c in columns], rotation=90, fontsize=size)
    ax.set_yticks(range(len(rows)), [as_text(row) for row in rows], fontsize=size)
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
    shown = (values >= threshold) & (values > 0)
    size = 11 if len(names) <= 15 else 9
    widths = [size * (0.68 * len(str(name)) + 1.2) for name in names]
    layout = layered(values * shown, network["mode_edge"].values[domain or 1] > 0, widths)
    ax = axis_or_new(ax, np.maximum(layout.extent / 72 + [1.6, 0.3], [4, 2.5]))
    colour = "0.15" if domain is None else domain_colour(domain)
    box = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": "0.3"}
    style = {"ha": "center", "va": "center", "bbox": box, "fontsize": size, "color": "k"}
    for name, place in zip(names, layout.places, strict=True):
        ax.text(*place, as_text(name), zorder=5, **style)

    def stroke(probability: float) -> dict[str, Any]:
        return {"color": colour, "lw": 0.4 + 1.4 * probability, "alpha": 0.15 + 0.8 * probability}

    for parent, child in np.argwhere(shown):
        route = layout.route(parent, child, 3.0 * shown[child, parent])
        line = stroke(values[parent, child])
        # The last stretch is straight, and carries the head.
        ax.add_patch(PathPatch(smooth_path(route[:-1]), fill=False, **line))
        arrow = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0} | line
        ax.annotate("", route[-1], route[-2], arrowprops=arrow, size=size)
    handles = [Line2D([], [], label=str(p), **stroke(p)) for p in (1.0, 0.5, 0.2)]
    ax.legend(
        handles=handles,
        title="probability",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
    )
    ax.set(xlim=(0, layout.extent[0]), ylim=(layout.extent[1], 0))
    ax.set_axis_off()
    return ax


def plot_domain_differences(
    result: Any, *, threshold: float = 0.3, domains: Shown = None, ax: Any = None
) -> Any:
    """Plot the probabilities of the edges on which the domains differ.

    Parameters
    ----------
    result : InferenceData or MultiDomainSearch
        A fit, stored or not.
    threshold : float, default 0.3
        Show edges whose probability varies this much between domains: the top 40 of them.
    domains : list of int or "all", optional
        By default the ten heaviest.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("threshold", threshold, "[0, 1]")
    run, network = _read(result)
    # Rival explanations are the point of this figure, however light they are.
    domains = domains_that_matter(run, 10) if domains is None else shown_domains(run, domains, 0)
    names = network["child"].values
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


def plot_causal_effect(effects: pd.DataFrame, *, ax: Any = None) -> Any:
    """Plot an effect's posterior by domain, and beside it the probability of no effect at all.

    The effect is causal only if no hidden variable is a common cause of two columns.

    Parameters
    ----------
    effects : pandas.DataFrame
        As ``MultiDomainSearch.causal_effect`` gives it.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if (
        not isinstance(effects, pd.DataFrame)
        or not {"effect", "domain"} <= set(effects)
        or effects.empty
    ):
        raise ValueError(
            "`effects` must be a result of `causal_effect`, with `effect` and `domain`."
        )
    values, ax = effects["effect"].to_numpy(), axis_or_new(ax, (7, 3.8))
    low, high = np.quantile(values[values != 0], [0.002, 0.998]) if values.any() else (-1, 1)
    span = max(high, 0) - min(low, 0)
    bins, bottom, none = np.linspace(low - span / 100, high + span / 100, 41), np.zeros(40), 0.0
    shares = effects["domain"].value_counts(normalize=True)
    groups: list[tuple] = [
        ([k], str(k), domain_colour(k)) for k in sorted(shares.index[:MAX_LEGEND])
    ]
    groups += [(shares.index[MAX_LEGEND:], "others", "0.85")] * (len(shares) > MAX_LEGEND)
    for domains, name, colour in groups:
        own = values[effects["domain"].isin(domains)]
        heights = np.histogram(np.clip(own[own != 0], low, high), bins)[0] / values.size
        label = f"{name}: {own.size / values.size:.2g}"
        ax.bar(bins[:-1], heights, np.diff(bins), bottom, align="edge", color=colour, label=label)
        ax.vlines(0, none, none + np.sum(own == 0) / values.size, color=colour, lw=5)
        bottom, none = bottom + heights, none + np.sum(own == 0) / values.size
    ax.axvline(0, color="k", lw=0.6, ls=":")
    ax.set_title(f"P(no effect) = {none:.2f}", loc="right", fontsize="medium")
    ax.set(
        xlabel=as_text(effects.attrs.get("label", "effect")), ylabel="probability", ylim=(0, None)
    )
    ax.legend(
        title="domain: mass",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    return ax
