"""What the figures share: one colour for each domain, and the choice of domains to show."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colors
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pymc_md.analysis.display import domains_to_draw, heaviest_first, mass_in_words, the_rest
from pymc_md.analysis.run import Run, check_domain
from pymc_md.engine.options import check_choice
from pymc_md.engine.thresholds import NEGLIGIBLE

Colour = tuple[float, float, float]
Shown = Sequence[int] | Literal["all"] | None

MAX_LEGEND = 12
RING, SKIPPED = "a tiny cloud", "axis skips"  # Marks, as the legend names them.
N_FIRST, N_COLOURS = 8, 24  # The heaviest domains take the style's colours, in their own order.
GREY = (0.6, 0.6, 0.6)


@cache
def _palette(cycle: tuple[Colour, ...]) -> list[Colour]:
    """Return a style's colours, and then each time the shade that is least like those before."""
    chosen = [colour for colour in cycle if np.ptp(colour) > 0.1]
    shades = product(np.arange(24) / 24, (0.55, 0.95), (0.5, 0.7, 0.9))
    candidates = colors.hsv_to_rgb(np.array(list(shades)))
    while len(chosen) < N_COLOURS:
        gaps = (candidates[:, None] - [*chosen, GREY]) * [1.4, 2, 1]  # The eye sees green best.
        chosen.append(tuple(candidates[np.linalg.norm(gaps, axis=2).min(1).argmax()].tolist()))
    return chosen


def domain_colour(domain: int, run: Run | None = None) -> Colour:
    """Return grey for domain 0. Given a run, its heavy domains get the most distinct colours."""
    if domain == 0:
        return GREY
    place = domain - 1
    if run and not run.is_network:
        order = np.argsort(-run.masses.log_mass[1:], kind="stable")
        place = [*sorted(order[:N_FIRST]), *order[N_FIRST:]].index(place)
    cycle = plt.rcParams["axes.prop_cycle"].by_key().get("color", [])
    return _palette(tuple(map(colors.to_rgb, cycle)))[place % N_COLOURS]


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
    """List the domains' colours and masses beside the figure, and explain its other marks."""
    domains = heaviest_first(run, domains)
    handles: list[Any] = [
        Line2D(
            [], [], color=domain_colour(k, run), lw=3, label=f"{k}: {mass_in_words(run.mass[k])}"
        )
        for k in domains[:MAX_LEGEND]
    ]
    if rest := rest_in_words(run, domains[:MAX_LEGEND]):
        handles.append(Line2D([], [], lw=0, label=rest.replace(" domains", "s")))
    marks = {str(artist.get_gid()) for ax in figure.axes for artist in ax.get_children()}
    if RING in marks:
        handles.append(Line2D([], [], lw=0, marker="o", ms=10, mfc="none", mec="0.3", label=RING))
    if SKIPPED in marks:
        handles.append(Patch(fc="w", ec="0.7", hatch="///", label=SKIPPED))
    options = {"fontsize": "small", "title_fontsize": "small", "frameon": False}
    figure.legend(handles=handles, title="domain: mass", loc="outside right center", **options)
