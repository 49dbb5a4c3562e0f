"""Ordinary models, on which only the speed is in question."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

ORDERED = {"transform": pm.distributions.transforms.ordered, "initval": [-1.0, 1.0], "shape": 2}


def garch():
    y, variance = np.random.default_rng(0).normal(size=300), 1.0
    for t in range(1, y.size):
        variance = 0.2 + 0.35 * y[t - 1] ** 2 + 0.5 * variance
        y[t] *= variance**0.5
    omega, share = pm.HalfNormal("omega"), pm.Dirichlet("share", np.ones(3))
    pm.GARCH11("y", omega, share[0], share[1], 1.0, observed=y)


def hidden_markov():
    rng = np.random.default_rng(1)
    y = 3.0 * (np.cumsum(rng.random(200) < 0.1) % 2) - 1.5 + rng.normal(size=200)
    mean, stay = pm.Normal("mean", 0, 3, **ORDERED), pm.Beta("stay", 4, 1, shape=2)

    def forward(like, belief, stay):
        joint = (belief * stay + (belief * (1 - stay))[::-1]) * like
        return joint / joint.sum(), pt.log(joint.sum())

    likes, first = pt.exp(-((y[:, None] - mean) ** 2) / 2), pt.ones(2) / 2
    _, terms = pytensor.scan(forward, likes, [first, None], stay, return_updates=False)
    pm.Potential("y", terms.sum())


def ordered_mixture():
    rng = np.random.default_rng(2)
    y = rng.normal(np.where(rng.random(1000) < 0.4, -2, 2))
    mean, sd = pm.Normal("mean", 0, 3, **ORDERED), pm.LogNormal("sd", 0, 0.5, shape=2)
    pm.NormalMixture("y", pm.Dirichlet("share", np.ones(2)), mean, sd, observed=y)


def first_model():
    """The README's, which has two modes but is as small as a model gets."""
    pm.Normal("y", pm.Normal("x", 0.5, 2) ** 2, 0.3, observed=4.0)


def model_of(build):
    with pm.Model() as model:
        build()
    return model


MODELS = {build.__name__: build for build in (first_model, garch, hidden_markov, ordered_mixture)}
