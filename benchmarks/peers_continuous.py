"""Race NUTS, SMC and dynesty at their defaults: seconds times squared total variation error."""

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import ndtri

import pymc_md as md
from benchmarks import common
from benchmarks.real_models import REAL_TARGETS

# dynesty is stopped here. Its default run on thirty dimensions is many times longer.
MAX_CALLS = 300_000


def all_targets():
    return common.shared_targets() | REAL_TARGETS


def draws_of(idata, target):
    return idata.posterior["x"].values.reshape(-1, target.dim), None


def multi_domain(target, seed):
    with target.model():
        idata = pm.sample(
            step=md.MultiDomain(), cores=2, random_seed=seed, progressbar=False, mp_ctx="fork"
        )
    weighted = md.weighted(idata)
    return draws_of(weighted, target)[0], np.exp(weighted.sample_stats["log_weight"].values.ravel())


def nuts(target, seed):
    with target.model():
        return draws_of(
            pm.sample(cores=2, random_seed=seed, progressbar=False, mp_ctx="fork"), target
        )


def smc(target, seed):
    with target.model():
        return draws_of(pm.sample_smc(cores=2, random_seed=seed, progressbar=False), target)


def nested(target, seed):
    import dynesty

    family, a, b = target.prior
    sampler = dynesty.NestedSampler(
        lambda x: target.loglike(x, np),
        lambda u: a + b * ndtri(u) if family == "normal" else a + (b - a) * u,
        target.dim,
        rstate=np.random.default_rng(seed),
    )
    sampler.run_nested(print_progress=False, maxcall=MAX_CALLS)
    return sampler.results.samples, sampler.results.importance_weights()


SAMPLERS = {"ours": multi_domain, "nuts": nuts, "smc": smc, "dynesty": nested}


def race(name, n_seeds, samplers):
    """Run in this process, building the model afresh each time so that its compilation counts."""
    rows = []
    for seed in range(n_seeds):
        for sampler in samplers:
            if sampler == "dynesty" and seed > 0:
                continue
            target = all_targets()[name]()
            (x, weights), seconds = common.timed(SAMPLERS[sampler], target, seed)
            mass = np.bincount(target.label(x), weights, target.mass.size)
            error = common.total_variation(mass / mass.sum(), target.mass)
            rows.append({"target": name, "sampler": sampler, "seconds": seconds, "error": error**2})
    table = pd.DataFrame(rows).groupby(["target", "sampler"], sort=False).mean()
    cost = table["seconds"] * table["error"]
    table = table.assign(error=np.sqrt(table["error"]), cost=cost, ratio=cost / cost.iloc[0])
    common.show(name, table)
    return table


if __name__ == "__main__":
    args = common.arguments(__doc__, SAMPLERS)
    common.quiet()
    names = ["two_gaussians"] if args.quick else list(all_targets())
    ratios = pd.concat([race(name, 1 if args.quick else 2, args.only) for name in names])["ratio"]
    common.show(
        "Cost relative to the first sampler's", ratios.groupby("sampler").agg(["median", "min"])
    )
