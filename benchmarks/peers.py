"""Other samplers and searches, at their defaults. They need the ``peers`` extra.

A sampler returns draws and a log evidence, or NaN. A search returns a matrix with parents as rows,
in which a link of unknown direction is set both ways.
"""

from functools import partial
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pymc as pm
import xarray as xr
from pgmpy.causal_discovery import HillClimbSearch
from pgmpy.structure_score import BDeu
from scipy import special

from benchmarks.measuring import UnsuitedError

ONE_CORE = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
EFFECTIVE_DRAWS = 2000  # Asked of nautilus. It is about what we give.


def smc(model, seed, chains, draws=2000):
    idata = pm.sample_smc(draws, model=model, random_seed=seed, chains=chains, **ONE_CORE)
    stored = idata.sample_stats["log_marginal_likelihood"].values
    return idata, np.nanmean(
        np.concatenate([np.ravel(values) for values in stored.flat]).astype(float)
    )


def nuts(model, seed, chains):
    step = pm.NUTS(model=model)
    return pm.sample(step=step, model=model, random_seed=seed, chains=chains, **ONE_CORE), np.nan


def nutpie(model, seed, chains):
    import nutpie

    if model.discrete_value_vars:
        raise UnsuitedError("nutpie takes no discrete variable")
    compiled = nutpie.compile_pymc_model(model)
    return nutpie.sample(compiled, chains=chains, cores=1, seed=seed, progress_bar=False), np.nan


def _dynesty(log_likelihood, transform, dim, seed):
    from dynesty import NestedSampler

    sampler = NestedSampler(log_likelihood, transform, dim, rstate=np.random.default_rng(seed))
    sampler.run_nested(print_progress=False)
    return sampler.results.samples, sampler.results.logwt, sampler.results.logz[-1]


def _nautilus(log_likelihood, transform, dim, seed):
    from nautilus import Sampler

    sampler = Sampler(transform, log_likelihood, dim, seed=seed)
    sampler.run(n_eff=EFFECTIVE_DRAWS)
    return *sampler.posterior()[:2], sampler.log_z


def nested(run, log_likelihood, prior, seed):
    """The priors are uniform or normal, and SciPy's own quantiles would be most of the cost."""
    low, scale = np.array([marginal.args for marginal in prior.values()]).T
    normal = np.array([marginal.dist.name == "norm" for marginal in prior.values()])

    def transform(u):
        return low + scale * np.where(normal, special.ndtri(u), u)

    points, log_weights, log_evidence = run(log_likelihood, transform, len(prior), seed)
    rows = np.random.default_rng(seed).choice(points, 20_000, p=special.softmax(log_weights))
    draws = {name: (("chain", "draw"), rows[None, :, k]) for k, name in enumerate(prior)}
    return SimpleNamespace(posterior=xr.Dataset(draws)), log_evidence


class PenalisedBDeu(BDeu):
    """BDeu with our default sample size, and our prior of 0.1 an edge."""

    def __init__(self, data):
        super().__init__(data, equivalent_sample_size=1)

    def _local_score(self, variable, parents):
        return super()._local_score(variable, parents) + len(parents) * np.log(0.1)


def hill_climb(frame):
    names, is_number = list(frame), frame.dtypes.map(lambda dtype: dtype.kind in "fi")
    frame = frame.astype({name: float if is_number[name] else "category" for name in frame})
    frame.columns = [f"x{k}" for k in range(len(names))]  # pgmpy puts the names in formulas.
    score = "bic-g" if is_number.all() else "bic-cg" if is_number.any() else PenalisedBDeu(frame)
    climb = HillClimbSearch(score, max_indegree=4, return_type="dag", show_progress=False)
    return climb.fit(frame).adjacency_matrix_.loc[frame.columns, frame.columns].to_numpy() > 0


def _numbers(frame):
    coded = frame.apply(lambda c: c if c.dtype.kind in "fiub" else c.astype("category").cat.codes)
    return coded.to_numpy(float)


def flop(frame):
    import flopsearch

    return flopsearch.flop(_numbers(frame), 2.0, restarts=20) > 0


def some_dag(matrix, names):
    """Return a DAG in the equivalence class that a search's matrix stands for."""
    from causallearn.graph.Endpoint import Endpoint
    from causallearn.graph.GeneralGraph import GeneralGraph
    from causallearn.graph.GraphNode import GraphNode
    from causallearn.utils.PDAG2DAG import pdag2dag

    graph = GeneralGraph([GraphNode(name) for name in names])
    graph.graph[matrix] = Endpoint.TAIL.value
    graph.graph[matrix.T & ~matrix] = Endpoint.ARROW.value
    return nx.from_numpy_array(pdag2dag(graph).graph == -1, create_using=nx.DiGraph, nodelist=names)


def boss(frame):
    from causallearn.search.PermutationBased.BOSS import boss

    return boss(_numbers(frame), verbose=False).graph == -1


def pc(frame):
    from causallearn.search.ConstraintBased.PC import pc

    return pc(_numbers(frame), show_progress=False).G.graph == -1


def ges(frame):
    from causallearn.search.ScoreBased.GES import ges

    return ges(_numbers(frame))["G"].graph == -1


def fci(frame):
    from causallearn.search.ConstraintBased.FCI import fci

    marks = fci(_numbers(frame), show_progress=False)[0].graph
    return (marks != 0) & ~((marks == 1) & (marks.T == -1))


ON_MODELS = {"smc": smc, "smc-long": partial(smc, draws=20_000), "nuts": nuts, "nutpie": nutpie}
ON_FUNCTIONS = {"dynesty": partial(nested, _dynesty), "nautilus": partial(nested, _nautilus)}
ON_TABLES = {"hill-climb": hill_climb, "flop": flop, "boss": boss, "pc": pc, "ges": ges, "fci": fci}
