"""The paper's mixed jump: an independent draw from the mixture of all domains' Gaussians."""

import numpy as np

from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.walker import aim
from pymc_md.native.struct import method


class MixedJump(VectorMove):
    """A jump that may land in any domain, so its Hastings ratio needs every Gaussian."""

    is_rare = True
    is_jump = True
    mixture: Mixture

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        mixture = Mixture(walker.adaptation.gaussians, walker.group, walker.meter, wide_prob=0.0)
        super().__init__(walker, context, mixture=mixture)

    def weight(self) -> float:
        """Take the mixture's weights from the walker's aims, and return the move's rate."""
        self.mixture.set_weights(self.walker.destinations.probability)
        return 1.0

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker, mixture, home = self.walker, self.mixture, self.walker.domain
        walker.begin_free_move()
        if not mixture.draw_component(walker.rng, aim(walker), walker.proposal.x):
            return False
        log_hastings = mixture.logpdf(walker.point.x) - mixture.logpdf(walker.proposal.x)
        moved = log_hastings < np.inf and walker.try_proposal(ANYWHERE, log_hastings)
        walker.n_crossings += walker.domain != home
        return moved
