"""The paper's mixed jump: a draw from the mixture of the proposals around all modes."""

import numpy as np

from pgmpy_bridge.dag.graph import Graph
from pgmpy_bridge.dag.moves.proposal import JumpProposal
from pymc_md.engine.walker import accept_anywhere, aim, margin
from pymc_md.native.jit import compiled, log_add
from pymc_md.native.struct import method


@compiled
def _log_ratio(move: "MixedJump", graph: Graph) -> float:
    """Return the log posterior of a graph, less its log probability under the mixture."""
    total = -np.inf
    for slot in range(1, move.walker.cells.n_modes + 1):
        share = np.log(move.walker.destinations.probability[slot])
        total = log_add(total, share + move.log_probability(slot, graph))
    return graph.logp - total


class MixedJump(JumpProposal):
    """A jump that may land in any domain, so its Hastings ratio needs every mode."""

    is_rare = True

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker, home = self.walker, self.walker.domain
        self.propose_from(aim(walker))
        backward = _log_ratio(self, walker.point)
        if backward == np.inf:
            return False
        moved = accept_anywhere(
            walker, margin(walker, _log_ratio(self, walker.proposal) - backward)
        )
        walker.n_crossings += walker.domain != home
        return moved
