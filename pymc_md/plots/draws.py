"""The variables, domain by domain."""

from collections import defaultdict
from itertools import islice

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.draws import modes_of
from pymc_md.analysis.run import Run
from pymc_md.analysis.select import Selector
from pymc_md.analysis.tables import choose_variables, scalar_components
from pymc_md.plots.style import Shown, add_legend, as_text, domain_colour, shown_domains, subplots

MAX_POINTS = 6000
MAX_NUMBERED = 25


def _samples(
    run: Run, var_names: str | list[str] | None, limit: int, domains: list[int]
) -> dict[str, dict[int, np.ndarray]]:
    """Return equal-weight draws by scalar component and domain."""
    selector = Selector(run, np.random.default_rng(0))
    samples: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
    for domain in domains:
        draws, logp = selector.take(domain)
        if var_names is not None:
            draws = choose_variables(draws, var_names)
        elif run.is_network:
            draws = draws[["n_edges"]].assign(lp=logp)
        components = scalar_components(draws, ("chain", "draw"))
        for name, values in islice(components, limit if var_names is None else 4 * limit):
            if values.size:
                samples[name][domain] = values.ravel()
    if not samples:
        raise ValueError(f"There are no draws in domains {domains}.")
    return samples


def plot_domain_dist(
    idata: arviz.InferenceData,
    var_names: str | list[str] | None = None,
    *,
    domains: Shown = None,
) -> np.ndarray:
    """Plot each variable's marginal density within each domain.

    Every curve has area one, so that a small domain shows; the legend gives the masses.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    var_names : str or list of str, optional
        Up to 48 components are drawn. By default, the first 12 of all variables.
    domains : list of int or "all", optional
        By default up to ten that matter.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    run = Run(idata)
    shown = shown_domains(run, domains, 10)
    samples = _samples(run, var_names, 12, shown)
    n_columns = 2 if len(samples) == 4 else min(len(samples), 3)
    n_rows = -(-len(samples) // n_columns)
    figure, axes = subplots(n_rows, n_columns, (3.2 * n_columns + 1.8, 2.2 * n_rows + 0.8))
    for ax, (name, by_domain) in zip(axes.flat, samples.items(), strict=False):
        for domain, values in by_domain.items():
            levels, counts = np.unique(values, return_counts=True)
            if values.dtype.kind == "f" and levels.size > 10:
                ax.plot(*arviz.kde(values), color=domain_colour(domain))
            else:
                ax.plot(levels, counts / counts.sum(), "o-", color=domain_colour(domain))
        ax.set(xlabel=as_text(name), yticks=[], ylim=(0, None))
        ax.locator_params(axis="x", nbins=4)
    for ax in axes.flat[len(samples) :]:
        ax.set_visible(False)
    add_legend(figure, run, shown)
    return axes


def plot_domain_pair(
    idata: arviz.InferenceData,
    var_names: str | list[str] | None = None,
    *,
    domains: Shown = None,
) -> np.ndarray:
    """Plot pairs of variables, coloured by domain, with a star at each mode.

    Each domain gets about as many points, whatever its mass.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    var_names : str or list of str, optional
        Up to 16 components are drawn. By default, the first 4 of all variables.
    domains : list of int or "all", optional
        By default up to a hundred that matter.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    run = Run(idata)
    shown = shown_domains(run, domains, 100)
    samples = _samples(run, var_names, 4, shown)
    names, n = list(samples), len(samples) - 1
    if n < 1:
        raise ValueError(
            f"A pair plot needs two components, but has {names}. Use `plot_domain_dist`."
        )
    modes = {"lp": run.heights[1:], **dict(scalar_components(modes_of(run), ("domain",)))}
    side = max(2.3 * n, 4.5)
    figure, axes = subplots(n, n, (side + 1.8, side), sharex="col", sharey="row")
    for row, column in zip(*np.tril_indices(n), strict=True):
        ax, x, y = axes[row, column], names[column], names[row + 1]
        for domain in reversed(samples[x]):
            stride, colour = (
                1 + samples[x][domain].size * len(shown) // MAX_POINTS,
                domain_colour(domain),
            )
            ax.plot(
                samples[x][domain][::stride],
                samples[y][domain][::stride],
                ".",
                ms=2,
                alpha=0.4,
                color=colour,
            )
            if domain:
                place = modes[x][domain - 1], modes[y][domain - 1]
                ax.plot(*place, "*", ms=11, color=colour, mec="k", mew=0.6, zorder=3)
                if len(shown) <= MAX_NUMBERED and n == 1:
                    ax.annotate(str(domain), place, (6, 6), textcoords="offset points")
        ax.set(xlabel=as_text(x) if row == n - 1 else "", ylabel=as_text(y) if column == 0 else "")
    for ax in axes[np.triu_indices(n, 1)]:
        ax.set_visible(False)
    add_legend(figure, run, shown)
    return axes
