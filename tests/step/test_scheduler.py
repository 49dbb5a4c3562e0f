"""The scheduler, given tallies of what each move has done."""

from functools import cache

import numpy as np
import pymc as pm
import pytest

from pymc_md.continuous import scheduler
from pymc_md.continuous.moves.aimed_jump import AimedJump
from pymc_md.continuous.moves.base import TRIAL_SHARE
from pymc_md.continuous.moves.hamiltonian import Hamiltonian
from pymc_md.continuous.moves.mapped_jump import MappedJump
from pymc_md.continuous.search.survey import survey
from pymc_md.continuous.tempering import Tempering
from pymc_md.continuous.vector_chain import VectorChain
from pymc_md.engine.options import Options
from pymc_md.model.raveled import RaveledModel

pytestmark = pytest.mark.quick

N_TRIES = 10_000
COSTS = {Hamiltonian: 98, AimedJump: 1, MappedJump: 1, Tempering: 400}  # The usual three cost 100.


@cache
def surveyed():
    with pm.Model() as model:
        pm.NormalMixture("x", [0.4, 0.6], [-5, 4], [1, 0.5])
    problem = RaveledModel(model).problem
    return problem, survey(problem, Options(), [])


def rates(gains, doubt=0.0):
    """Return the rates, given the independent draws that one try of each move brought."""
    chain = VectorChain(*surveyed(), Options(), None, np.random.default_rng(0))
    chain.start(chain.problem.start)
    posterior, context = chain.posterior, chain.posterior.context
    posterior.scheduler.use([Tempering(posterior.walker, context)])
    context.draws, context.doubt, context.n_iterations = np.array([[-1.0], [1.0]]), doubt, 1e9
    moves = {type(move): move for move in posterior.moves.members}
    for kind, cost in COSTS.items():
        gain, row = gains.get(kind, 0.0), posterior.moves.members.index(moves[kind])
        posterior.moves.tallies[row] = N_TRIES * np.array([1, gain, cost, 2 * gain])
    posterior.scheduler.revise()
    return {kind: moves[kind].rate for kind in COSTS}


def test_a_move_that_gains_nothing_keeps_its_least_rate():
    found = rates({Hamiltonian: 0.1})
    assert found[Hamiltonian] == found[AimedJump] == found[MappedJump] == 1
    assert found[Tempering] * COSTS[Tempering] == pytest.approx(100 * TRIAL_SHARE)


def test_further_work_goes_by_gain_for_cost():
    found = rates({AimedJump: 0.001, MappedJump: 0.003})
    assert found[MappedJump] == pytest.approx(3 * found[AimedJump])
    assert found[MappedJump] + found[AimedJump] == pytest.approx(100 * scheduler.BY_GAIN, 0.001)


def test_no_move_gets_more_than_brings_an_independent_draw_in_each_iteration():
    assert rates({AimedJump: 0.25})[AimedJump] == pytest.approx(4)


def test_mass_that_only_tempering_reaches_buys_it_work_whatever_it_gains():
    found = rates({Hamiltonian: 0.1}, doubt=1.0)
    assert found[Tempering] * COSTS[Tempering] == pytest.approx(100 * scheduler.FOR_DOUBT)
