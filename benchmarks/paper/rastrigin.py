"""The paper's Table 1: mean squared errors on Rastrigin after 5M iterations."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_md as md
from benchmarks.cases.separated import rastrigin_4d
from benchmarks.measuring import quiet
from benchmarks.paper import common

STEPS = 500
SIDE_MEAN = 1.740676
EXPECTATIONS = {
    "exp(2S)": (lambda x: np.exp(2 * x.sum("x_dim_0")), 21.089512),
    "prod X": (lambda x: x.prod("x_dim_0"), 0.0),
    "sum X^5": (lambda x: (x**5).sum("x_dim_0"), 0.0),
    "sum X^6": (lambda x: (x**6).sum("x_dim_0"), 8.681075),
    "X": (lambda x: x, 0.0),
}
PAPER = {
    "schedule": "paper",
    "n_levels": 10,
    "level_width": 2,
    "local_step": 1,
    "n_burn_in": 50_000,
}
VARIANTS = {"ours": {}} | {name: PAPER | options for name, options in common.PAPER_VARIANTS.items()}


def squared_errors(variant, seed, n_iterations):
    quiet()
    target = rastrigin_4d()
    tune = 50_000 // STEPS if variant != "ours" else n_iterations // STEPS // 15
    with target.model:
        # Weighted output runs no posterior chain, so every move counts as an iteration.
        step = md.MultiDomain(steps_per_draw=STEPS, output="weighted", **VARIANTS[variant])
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(
            n_iterations // STEPS - tune, tune=tune, step=step, random_seed=seed, **options
        )
    table, modes = md.domains(idata), md.modes(idata)["x"].values
    side = np.sign(modes.round())
    layer = 1 + abs(side).sum(1)
    log_mass = (table["log_mass"].values[1:] - np.log(target.mass[target.label(modes)])) ** 2
    means = ((md.expect(idata)["x"].values[1:] - SIDE_MEAN * side) ** 2).sum(1)
    row = {f"log mass {k}": log_mass[layer == k].mean() for k in range(1, 6)}
    row |= {f"mean {k}": np.nanmean(means[layer == k]) for k in range(1, 6)}
    for name, (h, exact) in EXPECTATIONS.items():
        estimate = (table["mass"] * md.expect(idata, lambda draws, h=h: h(draws["x"]))).sum(
            "domain"
        )
        row[name] = float(((estimate - exact) ** 2).sum())
    return row | {"variant": variant, "last gamma": idata.sample_stats["gamma"].values[0, -1]}


if __name__ == "__main__":
    args = common.parser(__doc__, VARIANTS, seeds=10).parse_args()
    cases = [(name, seed, 5_000_000) for name in args.only for seed in range(args.seeds)]
    rows = pd.DataFrame(common.in_processes(squared_errors, cases, args.jobs))
    title = f"MSE over {args.seeds} seeds, with vectors summed over coordinates"
    common.show(title, rows.groupby("variant").mean().T)
