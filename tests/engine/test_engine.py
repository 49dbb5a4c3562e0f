import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.special import logsumexp, softmax

from pymc_md.analysis.errors import mass_errors
from pymc_md.engine.cells import could_accept, level_of, visit, weight_of
from pymc_md.engine.estimators import estimate_masses
from pymc_md.engine.options import Options
from pymc_md.engine.random import Categorical, Random, choose, normal, uniform
from pymc_md.engine.registry import Mode, Registry, merge
from pymc_md.engine.temperatures import Temperatures
from pymc_md.engine.weights import POLICIES
from pymc_md.engine.weights.policy import Geometry
from tests.harness import Z, assert_mean

pytestmark = pytest.mark.quick

heights = st.lists(st.integers(-40, 0), min_size=1, max_size=12)


def modes_at(values):
    return [
        Mode(float(height), np.array([float(i)]), np.array([0.1]))
        for i, height in enumerate(values)
    ]


def policy_of(values, **options):
    options = Options(max_modes=12, n_levels=4, **options)
    geometry = Geometry(paper_width=2.0, width=2.0, first_depth=2.0, leeway=5.0)
    policy = POLICIES[options.schedule](options, geometry)
    for slot, mode in enumerate(modes_at(values), 1):
        policy.put(slot, mode, mode.height, mode.height, headroom=0.0)
    return policy


@given(heights, st.integers(1, 6), st.randoms())
def test_the_registry_keeps_the_highest_modes_in_any_order_of_arrival(values, capacity, random):
    modes, registry = modes_at(values), Registry(capacity)
    for mode in random.sample(modes, len(modes)):
        if slot := registry.slot_for(mode):
            registry.put(slot, mode)
    ranked = [registry.modes[slot - 1] for slot in registry.slots_by_rank()[1:]]
    assert ranked == sorted(modes, key=lambda mode: -mode.height)[:capacity]


@given(heights, st.randoms())
def test_chains_that_found_parts_of_one_set_number_it_alike(values, random):
    modes = modes_at(values)
    groups = [random.sample(modes, random.randint(0, len(modes))) for _ in range(3)] + [modes]
    union, indices = merge(groups)
    assert union == sorted(modes, key=lambda mode: -mode.height)
    for group, index in zip(groups, indices, strict=True):
        assert [union[i] for i in index] == group


@given(heights, st.floats(-60, 0), st.floats(-50, 10), st.sampled_from(["domains", "levels"]))
def test_skipping_the_ascent_never_changes_a_decision(values, logp, margin, kind):
    cells = policy_of(values, partition=kind).cells
    cells.log_weight[:] = np.random.default_rng(0).normal(-20, 10, cells.log_weight.shape)
    possible = [0] + [k for k, height in enumerate(values, 1) if height >= logp]
    assert could_accept(cells, logp, margin) == any(
        weight_of(cells, k, logp) < margin for k in possible
    )


@given(heights, st.lists(st.tuples(st.integers(0, 12), st.floats(0, 30)), max_size=60))
def test_settled_weights_are_masses_and_gamma_never_rises(values, path):
    policy = policy_of(values)
    policy.end_burn_in()
    cells, gamma, n = policy.cells, 1.0, len(values) + 1
    for domain, depth in path * 5:
        visit(cells, domain % n, cells.top[domain % n] - depth)
        assert 0 < cells.gamma <= gamma
        gamma = cells.gamma
    assert cells.visits.sum() == 5 * len(path)
    policy.rebalance(0.25, 0.1)
    policy.begin_draw()
    assert logsumexp(cells.log_weight[:n], b=cells.share[:n]) == pytest.approx(0, abs=1e-9)
    assert policy.domain_shares().sum() == pytest.approx(1)


def test_the_papers_ladder_moves_up_with_its_weights():
    policy = policy_of([-5], schedule="paper")
    policy.cells.log_weight[1] = [1, 2, 3, 4]
    policy.put(2, modes_at([-2])[0], -2.0, -2.0, headroom=0.0)
    assert policy.cells.top[1] == -3
    assert policy.cells.log_weight[1].tolist() == [0, 1, 2, 7]
    assert [level_of(policy.cells, 2, logp) for logp in (-2.0, -3.0, -5.5, -99.0)] == [0, 1, 2, 3]


@pytest.mark.parametrize(("height", "level"), [(-3.62, 3), (-2.5, 2), (-0.2, 1), (0.0, 1)])
def test_a_top_cell_under_half_a_level_deep_is_merged_into_the_next(height, level):
    assert level_of(policy_of([0.0, height], schedule="paper").cells, 2, height) == level


def test_temperatures_move_to_where_swaps_fail():
    temperatures = Temperatures(np.array([1.0, 0.1, 0.01]))
    temperatures.attempts[:], temperatures.rejections[:] = 1e6, [9e5, 3e5]
    assert temperatures.barrier == pytest.approx(1.2)
    np.testing.assert_allclose(
        temperatures.respaced(5), 10 ** -np.array([0, 1 / 3, 2 / 3, 1, 2]), 1e-5
    )


def test_draws_that_never_enter_a_domain_refute_its_weight():
    log_sums = np.log([1e-12, 1.0, 1e-20]) + np.zeros((4, 1000, 3))
    log_sums[0, 5, 2] = np.log(400)  # One long stay.
    turns = np.array([0.0, 1.0, 0.0]) + np.zeros((4, 1000, 3))
    known = np.ones((4, 3), bool)
    assert np.exp(estimate_masses(log_sums, known).log_mass[2]) > 0.05
    assert np.exp(estimate_masses(log_sums, known, turns).log_mass[2]) <= 1 / 4000


@pytest.mark.parametrize("remainder", [-np.inf, -20.0])
def test_a_flat_chain_that_never_leaves_the_empty_domains_gives_them_no_mass(remainder):
    log_sums = np.array([-np.inf, -np.inf, 0.0]) + np.zeros((2, 1000, 3))
    log_sums[0] = [remainder, 0.0, -np.inf]
    turns = np.array([0.0, 0.0, 1.0]) + np.zeros((2, 1000, 3))
    known = np.array([[True, True, True], [True, False, True]])
    assert np.exp(estimate_masses(log_sums, known, turns).log_mass[1]) <= 1 / 2000


@given(
    arrays(float, 4, elements=st.floats(-8, 0)),
    arrays(float, 3, elements=st.floats(-900, 900)),
    st.integers(2, 3),
)
def test_masses_ignore_each_chains_scale_and_a_missed_mode(log_mass, log_scale, missed):
    log_sums = np.broadcast_to(log_scale[:, None, None] + log_mass, (3, 5, 4)).copy()
    known = np.ones((3, 4), bool)
    known[0, missed], log_sums[0, :, missed] = False, -np.inf
    masses = estimate_masses(log_sums, known)
    np.testing.assert_allclose(np.exp(masses.log_mass), softmax(log_mass), rtol=1e-6)
    np.testing.assert_allclose(masses.influence, 0, atol=1e-6)


@pytest.mark.parametrize(("noise", "counted"), [(0.1, False), (3.0, True)])
def test_turns_give_the_heavy_masses_only_if_the_weights_are_noisier(noise, counted):
    rng, exact = np.random.default_rng(0), np.array([1e-6, 0.6, 0.4 - 1e-6])
    log_sums = np.log(exact) + noise * rng.normal(size=(4, 1000, 3))
    turns = rng.multinomial(4, exact, size=(4, 1000)).astype(float)
    masses = estimate_masses(log_sums, np.ones((4, 3), bool), turns)
    assert masses.counted.tolist() == [False, counted, counted]
    assert logsumexp(masses.log_mass) == pytest.approx(0)
    error = masses.influence[..., 1].std() / np.sqrt(4000)
    assert abs(masses.log_mass[1] - np.log(0.6)) < Z * error < 0.04


def test_many_light_domains_with_inflated_weights_take_nothing_from_a_counted_one():
    rng, exact = np.random.default_rng(0), np.append(0.8, np.full(400, 0.0005))
    log_sums = np.log(exact) + 0.1 * rng.normal(size=(4, 250, 401))
    log_sums[..., 1:] += np.log(1.5)
    turns = rng.multinomial(8, exact, size=(4, 250)).astype(float)
    masses = estimate_masses(log_sums, np.ones((4, 401), bool), turns)
    assert masses.counted[0] and masses.counted.mean() < 0.1
    assert abs(np.exp(masses.log_mass[0]) - 0.8) < Z * np.sqrt(0.8 * 0.2 / turns.sum())


@pytest.mark.parametrize("light", [0.015, 1e-9])
@pytest.mark.parametrize("shut_out", [[], [0], [0, 1, 2], [0, 1, 2, 3]], ids=str)
def test_a_networks_masses_hold_if_weights_shut_chains_out_of_the_heavy_domain(shut_out, light):
    rng, exact = np.random.default_rng(0), np.array([1 - light, 0.75 * light, 0.25 * light])
    log_sums = np.log(exact) + 0.5 * rng.normal(size=(4, 1000, 3))
    log_sums[shut_out, :, 0] = -np.inf
    turns = rng.multinomial(8, exact, size=(4, 1000)).astype(float)
    masses = estimate_masses(log_sums, np.ones((4, 3), bool), turns, network=True)
    assert logsumexp(masses.log_mass) == pytest.approx(0, abs=1e-9)
    assert np.exp(masses.by_chain[:, 0]).min() > 0.97
    error = masses.influence.std((0, 1)) / np.sqrt(4000)
    if len(shut_out) == 4 and not turns[..., 1:].any():  # Nothing but a bound is known.
        assert np.exp(masses.log_mass[1:]).sum() < 1 / turns.sum()
    else:
        assert (abs(masses.log_mass - np.log(exact)) < Z * error + 1e-12).all()
        assert error.max() < 0.06


def test_errors_allow_for_masses_that_are_chained_through_a_shared_domain():
    rng, mass, n_runs = np.random.default_rng(0), np.array([0, 0.37, 0.37, 0.26]), 200
    known, scores = np.array([[1, 1, 0, 1], [1, 0, 1, 1]], bool), []
    for _ in range(n_runs):
        with np.errstate(divide="ignore"):
            log_sums = np.log(rng.gamma(2, size=(2, 200, 4)) * mass * known[:, None])
        masses = estimate_masses(log_sums, known)
        scores.append((masses.log_mass[1:] - np.log(mass[1:])) / mass_errors(masses).relative[1:])
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=Z / np.sqrt(2 * n_runs))


def test_random_numbers_have_their_distributions():
    assert uniform(Random(np.random.default_rng(0))) == np.random.default_rng(0).random()
    rng, distribution = Random(np.random.default_rng(0)), Categorical(7)
    assert stats.kstest([normal(rng) for _ in range(20_000)], "norm").pvalue > 1e-4
    distribution.set(np.array([0, 0.2, 0, 0.7, 0.1]))
    counts = np.bincount([choose(rng, distribution) for _ in range(20_000)])
    assert counts.nonzero()[0].tolist() == [1, 3, 4]
    assert stats.chisquare(counts[[1, 3, 4]], [4000, 14_000, 2000]).pvalue > 1e-4


def test_a_harness_that_cannot_pass_a_stuck_chain():
    stuck = np.repeat([[-1.0], [1.0]], 500, axis=1) + np.linspace(0, 0.1, 500)
    with pytest.raises(AssertionError, match="too few effective draws"):
        assert_mean(stuck, 0.0)
