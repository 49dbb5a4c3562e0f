"""The price of a posterior with one mode, beside NUTS and nutpie. Needs the ``peers`` extra."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import pymc_md as md
from benchmarks import common
from pymc_md import _arviz_compat as arviz

ORDERED = {"transform": pm.distributions.transforms.ordered, "initval": [-1.0, 1.0], "shape": 2}


def garch():
    y, variance = np.random.default_rng(0).normal(size=300), 1.0
    for t in range(1, y.size):
        variance = 0.2 + 0.35 * y[t - 1] ** 2 + 0.5 * variance
        y[t] *= variance**0.5
    omega, share = pm.HalfNormal("omega"), pm.Dirichlet("share", np.ones(3))
    pm.GARCH11("y", omega, share[0], share[1], 1.0, observed=y)


def hidden_markov():
    rng = np.random.default_rng(1)
    y = 3.0 * (np.cumsum(rng.random(200) < 0.1) % 2) - 1.5 + rng.normal(size=200)
    mean, stay = pm.Normal("mean", 0, 3, **ORDERED), pm.Beta("stay", 4, 1, shape=2)

    def forward(like, belief, stay):
        joint = (belief * stay + (belief * (1 - stay))[::-1]) * like
        return joint / joint.sum(), pt.log(joint.sum())

    likes, first = pt.exp(-((y[:, None] - mean) ** 2) / 2), pt.ones(2) / 2
    _, terms = pytensor.scan(forward, likes, [first, None], stay, return_updates=False)
    pm.Potential("y", terms.sum())


def ordered_mixture():
    rng = np.random.default_rng(2)
    y = rng.normal(np.where(rng.random(1000) < 0.4, -2, 2))
    mean, sd = pm.Normal("mean", 0, 3, **ORDERED), pm.LogNormal("sd", 0, 0.5, shape=2)
    pm.NormalMixture("y", pm.Dirichlet("share", np.ones(2)), mean, sd, observed=y)


def least_ess(idata):
    return min(arviz.ess(array.values).min() for array in idata.posterior.data_vars.values())


def beside_nutpie(build, seed):
    """Time nutpie's sampling alone, without its compilation."""
    import nutpie

    with pm.Model() as model:
        build()
    options = {"chains": 4, "cores": 1, "tune": 1000, "seed": seed, "progress_bar": False}
    idata, seconds = common.timed(nutpie.sample, nutpie.compile_pymc_model(model), **options)
    return {"nutpie, s": seconds, "nutpie, ms for each": 1000 * seconds / least_ess(idata)}


def measure(build, seed):
    common.quiet()
    row = {"model": build.__name__}
    for name, make in (("ours", md.MultiDomain), ("NUTS", pm.NUTS)):
        with pm.Model():
            build()
            make()  # Fills PyTensor's disk cache.
            idata, seconds = common.timed(
                lambda make=make: pm.sample(step=make(), random_seed=seed, **common.ONE_CORE)
            )
        row |= {f"{name}, s": seconds, f"{name}, ms for each": 1000 * seconds / least_ess(idata)}
    row |= beside_nutpie(build, seed)
    print(row, flush=True)
    return row


if __name__ == "__main__":
    args = common.parser(__doc__).parse_args()
    runs = [
        (b, seed) for b in (garch, hidden_markov, ordered_mixture) for seed in range(args.seeds)
    ]
    common.show("Four chains", common.in_processes(measure, runs, args.jobs))
