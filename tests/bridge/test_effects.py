"""Effects that are estimated from the rows, domains in words, and the way back to pgmpy."""

import numpy as np
import pandas as pd
import pytest
from pgmpy.inference import VariableElimination
from scipy import special

from pgmpy_bridge import plot_causal_effect
from tests.bridge.common import fit, in_order, quick_fit, small
from tests.harness import Z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.quick
def test_a_pruned_edge_still_has_an_interval():
    rng = np.random.default_rng(0)
    x = rng.random(5000) < 0.3
    y = rng.random(5000) < np.where(x, 0.02, 0.01)
    search = quick_fit(pd.DataFrame({"x": x, "y": y}), expert_knowledge=in_order("x", "y"))
    adjusted = search.causal_effect("x", "y")["adjusted"]
    error = np.hypot(y[x].std() / x.sum() ** 0.5, y[~x].std() / (~x).sum() ** 0.5)
    assert abs(adjusted.mean() - (y[x].mean() - y[~x].mean())) < Z * error / 1000**0.5
    assert adjusted.std() == pytest.approx(error, rel=Z / 2000**0.5)


def confounded(strength=1.0, n=2000):
    rng = np.random.default_rng(0)
    u, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    t = rng.random(n) < special.expit(strength * u)
    y = u + np.where(sex == "f", 2, 0.5) * t + rng.normal(size=n)
    return pd.DataFrame({"u": u, "sex": sex, "t": t, "y": y, "after": y + rng.normal(size=n)})


def test_effects_overall_and_in_a_subgroup():
    search = fit(confounded(), expert_knowledge=in_order("u sex", "t", "y", "after"))
    for given, exact in ((None, 1.25), ({"sex": "f"}, 2), ({"sex": "m"}, 0.5)):
        effects = search.causal_effect("t", "y", given=given)
        assert abs(effects["adjusted"].mean() - exact) < Z * effects["adjusted"].std() < 0.4
    assert (
        plot_causal_effect(effects)
        .get_title("left")
        .startswith(f"{effects['adjusted'].mean():.3g}")
    )
    with pytest.raises(ValueError, match="'after', which 't' affects"):
        search.causal_effect("t", "y", given={"after": 0.0})
    with pytest.raises(ValueError, match="text"):
        search.causal_effect("sex", "y", values=(0, 1))


def test_an_effect_tells_its_means_and_adjustment_and_takes_a_range():
    frame = confounded().assign(y=lambda own: own["y"] + own["t"] * (own["u"] > 0))
    search = fit(frame.drop(columns="after"), expert_knowledge=in_order("u sex", "t", "y"))
    half = (2 / np.pi) ** 0.5  # The mean of u above zero.
    for given, exact in (
        (None, [0, 1.75]),
        ({"u": (0, None)}, [half, half + 2.25]),
        ({"u": pd.Interval(-np.inf, 0), "sex": "m"}, [-half, 0.5 - half]),
    ):
        effects = search.causal_effect("t", "y", given=given)
        means = effects[["before", "after"]]
        assert (abs(means.mean() - exact) < Z * means.std()).all() and means.std().max() < 0.15
        np.testing.assert_allclose(effects["after"] - effects["before"], effects["adjusted"])
        assert set(effects["adjusted_for"]) == {("u", "sex")} and effects["effect"].notna().all()
    for given, message in (({"u": (9, 10)}, "no row"), ({"sex": ("f", "m")}, "only for numbers")):
        with pytest.raises(ValueError, match=message):
            search.causal_effect("t", "y", given=given)


def test_an_effect_that_hangs_on_a_trusted_pattern_gives_both_answers():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 2000))
    search = fit(pd.DataFrame({"a": a, "b": b, "c": a + b + noise}))
    assert search.links_["trusted"][:2].all()
    with pytest.warns(UserWarning, match=r"about 0\.[345]\d* if c → a, and 0 if a → c"):
        assert (search.causal_effect("c", "a")["adjusted"] == 0).mean() > 0.9


def test_poor_overlap_and_an_untrusted_direction_are_named():
    frame = confounded(15.0)[["u", "t", "y"]]
    search = quick_fit(frame, scoring_method="bge-cg", expert_knowledge=in_order("t", "u", "y"))
    assert search.causal_effect("t", "y")["adjusted"].notna().all()
    search = quick_fit(frame, expert_knowledge=in_order("u", "t", "y"))
    with pytest.warns(UserWarning, match="overlap"):
        search.causal_effect("t", "y")
    with pytest.warns(UserWarning, match="not trusted"):
        quick_fit(confounded()[["y", "after"]], scoring_method="bge").causal_effect("y", "after")


def test_domains_are_described_heaviest_first():
    search = quick_fit(*small(), edge_prior=1)
    table = search.describe_domains("v00", "v01", values=(0, 1))
    assert table["mass"].is_monotonic_decreasing and table["mass"].min() >= 0.01
    assert table["mass"].sum() + table.attrs["other_mass"] == pytest.approx(1)
    assert 0 not in table.index and max(map(len, repr(table).splitlines())) <= 100
    assert table["edges"].is_unique and table["adjusted"].notna().all()


def test_the_fitted_network_serves_pgmpys_inference():
    frame, _ = small()
    model = quick_fit(frame).fitted_network()
    assert model.check_model()
    marginal = VariableElimination(model).query(["v00"], show_progress=False)
    shares = frame["v00"].value_counts(normalize=True)[marginal.state_names["v00"]]
    np.testing.assert_allclose(marginal.values, shares, atol=2 / len(frame))
    (line,) = (
        cpd
        for cpd in quick_fit(confounded()[["y", "after"]], expert_knowledge=in_order("y", "after"))
        .fitted_network()
        .get_cpds()
        if cpd.variable == "after"
    )
    np.testing.assert_allclose(line.beta, [0, 1], atol=Z / 2000**0.5)
