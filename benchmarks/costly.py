"""Likelihoods whose calls are what costs: NumPy functions with no gradient, and an ODE."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py
from scipy import special, stats

import pymc_md as md
from benchmarks import common, peers

# Centres, deviations, weights, the prior's deviation, and the calls that nautilus takes.
BOXES = {
    "two_gaussians": ([[0.5] * 4, [-0.5] * 4], [0.1, 0.1], [0.1, 0.9], 1.0, 43_000),
    "unequal_scales": ([[-1.0] * 10, [1.0] * 10], [0.1, 0.2], [0.5, 0.5], 2.0, 85_000),
}


def black_box(name, sampler, seed):
    common.quiet()
    centres, sds, weights, prior_sd, max_calls = map(np.array, BOXES[name])
    dim, calls = centres.shape[1], []
    offset = np.log(weights) - dim * np.log(sds * np.sqrt(2 * np.pi))

    @wrap_py(itypes=[pt.dvector], otypes=[pt.dscalar])
    def log_likelihood(x):
        calls.append(1)
        return np.asarray(np.logaddexp.reduce(offset - ((x - centres) ** 2).sum(1) / (2 * sds**2)))

    with pm.Model() as model:
        pm.Potential("box", log_likelihood(pm.Normal("x", 0, prior_sd, shape=dim)))
    if sampler == "md.sample":
        idata = md.sample(
            model, max_calls=int(max_calls), cores=1, random_seed=seed, progressbar=False
        )
        draws, evidence = peers.pooled(idata), md.log_evidence(idata).estimate
    else:
        cube = peers.UnitCube(model)
        points, log_weights, evidence, _ = getattr(peers, "run_" + sampler)(cube, seed)
        draws = cube.draws(points, log_weights, seed)
    exact = np.log(weights) + stats.norm.logpdf(centres, 0, np.hypot(sds, prior_sd)[:, None]).sum(1)
    first = (draws["x"].sum(1) * centres[0, 0] > 0).mean()
    errors = {
        "error": abs(first - special.softmax(exact)[0]),
        "evidence": abs(evidence - special.logsumexp(exact)),
    }
    return {"case": name, "sampler": sampler, "calls": len(calls)} | errors


def decay(seed):
    common.quiet()
    t = np.arange(0.5, 4.5, 0.5)
    y = 2 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.05, 8)
    ode = pm.ode.DifferentialEquation(lambda y, t, p: -p[0] * y[0], t, n_states=1, n_theta=1, t0=0)
    row = {}
    for name, make in (("ours", md.MultiDomain), ("NUTS", pm.NUTS)):
        with pm.Model():
            mean = ode(y0=[2.0], theta=[pm.LogNormal("rate", 0, 1)])[:, 0]
            pm.Normal("y", mean, pm.HalfNormal("noise", 0.5), observed=y)
            idata, row[f"{name}, s"] = common.timed(
                lambda make=make: pm.sample(step=make(), random_seed=seed, **common.ONE_CORE)
            )
        row[f"{name}, rate"] = float(idata.posterior["rate"].mean())
    return row


if __name__ == "__main__":
    args = common.parser(__doc__, ["md.sample", "nautilus", "dynesty", "ode"]).parse_args()
    runs = [
        (name, own, seed)
        for name in BOXES
        for own in args.only
        if own != "ode"
        for seed in range(args.seeds)
    ]
    if runs:
        common.show("No gradient", common.in_processes(black_box, runs, args.jobs))
    if "ode" in args.only:
        common.show(
            "One decay rate",
            common.in_processes(decay, [(k,) for k in range(args.seeds)], args.jobs),
        )
