"""Graphs with two-headed edges."""

import itertools
import pickle
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from pgmpy.base import ADMG

import pymc_md as md
from pgmpy_bridge import plot_network
from tests.bridge.common import assert_edges, fit, in_order, set_up
from tests.exact_mixed_graphs import exact_probabilities

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def shared_cause(n, seed=0):
    a, b, u, x, y = np.random.default_rng(seed).normal(size=(5, n))
    return pd.DataFrame({"a": a, "b": b, "x": 0.7 * a + u + x, "y": 0.7 * b + u + y})


def instrumented(n):
    a, b, u, x, y = np.random.default_rng(0).normal(size=(5, n))
    t = 0.6 * a + 0.6 * b + u + x
    return pd.DataFrame({"a": a, "b": b, "t": t, "y": t / 2 + 1.4 * u + y})


@pytest.mark.parametrize("frame", [shared_cause(150), instrumented(300)], ids=["shared", "bow"])
def test_four_columns_against_the_sum_over_all_graphs(frame):
    edges, hidden = exact_probabilities(frame, 0.1)
    search = fit(frame, hidden_causes=True)
    assert_edges(search, edges)
    found = search.to_inference_data()["network"]["hidden_probability"].values
    assert abs(found.mean(0) - hidden).max() < 4.5 * found.std(0, ddof=1).max() / 2


def test_a_hidden_cause_is_found_stored_and_drawn(tmp_path):
    search = fit(shared_cause(2000), hidden_causes=True, checkpoint=tmp_path / "run.npz")
    links = search.links_.set_index(["cause", "effect"])
    sure = links.query("hidden > 0.8 or probability > 0.9")
    assert [set(pair) for pair in sure.index] == [{"x", "y"}] and sure["probability"].max() < 0.2
    assert isinstance(search.causal_graph_, ADMG)
    assert abs(search.causal_effect("y", "x")["effect"].mean()) < 0.05
    search.to_inference_data().to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    assert md.diagnose(idata) == []
    assert any(patch.get_linestyle() == "--" for patch in plot_network(idata).patches)
    again = fit(shared_cause(2000), hidden_causes=True, checkpoint=tmp_path / "run.npz")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(again)).links_, search.links_)


def test_an_instrument_is_used():
    search = fit(instrumented(3000), hidden_causes=True)
    with pytest.warns(UserWarning, match="and 0 if y → t"):
        effects = search.causal_effect("t", "y")
    assert effects[["effect", "adjusted"]].mean().tolist() == pytest.approx([0.5, 0.5], abs=0.15)


@pytest.mark.quick
def test_two_lone_columns_leave_the_effect_in_doubt():
    frame = shared_cause(2000)[["x", "y"]]
    search = fit(frame, hidden_causes=True, expert_knowledge=in_order("x", "y"))
    low, high = search.causal_effect("x", "y")["adjusted"].quantile([0.1, 0.9])
    assert low <= 0 and high > 0.35


@pytest.mark.quick
def test_what_it_cannot_take_is_named():
    with pytest.raises(ValueError, match="'kind'"):
        fit(shared_cause(99).assign(kind=list("uvw") * 33), hidden_causes=True)
    with pytest.raises(ValueError, match="up to 24"):
        fit(pd.DataFrame(np.random.default_rng(0).normal(size=(99, 25))), hidden_causes=True)


def test_a_short_fit_to_few_rows_gives_effects_and_can_start_another():
    warnings.simplefilter("ignore", UserWarning)  # The fits are too short to be trusted.
    distance, lottery, motive, *noise = np.random.default_rng(0).normal(size=(5, 3000))[:, :400]
    frame = pd.DataFrame({"distance": distance, "lottery": lottery})
    frame["schooling"] = 0.6 * distance + 0.6 * lottery + motive + noise[0]
    frame["earnings"] = 0.5 * frame["schooling"] + 1.4 * motive + noise[1]
    options = {"hidden_causes": True, "max_modes": 2, "n_chains": 1, "n_iter": 2000}
    search = fit(frame, **options)
    for pair in itertools.permutations(frame, 2):
        assert np.isfinite(search.causal_effect(*pair)["adjusted"]).all()
    with pytest.raises(ValueError, match="has no `score`"):
        search.score(frame)
    start = ADMG([("lottery", "schooling")], [("schooling", "earnings")])
    setup = set_up(frame, starts=[start, search.causal_graph_], **options)
    assert np.argwhere(setup.numbering.hidden(setup.job.starts[0])).tolist() == [[2, 3], [3, 2]]
    again = fit(frame, starts=[search.causal_graph_], n_burn_in=0, **options)
    assert again.domains_["mode_logp"].max() >= search.domains_["mode_logp"].max() - 0.1
    with pytest.raises(ValueError, match="need `hidden_causes=True`"):
        fit(frame, starts=[start])
