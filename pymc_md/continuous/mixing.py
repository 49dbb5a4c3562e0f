"""How fast the posterior chain forgets its past, judged from its trace during tuning."""

from collections import deque

import numpy as np
from scipy import fft, special, stats

from pymc_md.continuous.problem import Problem

MIN_TRACE, TRACE_LENGTH = 60, 3000
MAX_TRACED = 200
# A short window misses rare excursions. The last three cover over half of the tuning.
N_WINDOWS = 3
ROWS_PER_TIME = 8  # A trace is thinned to no fewer rows than this in one autocorrelation time.


def autocorrelation_time(trace: np.ndarray) -> float:
    """Return the longest integrated time among the columns' ranks, by Geyer's positive sums."""
    ranks = stats.rankdata(trace[:, np.ptp(trace, axis=0) > 0], axis=0)
    if not ranks.size:
        return float(len(trace))
    centred, n = special.ndtri(ranks / (len(trace) + 1)), len(trace) // 4 * 2
    power = np.abs(fft.rfft(centred - centred.mean(0), 2 * len(trace), axis=0)) ** 2
    covariance = fft.irfft(power, axis=0)[:n]
    pairs = np.minimum.accumulate((covariance[::2] + covariance[1::2]) / covariance[0])
    return float((2 * np.maximum(pairs, 0).sum(0) - 1).max())


def traced_coordinates(problem: Problem) -> np.ndarray:
    """Return the coordinates to watch: the small variables whole, and some of each large one."""
    each = max(MAX_TRACED // len(problem.blocks), 8)
    blocks = [block.indices.ravel() for block in problem.blocks]
    if problem.dim <= MAX_TRACED:
        return np.arange(problem.dim)
    return np.concatenate([block[:: 1 + (block.size - 1) // each] for block in blocks])


class Mixing:
    """The traces of the latest windows, and in ``time`` their autocorrelation time."""

    def __init__(self) -> None:
        self.time = 2.0
        self._windows: deque[tuple[np.ndarray, int]] = deque(maxlen=N_WINDOWS)

    @property
    def stride(self) -> int:
        """The iterations between two rows of the next trace: a power of two, so traces join."""
        return 2 ** int(np.log2(max(self.time / ROWS_PER_TIME, 1)))

    def add(self, trace: np.ndarray, stride: int) -> None:
        """Take in a window's trace, of every ``stride``-th iteration."""
        self._windows.append((trace, stride))
        parts = [rows[:: stride // step] for rows, step in self._windows if step <= stride]
        self.time = stride * autocorrelation_time(np.concatenate(parts)[-TRACE_LENGTH:])
