"""The paper's Wang-Landau baseline on Rastrigin, written from its text with none of our code.

It runs twice: with gamma falling as Routine 1 says, and with gamma held once it is below epsilon.
"""

import numba
import numpy as np
import pandas as pd
from scipy import integrate, optimize, special

from benchmarks.paper import common

N_ITERATIONS, N_BURN_IN, N_LEVELS, LEVEL_WIDTH = 5_000_000, 50_000, 10, 2.0
ETA, EPSILON = 0.25, 1e-4
BORDER = optimize.brentq(lambda x: x + np.pi * np.sin(np.pi * x), 1, 1.5)


@numba.njit
def energy(x):
    return x**2 + 2 * (1 - np.cos(np.pi * x))


@numba.njit
def domain_of(x):
    domain = 0
    for value in x:
        domain = 3 * domain + (value > -BORDER) + (value > BORDER)
    return domain


@numba.njit
def next_gamma(gamma, visits, held):
    if gamma < EPSILON:
        return gamma if held else gamma / (1 + gamma)
    if np.abs(visits - visits.mean()).max() >= ETA * visits.mean():
        return gamma
    visits[:] = 0
    return gamma / 2


@numba.njit
def log_masses(rng, held):
    x, depth, level, gamma = np.zeros(4), 0.0, 0, 1.0
    weights, visits, totals = np.zeros(N_LEVELS), np.zeros(N_LEVELS), np.full(81, -np.inf)
    for iteration in range(N_ITERATIONS):
        y = x + rng.standard_normal(4)
        new_depth = energy(y).sum()
        new_level = min(int(new_depth / LEVEL_WIDTH), N_LEVELS - 1)
        if np.log(rng.random()) < depth - new_depth + weights[level] - weights[new_level]:
            x, depth, level = y, new_depth, new_level
        if iteration >= N_BURN_IN:
            totals[domain_of(x)] = np.logaddexp(totals[domain_of(x)], weights[level])
            visits[level] += 1
            gamma = next_gamma(gamma, visits, held)
        weights[level] += gamma
    return totals


def squared_errors(held, seed):
    centre, side = (
        integrate.quad(lambda x: np.exp(-energy(x)), *ends)[0]
        for ends in [(-BORDER, BORDER), (BORDER, 12)]
    )
    n_sides = (np.indices([3] * 4) != 1).sum(0).ravel()
    exact = special.log_softmax(n_sides * np.log(side / centre))
    errors = (special.log_softmax(log_masses(np.random.default_rng(seed), held)) - exact) ** 2
    row = {f"log mass {k + 1}": errors[n_sides == k].mean() for k in range(5)}
    return row | {"gamma": "held" if held else "falling"}


if __name__ == "__main__":
    args = common.parser(__doc__, seeds=10).parse_args()
    cases = [(held, seed) for held in (False, True) for seed in range(args.seeds)]
    rows = pd.DataFrame(common.in_processes(squared_errors, cases, args.jobs))
    common.show(f"MSE over {args.seeds} seeds", rows.groupby("gamma").mean().T)
