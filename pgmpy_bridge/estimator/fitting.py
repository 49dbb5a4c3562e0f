"""A fit from its preparation to its results, under the driver and the stopping rule."""

from dataclasses import replace

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.errors import edge_errors, light_shortfall
from pgmpy_bridge.dag.rounds import PILOT, NetworkSampler, modes_of
from pgmpy_bridge.fit.preparation import Setup
from pgmpy_bridge.fit.results import ChainResult, Results
from pymc_md.analysis.run import Run
from pymc_md.analysis.stopping import assess
from pymc_md.engine.checkpoint import Checkpoint
from pymc_md.engine.driver import Driver
from pymc_md.engine.record import STOPS
from pymc_md.engine.state import Progress, State


def _results(setup: Setup, sampler: NetworkSampler, state: State) -> Results:
    n_draws, job = min(state.n_draws, sampler.lengths.n_draws), sampler.job
    chains = [ChainResult.of(chain, n_draws) for chain in state.chains]
    numbering = replace(setup.numbering, max_parents=job.problem.max_parents)
    modes = modes_of(state.found)
    return Results(
        setup.table.variables.names, numbering, modes, chains, setup.constant, job.fingerprint
    )


def _why_stopped(why: str, state: State, progress: Progress, tol: float) -> str:
    error = progress.error
    n_iterations = f"{state.chains[0].draws['n_iterations'].sum():,}"
    reached = f"with a standard error of about {error:.2g}, against `tol={tol}`"
    if why in ("time", "interrupt"):
        reached = "before its errors could be judged" if np.isnan(error) else reached
        return f"{STOPS[why]} after {n_iterations} iterations in a chain, {reached}."
    if not progress.curable:  # The finding that says why gives its own warning.
        return ""
    advice = f"Raise `n_chains`, or give an `n_iter` above {n_iterations}."
    return f"The fit reached its cap {reached}. {advice}" if error > tol else ""


def sample(setup: Setup) -> tuple[Results, str]:
    """Return the results and, unless their errors are under ``tol``, why not."""
    params, runner, tol = setup.params, setup.runner, setup.params["tol"]
    sampler = NetworkSampler(setup.job, params["n_iter"], setup.search, setup.with_limit, tol)
    saved = Checkpoint(params["checkpoint"], setup.identity(), setup.former_identity())

    def judge(state: State) -> Progress:
        if not sampler.lengths.open_ended:
            return Progress(shortfall=0.0 if state.n_draws >= sampler.first_draws else np.inf)
        error = float(edge_errors(state.chains).max())
        if np.isnan(error) or state.n_draws * state.task.length < sampler.lengths.n_draws:
            return Progress(error=error, shortfall=np.fmax((error / tol) ** 2, PILOT))
        run = Run(_results(setup, sampler, state).to_inference_data(with_graphs=False))
        progress = assess(run, tol, other_error=error)
        if state.chains[0].report.get("work", 0.0) < budget.PATIENCE_MICROSECONDS:
            progress = replace(progress, curable=True)
        if not setup.spec.score_class.is_exact:
            return progress
        light = light_shortfall(state.chains, run.mass, run.errors.relative, tol)
        # Only a little more is asked for at a time, since that work is capped.
        return replace(progress, shortfall=max(progress.shortfall, min(light, 1.1)))

    def show(state: State, progress: Progress) -> None:
        runner.line.report(progress, not state.task.n_draws, tol, state.n_calls)

    with runner.line:
        driver = Driver(sampler, judge, show, tol, runner.limits, runner.n_jobs)
        state, why = driver.run(runner.seed, runner.n_chains, saved)
    return _results(setup, sampler, state), why and _why_stopped(why, state, driver.progress, tol)
