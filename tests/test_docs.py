import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pymc_md as md
from tests.step.test_moves import check_move

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDE = ROOT / "docs" / "contributing.md"


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.fixture(autouse=True)
def tidy_figures():
    with plt.rc_context():
        yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page) and page != GUIDE], ids=lambda page: page.name
)
def test_the_code_shown_gives_a_sound_run(page):
    names = {}
    exec(code_of(page), names)
    assert (
        md.diagnose(names["idata"] if "idata" in names else names["search"].to_inference_data())
        == []
    )


def test_the_guides_move_is_invariant():
    names = {"__name__": __name__}
    exec(code_of(GUIDE), names)
    check_move(names["Reflection"], "leaning", False)


@pytest.mark.quick
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_the_network_example_orients_an_edge_by_intervention(monkeypatch):
    edges = run_example("network.py", monkeypatch)["search"].edge_probabilities_
    assert edges.loc["smoking", "tar"] > 0.99


def test_the_period_example_finds_the_frequency_and_its_aliases(monkeypatch, tmp_path):
    names = run_example("period_search.py", monkeypatch, tmp_path)
    found = sorted(names["table"].nlargest(4, "mass")["frequency"])
    assert found == pytest.approx([0.31, 0.69, 1.31, 1.69], abs=0.01)
    assert (tmp_path / "period_search.png").exists()
