"""How much work the search for modes gets.

Work is in nominal microseconds, which are counted from the calls made and never read from a clock.
"""

from typing import NamedTuple

from pymc_md.engine.meter import Meter


class Effort(NamedTuple):
    """The least and the most starts of a stage, and the work that decides between them."""

    least: int
    most: int
    work: float


# A first look finds the symmetries and the rounding noise, which make the main stage cheaper.
FIRST_ASCENTS = Effort(20, 100, 1e5)
FIRST_CHAINS = Effort(3, 3, 0.0)
# The main stage takes about a second, which is little beside compiling the model.
ASCENTS = Effort(100, 6000, 1.2e6)
SCREENED_ASCENTS = Effort(50, 6000, 8e5)  # For a black box, whose starts are the best of many.
CHAINS = Effort(16, 100, 1.5e6)
# How many times its work a stage may take while modes keep appearing, and while those matter.
OVERTIME, MAX_OVERTIME = 5, 30
# Work past its budget, in which a costly model may make its least starts. Each further mode that
# it finds earns the second, as the many orbits that fit a star's velocities need.
OVERDRAFT, OVERDRAFT_PER_MODE = 2e6, 8e6
# If cost allowed fewer starts than this, a third as much work again goes on seeking higher modes.
ENOUGH_STARTS, SEEKING_SHARE = 1000, 1 / 3
# A chain's scouts get a head start, and then a share of its tuning. A costly model goes without
# the least number of them once they have had the work of ``SCOUTS``.
SCOUTS = Effort(4, 200, 1e6)
SCOUTS_HEAD_START, SCOUTS_SHARE = 5e4, 0.15


def is_over(meter: Meter, end: float, n_modes: int = 0) -> bool:
    """Tell whether a search is past the user's limit, or its budget and its modes' overdraft."""
    overdraft = OVERDRAFT + (n_modes - 1) * OVERDRAFT_PER_MODE if n_modes else 0.0
    return meter.is_spent() or meter.work > end + overdraft
