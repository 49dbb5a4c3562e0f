"""How much work goes into a draw when the user does not say."""

from pymc_md.continuous.problem import Problem
from pymc_md.engine.options import Options

# Nominal microseconds for a draw of a multimodal posterior; a single mode needs less. A draw
# should have WANTED_STEPS, and STEPS_PER_MODE for each mode, even if that takes up to LIMIT.
BUDGET = 1800.0
SINGLE_MODE_BUDGET = 600.0
LIMIT = 15000.0
TUNING_SHARE = 0.3
# If a smaller part of the jumps between domains succeeds, a draw is longer, up to HARD_BUDGET.
EASY_SUCCESS = 0.4
HARD_BUDGET = 8000.0
STEP_OVERHEAD = 0.9

MIN_STEPS = 8
WANTED_STEPS = 32
STEPS_PER_MODE = 2
MAX_KEPT = 32
KEPT_NUMBERS = 1024


def call_microseconds(problem: Problem, n_modes: int) -> float:
    """Return the cost of a gradient with the sampler's own arithmetic around it."""
    return problem.microseconds + 0.1 + problem.dim * (0.0005 * problem.dim + 0.0005 * n_modes)


def kept_per_draw(problem: Problem, options: Options) -> int:
    """Return how many of the flat-histogram chain's points each draw stores."""
    steps = options.steps_per_draw or (MAX_KEPT if problem.microseconds < 5 else MIN_STEPS)
    return max(min(MAX_KEPT, steps, KEPT_NUMBERS // problem.n_values), 1)


def rows_per_draw(problem: Problem) -> int:
    """Return how many rows of the table of domains each draw stores."""
    return min(max(256 // (2 * problem.dim + problem.n_values + 40), 1), 4)


def steps_per_draw(step_microseconds: float, n_modes: int, success: float, tuning: bool) -> int:
    """Return the iterations in a draw, from what one has cost and how often jumps succeed."""
    budget = BUDGET if n_modes > 1 else SINGLE_MODE_BUDGET
    needed = min(
        max(STEPS_PER_MODE * n_modes, WANTED_STEPS * (n_modes > 1)), LIMIT / step_microseconds
    )
    steps = max(budget / step_microseconds, needed)
    if n_modes > 1:
        wanted = steps * EASY_SUCCESS / max(success, 0.01)
        steps = max(steps, min(wanted, HARD_BUDGET / step_microseconds))
    return max(int(steps * (TUNING_SHARE if tuning else 1.0)), MIN_STEPS)


def shortfall(n_steps: int, n_modes: int) -> float:
    """Return the part of the iterations wanted for this many modes that a draw lacks."""
    return max(1 - n_steps / (STEPS_PER_MODE * max(n_modes, 1)), 0.0)


def turns_per_draw(n_steps: int, n_modes: int) -> int:
    """Return how many turns the companion chain takes in a draw."""
    return min(max(n_steps // (16 if n_modes > 1 else 4), 3), 16, max(n_steps // 2, 1))
