"""The variables, domain by domain."""

from collections import defaultdict
from itertools import islice
from typing import Any

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.angles import circle_of, mean_of, unwrapped
from pymc_md.analysis.display import heaviest_first
from pymc_md.analysis.run import Run
from pymc_md.analysis.select import Selector
from pymc_md.analysis.tables import choose_variables, scalar_components
from pymc_md.plots.breaks import break_axis, pieces_of
from pymc_md.plots.log_axes import log_axis, needs_log
from pymc_md.plots.style import (
    RING,
    Shown,
    add_legend,
    as_text,
    domain_colour,
    shown_domains,
    subplots,
)

MAX_POINTS = 6000
SMALL = 0.01  # Of an axis.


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
        for name in draws if logp.size else ():  # A peak on an angle's cut is drawn whole.
            if (circle := circle_of(run, name)) is not None:
                array = draws[name].values.reshape(logp.size, *draws[name].shape[2:])
                centre = mean_of(array, np.full(logp.size, 1 / logp.size), circle)
                draws[name] = draws[name].dims, unwrapped(draws[name].values, centre, circle)
        components = scalar_components(draws, ("chain", "draw"))
        for name, values in islice(components, limit if var_names is None else 4 * limit):
            if values.size:
                samples[name][domain] = values.ravel()
    if not samples:
        raise ValueError(f"There are no draws in domains {domains}.")
    return samples


def _scale_axis(ax: Any, which: str, by_domain: dict[int, np.ndarray]) -> None:
    if needs_log(by_domain.values()):
        log_axis(ax, which)
    else:
        break_axis(ax, which, pieces_of(by_domain.values()))


def _marginal(ax: Any, run: Run, by_domain: dict[int, np.ndarray], areas: np.ndarray) -> None:
    """Draw each domain's density. On a log axis it is the logarithm's, so areas still hold."""
    is_log = needs_log(by_domain.values())
    for domain, values in by_domain.items():
        (levels, counts), colour = np.unique(values, return_counts=True), domain_colour(domain, run)
        if values.dtype.kind == "f" and levels.size > 10:
            grid, density = arviz.kde(np.log10(values) if is_log else values)
            grid = 10**grid if is_log else grid
            ax.plot(grid, areas[domain] * density, color=colour, lw=1.2)
            ax.fill_between(grid, areas[domain] * density, color=colour, alpha=0.25, lw=0)
        else:
            ax.plot(levels, areas[domain] * counts / counts.sum(), "o-", color=colour)
    ax.set(yticks=[], ylim=(0, None))
    _scale_axis(ax, "x", by_domain)


def plot_domain_dist(
    idata: arviz.InferenceData,
    var_names: str | list[str] | None = None,
    *,
    domains: Shown = None,
    by_mass: bool = True,
) -> np.ndarray:
    """Plot each variable's marginal density, domain by domain.

    Where narrow modes lie far apart, the axis skips the gaps between them, which are hatched. A
    positive variable that spans orders of magnitude gets a log axis, and its logarithm's density.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    var_names : str or list of str, optional
        Up to 48 components are drawn. By default, the first 12 of all variables.
    domains : list of int or "all", optional
        By default up to ten that matter.
    by_mass : bool, default True
        Whether a curve's area is its domain's mass, so that the curves add up to the marginal.
        Otherwise each has area one, so that a light domain shows.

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
        _marginal(ax, run, by_domain, run.mass if by_mass else np.ones(run.n_domains))
        ax.set(xlabel=as_text(name))
    for ax in axes.flat[len(samples) :]:
        ax.set_visible(False)
    add_legend(figure, run, shown)
    return axes


def _relative_widths(by_domain: dict[int, np.ndarray]) -> dict[int, float]:
    """Return each domain's deviation as a share of the axis that it will be drawn on."""
    is_log = needs_log(by_domain.values())
    drawn = [np.log(values) if is_log else values.astype(float) for values in by_domain.values()]
    pieces = None if is_log else pieces_of(drawn)
    span = np.ptp(np.concatenate(drawn)) if pieces is None else np.diff(pieces).sum()
    return {k: values.std() / (span or 1.0) for k, values in zip(by_domain, drawn, strict=True)}


def _scatter(ax: Any, run: Run, x: dict[int, np.ndarray], y: dict[int, np.ndarray]) -> None:
    """Draw the domains' points, and a ring around any cloud that is too small to be noticed."""
    widths = _relative_widths(x), _relative_widths(y)
    for domain in reversed(heaviest_first(run, list(x))):
        a, b, colour = x[domain], y[domain], domain_colour(domain, run)
        stride = 1 + a.size * len(x) // MAX_POINTS
        ax.plot(
            a[::stride], b[::stride], ".", ms=3, alpha=0.5, color=colour, mew=0, rasterized=True
        )
        if max(widths[0][domain], widths[1][domain]) < SMALL:
            ax.plot(np.median(a), np.median(b), "o", ms=10, mfc="none", mec=colour, gid=RING)
    _scale_axis(ax, "x", x)
    _scale_axis(ax, "y", y)


def plot_domain_pair(
    idata: arviz.InferenceData,
    var_names: str | list[str] | None = None,
    *,
    domains: Shown = None,
) -> np.ndarray:
    """Make a corner plot: the marginals on the diagonal, and below it the draws of each pair.

    Each domain gets about as many points, whatever its mass, so that every mode can be seen. The
    marginals show the masses. Hatched bands mark where an axis skips a gap between narrow modes.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    var_names : str or list of str, optional
        Up to 20 components are drawn. By default, the first 5 of all variables.
    domains : list of int or "all", optional
        By default up to a hundred that matter.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    run = Run(idata)
    shown = shown_domains(run, domains, 100)
    samples = _samples(run, var_names, 5, shown)
    names, n = list(samples), len(samples)
    if n < 2:
        raise ValueError(
            f"A pair plot needs two components, but has {names}. Use `plot_domain_dist`."
        )
    side = max(1.9 * n, 5.5)
    figure, axes = subplots(n, n, (side + 1.4, side), sharex="col")
    for row, column in zip(*np.tril_indices(n), strict=True):
        ax, x, y = axes[row, column], names[column], names[row]
        if row == column:
            _marginal(ax, run, samples[x], run.mass)
        else:
            _scatter(ax, run, samples[x], samples[y])
            ax.set(ylabel=as_text(y) if column == 0 else "")
            ax.tick_params(labelleft=column == 0)
        ax.set(xlabel=as_text(x) if row == n - 1 else "")
    for ax in axes[np.triu_indices(n, 1)]:
        ax.set_visible(False)
    add_legend(figure, run, shown)
    return axes
