import threading
import time

import numpy as np
import pandas as pd
import pytest

import pymc_md as md
from pgmpy_bridge.dag.graph import to_parents
from pgmpy_bridge.dag.modes.joint_parents import small_families
from pgmpy_bridge.dag.modes.order_search import OrderSearch
from pgmpy_bridge.dag.sampling import Sampler
from pymc_md.engine import cluster
from pymc_md.engine.meter import Meter
from pymc_md.engine.progress_line import ProgressLine
from pymc_md.engine.random import Random
from pymc_md.engine.state import Progress
from tests.bridge.common import fit, quick_fit, set_up, small
from tests.exact_dags import Enumeration, random_parents, score_table, simulate


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(3))
def test_the_search_over_orders_reaches_the_best_of_all_dags(seed):
    frame, _ = simulate(random_parents(5, seed), 2000, seed)
    setup = set_up(frame)
    problem = setup.job.problem
    search = OrderSearch(problem, Random(np.random.default_rng(seed)), Meter())
    heights = []
    for _ in range(4):
        search.climb(to_parents(problem.required, problem.max_parents))
        heights.append(search.graph.scores.sum() + setup.constant)
    assert max(heights) == pytest.approx(Enumeration(score_table(frame)).heights[0])


@pytest.mark.quick
def test_parents_that_only_matter_together_are_listed():
    frame = pd.DataFrame(np.random.default_rng(0).integers(2, size=(500, 8))).add_prefix("x")
    frame["x7"] = frame["x0"] ^ frame["x1"] ^ frame["x2"]
    setup = set_up(frame, scoring_method="bdeu")
    node = np.argsort(setup.numbering.order)
    listed = small_families(setup.job.problem, node[7]).parents
    assert [*sorted(node[:3]), 8] in listed.tolist()


def test_the_root_of_a_long_chain_is_anywhere_along_it():
    """All its rootings are equivalent, so edge i points forward in i + 1 of every n."""
    n, rng = 60, np.random.default_rng(0)
    frame = pd.DataFrame(np.cumsum(rng.random((2000, n)) < 0.15, axis=1) % 2).add_prefix("x")
    search = fit(frame, scoring_method="bdeu", max_indegree=1)
    forward = np.diag(search.edge_probabilities_, 1)
    np.testing.assert_allclose(forward, np.arange(1, n) / n, atol=4.5 * search.tol)


def twins_and_a_child(rng, name):
    """A column with two near copies, either of which may be the parent of a third."""
    cause = rng.random(600) < 0.5
    twin = np.append(~cause[:1], cause[1:])
    child = cause ^ (rng.random(600) < 0.2)
    return pd.DataFrame({"a": cause, "b": twin, "c": child}).add_prefix(name)


def test_rival_explanations_are_told_part_by_part():
    rng = np.random.default_rng(0)
    frame = pd.concat([twins_and_a_child(rng, name) for name in "pq"], axis=1)
    search = fit(frame, max_indegree=1)
    parts, links = search.describe_domains(by_part=True), search.edge_probabilities_
    assert list(parts.index) == [(1, 1), (1, 2), (2, 1), (2, 2)]
    for mass, edges in parts.to_numpy():
        a, _, b = edges.split()
        assert mass == pytest.approx(links.loc[a, b] + links.loc[b, a], abs=0.04)
    np.testing.assert_allclose(parts.groupby("part")["mass"].sum(), 1, atol=0.01)
    with pytest.raises(ValueError, match="by domain"):
        search.describe_domains("pa", "pc", by_part=True)


@pytest.mark.quick
def test_chains_in_rival_graphs_are_not_told_to_run_longer():
    idata = quick_fit(small()[0]).to_inference_data()
    idata["network"]["edge_probability"].values[:, 0, 1] = 0, 1
    (finding,) = md.diagnose(idata)
    assert finding.code == "rival_graphs" and finding.serious and "Raise" not in finding


@pytest.mark.quick
def test_the_limit_on_nodes_counts_the_lags():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 200)))
    with pytest.raises(ValueError, match="make 600 nodes"):
        fit(frame, time=np.arange(50), lags=2)


@pytest.mark.quick
def test_the_progress_line_moves_within_a_round_and_tells_the_time_left(capsys):
    with ProgressLine(True) as line:
        line.report(Progress(error=0.1, shortfall=1e8), False, 0.01, 0)
        shown = ""
        for _ in range(600):
            if (shown := shown + capsys.readouterr().err).count("left") > 1:
                break
            time.sleep(0.1)
    assert shown.count("largest error 0.1 (aim 0.01), about") > 1


@pytest.mark.quick
def test_ctrl_c_stops_the_chains_threads(monkeypatch):
    """Without the stop, a thread would make all of the round's hundreds of draws."""
    parallel, draw, started, interrupted = cluster.Parallel, Sampler.draw, [], threading.Event()
    drawing = threading.Event()

    def slow_draw(chain):
        if threading.current_thread() in started:
            drawing.set()
            interrupted.wait()
            late_draws.append(1)
        return draw(chain)

    class Interrupted(parallel):
        def __call__(self, tasks):
            function, arguments, _ = (tasks := list(tasks))[0]
            if started or not arguments[1].task.n_draws:
                return super().__call__(tasks)
            started.append(threading.Thread(target=function, args=arguments))
            started[0].start()
            drawing.wait()
            raise KeyboardInterrupt

    late_draws = []
    monkeypatch.setattr(cluster, "Parallel", Interrupted)
    monkeypatch.setattr(Sampler, "draw", slow_draw)
    with pytest.warns(UserWarning) as caught:
        fit(small()[0], n_jobs=2)
    interrupted.set()
    started[0].join()
    assert len(late_draws) == 1 and any("interrupted" in str(w.message) for w in caught)
