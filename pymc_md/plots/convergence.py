"""The course of a run."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from scipy.special import logsumexp

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.findings.weights import weight_history
from pymc_md.analysis.run import Run
from pymc_md.plots.style import Shown, add_legend, domain_colour, shown_domains, subplots


def _plot_visits(ax: Any, run: Run) -> None:
    visits = np.nansum(run.cells["visits"], axis=0)
    scale = LogNorm(max(visits.max() / 1e3, 0.5), visits.max() + 1)
    image = ax.imshow(
        np.ma.masked_equal(visits.T, 0), aspect="auto", norm=scale, interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.grid(False)
    ax.set(title="Visits per cell", xlabel="domain", ylabel="level")


def plot_convergence(idata: arviz.InferenceData, *, domains: Shown = None) -> np.ndarray:
    """Plot the weights, the step size, the visits to each cell and the running masses.

    Each chain has its own lines. In a sound run the lines of
    one colour lie level and together.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    domains : list of int or "all", optional
        By default those that matter.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    run = Run(idata)
    shown = shown_domains(run, domains, 12)
    figure, axes = subplots(2, 2, (11.5, 7))
    (weights, step_size), (visits, masses) = axes
    running = np.logaddexp.accumulate(run.log_sums, axis=1)
    running -= logsumexp(running, axis=2, keepdims=True)
    for chain, numbering in enumerate(run.numbering):
        if run["gamma"][chain].any():  # A run in batches has fixed weights.
            step_size.semilogy(run["gamma"][chain], color="0.3", lw=1)
        for domain, history in zip(numbering, weight_history(run, chain), strict=True):
            if domain in shown:
                line = {"color": domain_colour(domain, run), "lw": 0.9, "alpha": 0.8}
                weights.plot(*history, **line)
                masses.plot(running[chain, :, domain], **line)
    weights.set(title="Weights", xlabel="draw", ylabel="log weight")
    step_size.set(title="Step size", xlabel="draw", ylabel="gamma")
    masses.set(title="Running masses, by the weights", xlabel="draw", ylabel="log mass")
    _plot_visits(visits, run)
    add_legend(figure, run, shown)
    return axes
