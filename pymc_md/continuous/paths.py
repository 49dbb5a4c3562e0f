"""The posterior chain's tempering: which paths it has, and how much work they get."""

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
# If this share of the mass rests on the paths, they together cost so many times the other moves,
# and should make so many round trips in a draw. With less at stake they get less.
FULL_DOUBT, PATH_COST, ROUND_TRIPS = 0.2, 4.0, 0.5
# They also serve the evidence, which needs fewer round trips. If those would cost more than the
# other moves, they get the least share.
EVIDENCE_TRIPS, MIN_PATH_SHARE = 0.1, 0.15
# They get as much as the other moves if that gives so many round trips in an autocorrelation time.
USEFUL_TRIPS = 0.3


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


def planned(paths: Paths, walker: VectorWalker, context: MoveContext, peaks: list[Peak]) -> Paths:
    """Return the paths that the plan asks for, with those that already run among them."""
    problem, plan, paths = context.problem, context.plan, dict(paths)
    if plan.prior_tempering and "prior" not in paths:
        gaussians = LowRankGaussians(1, problem.period, 0, problem.n_states)
        gaussians.put(0, prior_gaussian(problem, peaks))
        reference = Mixture(gaussians, Group([], problem.dim), walker.meter)
        paths["prior"] = Tempering(walker, context, reference)
    if plan.mixture_tempering and "mixture" not in paths:
        paths["mixture"] = Tempering(walker, context)
        paths["mixture"].rate = 1.0 if plan.mixture_tempering is True else MIN_PATH_SHARE
    in_use = {"prior": plan.prior_tempering, "mixture": plan.mixture_tempering}
    return {name: path for name, path in paths.items() if in_use[name]}


def divide_work(paths: Paths, doubt: float, plain: float, time: float, per_draw: float) -> float:
    """Give each path a share of the work that follows its round trips for their cost.

    ``doubt`` is the mass that rests on them, and ``plain`` the other moves' work in an iteration.
    ``time`` is the autocorrelation time, and ``per_draw`` the iterations in a draw without them.
    Return the iterations that a draw needs for its round trips.
    """
    tried = [path for path in paths.values() if path.n_tried]
    if not tried:
        return 0.0
    gains = np.array([(path.temperatures.n_round_trips + 0.5) / path.work for path in tried])
    shares = np.maximum(gains / gains.sum(), MIN_PATH_SHARE)
    spent = plain * shares / shares.sum()
    pace = gains @ spent * any(path.temperatures.n_round_trips for path in tried)
    if pace * time > USEFUL_TRIPS:
        needed = 1.0
    else:
        needed = EVIDENCE_TRIPS / max(pace * per_draw, EVIDENCE_TRIPS)
        needed *= needed < 1
    urgency = min(doubt / FULL_DOUBT, 1.0)
    spent *= max(urgency * PATH_COST, needed, MIN_PATH_SHARE)
    for path, budget in zip(tried, spent, strict=True):
        path.rate = budget / (path.work / path.n_tried)
        path.n_tried, path.work, path.temperatures.n_round_trips = 0, 0.0, 0
    return urgency * ROUND_TRIPS / (gains @ spent)


def take_stats(paths: Paths) -> dict[str, np.ndarray]:
    """Return a draw's stepping stones and round trips, which are blank for a path not in use."""
    stepping_sums = np.full((len(PATHS), MAX_TEMPERATURES - 1, 2), np.nan)
    trips = np.full(len(PATHS), np.nan)
    for name, path in paths.items():
        stepping_sums[PATHS.index(name)], trips[PATHS.index(name)] = path.take_stepping_sums()
    return {"md_stones": stepping_sums, "md_round_trips": trips}
