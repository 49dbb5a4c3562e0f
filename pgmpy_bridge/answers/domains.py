"""One readable row for each domain."""

import numpy as np
import pandas as pd

from pgmpy_bridge.answers.causal import Effect
from pgmpy_bridge.fit.results import Results

DIFFERS = 0.5  # The least change in an edge's probability between two domains.
N_DRAWS = 200


class Descriptions(pd.DataFrame):
    """A DataFrame that prints all its columns, and its edges whole."""

    @property
    def _constructor(self) -> type:
        return Descriptions

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.max_colwidth", None):
            return repr(pd.DataFrame(self))


def _differences(results: Results, domains: np.ndarray) -> list[str]:
    """Return for each domain the edges that it has, and that some other plainly lacks."""
    names, edges = results.names, results.domain_edges[domains]
    linked = np.triu(edges + edges.transpose(0, 2, 1))
    varies = np.ptp(linked, axis=0) > DIFFERS
    oriented = (edges > 0.75 * (linked + linked.transpose(0, 2, 1))) & (edges > 0.5)
    kinds = {
        "→": oriented & (varies | varies.T | (np.ptp(edges, axis=0) > DIFFERS)),
        "-": (linked > 0.5) & varies & ~(oriented | oriented.transpose(0, 2, 1)),
    }
    if results.numbering.has_hidden:
        hidden = np.triu([results.hidden(domain) for domain in domains])
        kinds["↔"] = (hidden > 0.5) & (np.ptp(hidden, axis=0) > DIFFERS)
    return [
        ", ".join(
            f"{names[a]} {mark} {names[b]}"
            for mark, own in kinds.items()
            for a, b in np.argwhere(own[k])
        )
        for k in range(domains.size)
    ]


def describe(
    results: Results, mass: np.ndarray, effect: Effect | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the domains that have draws, the heaviest first."""
    domains = np.argsort(-mass, kind="stable")
    domains = domains[(mass[domains] > 0) & ~np.isnan(results.domain_edges[domains, 0, 0])]
    columns = {"mass": mass[domains], "edges": _differences(results, domains)}
    table = Descriptions(columns, pd.Index(domains, name="domain"))
    if effect:
        drawn = [effect.draws(N_DRAWS, rng, domain) for domain in domains]
        for name in ("effect", "adjusted"):
            table[name] = [own[name].mean() for own in drawn]
        for name, level in (("2.5%", 0.025), ("97.5%", 0.975)):
            table[name] = [own["adjusted"].quantile(level) for own in drawn]
        table.attrs["label"] = effect.label
    return table
