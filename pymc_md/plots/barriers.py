"""The tree in which the domains merge."""

from typing import Any

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis import joining
from pymc_md.analysis.run import Run
from pymc_md.plots.places import LETTER_SIZE, whereabouts, width_for
from pymc_md.plots.style import Shown, axis_or_new, domain_colour, rest_in_words, shown_domains

MAX_BRANCHES = 100


def plot_barriers(idata: arviz.InferenceData, *, domains: Shown = None, ax: Any = None) -> Any:
    """Plot the modes at their heights, joined at the highest saddles between them.

    Groups with no known route between them hang from dashed lines, in a band marked unknown.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    domains : list of int or "all", optional
        By default those that matter.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    run = Run(idata)
    if run.n_domains == 1:
        raise ValueError("This run found no mode, so there is no tree to draw.")
    shown = [domain for domain in shown_domains(run, domains, MAX_BRANCHES) if domain] or [1]
    heights = np.where(np.isin(np.arange(run.n_domains), shown), run.heights, np.nan)
    joins: list[tuple] = [
        (top, *([k for k in side if k in shown] for side in sides))
        for top, *sides in joining.joins(run.saddles, run.n_domains)
    ]
    joins = [join for join in joins if join[1] and join[2]]
    joins = [(top, *sorted(sides)) for top, *sides in joins]
    groups = {domain: [domain] for domain in shown}
    for _, first, second in joins:
        groups[min(first)] += groups.pop(min(second))
    order = [domain for group in groups.values() for domain in group]
    place = {domain: k for k, domain in enumerate(order, 1)}
    (label, ticks), many = whereabouts(run, order), len(order) > 25
    ax = axis_or_new(ax, (min(0.16 * len(order) + 3, 14) if many else width_for(ticks), 4.5))

    # A branch runs down from a group's highest mode, until a higher mode's group takes it in.
    lowest = min([np.nanmin(heights), *(join[0] for join in joins)])
    span = max(np.nanmax(heights) - lowest, 1.0)
    foot = dict.fromkeys(groups, lowest - 0.05 * span)
    for height, first, second in joins:
        foot[min(second)] = height
        ax.hlines(height, place[min(first)], place[min(second)], color="0.4", lw=0.8)
    for domain in order:
        colour = domain_colour(domain, run)
        ax.vlines(place[domain], foot[domain], heights[domain], color=colour, lw=2)
        ax.plot(place[domain], heights[domain], "o", color=colour, ms=5)
    if len(groups) > 1:
        top, bottom = lowest - 0.05 * span, lowest - 0.3 * span
        ax.axhspan(bottom, top, color="0.5", alpha=0.15, lw=0)
        ax.vlines([place[k] for k in groups], (top + bottom) / 2, top, color="0.4", ls="--", lw=1)
        ax.text((len(order) + 1) / 2, bottom + 0.02 * span, "barrier unknown", ha="center")
        ax.set_yticks(
            [tick for tick in ax.get_yticks() if top <= tick <= np.nanmax(heights) + 0.05 * span]
        )
    ax.set_title(rest_in_words(run, [0, *shown]), loc="right", fontsize="small")
    ax.set_xticks(
        list(place.values()), ticks, rotation=90 * many, fontsize=8 if many else LETTER_SIZE
    )
    ax.grid(False, axis="x")
    ax.set(
        xlabel=label,
        ylabel="log density of modes and saddles",
        xlim=(0.3, len(order) + 0.7),
    )
    return ax
