"""One readable row for each rival explanation."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pgmpy_bridge.answers.causal import Effect
from pgmpy_bridge.fit.results import Results

LEAST_MASS = 0.01  # A lighter domain is no rival, and is below the default `tol`.
MAX_ROWS = 10
N_DRAWS = 200
LINE, NUMBERS = (
    100,
    10,
)  # The width of the printed table, and the most that one of its numbers takes.
ORIENTED = 0.75  # The share of a link's probability above which it is written with an arrow.


class Descriptions(pd.DataFrame):
    """A DataFrame that prints all its columns, and says how much mass it leaves out."""

    @property
    def _constructor(self) -> type:
        return Descriptions

    def __repr__(self) -> str:
        text = pd.DataFrame(self).to_string(float_format="{:.3g}".format)
        if (rest := self.attrs.get("other_mass", 0)) >= LEAST_MASS:
            text += f"\nThe other {rest:.2f} of the mass is spread over many explanations."
        if rest > 0.5:
            text += " See `by_part=True`."
        return text


def link_text(a: Hashable, b: Hashable, forward: float) -> str:
    """Write a link, given the share of its probability that runs from ``a`` to ``b``."""
    if forward > ORIENTED:
        return f"{a} → {b}"
    return f"{b} → {a}" if 1 - forward > ORIENTED else f"{a} - {b}"


def _links(results: Results, domain: int) -> dict[tuple, tuple[float, str]]:
    """Return each link that is likely in a domain: its probability, and how it is written."""
    names, edges, hidden = results.names, results.domain_edges[domain], results.hidden(domain)
    found = {}
    for a, b in np.argwhere(np.triu(edges + edges.T) > 0.5):
        total = edges[a, b] + edges[b, a]
        found[a, b, "cause"] = total, link_text(names[a], names[b], edges[a, b] / total)
    for a, b in np.argwhere(np.triu(hidden) > 0.5) if hidden is not None else ():
        found[a, b, "hidden"] = 1.0, f"{names[a]} ↔ {names[b]}"
    return found


def _changes(links: dict, best: dict) -> list[str]:
    """Return what sets one domain's links apart from the best's, the surest first."""
    changes = [(p, f"adds {text}") for key, (p, text) in links.items() if key not in best]
    changes += [(p, f"drops {text}") for key, (p, text) in best.items() if key not in links]
    turned = [
        f"has {text}" for key, (_, text) in links.items() if key in best and text != best[key][1]
    ]
    return [text for _, text in sorted(changes, key=lambda pair: -pair[0])] + turned


def within(changes: list[str], width: int) -> str:
    """Return as many of some phrases as fit in a width."""
    for n in range(len(changes), 0, -1):
        more = f", and {len(changes) - n} more" if n < len(changes) else ""
        if len(text := ", ".join(changes[:n]) + more) <= width:
            return text
    return changes[0][: width - 3] + "..." if changes else "the same likely links"


def describe(
    results: Results, mass: np.ndarray, effect: Effect | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the domains that matter, the heaviest first. Domain 0 is no one explanation."""
    order = [
        k
        for k in 1 + np.argsort(-mass[1:], kind="stable")
        if not np.isnan(results.domain_edges[k, 0, 0])
    ]
    domains = [k for k in order[:MAX_ROWS] if mass[k] >= LEAST_MASS or k == order[0]]
    links, width = [_links(results, k) for k in domains], LINE - NUMBERS * (6 if effect else 2)
    edges = [within(_changes(domain_links, links[0]), width) for domain_links in links[1:]]
    columns = {"mass": mass[domains], "edges": ["(the best)", *edges][: len(domains)]}
    table = Descriptions(columns, pd.Index(domains, name="domain"))
    table.attrs["other_mass"] = max(1 - mass[domains].sum(), 0.0)
    if effect:
        drawn = [effect.draws(N_DRAWS, rng, domain) for domain in domains]
        for name in ("effect", "adjusted"):
            table[name] = [effect[name].mean() for effect in drawn]
        for name, level in (("2.5%", 0.025), ("97.5%", 0.975)):
            table[name] = [effect["adjusted"].quantile(level) for effect in drawn]
        table.attrs["label"] = effect.label
    return table
