"""The masses with their intervals."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.run import Run
from pymc_md.plots.style import axis_or_new, domain_colour


def plot_domains(idata: arviz.InferenceData, *, log: bool | None = None, ax: Any = None) -> Any:
    """Plot each domain's mass, with two standard errors either way.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    log : bool, optional
        Whether the axis is logarithmic. By default it is if the masses span two decades.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    run = Run(idata)
    domains = np.flatnonzero(run.masses.log_mass > -np.inf)
    log_mass, error = run.masses.log_mass[domains], 2 * np.nan_to_num(run.errors.relative[domains])
    if log is None:
        log = np.ptp(log_mass) > np.log(100)
    # Exponents are drawn on a plain axis, since a mass may be too small for a float.
    low, middle, high = (
        value / np.log(10) if log else np.exp(np.minimum(value, 0))
        for value in (log_mass - error, log_mass, log_mass + error)
    )
    ax = axis_or_new(ax, (np.clip(0.14 * len(domains), 6, 12), 3.8))
    colours = [domain_colour(k) for k in domains.tolist()]
    bottom = np.floor(low.min() - 0.3) if log else 0.0
    ax.bar(domains, middle - bottom, bottom=bottom, color=colours)
    ax.errorbar(domains, middle, [middle - low, high - middle], fmt="none", ecolor="k", capsize=2)
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    if log:
        ax.yaxis.set_major_locator(MaxNLocator(8, integer=True))
        ax.yaxis.set_major_formatter(lambda value, _: f"$10^{{{value:g}}}$")
    ax.set(xlabel="domain", ylabel="mass ± 2 s.e.", xlim=(domains[0] - 0.7, domains[-1] + 0.7))
    return ax
