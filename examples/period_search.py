"""A star seen once a night: its frequency has aliases. Usage: period_search.py [folder]."""

import sys
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import pymc_md as md


def build_model():
    rng = np.random.default_rng(0)
    night = rng.choice(60, 30, replace=False) - 30 + rng.normal(0, 0.04, 30)
    flux = np.sin(2 * np.pi * 0.31 * night + 1) + rng.normal(0, 0.4, 30)
    with pm.Model() as model:
        frequency = pm.Uniform("frequency", 0.02, 2.0)  # Cycles a day.
        amplitude = pm.Normal("amplitude", 0, 2, shape=2)
        phase = 2 * np.pi * frequency * night
        curve = amplitude[0] * pm.math.sin(phase) + amplitude[1] * pm.math.cos(phase)
        pm.Normal("flux", curve, pm.HalfNormal("noise", 1), observed=flux)
    return model


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    with build_model():
        idata = pm.sample(step=md.MultiDomain(), chains=4, random_seed=1)
    table = md.summary(idata, var_names="frequency")
    print(table.nlargest(6, "mass").round(4).to_string())

    az.style.use("arviz-darkgrid")
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    md.plot_domains(idata, ax=left)
    right.vlines(table["frequency"][1:], 1e-14, table["mass"][1:])
    right.set(yscale="log", xlabel="frequency", ylabel="mass", ylim=(1e-12, 2))
    figure.savefig(folder / "period_search.png", dpi=80)
