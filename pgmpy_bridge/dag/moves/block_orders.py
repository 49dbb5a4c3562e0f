"""Draw an order of a few nodes from a sum over all their orders, by dynamic programming.

A set of the block's nodes is a mask of bits. The sum runs over masks, as in Koivisto and Sood
(2004), so no valley between two orders hinders it. It is rough, for speed, and only guides the
proposal: the odds from ``weigh_last`` are exact for the draws that are made.
"""

import numpy as np

from pymc_md.engine.random import Random, uniform
from pymc_md.native.jit import compiled, fill, runtime_int
from pymc_md.native.lowering import trailing_zeros
from pymc_md.native.struct import Floats, Singles, Struct

NO_WEIGHT = -1e30
# log(1 + exp(-d)) is taken for log(2) (1 - d / REACH)^4, which has its value and slope at 0.
LOG_2, REACH = np.float32(np.log(2)), np.float32(8 * np.log(2))
ZERO, ONE, PER_REACH = np.float32(0), np.float32(1), np.float32(1 / REACH)
LOW_BITS = 4  # These are summed over one weight at a time, and the others by whole vectors.


class OrderSums(Struct):
    """Log weights by mask, for a block of ``size`` nodes."""

    size: int
    given: Singles  # By node and mask: the node's families whose parents come from the mask.
    orders: Singles  # By mask: all the orders of its nodes.
    odds: Floats

    def __init__(self, most: int) -> None:
        super().__init__(
            given=np.zeros(most << most, np.float32),
            orders=np.zeros(1 << most, np.float32),
            odds=np.zeros(most),
        )

    caches = ("given", "orders")


@compiled
def _rough_log_add(a: np.float32, b: np.float32) -> np.float32:
    high, nearness = a if a > b else b, ONE - abs(a - b) * PER_REACH
    square = nearness * nearness if nearness > ZERO else ZERO
    return high + LOG_2 * square * square


@compiled
def clear(sums: OrderSums, size: int) -> None:
    """Start on a block of so many nodes."""
    sums.size = size
    fill(sums.given[: size << size], NO_WEIGHT)


@compiled
def add_weight(sums: OrderSums, node: int, mask: int, log_weight: float) -> None:
    """Give a node some families that need the nodes of a mask to come first."""
    given, weight = sums.given[node << sums.size :], np.float32(log_weight)
    if given[mask] > weight + REACH:
        return
    free = more = ~(mask | 1 << node) & ((1 << min(LOW_BITS, sums.size)) - 1)
    while True:
        given[mask | more] = _rough_log_add(given[mask | more], weight)
        if more == 0:
            return
        more = (more - 1) & free


@compiled
def _add_to(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = _rough_log_add(target[i], source[i])


@compiled
def _add_products_to(target: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for i in range(target.size):
        target[i] = _rough_log_add(target[i], first[i] + second[i])


@compiled
def _sum_over_subsets(sums: OrderSums, node: int) -> None:
    given, n_masks = sums.given[node << sums.size :], 1 << sums.size
    for bit in range(LOW_BITS, sums.size):
        half, first = 1 << bit, 0
        unset = (2 * half - 1) | 1 << node  # No node is its own parent.
        while first < n_masks and bit != node:
            _add_to(given[first + half : first + 2 * half], given[first:])
            first = ((first | unset) + 1) & ~unset


@compiled
def sum_over_orders(sums: OrderSums) -> None:
    """Fill ``orders``, once every weight has been added."""
    size, orders = sums.size, sums.orders
    for node in range(size):
        _sum_over_subsets(sums, node)
    fill(orders[: 1 << size], NO_WEIGHT)
    orders[0] = ZERO
    # The masks below each one are complete. Those that lack its lowest node are given that last.
    for mask in range(1, 1 << size):
        node = runtime_int(trailing_zeros(mask))
        first = mask - (1 << node)
        given = sums.given[(node << size) + first :]
        _add_products_to(orders[mask : mask + (1 << node)], orders[first:], given)


@compiled
def weigh_last(sums: OrderSums, mask: int) -> float:
    """Set the odds that each node of a mask comes last among them, and return their total."""
    best, total = -np.inf, 0.0
    for node in range(sums.size):
        rest = mask ^ 1 << node
        sums.odds[node] = -np.inf
        if rest < mask:
            sums.odds[node] = np.float64(sums.orders[rest]) + sums.given[(node << sums.size) + rest]
        best = max(best, sums.odds[node])
    for node in range(sums.size):
        below_best = sums.odds[node] - best
        sums.odds[node] = np.exp(below_best) if below_best > -30 else 0.0
        total += sums.odds[node]
    return total


@compiled
def draw_by_odds(rng: Random, odds: np.ndarray, total: float) -> int:
    """Draw an index whose odds are not zero."""
    remaining, drawn = uniform(rng) * total, 0
    for index in range(odds.size):
        if odds[index] > 0:
            remaining, drawn = remaining - odds[index], index
            if remaining < 0:
                break
    return drawn
