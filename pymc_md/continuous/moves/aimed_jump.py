"""The paper's mixed jump, but accepted only in the domain whose Gaussian drew it.

The Hastings ratio then needs two Gaussians, however many modes there are.
"""

import numpy as np

from pymc_md.continuous.moves.base import TRIAL_SHARE, VectorMove
from pymc_md.engine.walker import aim, land
from pymc_md.native.struct import method


class AimedJump(VectorMove):
    """An independent draw from one domain's Gaussian."""

    is_jump = True

    def least_rate(self, full_rate: float) -> float:
        """Return its least rate. It costs one call, and is often the only way between two modes."""
        return max(1.0, TRIAL_SHARE * full_rate * self.context.several)

    def tune(self) -> None:
        """Tell the other moves how well the mixture fits."""
        self.context.overlap = self.acceptance or self.context.overlap

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker, mixture = self.walker, self.walker.mixture
        home = walker.choose_component()
        slot = aim(walker)
        if not mixture.draw_component(walker.rng, slot, walker.proposal.x):
            return False
        walker.target.evaluate(walker.proposal)
        backward = mixture.component_logpdf(home, walker.point.x, -np.inf)
        forward = mixture.component_logpdf(slot, walker.proposal.x, -np.inf)
        return land(walker, slot, backward - forward)
