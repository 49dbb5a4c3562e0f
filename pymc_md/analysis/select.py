"""Equal-weight draws of one domain."""

import warnings

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.draws import (
    FROM_POSTERIOR,
    sample_coords,
    warn_of_edits,
    weighted_draws,
    with_data,
)
from pymc_md.analysis.run import Run, check_domain

FEW_DRAWS = 100
DIMS = ("chain", "draw")
_BY_DRAW = ("posterior", "log_likelihood", "log_prior", "posterior_predictive", "predictions")


class Selector:
    """Takes a domain's draws from whichever chain has more of them."""

    def __init__(self, run: Run, rng: np.random.Generator) -> None:
        self.run, self.rng = run, rng
        self.draws, self.stats = weighted_draws(run)

    def _from_weighted(self, domain: int) -> np.ndarray:
        """Thin the weighted draws by rejection, so that none comes twice."""
        stats = self.stats
        log_weight = np.where(stats["domain"] == domain, stats["log_weight"], -np.inf).ravel()
        return np.flatnonzero(
            log_weight > log_weight.max() - self.rng.exponential(size=log_weight.size)
        )

    def _from_posterior(self, domain: int) -> np.ndarray:
        run = self.run
        if run.facts[0].weighted_output:
            return np.empty(0, int)
        return np.flatnonzero(
            (run.renumber(run["domain"]) == domain) & run.masses.used[:, [domain]]
        )

    def groups(self, domain: int, plain_will_do: float = np.inf) -> dict[str, xr.Dataset]:
        """Return ``posterior``, ``sample_stats`` and, for the run's own draws, their other groups.

        Those are taken if they are more than the weighted draws, or at least ``plain_will_do``.
        """
        run, lp = self.run, self.stats[["lp"]]
        groups, chosen = {"posterior": self.draws, "sample_stats": lp}, self._from_weighted(domain)
        plain = self._from_posterior(domain)
        if plain.size > min(chosen.size, plain_will_do - 1) or run.copies_of_variables[1]:
            groups, chosen = groups_by_draw(run) | {"sample_stats": run.stats[["lp"]]}, plain
        n_chains = int(run.masses.used[:, domain].sum()) if chosen.size >= 10 * run.n_chains else 1
        shape = n_chains, min(chosen.size // n_chains, run.n_draws)
        chosen = chosen[np.linspace(0, chosen.size - 1, shape[0] * shape[1]).round().astype(int)]
        indices = np.unravel_index(chosen.reshape(shape), groups["sample_stats"]["lp"].shape)
        where = {dim: xr.Variable(DIMS, index) for dim, index in zip(DIMS, indices, strict=True)}
        return {
            name: group.drop_vars(DIMS).isel(where).assign_coords(sample_coords(shape))
            for name, group in groups.items()
        }

    def take(self, domain: int) -> tuple[xr.Dataset, xr.DataArray]:
        """Return the stored draws and their log densities, over ``chain`` and ``draw``."""
        groups = self.groups(domain)
        return groups["posterior"][list(self.draws)], groups["sample_stats"]["lp"]


def groups_by_draw(run: Run) -> dict[str, xr.Dataset]:
    """Return the groups that have a value for each draw in ``posterior``."""
    sizes = run.n_chains, run.n_draws
    return {
        name: group
        for name, group in run.groups.items()
        if name in _BY_DRAW and tuple(group.sizes.get(dim) for dim in DIMS) == sizes
    }


def select(
    idata: arviz.InferenceData, domain: int, *, random_seed: int | np.random.Generator | None = 0
) -> arviz.InferenceData:
    """Return equal-weight draws of one domain, however small its mass.

    Each weighted draw is kept with a probability in proportion to its weight, and at most
    once, so ArviZ's effective sample sizes hold for the result. If ``posterior`` has more
    draws in the domain than that leaves, they are returned instead. So they are if the run has
    groups such as ``log_likelihood``, which then come along, and those draws are not too few.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.
    domain : int
        The domain's number.
    random_seed : int or numpy.random.Generator, default 0
        Decides which draws are kept.

    Returns
    -------
    InferenceData
        No more draws than the run has. ``posterior.attrs`` holds ``domain``, ``mass`` and
        ``effective_sample_size``, the smallest over the variables. Below 100, that is also a
        warning.
    """
    run = Run(idata)
    domain = check_domain(domain, run.n_domains)
    others = set(groups_by_draw(run)) - {"posterior"}
    selector = Selector(run, np.random.default_rng(random_seed))
    groups = selector.groups(domain, 2 * FEW_DRAWS if others else np.inf)
    posterior, logp = groups["posterior"], groups["sample_stats"]["lp"]
    warn_of_edits(run, FROM_POSTERIOR)
    if logp.size == 0:
        raise ValueError(
            f"Domain {domain} has no draws: its estimated mass is {run.mass[domain]:.2g}."
        )
    sizes = [
        arviz.ess(array.values).ravel()
        for array in (logp, *posterior[list(selector.draws)].values())
    ]
    size = float(np.nanmin([*np.concatenate(sizes), logp.size]))
    posterior.attrs = {"domain": domain, "mass": run.mass[domain], "effective_sample_size": size}
    if size < FEW_DRAWS:
        warnings.warn(
            f"The {logp.size} draws of domain {domain} have an effective sample size of only "
            f"{size:.0f}. Sample for longer.",
            stacklevel=2,
        )
    if others - set(groups):
        warnings.warn(
            f"Domain {domain} has too few draws in `posterior`, so these are weighted draws, which "
            f"lack {sorted(others)}. Compute those for the result, as with "
            f"`pm.compute_log_likelihood(selected)`.",
            stacklevel=2,
        )
    stats = xr.Dataset({"domain": xr.full_like(logp, domain, dtype=int), "lp": logp})
    return with_data(run, **groups | {"sample_stats": stats})
