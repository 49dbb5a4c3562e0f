"""Equal-weight draws of one domain."""

import warnings

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.draws import sample_coords, weighted_draws, with_data
from pymc_md.analysis.run import Run, check_domain

FEW_DRAWS = 100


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

    def take(self, domain: int) -> tuple[xr.Dataset, xr.DataArray]:
        """Return the draws and their log densities, if any, over ``chain`` and ``draw``."""
        run = self.run
        draws, logp, chosen = self.draws, self.stats["lp"], self._from_weighted(domain)
        if (plain := self._from_posterior(domain)).size > chosen.size:
            draws, logp, chosen = run.groups["posterior"][list(draws)], run.stats["lp"], plain
        n_chains = int(run.masses.used[:, domain].sum()) if chosen.size >= 10 * run.n_chains else 1
        shape = n_chains, min(chosen.size // n_chains, run.n_draws)
        chosen = chosen[np.linspace(0, chosen.size - 1, shape[0] * shape[1]).round().astype(int)]
        dims, indices = ("chain", "draw"), np.unravel_index(chosen.reshape(shape), logp.shape)
        where = {dim: xr.Variable(dims, index) for dim, index in zip(dims, indices, strict=True)}
        coords = sample_coords(shape)
        return (
            draws.drop_vars(dims).isel(where).assign_coords(coords),
            logp.drop_vars(dims).isel(where).assign_coords(coords),
        )


def select(
    idata: arviz.InferenceData, domain: int, *, random_seed: int | np.random.Generator | None = 0
) -> arviz.InferenceData:
    """Return equal-weight draws of one domain, however small its mass.

    Each weighted draw is kept with a probability in proportion to its weight, and at most
    once, so ArviZ's effective sample sizes hold for the result. If ``posterior`` has more
    draws in the domain than that leaves, they are returned instead.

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
    posterior, logp = Selector(run, np.random.default_rng(random_seed)).take(domain)
    if logp.size == 0:
        raise ValueError(
            f"Domain {domain} has no draws: its estimated mass is {run.mass[domain]:.2g}."
        )
    sizes = [arviz.ess(array.values).ravel() for array in (logp, *posterior.values())]
    size = float(np.nanmin([*np.concatenate(sizes), logp.size]))
    posterior.attrs = {"domain": domain, "mass": run.mass[domain], "effective_sample_size": size}
    if size < FEW_DRAWS:
        warnings.warn(
            f"The {logp.size} draws of domain {domain} have an effective sample size of only "
            f"{size:.0f}. Sample for longer.",
            stacklevel=2,
        )
    stats = xr.Dataset({"domain": xr.full_like(logp, domain, dtype=int), "lp": logp})
    return with_data(run, posterior=posterior, sample_stats=stats)
