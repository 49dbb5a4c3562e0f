"""An effect as points with intervals."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from pymc_md.analysis.display import mass_in_words
from pymc_md.plots.style import as_text, axis_or_new, domain_colour

MIN_DRAWS = 40  # With fewer, a domain's 95% interval would be its range.


def _by_domain(effects: pd.DataFrame, column: str) -> list[tuple[str, np.ndarray, Any]]:
    """Return a label, the draws and a colour for each of several domains that have enough."""
    counts = effects["domain"].value_counts()
    masses = (counts / len(effects)).to_dict() | effects.attrs.get("mass", {})
    return [
        (
            f"{f'domain {k}' if k else 'unlisted graphs'} ({mass_in_words(masses[k])})",
            effects.loc[effects["domain"] == k, column].to_numpy(),
            domain_colour(k),
        )
        for k in sorted(counts.index, key=lambda k: (k == 0, -masses[k]))
        if MIN_DRAWS <= counts[k] <= len(effects) - MIN_DRAWS
    ]


def plot_causal_effect(effects: pd.DataFrame, *, ax: Any = None) -> Any:
    """Plot an effect's mean with its 50% and 95% intervals, overall and in each heavy domain.

    It shows the column ``adjusted``, or ``effect`` if the table has no other. Unless the fit had
    ``hidden_causes``, the effect is causal only if no common cause is missing from the table.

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
    effects = effects.dropna(subset=[column := "adjusted" if "adjusted" in effects else "effect"])
    if effects.empty:
        raise ValueError("The rows could not estimate this effect: `adjusted` is NaN throughout.")
    values = effects[column].to_numpy()
    rows = [("overall", values, "k"), *_by_domain(effects, column)]
    ax = axis_or_new(ax, (6.5, 1.5 + 0.4 * len(rows)))
    for place, (_, draws, colour) in enumerate(rows):
        for levels, width in (([0.025, 0.975], 1.2), ([0.25, 0.75], 3.5)):
            ax.hlines(place, *np.quantile(draws, levels), color=colour, lw=width)
        ax.plot(draws.mean(), place, "o", color=colour, mfc="w", mew=1.5)
    ax.axvline(0, color="k", lw=0.6, ls=":")
    low, high = np.quantile(values, [0.025, 0.975])
    ax.set_title(f"{values.mean():.3g} [{low:.3g}, {high:.3g}]", loc="left", fontsize="medium")
    if column == "effect" or (values == 0).any():
        ax.set_title(f"P(no effect) = {(values == 0).mean():.2f}", loc="right", fontsize="medium")
    ax.set_yticks(range(len(rows)), [label for label, _, _ in rows])
    label = textwrap.fill(as_text(effects.attrs.get("label", "effect")), 60)
    ax.set(xlabel=f"{label}\n(mean, with 50% and 95% intervals)", ylim=(len(rows) - 0.4, -0.6))
    return ax
