import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

import pymc_md as md
from examples import label_switching
from tests.harness import Z, assert_distribution, assert_masses, assert_mean, standard_error
from tests.targets import NEEDLE, THREE, rastrigin, rastrigin_run, sample, three_run


def check_three(x, weights=None):
    """Check draws of THREE: the share of each large component, and its shape."""
    weights = np.ones(x.shape[:2]) if weights is None else weights
    for k in (0, 1):
        inside = THREE.label(x) == k
        assert_mean(inside, THREE.mass[k], weights)
        mean, cov = THREE.posterior(k)
        z = (x - mean) @ np.linalg.inv(np.linalg.cholesky(cov)).T
        assert_distribution(z[..., 0], stats.norm, weights * inside)
        assert_distribution((z**2).sum(-1), stats.chi2(2), weights * inside)


def three_masses(idata):
    return THREE.mass[THREE.label(md.modes(idata)["x"].values)]


@pytest.mark.quick
def test_posterior_holds_posterior_draws():
    check_three(three_run().posterior["x"].values)
    assert np.ptp(three_run().sample_stats["log_weight"].values) == 0


@pytest.mark.quick
def test_weighted_draws_are_right_under_their_weights():
    weighted = md.weighted(three_run())
    check_three(weighted.posterior["x"].values, np.exp(weighted.sample_stats["log_weight"].values))


@pytest.mark.quick
def test_masses_down_to_a_millionth():
    assert_masses(three_run(), three_masses(three_run()), precision=0.003)


def test_the_heavy_domains_are_right_with_scarce_iterations():
    target = rastrigin(4)
    idata = sample(target.model, steps_per_draw=16)
    table = md.domains(idata).isel(domain=slice(1, None))
    exact = target.mass_at(md.modes(idata)["x"].values)
    assert (abs(table["mass"] - exact) < Z * table["mass_mcse"])[exact > 0.02].all()


def test_draws_are_longer_where_jumps_seldom_succeed():
    lengths = []
    for bend in (0.0, 3.0):
        with pm.Model() as model:
            x = pm.Flat("x", shape=4)
            z = pt.stack([abs(x[0]) - 8, x[1], x[2] - bend * x[1] ** 2, x[3] - bend * x[1] ** 2])
            pm.Potential("bananas", -(z**2).sum() / 2)
        idata = sample(model, chains=1, draws=500, steps_per_draw=None)
        assert_masses(idata, [0.5, 0.5])
        lengths.append(idata.sample_stats["n_gradients"].mean())
    assert lengths[1] > 1.5 * lengths[0]


def test_weighted_output_needs_its_weights():
    with pytest.warns(UserWarning, match="not posterior draws"):
        idata = sample(THREE.model, output="weighted", draws=2000)
    x = idata.posterior["x"].values
    check_three(x, np.exp(idata.sample_stats["log_weight"].values))
    with pytest.raises(AssertionError, match="off by"):
        check_three(x)


def test_rastrigin_has_81_domains_of_the_right_mass():
    target, idata = rastrigin(4), rastrigin_run(4)
    assert_masses(idata, target.mass_at(md.modes(idata)["x"].values), precision=0.005)
    assert md.modes(idata).sizes["domain"] == 81
    x = idata.posterior["x"].values
    assert_mean((x**2).mean(-1), target.integral(np.square) / target.parts.sum())
    assert md.diagnose(idata) == []


def test_labels_follow_the_true_boundaries():
    target, idata = rastrigin(4), rastrigin_run(4)
    weighted, edges = md.weighted(idata), [-target.boundary, target.boundary]
    modes = md.modes(idata)["x"].values[weighted.sample_stats["domain"].values - 1]
    wrong = (np.digitize(weighted.posterior["x"].values, edges) != np.digitize(modes, edges)).any(
        -1
    )
    assert not wrong.any()


@pytest.mark.parametrize(
    "options",
    [
        {"partition": "levels"},
        {"partition": "levels", "jump_prob": 0.0},
        {"jump_prob": 0.0},
        {"n_levels": 1},
        {"schedule": "paper", "local_step": 1.0, "n_burn_in": 20_000, "steps_per_draw": 1000},
        {"schedule": "paper", "steps_per_draw": 1000, "initial_gamma": 0.25},
    ],
    ids=str,
)
def test_every_variant_of_the_method(options):
    idata = sample(rastrigin(2).model, **options)
    assert_masses(idata, rastrigin(2).mass_at(md.modes(idata)["x"].values))
    assert_mean(abs(idata.posterior["x"].values[..., 0]) > rastrigin(2).boundary, 0.0568527)


def test_a_start_finds_the_needle():
    idata = sample(NEEDLE.model, starts=[{"x": np.full(20, -0.95)}])
    assert_masses(idata, NEEDLE.mass[NEEDLE.label(md.modes(idata)["x"].values)])


def test_domains_follow_the_gradient_flow_where_modes_overlap():
    means = np.array([[-1.0, 0.0], [1.2, 0.6]])
    precisions = np.linalg.inv([[[1.0, 0.75], [0.75, 1.0]], [[0.15, -0.1], [-0.1, 0.9]]])
    offsets = np.log([0.6, 0.4]) + np.linalg.slogdet(precisions)[1] / 2
    with pm.Model() as model:
        gaps = pm.Normal("x", 0, 100, shape=2) - means
        squares = (gaps[:, :, None] * precisions * gaps[:, None, :]).sum((1, 2))
        pm.Potential("mixture", pt.logsumexp(offsets - squares / 2))
    idata = sample(model)

    axis = np.linspace(-6, 5, 221)
    x = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    density = None
    for _ in range(600):
        pulls = np.einsum("kij,nkj->nki", precisions, means - x[:, None], optimize=True)
        terms = offsets - (pulls * (means - x[:, None])).sum(-1) / 2
        density = np.exp(terms).sum(1) if density is None else density
        x = x + 0.02 * (special.softmax(terms, axis=1)[..., None] * pulls).sum(1)
    modes = md.modes(idata)["x"].values
    exact = np.bincount(((x[:, None] - modes) ** 2).sum(-1).argmin(1), density) / density.sum()
    assert_masses(idata, exact, precision=0.003)


def test_the_tail_behind_a_narrow_mode_belongs_to_it():
    with pm.Model() as model:
        pm.Mixture("x", [0.9, 0.1], pm.Normal.dist([0, 2], [1, 0.05]))

    def density(x):
        return 0.9 * stats.norm.pdf(x) + 0.1 * stats.norm.pdf(x, 2, 0.05)

    grid = np.linspace(1, 2, 100_001)
    narrow = integrate.quad(density, grid[density(grid).argmin()], 9, points=[2])[0]
    assert_masses(sample(model), [narrow, 1 - narrow], precision=0.003)


def test_six_relabellings_of_a_mixture_have_equal_mass():
    idata = sample(label_switching.build_model(), tune=1000, steps_per_draw=None)
    table, means = md.domains(idata), md.modes(idata)["means"].values[:6]
    assert len({tuple(np.argsort(row)) for row in means}) == 6
    assert table["mass_mcse"].max() < 0.01
    assert table["orbit"][1:7].values.tolist() == [1] * 6 and (table["copies"] == 1).all()
    # The masses of exact copies are pooled, so it is the draws' own orders that can fail.
    for order in map(np.argsort, means):
        assert_mean((idata.posterior["means"].values.argsort(2) == order).all(2), 1 / 6)
    for domain in range(1, 7):
        assert_mean(md.labels(idata) == domain, 1 / 6)
    assert md.diagnose(idata) == []


def eight_schools(centred=False):
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
        theta = (
            pm.Normal("theta", mu, tau, shape=8) if centred else mu + tau * pm.Normal("z", shape=8)
        )
        pm.Normal(
            "y", theta, [15, 10, 16, 11, 9, 11, 10, 18], observed=[28, 8, -3, 7, -1, 1, 18, 12]
        )
    return model


def logistic_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 3)) @ np.triu(np.ones((3, 3)))
    with pm.Model() as model:
        logit = (x * pm.Normal("beta", 0, 3, shape=3)).sum(1)
        pm.Bernoulli("y", logit_p=logit, observed=rng.random(80) < special.expit(x[:, 0]))
    return model


@pytest.mark.parametrize("build", [eight_schools, logistic_regression])
def test_one_mode_agrees_with_nuts(build):
    model = build()
    idata = sample(model, steps_per_draw=None)
    with model:
        nuts = pm.sample(chains=2, cores=1, random_seed=0, target_accept=0.9, progressbar=False)
    assert md.modes(idata).sizes["domain"] == 1
    assert md.diagnose(idata) == []
    for name in nuts.posterior.data_vars:
        ours, theirs = (run.posterior[name].values.reshape(2, 1000, -1) for run in (idata, nuts))
        for i in range(ours.shape[2]):
            for cut in np.quantile(theirs[..., i], [0.1, 0.5, 0.9]):
                below = theirs[..., i] < cut
                assert_mean(ours[..., i] < cut, below.mean(), slack=standard_error(below))
