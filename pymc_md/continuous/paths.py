"""The posterior chain's tempering: its references, and which of them are in use."""

import numpy as np
from scipy import stats

from pymc_md.continuous.fit.categories import CELL_VARIANCE
from pymc_md.continuous.fit.gaussians import Gaussian, LowRankGaussians
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.symmetry.group import Group
from pymc_md.continuous.tempering import Tempering
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.temperatures import MAX_TEMPERATURES

Paths = dict[str, Tempering]  # By the name of the reference.

PATHS = ("prior", "mixture")


def prior_gaussian(problem: Problem, peaks: list[Peak]) -> Gaussian:
    """Return a Gaussian as wide as the prior, and wide enough to reach the peaks."""
    low, centre, high = np.quantile(problem.pool, [0.025, 0.5, 0.975], axis=0)
    reach = np.max([np.abs(peak.position - centre) / 2 for peak in peaks], axis=0)
    sd = np.maximum.reduce([problem.metric, (high - low) / 4, reach])
    # Angles and bounded integers must nearly all fall within their range at once.
    span = np.where(problem.period, problem.period, problem.upper - problem.lower)
    bounded = np.isfinite(span)
    middle = np.where(problem.period, 0.0, np.nan_to_num(problem.lower) + np.nan_to_num(span) / 2)
    categorical = problem.n_states > 0
    inside = span / 2 / stats.norm.isf(0.1 / max(int((bounded & ~categorical).sum()), 1))
    uniform = bounded & (inside < 2 * sd)
    centre, sd = np.where(uniform, middle, centre), np.where(uniform, inside, sd)
    drawn = problem.pool[:, categorical]
    centre[categorical], sd[categorical] = drawn.mean(0), np.sqrt(drawn.var(0) + CELL_VARIANCE)
    return Gaussian(centre, sd)


def _from_the_prior(walker: VectorWalker, context: MoveContext, peaks: list[Peak]) -> Tempering:
    problem = context.problem
    gaussians = LowRankGaussians(1, problem.period, 0, problem.n_states)
    gaussians.put(0, prior_gaussian(problem, peaks))
    return Tempering(walker, context, Mixture(gaussians, Group([], problem.dim), walker.meter))


def needed(paths: Paths, walker: VectorWalker, context: MoveContext, peaks: list[Peak]) -> Paths:
    """Return the paths that the posterior needs, with those that already run among them."""
    chosen = {}
    if context.crowded and context.n_shared:  # Units that share nothing have only their own modes.
        chosen["prior"] = paths.get("prior") or _from_the_prior(walker, context, peaks)
    if context.misfit:
        chosen["mixture"] = paths.get("mixture") or Tempering(walker, context)
    return chosen


def take_stats(paths: Paths) -> dict[str, np.ndarray]:
    """Return a draw's stepping stones and round trips, which are blank for a path not in use."""
    stepping_sums = np.full((len(PATHS), MAX_TEMPERATURES - 1, 2), np.nan)
    trips = np.full(len(PATHS), np.nan)
    for name, path in paths.items():
        stepping_sums[PATHS.index(name)], trips[PATHS.index(name)] = path.take_stepping_sums()
    return {"md_stones": stepping_sums, "md_round_trips": trips}
