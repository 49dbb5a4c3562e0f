import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from matplotlib.colors import to_rgb

import pgmpy_bridge
import pymc_md as md
from pgmpy_bridge.plots.layout import HALF_HEIGHT, layered, smooth_path
from tests.analysis.test_analysis import DATA
from tests.bridge.common import quick_fit, small
from tests.targets import rastrigin_run, sample, three_run


@pytest.fixture(autouse=True)
def in_arviz_style():
    with plt.rc_context():
        az.style.use("arviz-darkgrid")
        yield
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.mark.quick
def test_bars_show_the_masses():
    bars = md.plot_domains(three_run(), log=False).patches
    np.testing.assert_allclose(
        [bar.get_height() for bar in bars], md.domains(three_run())["mass"][1:]
    )
    tops = [bar.get_y() + bar.get_height() for bar in md.plot_domains(rastrigin_run(4)).patches]
    masses = np.sort(md.domains(rastrigin_run(4))["mass"])[::-1]
    np.testing.assert_allclose(np.sort(tops[:-1])[::-1], np.log10(masses[:20]))
    np.testing.assert_allclose(tops[-1], np.log10(masses[20:].sum()))


def test_a_domain_has_one_colour_throughout():
    idata = three_run()
    colours = [to_rgb(bar.get_facecolor()) for bar in md.plot_domains(idata).patches]
    assert colours[0] == to_rgb("C0") and len(set(colours)) == 3
    curves = md.plot_domain_dist(idata)[0, 0].lines
    corner = md.plot_domain_pair(idata)
    clouds = [line for line in corner[1, 0].lines if line.get_marker() == "."]
    assert [to_rgb(line.get_color()) for line in curves] == colours
    for cloud in clouds:
        distances = np.linalg.norm(md.modes(idata)["x"] - cloud.get_xydata().mean(0), axis=1)
        assert to_rgb(cloud.get_color()) == colours[distances.argmin()]
    for curve in md.plot_domain_dist(idata, by_mass=False)[0, 0].lines:
        assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(1, abs=0.02)


def test_convergence_ends_at_the_masses():
    lines = md.plot_convergence(three_run())[1, 1].lines
    ends = np.exp([line.get_ydata()[-1] for line in lines]).reshape(4, 3).mean(0)
    np.testing.assert_allclose(ends, md.domains(three_run())["mass"][1:])


@pytest.mark.quick
def test_the_tree_marks_unknown_barriers():
    assert not md.plot_barriers(three_run()).texts
    with pm.Model() as parted:
        x = pm.NormalMixture("x", [0.5, 0.5], [-3, 3], 0.5, initval=3.0)
        pm.Potential("gap", pm.math.switch(abs(x) < 1, -np.inf, 0))
    tree = md.plot_barriers(sample(parted, draws=100))
    assert [text.get_text() for text in tree.texts] == ["barrier unknown"]
    tree = md.plot_barriers(rastrigin_run(2))
    assert not tree.texts and len(tree.get_xticks()) == 9


@pytest.mark.quick
def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="var_names"):
        md.plot_domain_dist(three_run(), "nothing")
    with pytest.raises(ValueError, match="MultiDomainSearch"):
        pgmpy_bridge.plot_network(three_run())


@pytest.mark.quick
def test_no_edge_runs_through_a_node():
    rng = np.random.default_rng(0)
    edges = np.triu(rng.random((40, 40)) < 0.08, 1)
    layout = layered(edges * 1.0, edges, np.full(40, np.nan), rng.uniform(30, 90, 40))
    for parent, child in np.argwhere(edges):
        curves = smooth_path(layout.route(parent, child, 0.0)).iter_bezier()
        points = np.concatenate([curve(np.linspace(0, 1, 20)) for curve, _ in curves])
        gaps = np.abs(points[:, None] - layout.places)
        assert not ((gaps[..., 0] < layout.widths / 2) & (gaps[..., 1] < HALF_HEIGHT - 1e-6)).any()


def test_names_are_text_and_never_mathematics():
    frame, _ = small()
    search = quick_fit(frame.rename(columns={"v00": "cost_$_per_$"}))
    for plot in (pgmpy_bridge.plot_network, pgmpy_bridge.plot_edge_probabilities):
        ax = plot(search)
        ax.figure.canvas.draw()
        assert r"cost_\$_per_\$" in [text.get_text() for text in [*ax.texts, *ax.get_xticklabels()]]


def test_network_plots_from_a_saved_file():
    idata = az.from_netcdf(DATA / "format1_network.nc")
    exact = idata["network"]["edge_probability"].mean("chain").values
    np.testing.assert_allclose(
        pgmpy_bridge.plot_edge_probabilities(idata).images[0].get_array(), exact
    )
    arrows = [text for text in pgmpy_bridge.plot_network(idata).texts if not text.get_text()]
    assert len(arrows) == (exact >= 0.1).sum()
    rows = pgmpy_bridge.plot_domain_differences(idata, threshold=0).get_yticklabels()
    assert "v00 → v01" in [row.get_text() for row in rows]
    for plot in (
        md.plot_domains,
        md.plot_domain_dist,
        md.plot_domain_pair,
        md.plot_convergence,
        md.plot_barriers,
    ):
        assert np.ravel(plot(idata))[0].has_data()


def test_faint_domains_are_summed_up_unless_all_are_asked_for():
    idata = rastrigin_run(4)  # Of its 81 domains, 48 hold under 0.0001 each.
    assert len(md.plot_barriers(idata).get_xticks()) == 33
    assert md.plot_barriers(idata).get_title("right").startswith("other domains")
    assert len(md.plot_barriers(idata, domains="all").get_xticks()) == 81
    assert len(md.plot_domains(idata, domains="all").patches) == 81
    axes = md.plot_domain_pair(idata)
    assert sum(line.get_marker() == "." for line in axes[1, 0].lines) == 33
    assert "others" in axes[0, 0].figure.legends[0].get_texts()[-1].get_text()
