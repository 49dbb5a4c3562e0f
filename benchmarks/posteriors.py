"""The row of one run on a posterior, and the posteriors that there are."""

import json
import os
import runpy
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import arviz as az
import numpy as np
import pymc as pm

import pymc_md as md
from benchmarks import ablations, peers
from benchmarks.cases import hidden, likelihoods, one_mode, realistic, separated, wide_priors
from benchmarks.measuring import ROOT, SHARED, UnsuitedError, findings, shared, timed
from pymc_md.engine.driver import Driver

# A clone of the GitHub repository twiecki/posteriordb.
POSTERIORDB = Path(os.environ.get("POSTERIORDB", ROOT.parent / "posteriordb"), "posterior_database")


@dataclass
class Posterior:
    """A PyMC model, or a log likelihood with its priors, and what is known of the answer."""

    model: pm.Model | tuple[Callable, dict]
    errors: Callable = lambda idata: {}
    log_evidence: float = np.nan
    masses: tuple | np.ndarray = ()  # Of the domains that a person would list.
    chains: int = 4


def _rounds(model, seed, chains):
    """A result does not hold its search's calls, so they are read from the run's last state."""
    states, run = [], Driver.run

    def watched(*arguments):
        states.append(run(*arguments))
        return states[-1]

    with mock.patch.object(Driver, "run", watched):
        idata = md.sample(model, random_seed=seed, chains=chains, cores=1, progressbar=False)
    return idata, states[-1][0].n_calls


def _step(model, seed, chains):
    step = md.MultiDomain(model=model)
    return pm.sample(
        step=step, model=model, random_seed=seed, chains=chains, **peers.ONE_CORE
    ), np.nan


OURS = {"ours": _rounds, "step": _step}


def _run(posterior, sampler, seed):
    """Return the draws, the log evidence, and the calls of the density."""
    model, n_calls = posterior.model, 0
    if isinstance(model, tuple):
        log_likelihood, prior = model

        def counted(x):
            nonlocal n_calls
            n_calls += 1
            return log_likelihood(x)

        if sampler in peers.ON_FUNCTIONS:
            return *peers.ON_FUNCTIONS[sampler](counted, prior, seed), n_calls
        model = md.as_model(counted, prior)
    if sampler in peers.ON_MODELS:
        return *peers.ON_MODELS[sampler](model, seed, posterior.chains), n_calls or np.nan
    if sampler not in OURS:
        raise UnsuitedError(sampler)
    idata, n_own_calls = OURS[sampler](model, seed, posterior.chains)
    known = np.isfinite(posterior.log_evidence)
    return idata, md.log_evidence(idata)[0] if known else np.nan, n_calls or n_own_calls


def table_error(found, true):
    """Return the largest error of a mass, with both tables sorted."""
    size = len(found) + len(true)
    found, true = (np.sort(np.pad(masses, (0, size - len(masses)))) for masses in (found, true))
    return abs(found - true).max()


def _mixing(posterior):
    draws = posterior.to_dataset() if hasattr(posterior, "to_dataset") else posterior
    ess, r_hat = (
        np.concatenate([np.ravel(array) for array in statistic(draws).data_vars.values()])
        for statistic in (az.ess, az.rhat)
    )
    return {"ess": np.nanmin(ess), "r_hat": np.nanmax(r_hat)}


def measure(make, sampler, seed):
    """Return the row for the posterior that ``make(seed)`` builds."""
    posterior, (sampler, *switched_off) = make(seed), sampler.split("/")
    with ablations.without(*switched_off):
        (idata, log_evidence, n_calls), seconds = timed(_run, posterior, sampler, seed)
    row = {"seconds": seconds, "calls": n_calls} | posterior.errors(idata)
    row["evidence"] = abs(log_evidence - posterior.log_evidence)
    if sampler not in peers.ON_FUNCTIONS:
        row |= _mixing(idata.posterior)
    if sampler in OURS:
        row |= findings(idata)
        if len(posterior.masses):
            merged = md.merge(idata) if hasattr(md, "merge") else idata
            row["table"] = table_error(md.domains(merged)["mass"].values[1:], posterior.masses)
    return row


def _known(make, seed):
    """For a case with an ``error`` method, and a model or a function."""
    case = make()
    model = case.model if hasattr(case, "model") else (case.log_likelihood, case.prior)
    masses = getattr(case, "mass", ())
    return Posterior(model, lambda idata: {"error": case.error(idata)}, case.log_evidence, masses)


def _published(name, as_graph, seed):
    problem = shared("published").PROBLEMS[name]()
    return Posterior(
        problem.model() if as_graph else problem.plain(),
        lambda idata: {"error": problem.error(problem.rows(idata.posterior))},
        problem.log_evidence,
        problem.masses,
    )


def _simulated(name, seed):
    module = shared("simulated")
    model, truth = module.simulate(module.FAMILIES[name], seed)
    return Posterior(model, lambda idata: {"misses": ", ".join(module.misses(model, truth, idata))})


def _ordinary(build, seed):
    return Posterior(one_mode.model_of(build))


def _posteriordb(name, seed):
    """Take the first of a model's data sets that the clone holds."""
    for path in sorted(POSTERIORDB.glob(f"posteriors/*-{name}.json")):
        archive = POSTERIORDB / f"data/data/{json.loads(path.read_text())['data_name']}.json.zip"
        if archive.exists():
            with zipfile.ZipFile(archive) as file:
                data = json.loads(file.read(file.namelist()[0]))
            data = {k: np.array(v) if isinstance(v, list) else v for k, v in data.items()}
            known = {"pm": pm, "np": np}  # The files use these before they import them.
            source = runpy.run_path(str(POSTERIORDB / f"models/pymc/{name}.py"), known)
            return Posterior(source["make_model"](data), partial(_reference_gap, path), chains=2)
    raise FileNotFoundError(f"There are no data for {name}.")


def _reference_gap(path, idata):
    """The widest gap from the reference draws' medians, in their standard deviations."""
    archive = POSTERIORDB / f"reference_posteriors/draws/draws/{path.name}.zip"
    if not archive.exists():
        return {}
    with zipfile.ZipFile(archive) as file:
        chains = json.loads(file.read(file.namelist()[0]))
    gaps = []
    for label in chains[0]:
        name, _, index = label.removesuffix("]").partition("[")
        index = [int(k) - 1 for k in index.split(",") if k]
        if name in idata.posterior and idata.posterior[name].ndim == 2 + len(index):
            reference = np.ravel([chain[label] for chain in chains])
            ours = idata.posterior[name].values[:, :, *index]
            gaps.append(abs(np.median(ours) - np.median(reference)) / reference.std())
    return {"gap": max(gaps, default=np.nan)}


def refits(anew, sampler, seed):
    """Twenty short fits of one small model, with new data each time."""
    if sampler not in ("ours", "nuts"):
        raise UnsuitedError(sampler)
    rng, make = np.random.default_rng(seed), md.MultiDomain if sampler == "ours" else pm.NUTS

    def build():
        with pm.Model() as model:
            y = pm.Data("data", rng.normal(size=30))
            pm.Normal("y", pm.Normal("mu", 0, 5), pm.HalfNormal("sd", 2), observed=y)
        return model, make(model=model)

    def refit():
        model, step = build() if anew else first
        pm.set_data({"data": rng.normal(size=30)}, model=model)
        pm.sample(
            300, tune=300, step=step, model=model, random_seed=rng, chains=2, **peers.ONE_CORE
        )

    first = build()
    return {"seconds": sum([timed(refit)[1] for _ in range(23)][3:])}


def _makers():
    for kind, table in (
        ("realistic", realistic.CASES),
        ("phases", hidden.CASES),
        ("separated", separated.SEPARATED),
        ("likelihood", likelihoods.PROBLEMS),
        ("wide", {name: partial(wide_priors.wide_prior, name) for name in wide_priors.FAMILIES}),
    ):
        yield from ((f"{kind}/{name}", partial(_known, make)) for name, make in table.items())
    for name, build in one_mode.MODELS.items():
        yield f"ordinary/{name}", partial(_ordinary, build)
    for path in sorted(POSTERIORDB.glob("models/pymc/*.py")):
        yield f"posteriordb/{path.stem}", partial(_posteriordb, path.stem)
    if not SHARED.exists():
        return
    for name in shared("published").PROBLEMS:
        yield f"graph/{name}", partial(_published, name, True)
        yield f"plain/{name}", partial(_published, name, False)
    hard = shared("hard_targets")
    for name, make in (hard.CASES | hard.ORDINARY_CASES | hard.NO_GRADIENT_CASES).items():
        yield f"hard/{name}", partial(_known, make)
    for name, make in shared("hidden_mass").HIDDEN_CASES.items():
        yield f"hidden/{name}", partial(_known, make)
    for name in shared("simulated").FAMILIES:
        yield f"simulated/{name}", partial(_simulated, name)


def cases():
    """Return each case by name: a function from a sampler and a seed to a row."""
    named = {name: partial(measure, make) for name, make in _makers()}
    return named | {
        "refits/same_model": partial(refits, False),
        "refits/new_model": partial(refits, True),
    }


def warm_up():
    """Keep what a process pays once, whatever the model, out of the rows."""
    with pm.Model():
        pm.Gumbel("x", 0, 1)
        _mixing(md.sample(chains=2, cores=1, draws=20, progressbar=False).posterior)
