"""Every move over real vectors, alone, on exact draws from its own chain's target."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

from pymc_md.continuous.fit.adaptation import adaptation_for
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.moves import FLAT_MOVES, POSTERIOR_MOVES
from pymc_md.continuous.moves.aimed_jump import AimedJump
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.conditional_laplace import ConditionalLaplace, laplace_moves
from pymc_md.continuous.moves.coordinate_jump import CoordinateJump
from pymc_md.continuous.moves.hamiltonian import Hamiltonian
from pymc_md.continuous.moves.integer import IntegerMove
from pymc_md.continuous.moves.unit_jump import UnitJump
from pymc_md.continuous.moves.walk import Walk
from pymc_md.continuous.paths import needed
from pymc_md.continuous.search.short_chain import ShortChain
from pymc_md.continuous.search.survey import survey
from pymc_md.continuous.tempering import Tempering, _offer_swap
from pymc_md.continuous.tuning import Tuner
from pymc_md.continuous.vector_chain import VectorChain
from pymc_md.engine.cells import weight_of
from pymc_md.engine.move import Moves
from pymc_md.engine.options import Options
from pymc_md.engine.random import Random
from pymc_md.engine.walker import aim, land
from pymc_md.model.raveled import RaveledModel
from pymc_md.native.struct import method
from tests.harness import assert_invariant, assert_mean

N = 20_000


def skewed(exchangeable):
    """Overlapping, skewed modes. The likelihood is exchangeable, and the prior may lean."""

    def log_likelihood(a, b, xp):
        return -(((a - b) ** 2 - 3) ** 2) / 4 - xp.exp(a + b) / 3 + 1.5 * xp.cos(2 * (a + b))

    centre = np.array([0.0, 0.0 if exchangeable else 0.7])
    with pm.Model() as model:
        x = pm.Normal("x", centre, 1.5, shape=2)
        pm.Potential("skewed", log_likelihood(x[0], x[1], pt))
    grid = np.stack(np.meshgrid(*[np.arange(-7, 7, 0.01)] * 2), -1).reshape(-1, 2)
    return model, grid, log_likelihood(*grid.T, np) - ((grid - centre) ** 2).sum(1) / 4.5, 0.01


def counts():
    with pm.Model() as model:
        k, j = pm.Poisson("k", 4), pm.Categorical("j", [0.2, 0.5, 0.3])
        pm.Potential("ripple", pt.cos(2.0 * k + j))
    grid = np.indices([25, 3]).reshape(2, -1).T
    logp = grid[:, 0] * np.log(4) - special.gammaln(grid[:, 0] + 1) + np.cos(grid @ [2.0, 1.0])
    return model, grid, logp + np.log([0.2, 0.5, 0.3])[grid[:, 1]], 1.0


TARGETS = {"leaning": lambda: skewed(False), "orbits": lambda: skewed(True), "counts": counts}


def tune(chain, n_draws):
    tuner = Tuner(chain)
    chain.start(chain.problem.start)
    for _ in range(n_draws):
        tuner.tune()
    tuner.end_tuning()


@cache
def tuned(name):
    model, grid, logp, cell = TARGETS[name]()
    problem, rng = RaveledModel(model).problem, np.random.default_rng(0)
    options = Options(steps_per_draw=64, max_modes=3 if name == "orbits" else 100)
    chain = VectorChain(problem, survey(problem, options, []), options, None, rng)
    tune(chain, 150)
    chain.posterior.context.crowded = True
    assert chain.survey.orbits.listed == (name != "orbits")
    draws = grid[rng.choice(len(grid), 3 * N, p=special.softmax(logp))]
    draws = draws + rng.uniform(-cell / 2, cell / 2, draws.shape)
    chain.posterior.context.draws = draws[-1000:]  # Its moves are tested on the first N.
    chain.posterior.context.past = draws[-100:]
    return chain, draws


def check_move(kind, name, flat):
    chain, draws = tuned(name)
    walker, cells, rng = (
        chain.flat if flat else chain.posterior.walker,
        chain.policy.cells,
        chain.rng,
    )
    cells.log_weight[:] = rng.uniform(0, 1.5, cells.log_weight.shape)
    move = kind(walker, chain.context if flat else chain.posterior.context)
    move.tune()
    move.weight()
    move.freeze()
    moves = Moves([move])

    def place(x):
        walker.point.x[:] = x
        chain.target.evaluate(walker.point)
        walker.domain = chain.flat.labeller.classify(walker.point) if flat else 0
        return flat * weight_of(cells, walker.domain, walker.point.logp)

    def step(x):
        place(x)
        moves.in_sequence(1)
        walker.scramble()
        return walker.point.x.copy()

    def features(x):
        a, b = x
        return np.array([a, b, a * a, a * b, abs(a - b), np.cos(2 * (a + b)), a + b < -2, a > b])

    kept = [x for x in draws[: 3 * N if flat else N] if rng.exponential() > place(x)]
    assert_invariant(step, kept, features)


def cases():
    flat = dict.fromkeys(FLAT_MOVES["auto"] + FLAT_MOVES["paper"])
    for is_flat, kinds in ((True, flat), (False, POSTERIOR_MOVES)):
        for kind in (kind for kind in kinds if kind is not UnitJump):  # These have no units.
            yield kind, "counts" if kind is IntegerMove else "leaning", is_flat
            if kind in flat and kind is not IntegerMove:
                yield kind, "orbits", is_flat
    yield AimedJump, "counts", False
    yield Tempering, "leaning", False
    yield Tempering, "orbits", False


@pytest.mark.parametrize(("kind", "name", "flat"), list(cases()))
def test_every_move_leaves_its_target_invariant(kind, name, flat):
    check_move(kind, name, flat)


def hierarchy():
    """A centred hierarchy with an angle, an integer and skewed units, drawn from exactly."""
    with pm.Model() as model:
        k, angle = pm.Poisson("k", 2), pm.VonMises("angle", 2.5, 1.0)
        scale = pm.Normal("scale", 0, 0.7)
        pm.Gumbel("x", 0.3 * k + pt.cos(angle), pt.exp(scale), shape=5)
    rng = np.random.default_rng(1)
    k, angle, scale = rng.poisson(2, N), rng.vonmises(2.5, 1.0, N), rng.normal(0, 0.7, N)
    x = rng.gumbel(0.3 * k + np.cos(angle), np.exp(scale), (5, N))
    return model, np.column_stack([k + rng.uniform(-0.5, 0.5, N), angle, scale, *x])


@cache
def tuned_hierarchy():
    (model, draws), options = hierarchy(), Options(steps_per_draw=8)
    flat, rng = RaveledModel(model), np.random.default_rng(0)
    chain = VectorChain(flat.problem, survey(flat.problem, options, []), options, None, rng)
    tune(chain, 100)
    context = chain.posterior.context
    context.crowded = True
    context.draws, context.past = draws[-1000:], draws[-200:]
    return chain, draws[: N // 2]


def hierarchy_features(x):
    z = (x[3:] - 0.3 * np.rint(x[0]) - np.cos(x[1])) / np.exp(x[2])
    return np.array([x[0], np.sin(x[1]), np.cos(x[1]), x[2], x[2] ** 2, z[0], z[4], (z < 0).mean()])


@pytest.mark.parametrize(
    "kind", [AimedJump, CoordinateJump, Hamiltonian, Walk, UnitJump, ConditionalLaplace]
)
def test_moves_in_eight_dimensions_with_an_angle(kind):
    chain, draws = tuned_hierarchy()
    walker, context = chain.posterior.walker, chain.posterior.context
    move = (
        laplace_moves(walker, context)[0] if kind is ConditionalLaplace else kind(walker, context)
    )
    move.tune()
    move.weight()
    move.freeze()

    def step(x):
        walker.point.x[:] = x
        chain.target.evaluate(walker.point)
        move.apply()
        return walker.point.x.copy()

    assert_invariant(step, draws, hierarchy_features)


def test_tempering_from_the_prior_keeps_the_posterior():
    """The other replicas have no exact draws, so they run on, and the coldest is drawn afresh."""
    chain, draws = tuned_hierarchy()
    posterior, walker = chain.posterior, chain.posterior.walker
    path = needed({}, walker, posterior.context, chain.domains.peaks)["prior"]
    for _ in range(4):
        Moves([path]).in_sequence(100)
        path.tune()
    path.freeze()
    after = []
    for x in draws:
        walker.point.x[:] = x
        chain.target.evaluate(walker.point)
        Moves([path]).in_sequence(2)
        after.append(hierarchy_features(walker.point.x))
    assert path.temperatures.n_round_trips > 100
    changes = np.array(after) - [hierarchy_features(x) for x in draws]
    for series in changes.T:
        assert_mean(series[None], 0.0)


@pytest.mark.quick
def test_a_tempering_swap_keeps_both_temperatures_exact():
    """Each replica starts from an exact draw of its own target, on a grid."""
    (chain, _), (_, grid, logp, _) = tuned("leaning"), TARGETS["leaning"]()
    grid, logp = (own.reshape(1400, 1400, -1)[::5, ::5].reshape(280**2, -1) for own in (grid, logp))
    walker, rng = chain.posterior.walker, np.random.default_rng(2)
    path = Tempering(walker, chain.posterior.context)
    pair = path.replicas.members[1:3]
    reference = np.array([path.reference.logpdf(x) for x in grid])
    targets = [own.walker.beta * logp[:, 0] + (1 - own.walker.beta) * reference for own in pair]
    draws = np.hstack([grid[rng.choice(len(grid), N, p=special.softmax(t))] for t in targets])

    def step(both):
        for replica, x in zip(pair, np.split(both, 2), strict=True):
            replica.walker.point.x[:] = x
            chain.target.evaluate(replica.walker.point)
            replica.log_ratio = replica.walker.point.logp - path.reference.logpdf(x)
        _offer_swap(path, 1)
        return np.concatenate([replica.walker.point.x for replica in pair])

    def features(both):
        x = both[:2].copy()
        return np.array([*x, x @ x, chain.target.value(x) - path.reference.logpdf(x)]).clip(-9, 9)

    assert_invariant(step, draws, features)


class NoHastingsRatio(AimedJump):
    @method
    def apply(self) -> bool:
        walker = self.walker
        walker.choose_component()
        slot = aim(walker)
        walker.mixture.draw_component(walker.rng, slot, walker.proposal.x)
        walker.target.evaluate(walker.proposal)
        return land(walker, slot, 0.0)


@pytest.mark.quick
def test_a_wrong_hastings_ratio_fails_that_test():
    with pytest.raises(AssertionError, match="not invariant"):
        check_move(NoHastingsRatio, "leaning", False)


def funnel_chain(size):
    """A funnel of one Gaussian, whose steps are far too long for its neck, and exact draws."""
    with pm.Model() as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("v", 0, 1.5)), shape=3)
    problem, rng = RaveledModel(model).problem, np.random.default_rng(3)
    chain = ShortChain(problem, problem.target(), adaptation_for(problem, 2), Random(rng))
    chain.place(problem.start, Gaussian(np.zeros(4), np.array([1.5, 1, 1, 1])))
    move = Hamiltonian(chain.walker, MoveContext(problem))
    move.size[1] = size
    move.freeze()
    v = rng.normal(0, 1.5, N)
    return move, np.column_stack([v, np.exp(v)[:, None] * rng.normal(size=(N, 3))])


def test_retries_keep_a_funnel_exact_and_move_in_its_neck():
    move, draws = funnel_chain(0.6)

    def step(x):
        move.walker.point.x[:] = x
        move.walker.target.evaluate(move.walker.point)
        move.apply()
        return move.walker.point.x.copy()

    def features(x):
        z = x[1:] / np.exp(x[0])
        return np.array([x[0], x[0] < -2, x[0] < -1, z @ z, z[0]])

    assert_invariant(step, draws, features)
    # No first trajectory is stable there, since its steps are over twice the neck's width.
    assert np.mean([step(x)[0] != x[0] for x in draws[draws[:, 0] < -2]]) > 0.3


@pytest.mark.quick
@pytest.mark.parametrize("start", [1e-2, 1.0, 1e2])
def test_gradients_fit_a_gaussian_from_few_draws_and_any_start(start):
    rng, dim = np.random.default_rng(4), 20
    with pm.Model() as model:
        pm.Normal("x", shape=dim)
    root = np.tril(rng.normal(size=(dim, dim))) / 4 + np.eye(dim)
    adaptation = adaptation_for(RaveledModel(model).problem, 2)
    adaptation.put(1, Gaussian(np.ones(dim), np.full(dim, start)))
    for _ in range(15):
        for k, z in enumerate(rng.normal(size=(3 * dim, dim))):
            adaptation.half = k % 2
            adaptation.observe(1, root @ z, -np.linalg.solve(root.T, z), 1.0)
        adaptation.refit(1)
    # The moments of so few draws alone would leave widths that are off by a half.
    widths = np.linalg.svdvals(np.linalg.solve(root, adaptation.gaussians.members[1].factor))
    np.testing.assert_allclose(widths, 1, atol=0.05)
