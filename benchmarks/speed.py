"""Iterations a second, and gradient calls per effective draw, on one core."""

import arviz as az
import numpy as np
import pymc as pm
from scipy.special import expit

import pymc_md as md
from benchmarks import common
from pgmpy_bridge import find_modes
from tests.bridge.common import fit
from tests.targets import rastrigin

ALONE = {"cores": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}


def rastrigin_rate(scale):
    rows = []
    with rastrigin(4).model:
        for name, step, each in (
            ("ours", md.MultiDomain(steps_per_draw=2500), 2500),
            ("Metropolis", pm.Metropolis(), 1),
        ):
            draws = (1000 if each > 1 else 20_000) // scale
            idata = pm.sample(draws, tune=draws, step=step, chains=1, **ALONE)
            seconds = idata.sample_stats.attrs["sampling_time"]
            rows.append(
                {"sampler": name, "seconds": seconds, "iterations/s": 2 * draws * each / seconds}
            )
    return rows


def sachs_rate(scale):
    frame, _ = common.read_sachs()
    fit(frame, "intervention", n_iter=1000, n_burn_in=100)  # Loads the compiled code.
    _, seconds = common.timed(fit, frame, "intervention", n_chains=1, n_iter=5_000_000 // scale)
    rows = [{"task": "fit", "seconds": seconds}]
    for seed in range(5):
        options = {"n_chains": 1, "n_jobs": 1, "random_state": seed, "show_progress": False}
        modes, seconds = common.timed(find_modes, frame, interventions="intervention", **options)
        rows.append({"task": "find_modes", "seconds": seconds, "best": f"{modes[0].logp:.4f}"})
    return rows


def costly_likelihood(scale):
    rng, rows = np.random.default_rng(0), []
    x = rng.normal(size=(10_000 // scale, 8)) @ np.triu(np.ones((8, 8)))
    with pm.Model():
        beta = pm.Normal("beta", 0, 3, shape=8)
        pm.Bernoulli(
            "y", logit_p=x @ beta, observed=rng.random(len(x)) < expit(x[:, 0] - x[:, 3] / 2)
        )
        for name, step, stat in (
            ("ours", md.MultiDomain(), "n_gradients"),
            ("NUTS", None, "n_steps"),
        ):
            idata, seconds = common.timed(pm.sample, step=step, chains=2, **ALONE)
            size = float(az.ess(idata)["beta"].min())
            calls = float(idata.sample_stats[stat].sum())
            rows.append(
                {"sampler": name, "seconds": seconds, "ESS": size, "calls/ESS": calls / size}
            )
    return rows


PARTS = {"rastrigin": rastrigin_rate, "sachs": sachs_rate, "costly": costly_likelihood}

if __name__ == "__main__":
    args = common.arguments(__doc__, PARTS)
    common.quiet()
    for part in args.only:
        common.show(part, PARTS[part](10 if args.quick else 1))
