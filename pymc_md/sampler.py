"""A model made ready for sampling, and the course of a chain on it. Both ways in use these."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_md.continuous.chain import VectorChain
from pymc_md.continuous.paper import CHAINS
from pymc_md.continuous.search.survey import Survey, survey
from pymc_md.continuous.symmetry.orbits import AsymmetryError
from pymc_md.continuous.warm import load_kernels
from pymc_md.engine import snapshot
from pymc_md.engine.options import Options, check_number
from pymc_md.engine.record import Facts
from pymc_md.engine.walker import Meter
from pymc_md.model.flat import FlatModel
from pymc_md.model.starts import EarlierMode, read_starts, start_points
from pymc_md.native.jit import announcing
from pymc_md.recording import ModeValues, Recording

_log = logging.getLogger("pymc")

REPORT_EVERY = 5.0  # Seconds.


@dataclass
class Course:
    """One chain, where it began, and once it has ended tuning, the variables at its modes."""

    chain: VectorChain
    first: np.ndarray
    modes: ModeValues | None = None
    n_sampled: int = 0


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


class ModelSampler:
    """What all chains are given: the compiled model, the options, and the first search."""

    survey: Survey
    recording: Recording

    def __init__(
        self, model: pm.Model, options: Options, local_step: float | None, starts: Any
    ) -> None:
        if local_step is not None:
            check_number("local_step", local_step)
        self.options, self.local_step, self._starts = options, local_step, read_starts(starts)
        with announcing(_log.info):
            load_kernels()
        self.compile(model)
        self._announce()

    def compile(self, model: pm.Model) -> None:
        """Take the model with its data as they are now."""
        self.flat = flat = FlatModel(model)
        flat.expand(flat.complete(flat.problem.start[None], np.zeros((1, flat.n_summed))))
        self.starts, self._given = [], []
        for start, point in zip(self._starts, start_points(model, self._starts), strict=True):
            x = flat.sampled.ravel(point)
            if x.size == flat.problem.dim and np.isfinite(flat.problem.logp(x)):
                self.starts.append(x)
                self._given.append(start)
            elif x.size != flat.problem.dim or not isinstance(start, EarlierMode):
                raise ValueError(f"`starts` holds a point outside the model's support: {start!r}.")

    def _announce(self) -> None:
        # A likelihood with no gradient is meant to run in Python.
        if (reason := self.flat.problem.slow_reason) and self.flat.problem.has_gradient:
            warnings.warn(
                f"Numba cannot compile all of this model ({reason}), so MultiDomain calls it "
                f"through Python. Sampling is slower, with fewer iterations in a draw.",
                stacklevel=4,
            )
        if self.options.output == "weighted":
            warnings.warn(
                'With output="weighted", `posterior` holds the flat-histogram draws, which are not '
                'posterior draws. ArviZ and PyMC ignore their weights, sample_stats["log_weight"].',
                stacklevel=4,
            )
        if self.flat.left_out:
            _log.info(
                f"MultiDomain does not store {self.flat.left_out} with its modes and weighted "
                f"draws, for their size. `pm.compute_deterministics` restores them."
            )

    def search(self, seed: Any, meter: Meter) -> Survey:
        """Make the search that all chains share."""
        with _reporting(meter):
            found = survey(self.flat.problem, self.options, self.starts, seed, meter)
        if lost := [
            self._given[k] for k in found.lost if not isinstance(self._given[k], EarlierMode)
        ]:
            warnings.warn(
                f"The log density is rounding noise at or before these `starts`, so they were not "
                f"searched from: {lost}.",
                stacklevel=4,
            )
        if self.flat.problem.units and (found.unfinished or found.dropped):
            self.flat.problem.unit_density()  # Once, and not in every worker.
        return found

    def use(self, found: Survey, least_rows: int = 1) -> None:
        """Settle on a search, which fixes the shapes of the statistics."""
        self.survey, self.recording = found, Recording(self.flat, found, self.options, least_rows)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Return the context in which to run a chain."""
        with self.flat.problem.density.reraising(), np.errstate(all="ignore"):
            yield

    def start(
        self, x: np.ndarray, rng: np.random.Generator, meter: Meter, found: Survey | None = None
    ) -> Course:
        """Start a chain from an initial point."""
        problem, found = self.flat.problem, found or self.survey
        if not np.isfinite(problem.target(meter).value(x)):
            raise ValueError(
                "The log density is not finite at the initial point. Pass `initvals` inside the "
                "model's support; `model.debug()` shows which term is at fault."
            )
        if not found.peaks:  # The support is so small that only `initvals` lie in it.
            found = survey(problem, self.options, [x], rng, meter, exact=False)
        kind, n_kept = CHAINS[self.options.schedule], self.recording.n_kept
        course = Course(kind(problem, found, self.options, self.local_step, rng, n_kept, meter), x)
        with self.surviving_asymmetry(course):
            course.chain.start(x)
        return course

    @contextmanager
    def surviving_asymmetry(self, course: Course) -> Iterator[None]:
        """Start a chain afresh if a symmetry fails, with all of them as mere proposals."""
        try:
            yield
        except AsymmetryError:
            old, meter = course.chain, course.chain.target.meter
            starts = [*self.starts, *(peak.position for peak in old.domains.peaks)]
            found = survey(self.flat.problem, self.options, starts, old.rng, meter, exact=False)
            course.chain = self.start(course.first, old.rng, meter, found).chain
            course.chain.effort = old.effort

    def tune(self, course: Course) -> None:
        """Make one tuning draw."""
        with self.surviving_asymmetry(course):
            course.chain.tune()

    def end_tuning(self, course: Course) -> Facts:
        """Fix a chain's modes and moves."""
        with self.surviving_asymmetry(course):
            course.chain.settle_candidate()
        facts = course.chain.end_tuning(self.recording.n_rows)
        course.modes = self.recording.at_modes(course.chain)
        return facts

    def draw(self, course: Course) -> tuple[np.ndarray, dict[str, Any]]:
        """Return one draw as a completed row, and its statistics."""
        assert course.modes is not None
        stats, slots = course.chain.sample()
        row, values = self.recording.draw(course.chain, slots, course.modes)
        course.n_sampled += 1
        return row, self.recording.constants | stats | values | course.chain.progress()

    def _given_things(self) -> dict[str, Any]:
        return {"problem": self.flat.problem, "density": self.flat.problem.density}

    def capture(self, course: Course) -> snapshot.Snapshot:
        """Return a chain as a value."""
        given = self._given_things()
        if course.chain.plan.unit_jumps != "none":
            given["units"] = self.flat.problem.unit_density()
        return snapshot.capture(course, given)

    def rebuild(self, saved: snapshot.Snapshot) -> Course:
        """Return the chain that a value stands for."""
        given, units = self._given_things(), self.flat.problem.unit_density
        return snapshot.rebuild(saved, lambda name: units() if name == "units" else given[name])
