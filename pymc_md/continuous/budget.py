"""How much work goes into a draw when the user does not say.

All times are nominal microseconds, counted from the calls made and never read from a clock.
"""

from dataclasses import dataclass

import numpy as np

from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.hamiltonian import MAX_NUTS_LEAPFROGS
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.options import Options

# The posterior chain gets what it needs to mix, up to the cost of so many gradients, which is what
# NUTS spends on a hard model. The bounds keep 1,000 draws between six seconds and a minute.
CAP_CALLS, CAP_BOUNDS = 150, (6_000.0, 50_000.0)
# The flat-histogram chain's work: with several domains to weigh, and with one to check.
FLAT, FLAT_IN_ONE_DOMAIN = 2000.0, 30.0
FLAT_CALLS = 4  # In place of FLAT for a Python function, whose true cost is not known.
SIDE_SHARE = 0.25  # Of the posterior chain's work, if that is more. Its labels get half as much.
TUNING_SHARE = 0.3  # Of a draw's work. Adapting needs no independent draws.
MOVE_OVERHEAD = 0.9  # What a move costs beside its calls.

# The flat-histogram chain's iterations in a draw, for each mode: what it may take twice its work
# for, and what is ample however cheap, since it then visits each level several times.
STEPS_PER_MODE, AMPLE_STEPS_PER_MODE = 2, 40
MAX_LABELS = 16  # The posterior chain's, in a draw. More would hardly sharpen the masses.
SPARE_LABELS = 8  # A chain that mixes at once still makes these, if cheap, to check the masses.

# Draws are so many autocorrelation times apart. Where the Gaussians fit, which is where so many of
# their draws are accepted, the second is as good as NUTS. Other posteriors have long tails, whose
# rare visits the time does not show. Funnels and discrete variables hide the rarest.
APART, APART_IF_EASY, APART_IF_HIDING = 2.0, 1.0, 4.0
EASY_OVERLAP = 0.25


def times_apart(survey: Survey, context: MoveContext) -> float:
    """Return how many autocorrelation times should lie between two draws."""
    if survey.domains == "funnel" or context.problem.has_discrete:
        return APART_IF_HIDING
    return APART_IF_EASY if not context.several and context.overlap > EASY_OVERLAP else APART


def flat_work(problem: Problem) -> float:
    """Return the least that the flat-histogram chain spends on a draw, given several domains."""
    return FLAT_CALLS * problem.call_microseconds if problem.is_black_box else FLAT


@dataclass
class Costs:
    """What a flat-histogram iteration, a posterior iteration and a label have cost."""

    step: float
    iteration: float
    label: float
    flat: float  # As ``flat_work`` gives it.


@dataclass(frozen=True)
class Lengths:
    """What ``Loop`` takes."""

    n_steps: int
    n_labels: int
    n_between: int

    def work(self, costs: Costs) -> float:
        """Return what a draw costs."""
        labelled = self.n_between * costs.iteration + costs.label
        return self.n_steps * costs.step + self.n_labels * labelled


def affordable(problem: Problem, costs: Costs, time: float, wanted: float, alone: bool) -> float:
    """Return the posterior chain's iterations in a draw, given its autocorrelation time.

    Up to that time, effective draws grow in step with the work. So a chain that is alone in one
    domain may pass the cap for it, and spend what NUTS does at its greatest depth.
    """
    call = problem.call_microseconds
    most = np.clip(CAP_CALLS * call, *CAP_BOUNDS) / costs.iteration
    if alone and problem.has_gradient:
        most = max(most, min(time, MAX_NUTS_LEAPFROGS * call / costs.iteration))
    return min(wanted, most)


def divide(
    options: Options, costs: Costs, iterations: float, n_modes: int, share: float
) -> Lengths:
    """Divide a draw, given the posterior chain's iterations and the modes that count.

    ``share`` scales the work down, as while tuning.
    """
    iterations *= share
    side = max(share * costs.flat, SIDE_SHARE * iterations * costs.iteration)
    least = share * min(STEPS_PER_MODE * n_modes, 2 * costs.flat / costs.step)
    steps = min(max(side / costs.step, least), share * AMPLE_STEPS_PER_MODE * n_modes)
    if n_modes <= 1:
        steps = FLAT_IN_ONE_DOMAIN / costs.step
    if options.steps_per_draw:
        steps = options.steps_per_draw
        iterations = np.clip(iterations, min(steps / 16, MAX_LABELS), steps)
    if options.output == "weighted":
        return Lengths(int(steps), 0, 0)
    n_labels = 1
    if n_modes > 1:
        iterations = max(iterations, min(side / 4 / costs.iteration, steps / 8, SPARE_LABELS))
        n_labels = int(np.clip(min(side / 2 / costs.label, iterations), 1, MAX_LABELS))
    return Lengths(int(steps), n_labels, max(int(iterations / n_labels + 0.75), 1))
