"""The table of domains."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.angles import circle_of, mean_of, unwrapped
from pymc_md.analysis.diagnose import warn_of_serious
from pymc_md.analysis.display import DomainTable
from pymc_md.analysis.draws import FROM_POSTERIOR, conditional_means, draws_by_domain, warn_of_edits
from pymc_md.analysis.integral import best_evidence
from pymc_md.analysis.run import Run

MAX_MEAN_COLUMNS = 20


def domain_table(run: Run) -> xr.Dataset:
    """Return the masses and their errors."""
    columns = {
        "mass": run.mass,
        "log_mass": run.masses.log_mass,
        "mass_mcse": run.mass * run.errors.relative,
        "mode_logp": run.heights,
        "mass_ess": run.errors.ess,
        "mass_r_hat": run.errors.r_hat,
    }
    if not run.is_network:
        columns["log_evidence"] = best_evidence(run).estimate + run.masses.log_mass
        columns |= {"orbit": run.orbit, "copies": np.minimum(run.copies, 2**62).astype(np.int64)}
    attrs = {
        "labelled_by": "likeliest Gaussian" if run.facts[0].by_gaussian else "ascent",
        "centred_on": "draws" if run.facts[0].centred else "modes",
    }
    attrs |= {"plan": run.plan} if run.plan else {}
    return xr.Dataset({name: ("domain", v) for name, v in columns.items()}, run.coords, attrs)


def domains(idata: arviz.InferenceData) -> xr.Dataset:
    """Return each domain's probability, from every inner iteration of the run.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    xarray.Dataset
        Over ``domain``, where 0 is the remainder: ``mass``, ``log_mass``, the standard error
        ``mass_mcse``, the ``mass_ess`` and ``mass_r_hat`` of the draws behind it, and
        ``mode_logp``. For a PyMC model also ``log_evidence``, the log of the domain's part of
        the marginal likelihood; ``orbit``, a number shared by domains that are relabelled copies
        of one another; and ``copies``, how many copies the row stands for. ``attrs`` tells how
        points were labelled and what the domains are centred on, and gives the run's ``plan``.
    """
    return domain_table(Run(idata))


def scalar_components(dataset: xr.Dataset, keep: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Split variables into scalars over the dims in ``keep``, labelled as ArviZ labels them."""
    for name, array in dataset.data_vars.items():
        dims = [dim for dim in array.dims if dim not in keep]
        coords, values = [array[dim].values for dim in dims], array.transpose(*dims, ...).values
        for index in np.ndindex(values.shape[: len(dims)]):
            label = ", ".join(str(labels[i]) for labels, i in zip(coords, index, strict=True))
            yield f"{name}[{label}]" if dims else str(name), values[index]


def choose_variables(dataset: xr.Dataset, var_names: str | list[str]) -> xr.Dataset:
    """Return the named variables, or raise an error that lists those there are."""
    names = [var_names] if isinstance(var_names, str) else list(var_names)
    unknown = [name for name in names if name not in dataset]
    if unknown:
        raise ValueError(f"`var_names` has {unknown}, but the run stores {list(dataset)}.")
    return dataset[names]


def _shown(run: Run, var_names: str | list[str] | None, draws: xr.Dataset) -> xr.Dataset:
    if var_names is not None:
        return choose_variables(draws, var_names)
    names, room = [], 0 if run.is_network else MAX_MEAN_COLUMNS
    for name, array in draws.data_vars.items():
        if array[0, 0].size <= room:
            names.append(name)
            room -= array[0, 0].size
    return draws[names]


def _means(run: Run, var_names: str | list[str] | None) -> pd.DataFrame:
    table = domain_table(run).to_dataframe()
    table = table.drop(columns=["log_evidence", "orbit", "copies"], errors="ignore")
    means = conditional_means(run, partial(_shown, run, var_names), only_selects=True)
    columns = {
        f"mean[{name}]" if name in table else name: values
        for name, values in scalar_components(means, ("domain",))
    }
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)


def _statistics(run: Run, var_names: str | list[str] | None) -> pd.DataFrame:
    draws, members = draws_by_domain(run)
    draws = (
        draws[["n_edges"]] if run.is_network and not var_names else _shown(run, var_names, draws)
    )
    components = [
        (label, values.ravel().astype(float), circle_of(run, name))
        for name in draws
        for label, values in scalar_components(draws[[name]], ("chain", "draw"))
    ]
    rows = []
    for domain in np.argsort(-run.masses.log_mass, kind="stable"):
        inside, weights = members[domain]
        for label, values, circle in components if inside.size else ():
            mean = mean_of(values[inside], weights, circle)
            drawn = unwrapped(values[inside], mean, circle)
            ends = np.quantile(drawn, [0.025, 0.975], weights=weights, method="inverted_cdf")
            sd = (weights @ (drawn - mean) ** 2) ** 0.5
            rows.append([domain, label, run.mass[domain], mean, sd, *ends])
    names = ["domain", "variable", "mass", "mean", "sd", "2.5%", "97.5%"]
    return (
        pd.DataFrame(rows, columns=names)
        .astype(dict.fromkeys(names[2:], float))
        .set_index(names[:2])
    )


def summary(
    idata: arviz.InferenceData, *, var_names: str | list[str] | None = None, stats: bool = False
) -> pd.DataFrame:
    """Return a row for each domain: its mass, and the variables' means within it.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    var_names : str or list of str, optional
        The variables whose means to show. By default those that fit in 20 columns.
    stats : bool, default False
        Give a row for each domain and variable instead, with the heaviest domain first: ``mass``,
        ``mean``, ``sd``, and the ends of a 95% interval.

    Returns
    -------
    pandas.DataFrame
        The columns of ``domains`` but for the evidence, ``orbit`` and ``copies``, then the means.
        It has every row, but prints the domains that matter, heaviest first. An angle has its
        circular mean, and its interval may pass the end of its range.

    Warns
    -----
    UserWarning
        For each serious finding of ``diagnose``.
    """
    run = Run(idata)
    table = (_statistics if stats else _means)(run, var_names)
    warn_of_serious(run)
    warn_of_edits(run, FROM_POSTERIOR)
    result = DomainTable.of(table, run)
    result.attrs["plan"] = run.plan
    return result
