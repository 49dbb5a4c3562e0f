"""The masses with their intervals."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.display import FAINT, heaviest_first, the_rest
from pymc_md.analysis.run import Run
from pymc_md.plots.places import LETTER_SIZE, whereabouts, width_for
from pymc_md.plots.style import Shown, axis_or_new, domain_colour, rest_in_words, shown_domains

MAX_BARS = 20


def plot_domains(
    idata: arviz.InferenceData,
    var_names: str | list[str] | None = None,
    *,
    domains: Shown = None,
    log: bool | None = None,
    ax: Any = None,
) -> Any:
    """Plot each domain's mass, with two standard errors either way.

    Up to twenty domains that matter get a bar each, heaviest first, and the rest are summed up.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    var_names : str or list of str, optional
        The variables whose values at the mode label each bar. By default, the two small ones that
        best tell the domains apart.
    domains : list of int or "all", optional
        By default those that matter.
    log : bool, optional
        Whether the axis is logarithmic. By default it is if the masses span two decades.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    run = Run(idata)
    domains = shown_domains(run, domains, MAX_BARS)
    log_mass, error = run.masses.log_mass[domains], 2 * np.nan_to_num(run.errors.relative[domains])
    if log is None:
        log = np.ptp(log_mass) > np.log(100)
    (label, names), colours = (
        whereabouts(run, domains, var_names),
        [domain_colour(k, run) for k in domains],
    )
    order = heaviest_first(run, domains)
    places = [order.index(k) for k in domains]
    log_rest, note = the_rest(run, domains)[1], rest_in_words(run, domains)
    if log_rest > np.log(FAINT):
        log_mass, error = np.append(log_mass, log_rest), np.append(error, 0.0)
        names, colours, places = [*names, "rest"], [*colours, (0.8,) * 3], [*places, len(places)]
    # Exponents are drawn on a plain axis, since a mass may be too small for a float.
    low, middle, high = (
        value / np.log(10) if log else np.exp(np.minimum(value, 0))
        for value in (log_mass - error, log_mass, log_mass + error)
    )
    ax = axis_or_new(ax, (width_for(names), 3.8))
    bottom = np.floor(low.min() - 0.3) if log else 0.0
    ax.bar(places, middle - bottom, bottom=bottom, color=colours)
    ax.errorbar(places, middle, [middle - low, high - middle], fmt="none", ecolor="k", capsize=2)
    ax.set_xticks(places, names, fontsize=LETTER_SIZE)
    ax.grid(False, axis="x")
    ax.set_title(note, loc="right", fontsize="small")
    if log:
        ax.yaxis.set_major_locator(MaxNLocator(8, integer=True))
        ax.yaxis.set_major_formatter(lambda value, _: f"$10^{{{value:g}}}$")
    ax.set(xlabel=label, ylabel="mass ± 2 s.e.", xlim=(-0.7, len(names) - 0.3))
    return ax
