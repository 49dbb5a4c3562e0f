"""Multi-domain sampling (Zhou, JASA 2011) of Bayesian network structures, for pgmpy."""

from pgmpy_bridge.plots.effects import plot_causal_effect
from pgmpy_bridge.plots.heat_maps import plot_domain_differences, plot_edge_probabilities
from pgmpy_bridge.plots.network import plot_network
from pgmpy_bridge.search import MultiDomainSearch, find_modes
from pymc_md import __version__ as __version__

__all__ = [
    "MultiDomainSearch",
    "find_modes",
    "plot_causal_effect",
    "plot_domain_differences",
    "plot_edge_probabilities",
    "plot_network",
]
