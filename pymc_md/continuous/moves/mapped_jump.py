"""Go to the point with the same standard coordinates in another domain.

This keeps the depth below the mode (Pompe, Holmes and Latuszynski 2020).
"""

import numpy as np

from pymc_md.continuous.fit.gaussians import unwhiten
from pymc_md.continuous.moves.base import VectorMove
from pymc_md.engine.walker import aim, land
from pymc_md.native.struct import method


class MappedJump(VectorMove):
    """An affine map from one domain's Gaussian onto another's."""

    is_jump = True

    def weight(self) -> float:
        """Return the move's rate."""
        if self.walker.flat:
            return (len(self.situation.modes) > 1) / 3
        return float(self.walker.mixture.active.size > 1)

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker, gaussians = self.walker, self.walker.fit.gaussians
        home = walker.enter()
        slot = aim(walker)
        if slot == home:
            return False
        gaussians.whiten(home, walker.point.x, np.inf)
        if not unwhiten(gaussians, slot, walker.proposal.x):
            return False
        walker.target.evaluate(walker.proposal)
        return land(walker, slot, gaussians.log_det[slot] - gaussians.log_det[home])
