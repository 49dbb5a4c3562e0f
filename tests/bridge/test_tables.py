from functools import cache

import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from tests.bridge.common import quick_fit, small


@cache
def reference():
    return quick_fit(*small())


def assert_same_answer(search, names=None):
    names = names or list(reference().edge_probabilities_)
    edges = search.edge_probabilities_.loc[names, names]
    np.testing.assert_allclose(edges, reference().edge_probabilities_, atol=1e-9)
    np.testing.assert_allclose(search.domains_["mass"], reference().domains_["mass"], atol=1e-9)


@pytest.mark.parametrize(
    "dtype", [str, float, bool, object, "category", "Int64", "boolean", "string", "Float32"]
)
def test_column_types(dtype):
    frame, targets = small()
    frame = frame.astype(dtype)
    untouched = frame.copy()
    search = quick_fit(frame, targets)
    assert_same_answer(search)
    np.testing.assert_allclose(search.log_predictive(frame), reference().log_predictive(small()[0]))
    pd.testing.assert_frame_equal(frame, untouched)


@pytest.mark.quick
def test_names_order_index_and_empty_rows():
    frame, targets = small()
    names = dict(zip(frame, ["p44/42", "a b", "0", 0], strict=True))
    frame = frame.rename(columns=names).assign(target=[names.get(target) for target in targets])
    frame = frame.reindex(range(-3, 200)).sample(frac=1, random_state=0).iloc[:, ::-1]
    assert_same_answer(quick_fit(frame.set_axis([7] * 203), "target"), list(names.values()))


def test_unused_categories_are_not_states():
    frame, targets = small()
    assert_same_answer(quick_fit(frame.astype(pd.CategoricalDtype([2, 1, 0])), targets))


def test_every_way_to_give_interventions():
    frame, targets = small()
    flags = pd.DataFrame({name: np.array(targets) == name for name in frame})
    shuffled = pd.Series(targets).sample(frac=1, random_state=0)
    for given in (
        flags,
        flags.values,
        shuffled,
        [{t} - {""} for t in targets],
        [f" {t};" for t in targets],
    ):
        assert_same_answer(quick_fit(frame, given))
    with_column = frame.assign(target=targets)
    assert_same_answer(quick_fit(with_column, with_column["target"]))
    several = quick_fit(frame, [f"{t}, v00" for t in targets])
    pd.testing.assert_frame_equal(
        several.domains_, quick_fit(frame, flags.assign(v00=True)).domains_
    )


@pytest.mark.quick
def test_missing_cells_are_counted_or_dropped_whole():
    frame, targets = small()
    extra = pd.DataFrame({"v00": [np.nan, np.nan, 1], "v01": 0, "v02": [1, 1, None], "v03": 1})
    frame, targets = pd.concat([frame, extra]), [*targets, "", "", ""]
    with pytest.raises(ValueError, match=r"3 of 203 rows.*'v00': 2, 'v02': 1.*missing=\"drop\""):
        quick_fit(frame, targets)
    assert_same_answer(quick_fit(frame, targets, missing="drop"))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(height=np.linspace(0, 1, 200)), "'height' looks continuous"),
        (lambda f: f.assign(key=range(200)), "'key' looks .* identifier"),
        (lambda f: f.assign(key=[f"id{i}" for i in range(200)]), "'key' looks like an identifier"),
        (lambda f: f.assign(big=[np.inf, 1] * 100), "'big' holds infinite"),
        (lambda f: f.assign(blank=[" ", "a"] * 100), "'blank': 100"),
        (lambda f: f.set_axis(list("abca"), axis=1), r"repeated: \['a'\]"),
        (lambda f: f[:0], "no rows"),
        (lambda f: pd.DataFrame(np.zeros((3, 501))), "limit is 1 to 500"),
        (
            lambda f: pd.DataFrame({"zip": [f"z{i % 1001}" for i in range(9000)]}),
            "'zip' has 1001 states",
        ),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(change(small()[0]), scoring_method="bdeu")


def test_too_many_parents():
    with pytest.raises(ValueError, match="limit is 32"):
        quick_fit(pd.DataFrame(np.eye(40)), max_indegree=None)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["v99"] * 200, "target 'v99'"),
        ([True] * 200, "target True"),
        ("nowhere", "'nowhere', which is not a column"),
        (["v00"], "1 entries for 200 rows"),
        (pd.DataFrame({"v99": [True] * 200}), "target 'v99'"),
        (pd.DataFrame({"v00": ["no"] * 200}), "True or False"),
    ],
)
def test_bad_interventions(given, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(small()[0], given)


EDGE = ("v00", "v01")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        ({"required_edges": [EDGE], "forbidden_edges": [EDGE]}, r"\('v00', 'v01'\).*forbidden"),
        ({"required_edges": [EDGE], "temporal_order": [["v01"], ["v00"]]}, r"'v01'\).*temporal"),
        ({"required_edges": [EDGE], "search_space": [EDGE[::-1]]}, r"'v01'\).*search_space"),
        ({"required_edges": [EDGE, EDGE[::-1]]}, "cycle.*v00"),
        ({"required_edges": [EDGE, ("v02", "v01")]}, "'v01' 2 parents"),
        ({"forbidden_edges": [("v00", "v99")]}, "'v99' is not a column"),
    ],
)
def test_bad_knowledge(knowledge, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(small()[0], expert_knowledge=ExpertKnowledge(**knowledge), max_indegree=1)


def test_states_that_differ_in_case_or_spaces_warn():
    with pytest.warns(UserWarning, match=r"'answer'.*'Yes', 'yes '"):
        quick_fit(small()[0].assign(answer=["Yes", "yes ", "no", "no"] * 50))


def test_stray_text_among_numbers_warns():
    frame = small()[0].astype(str)
    frame.loc[7, "v01"] = "#DIV/0!"
    with pytest.warns(UserWarning, match=r"'v01' holds numbers, but for \['#DIV/0!'\] in 1 of"):
        quick_fit(frame)


@pytest.mark.filterwarnings("error")
def test_a_common_text_state_among_numbers_is_no_slip():
    search = quick_fit(small()[0].assign(children=["0", "1", "2", "3+"] * 50))
    assert "children" in search.causal_graph_


def test_bad_new_rows():
    frame, _ = small()
    with pytest.raises(ValueError, match=r"'v02' has unseen states \[5\]"):
        reference().log_predictive(frame.assign(v02=5))
    with pytest.raises(ValueError, match=r"lack the columns \['v03'\]"):
        reference().log_predictive(frame.drop(columns="v03"))
