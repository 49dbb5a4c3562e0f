"""How the iterations of one draw are laid out."""

from pymc_md.engine.jit import compiled
from pymc_md.engine.struct import Floats2, Struct


class Plan(Struct):
    """The length of a draw, how far it has got, and the weighted draws that it keeps.

    The plan never depends on where the chains are, which would bias them.
    """

    n_steps: int  # Of the flat-histogram chain.
    n_turns: int  # Of the companion chain.
    step: int
    jump_prob: float
    recording: bool
    kept: Floats2  # The slot, log weight and log density of each weighted draw.


@compiled
def _due(plan: Plan, total: int) -> int:
    """Return how many of ``total`` evenly spread events fall on this step."""
    return (plan.step + 1) * total // plan.n_steps - plan.step * total // plan.n_steps


@compiled
def turns_due(plan: Plan) -> int:
    """Return how many turns the companion takes before this step."""
    return _due(plan, plan.n_turns)


@compiled
def keep(plan: Plan, domain: int, log_weight: float, logp: float) -> int:
    """Note this step as a weighted draw and return its row, or -1 if it is not kept."""
    if not plan.recording or not _due(plan, plan.kept.shape[0]):
        return -1
    row = plan.step * plan.kept.shape[0] // plan.n_steps
    plan.kept[row, 0], plan.kept[row, 1], plan.kept[row, 2] = domain, log_weight, logp
    return row
