"""Gaussian scores straight from their definitions, without the package's code."""

import numpy as np
from scipy.special import multigammaln


def _wishart_marginal(x):
    """Kuipers, Moffa and Heckerman (2014), with alpha_mu = 1, alpha_w = nodes + 2, T = I / 2."""
    n, size = x.shape
    if size == 0 or n == 0:
        return 0.0
    mean, freedom = x.mean(0), 2 + size
    posterior = np.eye(size) / 2 + (x - mean).T @ (x - mean) + n / (n + 1) * np.outer(mean, mean)
    return (
        -size / 2 * (np.log(n + 1) + n * np.log(np.pi) + freedom * np.log(2))
        + multigammaln((n + freedom) / 2, size)
        - multigammaln(freedom / 2, size)
        - (n + freedom) / 2 * np.linalg.slogdet(posterior)[1]
    )


def bge_score(frame, targets=None):
    """Return the score of a float column given its parents, within its other parents' states."""
    floats = frame.select_dtypes(float)
    standard = (floats - floats.mean()) / floats.std()

    def score(child, parents):
        rows = frame if targets is None else frame[np.array(targets) != child]
        given = [name for name in parents if name in floats]
        others = [name for name in parents if name not in floats]
        groups = [own.index for _, own in rows.groupby(others)] if others else [rows.index]
        return sum(
            _wishart_marginal(standard.loc[index, [*given, child]].values)
            - _wishart_marginal(standard.loc[index, given].values)
            for index in groups
        )

    return score
