"""The state of one run: a flat-histogram chain and its companion, which targets the posterior."""

from pgmpy_bridge.dag.ascent import Climber, classify
from pgmpy_bridge.dag.graph import Ancestry, Graph, copy_graph
from pgmpy_bridge.dag.moves.times import Times
from pgmpy_bridge.dag.scorer import Scorer
from pymc_md.engine.cells import Cells, could_accept, weight_of
from pymc_md.engine.jit import compiled
from pymc_md.engine.random import Categorical, Random, log_uniform
from pymc_md.engine.struct import Floats2, Ints, Ints3, Struct


class State(Struct):
    """Everything that a move reads or writes."""

    rng: Random
    scorer: Scorer
    climber: Climber
    cells: Cells
    times: Times
    ancestry: Ancestry
    flat: Graph
    domain: int
    companion: Graph
    companion_domain: int
    proposal: Graph
    scratch: Graph
    modes: Ints3  # Parent lists by slot.
    mode_graph_keys: Ints
    changes: Floats2  # The mean additions, deletions and reversals from each mode: the paper's V.
    destinations: Categorical
    exploring: bool  # Whether to climb from rejected proposals too, in search of modes.
    n_jumps: int
    n_jumps_accepted: int


@compiled
def margin(state: State, log_ratio: float) -> float:
    """Draw the Metropolis threshold: the proposal passes if its weight is below the result."""
    current = weight_of(state.cells, state.domain, state.flat.logp)
    return log_ratio + current - log_uniform(state.rng)


@compiled
def accept(state: State, domain: int) -> None:
    """Move the flat-histogram chain to the proposal."""
    state.cells.entries[domain] += domain != state.domain
    copy_graph(state.flat, state.proposal)
    state.domain = domain


@compiled
def accept_anywhere(state: State, allowed: float) -> bool:
    """Label the proposal if any label could pass, and move to it if its own does."""
    logp = state.proposal.logp
    if not (state.exploring or could_accept(state.cells, logp, allowed)):
        return False
    domain = classify(state.climber, state.proposal)
    if not weight_of(state.cells, domain, logp) < allowed:
        return False
    accept(state, domain)
    return True
