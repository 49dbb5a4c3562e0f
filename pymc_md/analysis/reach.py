"""Whether the chains reached a region that some of them know of."""

import numpy as np
from scipy.spatial import KDTree

MAX_LOG_WEIGHT = 4.0  # A larger importance weight, relative to their mean, is too rare to average.
MIN_WEIGHTS = 4  # To take quantiles of.
MIN_VISITS = 5  # They give a region's share to within a factor of two or so.
# If one direction makes the misfit, log weights are like minus a squared normal. They are bounded
# above, and their lower side is 3.6 times as long as their upper.
MAX_SKEW = 3.0


def has_draws_there(series: np.ndarray, inside: np.ndarray, listed: np.ndarray) -> bool:
    """Tell whether the chains that did not list a domain have draws in it all the same.

    Where labels come from Gaussians, those draws bear another domain's. So each is given the label
    of its nearest neighbour in the other chains, if that tells the domain's own draws apart.

    Parameters
    ----------
    series : ndarray (chain, draw, coordinate)
    inside : ndarray (chain, draw)
        Whether the draw is labelled with the domain.
    listed : ndarray (chain,)
    """
    inside = inside[listed].ravel()
    if not inside.any() or not series.size:
        return False
    series = series / series.std((0, 1))
    tree = KDTree(np.concatenate(series[listed]))
    recall = inside[tree.query(tree.data[inside], [2])[1]].mean()
    shares = inside[tree.query(series[~listed])[1]].mean(1)
    return bool(recall > (1 + inside.mean()) / 2 and shares.min() > inside.mean() / 2)


def is_seldom_visited(inside: np.ndarray) -> bool:
    """Tell whether too few draws, by chain, step into a region for their share to be its mass."""
    return bool((inside[:, 1:] & ~inside[:, :-1]).sum() < MIN_VISITS)


def cannot_be_weighed(log_weights: np.ndarray) -> bool:
    """Tell whether importance weights are all small, yet vary so much that their mean may be large.

    The log of a log-normal's mean lies half a variance above its median. As much again allows for
    the noise in that variance. If the weights add up to one, they let jumps in, and the draws tell.
    """
    finite = log_weights[np.isfinite(log_weights)]
    if finite.size < MIN_WEIGHTS or np.logaddexp.reduce(finite) > 0:
        return False
    low, middle, high = np.quantile(finite, [0.16, 0.5, 0.84])
    is_log_normal = middle - low < MAX_SKEW * (high - middle)
    return bool(
        is_log_normal and high - middle > MAX_LOG_WEIGHT and middle + (high - middle) ** 2 > 0
    )
