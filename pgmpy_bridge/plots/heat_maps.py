"""Heat maps of edge probabilities."""

from typing import Any

import numpy as np

from pgmpy_bridge.plots.stored import probabilities, read
from pymc_md.analysis.display import domains_that_matter, heaviest_first, mass_in_words
from pymc_md.engine.options import check_number
from pymc_md.plots.style import (
    Shown,
    as_text,
    axis_or_new,
    domain_colour,
    shown_domains,
)

MAX_DIFFERENCES = 40


def _heat_map(ax: Any, values: np.ndarray, columns: Any, rows: Any) -> None:
    image = ax.imshow(values, vmin=0, vmax=1, cmap="Blues", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="edge probability", shrink=0.7)
    size = np.clip(330 / max(values.shape), 5, 11)
    ax.set_xticks(range(len(columns)), [as_text(c) for c in columns], rotation=90, fontsize=size)
    ax.set_yticks(range(len(rows)), [as_text(row) for row in rows], fontsize=size)
    ax.grid(False)


def plot_edge_probabilities(result: Any, domain: int | None = None, *, ax: Any = None) -> Any:
    """Plot a heat map of the edge probabilities, with parents as rows.

    A cross marks an edge that was ruled out, and white one that the data do not support.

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
    _, network = read(result)
    names, values = network["child"].values, probabilities(network, domain)
    side = np.clip(2.5 + 0.19 * len(names), 5, 14)
    ax = axis_or_new(ax, (side + 1.2, side))
    _heat_map(ax, values, names, names)
    if "allowed" in network:
        parents, children = np.nonzero(
            (network["allowed"].values == 0) & ~np.eye(len(names), dtype=bool)
        )
        if parents.size:
            ax.plot(children, parents, "x", color="0.6", ms=np.clip(120 / len(names), 2, 6))
            ax.set_title("crosses: ruled out beforehand", loc="right", fontsize="small")
    ax.set(xlabel="child", ylabel="parent")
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
    run, network = read(result)
    # Rival explanations are the point of this figure, however light they are.
    domains = domains_that_matter(run, 10) if domains is None else shown_domains(run, domains, 0)
    names, domains = network["child"].values, heaviest_first(run, domains)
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
    _heat_map(
        ax,
        values[:, parent, child].T,
        [f"{k}: {mass_in_words(run.mass[k])}" for k in domains],
        edges,
    )
    for label, domain in zip(ax.get_xticklabels(), domains, strict=True):
        label.set(color=domain_colour(domain), fontweight="bold")
    ax.set(xlabel="domain: mass")
    return ax
