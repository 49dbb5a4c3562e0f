"""Merge separate runs of one model."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.run import Run
from pymc_md.engine.record import KEPT_COLUMNS, RELABELLED_PREFIX, WEIGHTED_PREFIX, by_name


def _layout(run: Run) -> dict:
    posterior = run.groups.get("posterior", xr.Dataset())
    return {name: (array.dims, array.shape[2:]) for name, array in posterior.data_vars.items()}


def _model_difference(a: Run, b: Run) -> str | None:
    if _layout(a) != _layout(b) or a["md_location"].shape[-1] != b["md_location"].shape[-1]:
        return "their variables differ"
    first, second = (run.groups.get("posterior", xr.Dataset()) for run in (a, b))
    dims = set(first.indexes) - {"chain", "draw"}
    if any(not np.array_equal(first[dim], second[dim]) for dim in dims):
        return "their coords differ"
    (*probes, epsilon), (*others, _) = a["md_fingerprint"][0, 0], b["md_fingerprint"][0, 0]
    tolerance = max(1e-10, 100 * epsilon)
    if len(probes) != len(others) or _differ(probes, others, tolerance, a.is_network):
        return "their log densities differ, so their priors, likelihoods or data do"
    return None


def _differ(probes: list, others: list, tolerance: float, is_network: bool) -> bool:
    """Compare two fingerprints. A network's has places that only earlier releases filled."""
    unused = is_network & (np.isnan(probes) | np.isnan(others))
    return not (np.isclose(probes, others, tolerance, tolerance) | unused).all()


def _kind_of_domain(run: Run) -> tuple[float, ...]:
    return bool(run.facts[0].centred), run.relabelled, run.merged_depth, bool(run.copies.max() > 1)


def _check(runs: list[Run]) -> None:
    for (i, a), (j, b) in combinations(enumerate(runs), 2):
        if difference := _model_difference(a, b):
            raise ValueError(f"Runs {i} and {j} are of different models: {difference}.")
        if a.n_draws != b.n_draws:
            raise ValueError(
                f"Runs {i} and {j} have {a.n_draws} and {b.n_draws} draws in a chain. Cut them to "
                f"one length first, with `idata.isel(draw=slice({min(a.n_draws, b.n_draws)}))`."
            )
        if a.facts[0].weighted_output != b.facts[0].weighted_output:
            raise ValueError(f"Runs {i} and {j} differ in `output`.")
        if _kind_of_domain(a) != _kind_of_domain(b):
            raise ValueError(
                f"Runs {i} and {j} have domains of different kinds. Give them the same `max_modes` "
                f"and `schedule`, and relabel or merge only after combining."
            )
        first, second = (by_name(run["md_kept"][:, :, -1], KEPT_COLUMNS)["lp"] for run in (a, b))
        if (first[:, None] == second[None]).all(2).any():
            raise ValueError(
                f"Runs {i} and {j} share a chain, which would count twice. Give each run its own "
                f"`random_seed`."
            )


def _keep_last(stats: xr.Dataset, n_kept: int) -> xr.Dataset:
    """Cut the weighted draws stored with each draw to a common number."""
    n_cut = stats["md_kept"].shape[2] - n_kept
    for name, array in stats.data_vars.items():
        first = int(str(name).startswith(RELABELLED_PREFIX))  # Those begin with the draw itself.
        if first or name == "md_kept" or str(name).startswith(WEIGHTED_PREFIX):
            dim = array.dims[2]
            rows = np.delete(np.arange(array.shape[2]), first + np.arange(n_cut))
            stats = stats.isel({dim: rows}).assign_coords({dim: range(rows.size)})
    return stats


def _concatenate(parts: list[xr.Dataset]) -> xr.Dataset:
    names = [name for name in parts[0] if all(name in part for part in parts)]
    parts = [part[names] for part in parts]
    if "draw" in parts[0].dims:
        parts = [part.assign_coords(draw=np.arange(part.sizes["draw"])) for part in parts]
    joined = xr.concat(parts, "chain", data_vars="all", join="outer")
    return joined.assign_coords(chain=np.arange(joined.sizes["chain"]))


def _pool_networks(runs: list[Run]) -> xr.Dataset:
    """Join the chains' edge probabilities, and average each domain's by its mass in each fit."""
    places = {tuple(tuple(mode.position) for mode in run.modes) for run in runs}
    heights = [[mode.height for mode in run.modes] for run in runs]
    if len(places) > 1 or not np.allclose(heights, heights[0], 1e-9, 1e-6):
        raise ValueError(
            "These fits kept different modes, or gave them different scores. If their tables and "
            "priors are the same, use one fit with more `n_chains` instead."
        )
    parts = [run.groups["network"] for run in runs]
    weights = xr.DataArray([run.n_chains * run.mass for run in runs], dims=("fit", "domain"))
    pooled = parts[0].drop_dims("chain")
    for name in {"domain_edge_probability", "domain_hidden_probability"} & set(pooled):
        pooled[name] = (
            xr.concat([part[name] for part in parts], "fit").weighted(weights).mean("fit")
        )
    by_chain = [name for name in parts[0] if "chain" in parts[0][name].dims]
    return pooled.merge(_concatenate([part[by_chain] for part in parts]))


def combine(idatas: Sequence[arviz.InferenceData]) -> arviz.InferenceData:
    """Return separate runs of one model as one run with all their chains.

    Parameters
    ----------
    idatas : list of InferenceData
        Results with the same number of draws and different seeds. Their other settings may
        differ, and they may have found different modes.

    Returns
    -------
    InferenceData
        Groups of draws that every run has are joined along ``chain``. Groups with no draws,
        and the prior, come from the first run.

    Raises
    ------
    ValueError
        If the runs are of different models or lengths, or share a chain.
    """
    if not isinstance(idatas, list | tuple) or not idatas:
        raise ValueError("`combine` takes a list of one or more results.")
    runs = [Run(idata) for idata in idatas]
    _check(runs)
    n_kept = min(run["md_kept"].shape[2] for run in runs)
    every = [run.groups | {"sample_stats": _keep_last(run.stats, n_kept)} for run in runs]
    groups = {}
    for name, first in every[0].items():
        parts = [groups_of_run[name] for groups_of_run in every if name in groups_of_run]
        if name == "network":
            groups[name] = _pool_networks(runs)
        elif "chain" not in first.dims or name.startswith("prior"):
            groups[name] = first
        elif len(parts) == len(runs):
            groups[name] = _concatenate(parts)
    return arviz.from_groups(groups)
