"""Go to the point with the same standard coordinates in another domain.

This keeps the depth below the mode (Pompe, Holmes and Latuszynski 2020). A jump that aims at its
own domain stretches those coordinates instead, which is the quick way back from a Cauchy tail.
"""

import numpy as np

from pymc_md.continuous.fit.gaussians import unwhiten
from pymc_md.continuous.moves.base import VectorMove
from pymc_md.engine.random import normal
from pymc_md.engine.walker import aim, land
from pymc_md.native.struct import method


class MappedJump(VectorMove):
    """An affine map from one domain's Gaussian onto another's."""

    is_jump = True

    def weight(self) -> float:
        """Return the move's rate."""
        return (self.walker.mixture.active.size > 1) * (0.25 if self.context.jumps_suffice else 1.0)

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker, gaussians = self.walker, self.walker.adaptation.gaussians
        home = walker.choose_component()
        slot = aim(walker)
        gaussians.whiten(home, walker.point.x, np.inf)
        z = gaussians.z
        log_stretch = normal(walker.rng) / np.sqrt(z.size) if slot == home else 0.0
        for i in range(z.size):
            z[i] *= np.exp(log_stretch)
        if not unwhiten(gaussians, slot, walker.proposal.x):
            return False
        walker.target.evaluate(walker.proposal)
        log_jacobian = gaussians.log_det[slot] - gaussians.log_det[home] + z.size * log_stretch
        return land(walker, slot, log_jacobian)
