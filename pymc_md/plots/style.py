"""What the figures share: one colour for each domain, and the choice of domains to show."""

from collections.abc import Sequence
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colors
from matplotlib.lines import Line2D

from pymc_md.analysis.display import domains_to_draw, heaviest_first, mass_in_words, the_rest
from pymc_md.analysis.run import Run, check_domain
from pymc_md.engine.options import check_choice
from pymc_md.engine.thresholds import NEGLIGIBLE

Shown = Sequence[int] | Literal["all"] | None

MAX_LEGEND = 12
_GOLDEN = 0.6180339887


def domain_colour(domain: int) -> tuple[float, float, float]:
    """Return grey for domain 0, then the style's colours, then evenly spread hues."""
    if domain == 0:
        return (0.6, 0.6, 0.6)
    cycle = [
        colors.to_rgb(colour)
        for colour in plt.rcParams["axes.prop_cycle"].by_key().get("color", [])
    ]
    cycle = [colour for colour in cycle if np.ptp(colour) > 0.1]
    if domain <= len(cycle):
        return cycle[domain - 1]
    return colors.to_rgb(
        tuple(colors.hsv_to_rgb([domain * _GOLDEN % 1, 0.7, 0.6 + 0.1 * (domain % 4)]))
    )


def as_text(name: Any) -> str:
    """Return a name that Matplotlib will not take for mathematics."""
    return str(name).replace("$", r"\$")


def subplots(
    n_rows: int, n_columns: int, size: tuple[float, float], **options: Any
) -> tuple[Any, np.ndarray]:
    """Return a figure and a 2-D array of axes."""
    return plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, layout="constrained", **options
    )


def axis_or_new(ax: Any, size: tuple[float, float]) -> Any:
    """Return the user's axes, or new ones."""
    return ax if ax is not None else subplots(1, 1, size)[1][0, 0]


def shown_domains(run: Run, domains: Shown, limit: int) -> list[int]:
    """Return the user's domains, or those that matter."""
    if isinstance(domains, str):
        check_choice("domains", domains, "all")
        return np.flatnonzero(np.isfinite(run.masses.log_mass)).tolist()
    if domains is not None:
        return [check_domain(domain, run.n_domains) for domain in np.atleast_1d(domains)]
    return domains_to_draw(run, limit)


def rest_in_words(run: Run, shown: list[int]) -> str:
    """Return the mass of the domains that are left out, unless it is negligible."""
    mass = np.exp(the_rest(run, shown)[1])
    return f"other domains: {mass_in_words(mass)}" if mass > NEGLIGIBLE else ""


def add_legend(figure: Any, run: Run, domains: list[int]) -> None:
    """List the domains' colours and masses beside the figure, as many as fit."""
    domains = heaviest_first(run, domains)
    handles = [
        Line2D([], [], color=domain_colour(k), lw=3, label=f"{k}: {mass_in_words(run.mass[k])}")
        for k in domains[:MAX_LEGEND]
    ]
    if rest := rest_in_words(run, domains[:MAX_LEGEND]):
        handles.append(Line2D([], [], lw=0, label=rest.replace(" domains", "s")))
    options = {"fontsize": "small", "title_fontsize": "small", "frameon": False}
    figure.legend(handles=handles, title="domain: mass", loc="outside right center", **options)
