"""Other samplers, each given about so many CPU seconds. Needs the ``peers`` extra.

Each returns pooled draws by variable, and whether it gave a warning. None means that it cannot
run the model.
"""

import time

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from scipy import special, stats

from benchmarks import common
from pymc_md import _arviz_compat as arviz

MAX_DRAWS = 100_000  # In a chain, for memory's sake.
QUANTILES = {
    "normal": stats.norm.ppf,
    "halfnormal": stats.halfnorm.ppf,
    "lognormal": lambda u, mu, sd: np.exp(mu + sd * special.ndtri(u)),
    "uniform": lambda u, low, high: low + u * (high - low),
    "beta": stats.beta.ppf,
    "bernoulli": lambda u, p: u < p,
    "negative_binomial": stats.nbinom.ppf,
}


def pooled(idata):
    return {name: np.concatenate(array.values) for name, array in idata.posterior.data_vars.items()}


def chains_disagree(idata):
    return any(np.nanmax(arviz.rhat(v.values)) > 1.01 for v in idata.posterior.data_vars.values())


def _scaled(run, size, seconds):
    """Compile, time two short runs, and make one that is as much longer as the seconds allow."""
    run(size // 4)
    short, long = (common.timed(run, n)[1] for n in (size // 4, size))
    each = max((long - short) / 0.75, long / 4) / size
    return common.timed(run, size + int(max(seconds - long, 0) / each))


def smc(model, seed, seconds):
    options = {"random_seed": seed, "model": model, **common.ONE_CORE}
    idata, spent = _scaled(lambda n: pm.sample_smc(n, **options), 1000, seconds)
    return pooled(idata), chains_disagree(idata), spent


def nuts(model, seed, seconds):
    import nutpie

    if model.discrete_value_vars:
        return None
    compiled, built = common.timed(nutpie.compile_pymc_model, model)
    options = {"chains": 4, "cores": 1, "seed": seed, "progress_bar": False, "save_warmup": False}
    idata, spent = _scaled(
        lambda n: nutpie.sample(compiled, draws=min(n, MAX_DRAWS), **options), 2000, seconds - built
    )
    return pooled(idata), chains_disagree(idata), built + spent


class UnitCube:
    """A model with independent priors as a function on the unit cube, for nested samplers."""

    def __init__(self, model):
        self.rvs = model.free_RVs
        self.shapes = [tuple(rv.shape.eval()) for rv in self.rvs]
        self.parameters = [[p.eval() for p in rv.owner.op.dist_params(rv.owner)] for rv in self.rvs]
        self.cuts = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        plain = pm.model.transform.conditioning.remove_value_transforms(model)
        terms = pt.sum(
            [term.sum() for term in plain.logp([*plain.observed_RVs, *plain.potentials], sum=False)]
        )
        inputs = [plain.rvs_to_values[plain[rv.name]] for rv in self.rvs]
        self.function = pm.compile(inputs, terms, on_unused_input="ignore")
        self.n_calls = 0

    @staticmethod
    def fits(model):
        """Tell whether the model is small, and its priors independent with known quantiles."""
        rvs = set(model.free_RVs)
        roots = all(rvs.isdisjoint(ancestors(rv.owner.inputs)) for rv in rvs)
        known = all(rv.owner.op.name in {*QUANTILES, "dirichlet"} for rv in rvs)
        return roots and known and sum(rv.size.eval() for rv in rvs) <= 50

    def values(self, u):
        """Return each variable's value at a point of the cube."""
        values = {}
        parts = zip(
            self.rvs, np.split(u, self.cuts[:-1]), self.shapes, self.parameters, strict=True
        )
        for rv, own, shape, parameters in parts:
            if rv.owner.op.name == "dirichlet":
                gammas = special.gammaincinv(parameters[0], own)
                values[rv.name] = gammas / gammas.sum()
            elif rv.owner.op.name == "normal":
                values[rv.name] = parameters[0] + parameters[1] * special.ndtri(own.reshape(shape))
            else:
                values[rv.name] = QUANTILES[rv.owner.op.name](own.reshape(shape), *parameters)
        return {rv.name: np.asarray(values[rv.name], rv.dtype) for rv in self.rvs}

    def __call__(self, u):
        """Return the log likelihood."""
        self.n_calls += 1
        return max(float(self.function(*self.values(u).values())), -1e300)

    def draws(self, points, log_weights, seed):
        """Return unweighted draws of each variable."""
        chosen = np.random.default_rng(seed).choice(
            len(points), 4000, p=special.softmax(log_weights)
        )
        rows = [self.values(u) for u in points[chosen]]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def run_dynesty(cube, dim, seed, seconds=np.inf):
    """Return the points, their log weights, the log evidence, and whether it converged."""
    import dynesty

    sampler = dynesty.NestedSampler(cube, lambda u: u, dim, rstate=np.random.default_rng(seed))
    end, ended = time.process_time() + seconds, True
    for _ in sampler.sample(dlogz=0.1):
        if not (ended := time.process_time() < end):
            break
    sampler.add_final_live(print_progress=False)
    results = sampler.results
    return results.samples_u, results.logwt, results.logz[-1], ended


def run_nautilus(cube, dim, seed, seconds=np.inf, n_live=2000, n_eff=10_000):
    """Return the same."""
    from nautilus import Sampler

    sampler = Sampler(lambda u: u, cube, dim, n_live=n_live, seed=seed)
    ended = sampler.run(n_eff=n_eff, timeout=seconds)
    return *sampler.posterior()[:2], sampler.log_z, ended


def _nested(run):
    def peer(model, seed, seconds):
        if not UnitCube.fits(model):
            return None
        cube, built = common.timed(UnitCube, model)
        (points, log_weights, _, ended), spent = common.timed(
            run, cube, int(cube.cuts[-1]), seed, max(seconds - built, 1)
        )
        return cube.draws(points, log_weights, seed), not ended, built + spent

    return peer


PEERS = {
    "sample_smc": smc,
    "nutpie": nuts,
    "dynesty": _nested(run_dynesty),
    "nautilus": _nested(run_nautilus),
}
