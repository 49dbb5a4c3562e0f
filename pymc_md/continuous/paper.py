"""The chain over real vectors under the paper's schedule."""

from pymc_md.continuous.tuning import Tuner
from pymc_md.continuous.vector_chain import VectorChain


class PaperChain(VectorChain):
    """A chain that always labels by ascent, and adapts its moves for the whole run."""

    fits_the_posterior = False

    def _needs_ascents(self) -> bool:
        return True

    def _learns_now(self) -> bool:
        return True

    def fix_flat_moves(self) -> None:
        """Let the moves go on adapting, as the paper does."""
        self.loop.observer.learning = True


class PaperTuner(Tuner):
    """A tuner that needs no tuning after burn-in."""

    goes_on = True

    def _tuning_was_short(self) -> bool:
        return self.chain.policy.burning_in and not self._burn_in_is_over()


SCHEDULES: dict[str, tuple[type[VectorChain], type[Tuner]]] = {
    "auto": (VectorChain, Tuner),
    "paper": (PaperChain, PaperTuner),
}
