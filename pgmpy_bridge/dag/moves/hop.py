"""Hop from one mode straight to another.

Where a domain's DAGs differ mostly by reversals that tie, the mixed jump's independent changes
seldom give one of them. A hop costs nothing unless the chain is on a mode.
"""

import numpy as np

from pgmpy_bridge.dag.graph import rescore
from pgmpy_bridge.dag.state import State, accept, margin
from pymc_md.engine.cells import weight_of
from pymc_md.engine.jit import compiled, copy_into
from pymc_md.engine.random import choose


@compiled
def hop(state: State) -> bool:
    """Exchange the DAG that stands for this domain's mode for another domain's."""
    if state.domain == 0 or state.flat.key != state.mode_graph_keys[state.domain]:
        return False
    slot, share = choose(state.rng, state.destinations), state.destinations.probability
    height = state.climber.heights[slot]
    allowed = margin(state, height - state.flat.logp + np.log(share[state.domain] / share[slot]))
    if not weight_of(state.cells, slot, height) < allowed:
        return False
    for node in range(state.flat.scores.size):
        copy_into(state.proposal.parents[node], state.modes[slot, node])
    rescore(state.scorer, state.proposal)
    state.scorer.work += 0.04 * state.flat.scores.size
    accept(state, slot)
    return True
