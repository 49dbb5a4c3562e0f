"""The plan: a report of which domains, labels, moves and tempering a chain came to use."""

import numpy as np

from pymc_md.continuous.moves.conditional_laplace import all_can_follow
from pymc_md.continuous.moves.unit_jump import UnitJump
from pymc_md.continuous.posterior import PosteriorChain
from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.reasons import codes_of

ALWAYS, OFTEN = 0.5, 0.05  # The rates of acceptance that the report puts into those words.


def _laplace_moves(posterior: PosteriorChain, centred: bool) -> str:
    context, moves = posterior.context, posterior.scheduler.laplace
    if not moves:
        return "none"
    acceptance = min(move.acceptance for move in moves) * (centred or context.several)
    if acceptance > ALWAYS and all_can_follow(context.problem):
        return "always work"
    return "often" if acceptance > OFTEN else "seldom"


def plan_of(survey: Survey, posterior: PosteriorChain, climbs: bool) -> np.ndarray:
    """Return the plan as a result stores it, given whether points are labelled by ascent."""
    context, paths = posterior.context, posterior.paths
    labels = "one domain" if context.problem.has_ascent else "no gradient"
    unit_jumps = any(isinstance(move, UnitJump) and move.rate for move in posterior.moves.members)
    return codes_of(
        domains=survey.domains,
        labels="centres" if survey.centred else "ascent" if climbs else labels,
        refits=_laplace_moves(posterior, survey.centred),
        unit_jumps="mainly" if context.by_units else "also" if unit_jumps else "none",
        prior_tempering="prior" in paths,
        mixture_tempering="mixture" in paths and (context.parted or "for the evidence"),
    )
