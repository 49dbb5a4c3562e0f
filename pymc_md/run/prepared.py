"""A model made ready for sampling: compiled, and searched for modes."""

import logging
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm

from pymc_md.continuous import tuning  # noqa: F401  It imports every class to be compiled.
from pymc_md.continuous.search.survey import Survey, survey
from pymc_md.engine.meter import Meter
from pymc_md.engine.options import Options, check_number
from pymc_md.engine.thresholds import MAX_NOISE
from pymc_md.model.initial_points import EarlierMode, start_points
from pymc_md.model.raveled import RaveledModel
from pymc_md.native.ahead import compiling

_log = logging.getLogger("pymc.multi_domain")

REPORT_EVERY = 5.0  # Seconds.
N_REPEATS = 4


@contextmanager
def silenced(silent: bool) -> Iterator[None]:
    """Keep this package's notes out of PyMC's log, if so wished."""
    before = _log.level
    _log.setLevel(logging.WARNING if silent else before)
    try:
        yield
    finally:
        _log.setLevel(before)


@contextmanager
def _reporting(meter: Meter) -> Iterator[None]:
    """Tell now and then that a long search is getting on."""
    ended = threading.Event()

    def report() -> None:
        while not ended.wait(REPORT_EVERY):
            _log.info(f"MultiDomain is searching for modes: {meter.n_calls:,} evaluations so far.")

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


class PreparedModel:
    """What all chains are given: the compiled model, the options, and the first search."""

    def __init__(
        self, model: pm.Model, options: Options, local_step: float | None, starts: list[Any]
    ) -> None:
        if local_step is not None:
            check_number("local_step", local_step)
        self.options, self.local_step, self._starts = options, local_step, starts
        with compiling("pymc_md.continuous", _log.info):
            self.compile(model)
        self._announce()

    def compile(self, model: pm.Model) -> None:
        """Take the model with its data as they are now."""
        self.raveled = raveled = RaveledModel(model)
        raveled.expand(
            raveled.complete(raveled.problem.start[None], np.zeros((1, raveled.n_summed)))
        )
        self.starts, self._given = [], []
        for start, point in zip(self._starts, start_points(model, self._starts), strict=True):
            x = raveled.sampled.ravel(point)
            if x.size == raveled.problem.dim and np.isfinite(raveled.problem.logp(x)):
                self.starts.append(x)
                self._given.append(start)
            elif x.size != raveled.problem.dim or not isinstance(start, EarlierMode):
                raise ValueError(f"`starts` holds a point outside the model's support: {start!r}.")

    def _check_repeatable(self) -> None:
        problem = self.raveled.problem
        values = [problem.logp(problem.start) for _ in range(N_REPEATS)]
        if np.isfinite(values).all() and np.ptp(values) > MAX_NOISE + 1e-6 * abs(values[0]):
            warnings.warn(
                f"The log density is not repeatable: calls at one point differ by "
                f"{np.ptp(values):.2g}, so the modes and their masses may be wrong. Fix the "
                f"function's random seed, or tighten its solver's tolerance.",
                stacklevel=5,
            )

    def _announce(self) -> None:
        # A likelihood with no gradient is meant to run in Python.
        if (reason := self.raveled.problem.slow_reason) and self.raveled.problem.has_gradient:
            warnings.warn(
                f"Numba cannot compile all of this model ({reason}), so MultiDomain calls it "
                f"through Python. Sampling is slower, with fewer iterations in a draw.",
                stacklevel=4,
            )
        if self.raveled.problem.is_black_box:
            self._check_repeatable()
        if self.options.output == "weighted":
            warnings.warn(
                'With output="weighted", `posterior` holds the flat-histogram draws, which are not '
                'posterior draws. ArviZ and PyMC ignore their weights, sample_stats["log_weight"].',
                stacklevel=4,
            )
        if self.raveled.left_out:
            _log.info(
                f"MultiDomain does not store {self.raveled.left_out} with its modes and weighted "
                f"draws, for their size. `pm.compute_deterministics` restores them."
            )

    def search(self, seed: Any, meter: Meter, more_starts: Sequence[np.ndarray] = ()) -> Survey:
        """Make the search that all chains share."""
        with _reporting(meter):
            found = survey(
                self.raveled.problem, self.options, [*self.starts, *more_starts], seed, meter
            )
        if lost := [
            self._given[k]
            for k in found.lost
            if k < len(self._given) and not isinstance(self._given[k], EarlierMode)
        ]:
            warnings.warn(
                f"The log density is rounding noise at or before these `starts`, so they were not "
                f"searched from: {lost}.",
                stacklevel=4,
            )
        if self.raveled.problem.units and (found.unfinished or found.dropped):
            self.raveled.problem.unit_density()  # Once, and not in every worker.
        return found

    def given(self, name: str | None = None) -> Any:
        """Return one of the things that snapshots only name, or by name all those in use."""
        problem = self.raveled.problem
        things = {
            "model": self,
            "raveled": self.raveled,
            "problem": problem,
            "density": problem.density,
        }
        if name == "units" or problem.unit_density.cache_info().currsize:  # type: ignore[attr-defined]
            things["units"] = problem.unit_density()
        return things if name is None else things[name]

    @contextmanager
    def running(self) -> Iterator[None]:
        """Return the context in which to run a chain."""
        with self.raveled.problem.density.reraising(), np.errstate(all="ignore"):
            yield
