"""Multi-domain sampling (Zhou, JASA 2011) for PyMC.

Names are imported on first use, so that the engine and the analysis load without PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymc_md.analysis.barriers import barriers
    from pymc_md.analysis.combine import combine
    from pymc_md.analysis.diagnose import diagnose
    from pymc_md.analysis.draws import expect, labels, modes, weighted
    from pymc_md.analysis.evidence import compare, log_evidence
    from pymc_md.analysis.merge import merge
    from pymc_md.analysis.relabel import relabel
    from pymc_md.analysis.select import select
    from pymc_md.analysis.tables import domains, summary
    from pymc_md.likelihood import as_model
    from pymc_md.plots.barriers import plot_barriers
    from pymc_md.plots.convergence import plot_convergence
    from pymc_md.plots.draws import plot_domain_dist, plot_domain_pair
    from pymc_md.plots.masses import plot_domains
    from pymc_md.sampling import sample
    from pymc_md.step import MultiDomain

__version__ = "0.4.0"

__all__ = [
    "MultiDomain",
    "as_model",
    "barriers",
    "combine",
    "compare",
    "diagnose",
    "domains",
    "expect",
    "labels",
    "log_evidence",
    "merge",
    "modes",
    "plot_barriers",
    "plot_convergence",
    "plot_domain_dist",
    "plot_domain_pair",
    "plot_domains",
    "relabel",
    "sample",
    "select",
    "summary",
    "weighted",
]

_MODULES = {
    "analysis.barriers": ["barriers"],
    "analysis.combine": ["combine"],
    "analysis.diagnose": ["diagnose"],
    "analysis.draws": ["expect", "labels", "modes", "weighted"],
    "analysis.merge": ["merge"],
    "analysis.relabel": ["relabel"],
    "analysis.select": ["select"],
    "analysis.evidence": ["compare", "log_evidence"],
    "analysis.tables": ["domains", "summary"],
    "likelihood": ["as_model"],
    "plots.barriers": ["plot_barriers"],
    "plots.convergence": ["plot_convergence"],
    "plots.draws": ["plot_domain_dist", "plot_domain_pair"],
    "plots.masses": ["plot_domains"],
    "sampling": ["sample"],
    "step": ["MultiDomain"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
