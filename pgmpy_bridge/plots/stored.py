"""What the figures read from a fit, stored or not."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_md.analysis.run import Run, check_domain


def read(result: Any) -> tuple[Run, xr.Dataset]:
    """Return a fit's run, and its ``network`` group."""
    run = Run(result.to_inference_data() if hasattr(result, "edge_probabilities_") else result)
    if "network" not in run.groups:
        raise ValueError(
            "This plot needs the result of `MultiDomainSearch`, with its `network` group."
        )
    return run, run.groups["network"]


def probabilities(network: xr.Dataset, domain: int | None, kind: str = "edge") -> np.ndarray:
    """Return the probabilities of the edges, or of ``"hidden"`` causes, by parent and child."""
    if domain is None:
        return network[f"{kind}_probability"].mean("chain").values
    edges = network[f"domain_{kind}_probability"].values[
        check_domain(domain, network.sizes["domain"])
    ]
    if np.isnan(edges).any():
        raise ValueError(f"Domain {domain} has no draws.")
    return edges
