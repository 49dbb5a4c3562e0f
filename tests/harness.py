"""Statistical checks against exact answers, with tolerances from Monte Carlo error."""

import arviz as az
import numpy as np
import xarray as xr

import pymc_md as md

# A right sampler exceeds this many standard errors once in 150,000 comparisons.
Z = 4.5
MIN_ESS = 100  # With fewer effective draws, a chain that is stuck could pass by its wide errors.


def standard_error(series):
    series = np.asarray(series, float)
    if np.ptp(series) == 0:
        return 0.0
    dataset = xr.Dataset({"v": (("chain", "draw"), series)})
    return float(az.mcse(dataset, method="mean")["v"])


def assert_mean(series, exact, weights=None, slack=0.0):
    """Check the mean of a (chain, draw) series. ``slack`` is the error of ``exact`` itself."""
    series = np.asarray(series, float)
    weights = np.ones(series.shape) if weights is None else np.asarray(weights, float)
    residual = weights / weights.mean() * (series - exact)
    own = standard_error(residual)
    assert own <= residual.std() / np.sqrt(MIN_ESS), f"too few effective draws: error {own:.3g}"
    error = np.hypot(own, slack)
    assert abs(residual.mean()) <= Z * error, f"off by {residual.mean():.3g}, error {error:.3g}"


def assert_distribution(series, distribution, weights=None):
    """Check five quantiles against a frozen SciPy distribution."""
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        assert_mean(np.asarray(series) < distribution.ppf(level), level, weights)


def assert_masses(idata, exact, precision=0.02):
    """Check the masses of domains 1, 2, ..., and that their errors are small enough to tell."""
    table = md.domains(idata).isel(domain=slice(1, None))
    assert table.sizes["domain"] == len(exact)
    assert table["mass_mcse"].max() < precision
    np.testing.assert_array_less(
        abs(table["mass"].values - exact), Z * table["mass_mcse"].values + 1e-9
    )


def codes(idata):
    return {finding.code for finding in md.diagnose(idata)}


def assert_evidence(idata, exact, precision=0.1):
    estimate, error = md.log_evidence(idata)
    assert abs(estimate - exact) < Z * error and error < precision, (estimate, exact, error)


def assert_sound(idata):
    assert [finding for finding in md.diagnose(idata) if finding.serious] == []


def assert_invariant(step, draws, features):
    """The test that every move must pass alone: exact draws stay exact, and some of them move.

    ``step`` maps a draw to the next, and ``features`` to numbers. The draws are independent, so
    the changes are too, and each feature's mean change must be zero.
    """
    changes = np.array([features(step(draw)) * 1.0 - features(draw) for draw in draws])
    assert np.abs(changes).any(1).mean() > 0.01, "the move seldom moves"
    errors = changes.std(0) / np.sqrt(len(changes))
    assert (np.abs(changes.mean(0)) <= Z * errors).all(), "the target is not invariant"
