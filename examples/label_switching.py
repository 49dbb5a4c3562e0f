"""Three exchangeable components give six equal modes. Usage: label_switching.py [folder]."""

import sys
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm

import pymc_md as md


def build_model():
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat([-3, 0, 4], [30, 50, 70]), 0.7)
    with pm.Model() as model:
        weights = pm.Dirichlet("weights", np.full(3, 4.0))
        means = pm.Normal("means", 0, 5, shape=3)
        pm.NormalMixture("y", weights, means, pm.HalfNormal("sd", 2), observed=y)
    return model


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    with build_model():
        idata = pm.sample(step=md.MultiDomain(), chains=4, random_seed=1)
    print(md.summary(idata, var_names="means").round(3).to_string())
    print("Overall, every mean is alike:", az.summary(idata, var_names=["means"]), sep="\n")
    print(
        "In one domain they are not:",
        az.summary(md.select(idata, 1), var_names=["means"]),
        sep="\n",
    )

    az.style.use("arviz-darkgrid")
    axes = md.plot_domain_pair(idata, "means", domains=range(1, 7))
    axes[0, 0].figure.savefig(folder / "label_switching.png", dpi=80)
