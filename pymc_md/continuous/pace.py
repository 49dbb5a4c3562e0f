"""What a chain's iterations have cost, and so how many of them go into a draw."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymc_md.continuous import budget
from pymc_md.continuous.problem import Problem
from pymc_md.engine.loop import Loop
from pymc_md.engine.options import Options


class Pace:
    """Sets the loop's lengths.

    Attributes
    ----------
    share, most : float
        The part of its full work that a draw gets, and a cap on that work.
    length : int
        A factor on both.
    first_draw : int
        Of the window over which costs are being measured.
    """

    def __init__(self, problem: Problem, options: Options, loop: Loop, label: float) -> None:
        self.problem, self.options, self.loop = problem, options, loop
        self.share, self.most, self.length = 1.0, np.inf, 1
        call = problem.call_microseconds
        self._costs = budget.Costs(label + 5 * call, 15 * call, label, budget.flat_work(problem))
        self.first_draw, self._spent = 0, 0.0

    def set(self, time: float, wanted: float, n_modes: int, alone: bool) -> None:
        """Size a draw, given the autocorrelation time and the iterations that would be best."""
        loop, costs, recording = self.loop, self._costs, self.loop.observer.recording
        most = budget.affordable(self.problem, costs, time, wanted, alone)
        full = budget.divide(self.options, costs, most, n_modes, 1.0).work(costs)
        share = self.share if recording else budget.TUNING_SHARE * self.share**0.5
        lengths = budget.divide(self.options, costs, most, n_modes, min(share, self.most / full))
        loop.n_steps = self.length * max(lengths.n_steps, len(loop.kept) if recording else 1)
        loop.n_labels, loop.n_between = self.length * lengths.n_labels, lengths.n_between

    def lengthen(self, length: int) -> None:
        """Make each draw so many times as long as the first ones."""
        loop, factor, self.length = self.loop, length // self.length, length
        loop.n_steps, loop.n_labels = factor * loop.n_steps, factor * loop.n_labels

    def open_window(self, draw: int) -> None:
        """Begin to measure."""
        self.first_draw, self._spent = draw, self.loop.flat.meter.work
        self.loop.posterior_work = self.loop.label_work = 0.0

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leave some work out of the costs, since it will not recur."""
        before = self.loop.flat.meter.work
        yield
        self._spent += self.loop.flat.meter.work - before

    def measure(self, draw: int) -> None:
        """Take the costs from the window that ends here."""
        loop, n_draws = self.loop, draw - self.first_draw
        flat = loop.flat.meter.work - self._spent - loop.posterior_work - loop.label_work
        self._costs.step = budget.MOVE_OVERHEAD + max(flat, 0) / (n_draws * loop.n_steps)
        if n_labels := n_draws * loop.n_labels:
            self._costs.label = budget.MOVE_OVERHEAD + loop.label_work / n_labels
            iteration = loop.posterior_work / (n_labels * loop.n_between)
            self._costs.iteration = 4 * budget.MOVE_OVERHEAD + iteration
