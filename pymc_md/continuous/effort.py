"""How much work goes into a draw when the user does not say."""

from pymc_md.continuous.problem import Problem
from pymc_md.engine.options import Options

# Nominal microseconds for a draw of a multimodal posterior; a single mode needs less. A draw
# should have WANTED_STEPS, and two for each mode, even if that takes up to LIMIT.
BUDGET = 1800.0
SINGLE_MODE_BUDGET = 600.0
LIMIT = 15000.0
TUNING_SHARE = 0.3
STEP_OVERHEAD = 0.9

MIN_STEPS = 8
WANTED_STEPS = 32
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


def steps_per_draw(step_microseconds: float, n_modes: int, tuning: bool) -> int:
    """Return the iterations that fit in a draw, given what one has cost so far."""
    budget = BUDGET if n_modes > 1 else SINGLE_MODE_BUDGET
    needed = min(max(2 * n_modes, WANTED_STEPS * (n_modes > 1)), LIMIT / step_microseconds)
    steps = max(budget / step_microseconds, needed) * (TUNING_SHARE if tuning else 1.0)
    return max(int(steps), MIN_STEPS)


def turns_per_draw(n_steps: int, n_modes: int) -> int:
    """Return how many turns the companion chain takes in a draw."""
    return min(max(n_steps // (16 if n_modes > 1 else 4), 3), 16, max(n_steps // 2, 1))
