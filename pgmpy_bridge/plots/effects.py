"""An effect's posterior."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_md.analysis.display import mass_in_words
from pymc_md.plots.style import MAX_LEGEND, as_text, axis_or_new, domain_colour


def _bars(ax: Any, values: np.ndarray, domains: pd.Series, masses: dict[int, float]) -> None:
    """Stack the domains' histograms, heaviest first, with a spike for the draws that are zero."""
    low, high = np.quantile(values[values != 0], [0.002, 0.998]) if values.any() else (-1, 1)
    span = max(high, 0) - min(low, 0)
    bins, bottom, none = np.linspace(low - span / 100, high + span / 100, 41), np.zeros(40), 0.0
    order = sorted(domains.unique(), key=lambda k: -masses[k])
    groups: list[tuple] = [([k], str(k), domain_colour(k)) for k in order[:MAX_LEGEND]]
    groups += [(order[MAX_LEGEND:], "others", "0.85")] * (len(order) > MAX_LEGEND)
    for members, name, colour in groups:
        own = values[domains.isin(members)]
        heights = np.histogram(np.clip(own[own != 0], low, high), bins)[0] / values.size
        label = f"{name}: {mass_in_words(sum(masses[k] for k in members))}"
        ax.bar(bins[:-1], heights, np.diff(bins), bottom, align="edge", color=colour, label=label)
        ax.vlines(0, none, none + np.sum(own == 0) / values.size, color=colour, lw=5)
        bottom, none = bottom + heights, none + np.sum(own == 0) / values.size


def plot_causal_effect(effects: pd.DataFrame, *, ax: Any = None) -> Any:
    """Plot an effect's posterior by domain, with its mean and 95% interval.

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
    values, ax = effects[column].to_numpy(), axis_or_new(ax, (7, 3.8))
    shares = effects["domain"].value_counts(normalize=True).to_dict()
    _bars(ax, values, effects["domain"], shares | effects.attrs.get("mass", {}))
    ax.axvline(0, color="k", lw=0.6, ls=":")
    low, high = np.quantile(values, [0.025, 0.975])
    ax.set_title(f"{values.mean():.3g} [{low:.3g}, {high:.3g}]", loc="left", fontsize="medium")
    if column == "effect" or (values == 0).any():
        ax.set_title(f"P(no effect) = {(values == 0).mean():.2f}", loc="right", fontsize="medium")
    ax.set(
        xlabel=as_text(effects.attrs.get("label", "effect")), ylabel="probability", ylim=(0, None)
    )
    options = {"fontsize": "small", "frameon": False}
    ax.legend(title="domain: mass", loc="upper left", bbox_to_anchor=(1, 1), **options)
    return ax
