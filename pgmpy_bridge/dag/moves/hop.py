"""Hop from one mode straight to another.

Where a domain's DAGs differ mostly by reversals that tie, the mixed jump's independent changes
seldom give one of them. A hop costs nothing unless the chain is on a mode.
"""

from pgmpy_bridge.dag.walker import DagMove
from pymc_md.engine.walker import aim, land
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import method


class Hop(DagMove):
    """Exchanges the DAG that stands for this domain's mode for another domain's."""

    is_jump = True

    @method
    def apply(self) -> bool:
        """Make one hop."""
        walker, modes = self.walker, self.walker.modes
        if walker.domain == 0 or walker.point.key != modes.graph_keys[walker.domain]:
            return False
        slot = aim(walker)
        for node in range(walker.point.scores.size):
            copy_into(walker.proposal.parents[node], modes.parents[slot, node])
        walker.proposal.rescore(walker.scorer)
        return land(walker, slot, 0.0)
