"""Default lengths, in nominal microseconds and not by a clock, so that a seed fixes the result."""

import numpy as np

from pgmpy_bridge.dag.problem import Problem

TUNING_SHARE = 0.2  # Of a given `n_iter`.
# A default fit stops at this many times its first round, or after this much work in a chain.
MAX_GROWTH, MAX_MICROSECONDS = 128, 8e7
PATIENCE_MICROSECONDS = 1e6  # Chains that are still in rival graphs after this are given up.


def search_microseconds(n_nodes: int) -> float:
    """Return the work that one chain spends on each round of the search for modes."""
    return float(np.clip(10 * n_nodes**2, 2e3, 2e6))


def screen_microseconds(n_nodes: int) -> float:
    """Return the most work that goes on scoring all the small parent sets."""
    return float(np.clip(400 * n_nodes**2, 1e6, 1e7))


def first_round_microseconds(n_nodes: int) -> float:
    """Return the work that one chain spends on sampling before its errors are first judged."""
    return float(np.clip(200 * n_nodes**2, 2e4, 5e6))


def burn_in_iterations(n_nodes: int) -> int:
    """Return the length of the paper's burn-in walk. Past 20 nodes it finds little."""
    return int(np.clip(2e5 / n_nodes**2, 100, 2000))


def n_random_starts(problem: Problem) -> int:
    """Return how many random DAGs a chain climbs from, if it can afford one for each node.

    They find a small network's lesser modes. In a large one they end far below any that is listed.
    """
    n_nodes = problem.n_nodes
    affordable = int(1e6 / (3 * n_nodes**2 * problem.score_microseconds))
    return 0 if problem.indecomposable or affordable < n_nodes else min(affordable, 30 * n_nodes)


def n_draws(n_nodes: int) -> int:
    """Return how many DAGs a chain stores. Each takes an ascent, which is dear in a large DAG."""
    return 40 * int(np.clip(1000 // n_nodes, 6, 25))


def kept_per_draw(n_nodes: int) -> int:
    """Return how many of the flat-histogram chain's DAGs each draw stores."""
    return int(np.clip(2048 // n_nodes**2, 1, 8))
