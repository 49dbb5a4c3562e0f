"""Label a point by the likeliest Gaussian, where an ascent is impossible or tells nothing.

Any labelling that depends on the point alone keeps the sampler exact.
"""

from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.problem import Vector
from pymc_md.engine.walker import Labeller
from pymc_md.native.struct import Floats, method


class Likeliest(Labeller):
    """Labels by the search's Gaussians. Those are never adapted, so a point's label stays fixed."""

    mixture: Mixture
    ceiling: Floats  # By slot: a point that is higher cannot be in that mode's domain.

    @method
    def classify(self, point: Vector) -> int:
        """Return the slot whose weighted Gaussian is highest at the point."""
        mixture, best = self.mixture, self.mixture.active[0]
        if mixture.active.size > 1:
            mixture.logpdf(point.x)
            for slot in mixture.active:
                if mixture.scores[slot] > mixture.scores[best] and point.logp <= self.ceiling[slot]:
                    best = slot
        return best
