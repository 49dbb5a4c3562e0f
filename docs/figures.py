"""Draw the pictures of the README and of the method's page: ``python docs/figures.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import stats

import pymc_md as md

HERE = Path(__file__).parent


def comparison() -> None:
    """Sample the frequency of a signal that is seen about once a day, and so has aliases."""
    rng = np.random.default_rng(3)
    t = np.arange(14) + rng.normal(0, 0.025, 14)
    y = np.sin(2 * np.pi * 0.3 * t) + rng.normal(0, 0.4, 14)
    with pm.Model():
        frequency = pm.Uniform("frequency", 0, 3)
        pm.Normal("y", pm.math.sin(2 * np.pi * frequency * t), 0.4, observed=y)
        runs = {"NUTS": pm.sample(chains=4, random_seed=1)}
        runs["MultiDomain"] = pm.sample(step=md.MultiDomain(), chains=4, random_seed=1)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
    for ax, (name, idata) in zip(axes, runs.items(), strict=True):
        for chain, draws in enumerate(idata.posterior["frequency"].values):
            ax.plot(1000 * chain + np.arange(1000), draws, ".", ms=2)
        ax.set_xticks(np.arange(500, 4000, 1000), [f"chain {k}" for k in range(4)])
        ax.set(title=name, ylim=(0, 3), xlim=(0, 4000))
    for _, row in md.summary(runs["MultiDomain"]).query("mass > 0.002").iterrows():
        axes[1].text(4050, row["frequency"], f"mass {row['mass']:.2f}", va="center")
    axes[0].set(ylabel="frequency", title="NUTS: each chain stays where it fell")
    axes[1].set(title="MultiDomain: each chain visits every mode")
    figure.savefig(HERE / "comparison.png", dpi=110)


def cells() -> None:
    """Show three domains, cut into levels of density."""
    x = np.linspace(-6.5, 9, 2000)
    logp = np.log(stats.norm.pdf(x[:, None], [-3, 2, 7], [0.8, 0.5, 0.45]) @ [0.7, 0.3, 0.004])
    valleys = 1 + np.flatnonzero((logp[1:-1] < logp[:-2]) & (logp[1:-1] < logp[2:]))
    figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
    for k, part in enumerate(np.split(np.arange(x.size), valleys)):
        top = part[logp[part].argmax()]
        level = np.minimum((logp[top] - logp[part]) // 2, 3)
        for depth in range(4):
            ax.fill_between(
                x[part],
                -16,
                logp[part],
                level == depth,
                color=f"C{k}",
                alpha=0.7 / (depth + 1),
                lw=0,
            )
        ax.annotate(f"domain {k + 1}", (x[top], logp[top] + 0.5), ha="center")
    ax.plot(x, logp, "k")
    ax.set(xlabel="parameter", ylabel="log density", ylim=(-16, 1), xlim=(x[0], x[-1]))
    figure.savefig(HERE / "cells.png", dpi=110)


if __name__ == "__main__":
    cells()
    comparison()
