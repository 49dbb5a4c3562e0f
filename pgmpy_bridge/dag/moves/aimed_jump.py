"""The mixed jump, but accepted only in the domain of the mode that it came from.

The Hastings ratio then needs two modes, however many there are.
"""

from pgmpy_bridge.dag.moves.proposal import JumpProposal
from pymc_md.engine.walker import aim, land
from pymc_md.native.struct import method


class AimedJump(JumpProposal):
    """A draw around one mode."""

    def weight(self) -> float:
        """Return the move's rate. It visits every pair of nodes, so a large network has fewer."""
        return 2 / max(len(self.walker.point.scores) - 2, 2)

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker = self.walker
        if walker.domain == 0:
            return False
        slot = aim(walker)
        forward = self.propose_from(slot)
        return land(walker, slot, self.log_probability(walker.domain, walker.point) - forward)
