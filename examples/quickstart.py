"""A mixture fitted to Fisher's iris petals, whose two labellings are two modes."""

import pymc as pm
from sklearn.datasets import load_iris

import pymc_md as md

COLUMNS = ["mass", "mass_mcse", "share", "mean[a]", "mean[b]", "sd[a]", "sd[b]"]


def build_model():
    petal_length = load_iris().data[:, 2]  # Ships with scikit-learn.
    with pm.Model(coords={"group": ["a", "b"]}) as model:
        share = pm.Beta("share", 2, 2)
        mean = pm.Normal("mean", 4, 2, dims="group")
        sd = pm.LogNormal("sd", -0.5, 0.7, dims="group")
        pm.NormalMixture("length", [share, 1 - share], mean, sd, observed=petal_length)
    return model


if __name__ == "__main__":
    with build_model():
        idata = pm.sample(step=md.MultiDomain(), chains=4, random_seed=1)
    print("\nEach row is a mode's domain: its probability (mass), and the means within it.")
    print(md.summary(idata)[COLUMNS].round(2))
    print("\nThe two differ only in which group is called a. With the labels put in one order:")
    print(md.summary(md.relabel(idata))[COLUMNS].round(2))
