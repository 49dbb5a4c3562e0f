"""The paper's Tables 3 and 4, on the Sachs data."""

from pathlib import Path

import numpy as np
import pandas as pd
from pgmpy.causal_discovery import ExpertKnowledge
from pgmpy.structure_score import BDeu

from benchmarks.measuring import quiet, timed
from benchmarks.paper import common
from tests.bridge.common import fit

# From listing every DAG within 45 log units of the best.
EXACT = pd.DataFrame(
    [
        (-31756.8052, -0.00373), (-31762.7523, -5.95086), (-31764.1635, -7.19861),
        (-31764.8199, -8.03687), (-31766.8091, -9.98863), (-31770.1106, -13.14574),
        (-31770.7671, -13.98399), (-31772.1782, -15.23175), (-31772.7562, -15.93576),
        (-31774.8238, -18.02177),
    ],
    columns=["mode_logp", "log_mass"],
    index=range(1, 11),
)  # fmt: skip
PAPER = {"schedule": "paper", "n_levels": 20, "level_width": 10, "n_burn_in": 50_000}
VARIANTS = {"ours": {}} | {name: PAPER | options for name, options in common.PAPER_VARIANTS.items()}


def read_sachs(folder):
    """Return the table and its annotated edges. The manual says where they are published."""
    edges = pd.read_csv(folder / "sachs_annotated_edges.csv")
    return pd.read_csv(folder / "sachs.csv"), set(map(tuple, edges.values))


def default_fit(folder, seed):
    frame, _ = read_sachs(folder)
    search, seconds = timed(fit, frame, "intervention", random_state=seed)
    if seed == 0:
        common.show("Local networks", search.domain_differences(0.9))
    gap = (search.domains_[list(EXACT)] - EXACT).abs().max()
    return {"score error": gap["mode_logp"], "log-mass error": gap["log_mass"], "seconds": seconds}


def study(folder, variant, seed, n_iterations, held_out):
    quiet()
    frame, annotated = read_sachs(folder)
    # A state may occur only in the held-out rows, so the score declares them all.
    score = BDeu(frame.drop(columns="intervention"), equivalent_sample_size=1)
    train, test = frame.drop(index=held_out), frame.loc[held_out]
    search = fit(
        train,
        "intervention",
        scoring_method=score,
        random_state=seed,
        n_chains=1,
        n_iter=n_iterations,
        **VARIANTS[variant],
    )
    row = {"variant": variant, "best": search.domains_["mode_logp"].max()}
    for threshold in (0.5, 0.7, 0.9):
        edges = set(search.mean_network(threshold).edges())
        row |= {
            f"TP {threshold}": len(edges & annotated),
            f"FP {threshold}": len(edges - annotated),
        }
    if len(test):
        fixed = ExpertKnowledge(required_edges=annotated, search_space=annotated)
        reference = fit(
            train,
            "intervention",
            scoring_method=score,
            expert_knowledge=fixed,
            n_iter=500,
            n_burn_in=0,
        )
        base = reference.log_predictive(test, interventions="intervention").sum()
        for network in ("mean", "domains"):
            values = search.log_predictive(test, interventions="intervention", network=network)
            row[f"log pred ({network})"] = values.sum() - base
    return row


def report(title, cases, n_jobs):
    rows = pd.DataFrame(common.in_processes(study, cases, n_jobs)).groupby("variant", sort=False)
    common.show(title, rows.mean().assign(**{"best sd": rows["best"].std()}).T.round(2).astype(str))


if __name__ == "__main__":
    parser = common.parser(__doc__, ["default", "full", "folds", "conditions"])
    parser.add_argument("folder", type=Path, help="with sachs.csv and sachs_annotated_edges.csv")
    args = parser.parse_args()
    quiet()
    if "default" in args.only:
        rows = pd.DataFrame([default_fit(args.folder, seed) for seed in range(args.seeds)])
        common.show(f"Default fits, {len(rows)} seeds", rows.agg(["median", "max"]))
    if "full" in args.only:
        seeds = range(args.seeds)
        cases = [(args.folder, name, k, 4_950_000, []) for name in VARIANTS for k in seeds]
        report("All rows", cases, args.jobs)
    splits = {
        "folds": np.random.default_rng(0).permutation(5400).reshape(10, -1),
        "conditions": np.arange(5400).reshape(9, -1),
    }
    for part in (part for part in splits if part in args.only):
        cases = [
            (args.folder, name, i, 500_000, rows)
            for name in VARIANTS
            for i, rows in enumerate(splits[part])
        ]
        title = f"Held-out {part}; log predictive of a test set over the annotated network's"
        report(title, cases, args.jobs)
