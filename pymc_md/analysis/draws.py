"""Draws, modes and expectations in the model's own variables."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.angles import circle_of, mean_of
from pymc_md.analysis.run import Run
from pymc_md.engine.record import KEPT_COLUMNS, MODE_PREFIX, WEIGHTED_PREFIX, by_name

_DATA_GROUPS = ("observed_data", "constant_data")
FROM_POSTERIOR = "Only the draws in `posterior` are used, so a domain that has none has no value."


def _as_dataset(
    run: Run, prefix: str, values: Callable[[np.ndarray], np.ndarray], coords: dict[str, np.ndarray]
) -> xr.Dataset:
    """Give stored variables the dims, coords and types that they have in ``posterior``."""
    if "posterior" not in run.groups:
        raise ValueError("The `posterior` group is needed for the variables' names and dims.")
    variables, (stats, _) = {}, run.copies_of_variables
    for name, like in run.groups["posterior"].data_vars.items():
        if prefix + str(name) not in run.stats:
            continue
        like = like.isel(chain=0, draw=0, drop=True)
        stored = values(stats[prefix + str(name)].values)
        if stored.shape[len(coords) :] != like.shape:
            raise ValueError(f"{name!r} has changed shape in `posterior`; use the whole result.")
        dims = (*coords, *like.dims)
        stored = stored if np.isnan(stored).all() else stored.astype(like.dtype)
        variables[name] = xr.DataArray(stored, {**like.coords, **coords}, dims)
    return xr.Dataset(variables, coords)


def sample_coords(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return coords that count the chains and draws."""
    return {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}


def warn_of_edits(run: Run, consequence: str) -> None:
    """Warn, from the caller of a public function, if some variables' copies are of no use."""
    if lost := run.copies_of_variables[1]:
        warnings.warn(
            f"{lost} changed in `posterior` after sampling, in a way that cannot be carried over "
            f"to the stored modes and weighted draws. {consequence}",
            stacklevel=3,
        )


def _merge_kept(stored: np.ndarray) -> np.ndarray:
    return stored.reshape(len(stored), stored.shape[1] * stored.shape[2], *stored.shape[3:])


def with_data(run: Run, **groups: xr.Dataset) -> arviz.InferenceData:
    """Return new groups together with the run's observed and constant data."""
    data = {name: run.groups[name] for name in _DATA_GROUPS if name in run.groups}
    return arviz.from_groups(groups | data)


def weighted_draws(run: Run) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the flat-histogram draws, and their domains, log weights and log densities.

    The weights in each domain are scaled to sum to its mass, which every iteration informs.
    """
    kept = by_name(_merge_kept(run["md_kept"]), KEPT_COLUMNS)
    domain, log_weight, logp = run.renumber(kept["domain"]), kept["log_weight"], kept["lp"]
    used = np.take_along_axis(run.masses.used, domain, axis=1)
    log_weight = np.where(used, log_weight - run.masses.log_scale[:, None], -np.inf)
    for k in np.unique(domain[used]):
        inside = domain == k
        log_weight[inside] += run.masses.log_mass[k] - logsumexp(log_weight[inside])
    coords = sample_coords(domain.shape) | {"chain": run.stats["chain"].values}
    stats = {"domain": domain, "log_weight": log_weight, "lp": logp}
    return (
        _as_dataset(run, WEIGHTED_PREFIX, _merge_kept, coords),
        xr.Dataset({name: (("chain", "draw"), value) for name, value in stats.items()}, coords),
    )


def labels(idata: arviz.InferenceData) -> xr.DataArray:
    """Return the domain of each draw in ``posterior``, numbered alike in all chains.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    xarray.DataArray
        Integers over ``chain`` and ``draw``. Domains 1, 2, ... go by falling mode height, and
        0 is the remainder.
    """
    run = Run(idata)
    return run.stats["domain"].copy(data=run.renumber(run["domain"]))


def _clear_of_domain(values: Any) -> Any:
    """Rename the model's own variable or dim ``domain``, if it has one, to ``domain_``."""
    taken = {*values.dims, *values.coords, *getattr(values, "data_vars", ())}
    return values.rename(domain="domain_") if "domain" in taken else values


def modes_of(run: Run) -> xr.Dataset:
    """Return the variables at each mode, from the first chain that found it."""
    domains = np.arange(1, run.n_domains)
    finder = run.known.argmax(0)[1:]
    stored = _as_dataset(
        run, MODE_PREFIX, lambda stat: run.latest(stat)[finder, domains], {"draw": domains}
    )
    return _clear_of_domain(stored).rename(draw="domain")


def modes(idata: arviz.InferenceData) -> xr.Dataset:
    """Return the model's variables at each mode.

    These are modes of the density in PyMC's unconstrained space, Jacobian included. Where
    the density has no useful top, they are the centres of the domains' draws.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    xarray.Dataset
        Over ``domain``, from 1.
    """
    run = Run(idata)
    warn_of_edits(run, "They are NaN here.")
    return modes_of(run)


def weighted(idata: arviz.InferenceData) -> arviz.InferenceData:
    """Return the flat-histogram draws, which cover small domains as well as large ones.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    InferenceData
        The draws in ``posterior``, with ``domain``, ``log_weight`` and ``lp`` in
        ``sample_stats``. They are posterior draws only under those weights, which ArviZ ignores.
    """
    run = Run(idata)
    warn_of_edits(run, "They are NaN here.")
    draws, stats = weighted_draws(run)
    return with_data(run, posterior=draws, sample_stats=stats)


def _best_draws(run: Run) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the weighted draws, with the posterior's own for domains where those tell more.

    That is so if the posterior chain gave the domain's mass, or the domain holds nearly all, or
    the weighted draws lack an edit.
    """
    draws, stats = weighted_draws(run)
    plain = run.groups["posterior"][list(draws)].transpose("chain", "draw", ...)
    whole = (plain.sizes.get("chain"), plain.sizes.get("draw")) == (run.n_chains, run.n_draws)
    if run.is_network or run.facts[0].weighted_output or not whole:
        return draws, stats
    domain = run.renumber(run["domain"])
    usable = np.take_along_axis(run.masses.used, domain, axis=1)
    counts = np.bincount(domain[usable], minlength=run.n_domains)
    direct = (counts > 0) & (
        run.masses.counted
        | bool(run.copies_of_variables[1])
        | (run.mass > 0.99) & (stats.sizes["draw"] < 4 * run.n_draws)
    )
    if not direct.any():
        return draws, stats
    each = run.masses.log_mass - np.log(np.maximum(counts, 1))
    columns = {
        "domain": domain,
        "log_weight": np.where(usable & direct[domain], each[domain], -np.inf),
    }
    stats["log_weight"] = stats["log_weight"].where(~direct[stats["domain"].values], -np.inf)
    coords = {"chain": stats["chain"], "draw": stats.sizes["draw"] + np.arange(run.n_draws)}
    added = xr.Dataset(
        {name: (("chain", "draw"), value) for name, value in columns.items()}, coords
    )
    return (
        xr.concat([draws, plain.assign_coords(coords)], "draw"),
        xr.concat([stats[list(columns)], added], "draw"),
    )


def draws_by_domain(run: Run) -> tuple[xr.Dataset, list[tuple[np.ndarray, np.ndarray]]]:
    """Return the best draws, and for each domain its flat indices among them and their weights."""
    draws, stats = _best_draws(run)
    domain, log_weight = stats["domain"].values.ravel(), stats["log_weight"].values.ravel()
    members = [np.flatnonzero((domain == k) & (log_weight > -np.inf)) for k in range(run.n_domains)]
    return draws, [
        (inside, np.exp(log_weight[inside] - run.masses.log_mass[k]))
        for k, inside in enumerate(members)
    ]


def conditional_means(
    run: Run, h: Callable[[xr.Dataset], Any] | None = None, only_selects: bool = False
) -> Any:
    """Return the weighted mean of ``h`` in each domain. Angles that it only selects stay angles."""
    draws, members = draws_by_domain(run)
    values = draws if h is None else h(draws)

    def average(array: Any) -> xr.DataArray:
        if not isinstance(array, xr.DataArray) or any(
            array.sizes.get(dim) != draws.sizes[dim] for dim in ("chain", "draw")
        ):
            raise ValueError(
                "`h` must return a DataArray or Dataset that keeps the `chain` and `draw` dims."
            )
        like = array.isel(chain=0, draw=0, drop=True)
        rows = array.transpose("chain", "draw", ...).values
        rows = rows.reshape(rows.shape[0] * rows.shape[1], *like.shape)
        circle = circle_of(run, array.name) if h is None or only_selects else None
        means = np.full((run.n_domains, *like.shape), np.nan)
        for k, (inside, weights) in enumerate(members):
            if inside.size:
                means[k] = mean_of(rows[inside], weights, circle)
        coords: dict[Any, Any] = dict(like.coords) | run.coords
        return xr.DataArray(means, coords, ("domain", *like.dims), name=array.name)

    if isinstance(values, xr.Dataset | xr.DataArray):
        values = _clear_of_domain(values)
    return values.map(average) if isinstance(values, xr.Dataset) else average(values)


def expect(
    idata: arviz.InferenceData, h: Callable[[xr.Dataset], xr.DataArray | xr.Dataset] | None = None
) -> xr.DataArray | xr.Dataset:
    """Return the expectation of ``h`` in each domain.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    h : callable, optional
        Maps a Dataset of draws to a DataArray or Dataset that keeps ``chain`` and ``draw``.
        By default the variables themselves, with the circular mean for an angle.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Over ``domain``, and NaN for a domain with no draws. Multiply by the masses and sum for
        the posterior expectation.
    """
    if h is not None and not callable(h):
        raise TypeError(f"`h` must be a function of a Dataset of draws, got {h!r}.")
    run = Run(idata)
    warn_of_edits(run, FROM_POSTERIOR)
    return conditional_means(run, h)
