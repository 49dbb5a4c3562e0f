"""The chain over real vectors under the paper's schedule."""

from typing import Any

import numpy as np

from pymc_md.continuous.chain import VectorChain
from pymc_md.continuous.plan import Plan


class PaperChain(VectorChain):
    """It always labels by ascent, and fits its moves for the whole run."""

    fits_the_posterior = False

    def _labelling(self) -> Plan:
        return self.plan

    def _learns_now(self) -> bool:
        return True

    def _tuning_was_short(self) -> bool:
        return self.policy.burning_in and not self._burn_in_is_over()

    def fix_flat_moves(self) -> None:
        """Leave them free."""
        self.loop.observer.learning = True

    def sample(self) -> tuple[dict[str, Any], np.ndarray]:
        """Refit the moves if that is due, and make one draw."""
        if self.n_draws >= self._next_window:
            self._end_window()
        return super().sample()


CHAINS: dict[str, type[VectorChain]] = {"auto": VectorChain, "paper": PaperChain}
