"""What differs between pgmpy's releases."""

from typing import Any, Literal

from pgmpy.causal_discovery import _base

# The base class of pgmpy's estimators of structure is private in 1.1, and public after.
CausalDiscovery: Any = getattr(_base, "BaseCausalDiscovery", None) or _base._BaseCausalDiscovery


def _has_typed_edges(graph: Any) -> bool:
    """Tell whether an ``ADMG`` takes each edge with its kind, as it does after pgmpy 1.1."""
    return not hasattr(graph, "add_directed_edges")


def add_edges(graph: Any, pairs: list[tuple], kind: Literal["->", "<>"]) -> None:
    """Add directed or two-headed edges to an ``ADMG``."""
    if _has_typed_edges(graph):
        graph.add_edges_from([(*pair, kind) for pair in pairs])
    elif kind == "->":
        graph.add_directed_edges(pairs)
    else:
        graph.add_bidirected_edges(pairs)


def typed_edges(graph: Any) -> list[tuple]:
    """Return the edges of an ``ADMG``, each with its kind: ``"->"``, ``"<-"`` or ``"<>"``."""
    if _has_typed_edges(graph):
        return graph.get_edges(data=True)
    return [(a, b, "<>" if k == "bidirected" else "->") for a, b, k in graph.edges(data="type")]
