"""Real tables: directions beside causal-learn, and held-out prediction beside pgmpy's hill climb.

FOLDER holds the CSV files that ``docs/benchmarks.md`` lists. Needs the ``peers`` extra.
"""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from pgmpy.causal_discovery import ExpertKnowledge, HillClimbSearch

from benchmarks import common
from tests.bridge.common import fit

# Columns that no column outside their own list can cause. They are model-labelled.
FILES = {
    "abalone": ["Sex", "Rings"],
    "airfoil": ["Chord", "Attack", "Velocity"],
    "cars": ["modelyear", "origin"],
    "galton": ["father", "mother", "Gender"],
    "pima": ["Age", "DiabetesPedigreeFunction"],
    "yacht": ["cent-boy", "prismatic", "len-disp", "beam-draught", "len-beam", "froude"],
}
# Tables that packages ship, which no rule was made on: the given columns, and the others.
SHIPPED = {
    "causaldata.nhefs_complete": (
        "sex race age",
        "education smokeintensity smokeyrs exercise wt71 ht",
    ),
    "causaldata.nsw_mixtape": ("age black treat", "educ marr re74 re75 re78"),
    "causaldata.close_college": ("black", "lwage educ exper south married smsa"),
    "causaldata.thornton_hiv": ("age tinc distvct", "got hiv2004"),
    "statsmodels.datasets.anes96": ("age", "TVnews selfLR PID educ income vote"),
    "statsmodels.datasets.fair": (
        "age",
        "rate_marriage yrs_married children religious educ affairs",
    ),
    "sklearn.diabetes": ("age sex", "bmi bp s1 s3 s5 s6 target"),
}


def load(folder, name):
    if name in FILES:
        return pd.read_csv(folder / f"{name}.csv").drop(columns="family", errors="ignore"), FILES[
            name
        ]
    given, others = (own.split() for own in SHIPPED[name])
    if name == "sklearn.diabetes":
        frame = import_module("sklearn.datasets").load_diabetes(as_frame=True, scaled=False).frame
    else:
        frame = import_module(name).load_pandas().data
    return frame[given + others].dropna(), given


def _score(edges, given):
    return [sum((a in given, b in given) == own for a, b in edges) for own in ((1, 0), (0, 1))]


def _peers(frame):
    from causallearn.search.ConstraintBased.PC import pc
    from causallearn.search.ScoreBased.GES import ges

    numbers = frame.apply(lambda c: c if c.dtype.kind in "fiub" else c.astype("category").cat.codes)
    x = numbers.to_numpy(float)
    for name, graph in (("PC", pc(x, show_progress=False).G.graph), ("GES", ges(x)["G"].graph)):
        yield name, frame.columns.to_numpy()[np.argwhere((graph == -1) & (graph.T == 1))]


def directions(folder, name):
    common.quiet()
    frame, given = load(folder, name)
    fit(frame.iloc[:100, -2:], n_iter=100)  # Loads the compiled code.
    search, seconds = common.timed(fit, frame)
    links = search.links_
    sure = links[(links["probability"] * links["direction"] > 0.9)]
    found = {"trusted": links[links["trusted"] & (links["probability"] > 0.5)], "sure": sure}
    found = {key: own[["cause", "effect"]].to_numpy() for key, own in found.items()}
    row = {"table": name.split(".")[-1], "columns": frame.shape[1], "seconds": seconds}
    for key, edges in (found | dict(_peers(frame))).items():
        row[f"{key}, right"], row[f"{key}, wrong"] = _score(edges, given)
    return row


def pairs(folder):
    common.quiet()
    counts = np.zeros((2, 2), int)
    for _, rows in pd.read_csv(folder / "pairs.csv.gz").groupby("pair"):
        links = fit(rows[["cause", "effect"]], tol=0.03).links_
        sure = links["probability"] * links["direction"] > 0.9
        counts += [
            _score(links[own][["cause", "effect"]].to_numpy(), ["cause"])
            for own in (links["trusted"], sure)
        ]
    return pd.DataFrame(counts, ["trusted", "sure"], ["right", "wrong"])


def prediction(folder, name):
    """The hill climb's graph is given our families, so that only the structures differ."""
    common.quiet()
    frame = load(folder, name)[0].sample(frac=1, random_state=0)
    frame.columns = frame.columns.str.replace("-", "_")  # pgmpy puts the names in formulas.
    train, test = frame[len(frame) // 5 :], frame[: len(frame) // 5]
    search, seconds = common.timed(fit, train)
    row = {"table": name, "ours": search.log_predictive(test).mean(), "seconds": seconds}
    kinds = {
        k: float if kind != "discrete" else "category" for k, kind in search.variable_types_.items()
    }
    score = "bic-cg" if "category" in kinds.values() else "bic-g"
    climb = HillClimbSearch(score, return_type="dag", show_progress=False)
    row["its seconds"] = common.timed(climb.fit, train.astype(kinds))[1]
    edges = list(climb.causal_graph_.edges())
    fixed = ExpertKnowledge(required_edges=edges, search_space=edges)
    row["hill climb"] = fit(train, expert_knowledge=fixed, n_iter=500).log_predictive(test).mean()
    return row


if __name__ == "__main__":
    parser = common.parser(__doc__, ["directions", "pairs", "prediction"])
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    if "directions" in args.only:
        runs = [(args.folder, name) for name in [*FILES, *SHIPPED]]
        common.show("Directions", common.in_processes(directions, runs, args.jobs))
    if "pairs" in args.only:
        common.show("Cause-effect pairs", pairs(args.folder))
    if "prediction" in args.only:
        runs = [(args.folder, name) for name in FILES]
        common.show(
            "Log probability of a held-out row", common.in_processes(prediction, runs, args.jobs)
        )
