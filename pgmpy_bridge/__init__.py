"""Multi-domain sampling (Zhou, JASA 2011) of Bayesian network structures, for pgmpy."""

from pgmpy_bridge.search import MultiDomainSearch, find_modes

__all__ = [
    "MultiDomainSearch",
    "find_modes",
]
