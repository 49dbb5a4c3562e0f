"""The search and the sampling over DAGs under the paper's schedule."""

import math
from typing import Any

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.modes.search import Searcher
from pgmpy_bridge.dag.sampling import Lengths, Sampler

BURN_IN = 50_000
STEPS = 2000


def _burn_in(job: Job) -> int:
    return BURN_IN if job.options.n_burn_in is None else job.options.n_burn_in


class PaperSearcher(Searcher):
    """A search for modes by the burn-in walk alone."""

    def lengths(self) -> tuple[int, float]:
        """Return the length of the walk, and no scale for other searches."""
        return _burn_in(self.job), 0.0


class PaperSampler(Sampler):
    """A sampler of fixed length, which adapts its moves for the whole run."""

    @staticmethod
    def lengths_of(job: Job, n_iter: int | None) -> Lengths:
        """Divide a chain's iterations into draws."""
        n_draws, n_steps = budget.n_draws(job.problem.n_nodes), job.options.steps_per_draw
        n_steps = n_steps or (max(round(n_iter / n_draws), 1) if n_iter else STEPS)
        n_draws = max(n_iter // n_steps, 1) if n_iter else n_draws
        return Lengths(n_draws, math.ceil(_burn_in(job) / n_steps), n_steps)

    def tuning_draw(self) -> None:
        """Repeat the burn-in with the final modes, to learn which cells are not empty.

        Visits to the first cell or two would otherwise pass for flat, and gamma fall at once.
        """
        self.share_moves(0.0)
        self.run_draw()
        self.n_windowed += 1

    def fix_flat_moves(self) -> None:
        """Leave them free."""

    def draw(self) -> dict[str, Any]:
        """Make one draw, and refit the jump ever less often."""
        stats = super().draw()
        if self.n_drawn.bit_count() == 1:
            self.adapt()
        return stats


SCHEDULES: dict[str, tuple[type[Searcher], type[Sampler]]] = {
    "auto": (Searcher, Sampler),
    "paper": (PaperSearcher, PaperSampler),
}
