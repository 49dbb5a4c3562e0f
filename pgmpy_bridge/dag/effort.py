"""Default run lengths, in nominal work rather than seconds, so that a seed fixes the result."""

import numpy as np

from pgmpy_bridge.dag.problem import Problem

SEARCH_SHARE = 0.15
TUNING_SHARE = 0.2


def chain_microseconds(n_nodes: int) -> float:
    """Return the work that one chain spends on sampling."""
    return float(np.clip(2.2e4 * n_nodes**2, 5e5, 4e7))


def burn_in_iterations(n_nodes: int, paper: bool) -> int:
    """Return the length of the paper's burn-in walk. Past 20 nodes it finds little."""
    return 50_000 if paper else int(np.clip(2e6 / n_nodes**2, 500, 50_000))


def n_draws(n_nodes: int) -> int:
    """Return how many DAGs a chain stores."""
    return 1000 if n_nodes <= 100 else 250


def kept_per_draw(n_nodes: int) -> int:
    """Return how many of the flat-histogram chain's DAGs each draw stores."""
    return int(np.clip(2048 // n_nodes**2, 1, 8))


def temperatures(problem: Problem) -> np.ndarray:
    """Return the powers of the tempered copies. Barriers grow with the number of rows."""
    hottest = np.clip(100 / max(problem.n_rows, 1), 0.003, 0.5)
    n_steps = int(np.ceil(-np.log(hottest) * np.sqrt(problem.n_nodes) / 2.5))
    return np.geomspace(1.0, hottest, min(n_steps, 24) + 1)
