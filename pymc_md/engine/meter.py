"""What a search or a chain has spent, and the limits that stop it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymc_md.native.struct import Struct, method


class LimitError(Exception):
    """One more call of the density would pass a limit."""


class Meter(Struct):
    """What has been spent. Budgets follow ``work``, since a clock would undo the seed."""

    work: float  # In nominal microseconds.
    n_calls: int
    max_calls: float = np.inf  # Never passed.
    expired: bool  # No call is made once this is set.
    # Searches wind up once either of these is passed. They are finite only under a user's limit.
    enough_calls: float = np.inf
    deadline: float = np.inf
    last_moment: float = np.inf  # A search that has any mode ends here, even in mid-ascent.

    @method
    def spend(self, n_calls: int, microseconds: float) -> None:
        """Count some calls of the density, each of that cost."""
        if self.expired or self.n_calls + n_calls > self.max_calls:
            raise LimitError
        self.n_calls += n_calls
        self.work += n_calls * microseconds

    def is_spent(self) -> bool:
        """Tell whether a search should stop."""
        return self.n_calls >= self.enough_calls or time.time() >= self.deadline

    @contextmanager
    def expiring(self, moment: float) -> Iterator[None]:
        """Raise ``LimitError`` at the first call after a moment, however deep in compiled code."""
        timer = threading.Timer(min(moment - time.time(), 1e8), setattr, (self, "expired", True))
        timer.daemon = True
        if moment < np.inf:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()
            self.expired = False
