"""One chain on a model, from its start to its last draw. Both ways in run these."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_md.continuous.paper import SCHEDULES
from pymc_md.continuous.search.survey import Survey, survey
from pymc_md.continuous.symmetry.orbits import AsymmetryError
from pymc_md.engine.meter import LimitError, Meter
from pymc_md.engine.record import Facts
from pymc_md.run.prepared import PreparedModel
from pymc_md.run.recording import ModeValues, Recording


class ModelChain:
    """A chain on a model. Call ``tune`` repeatedly, then ``end_tuning``, and then ``sample``."""

    modes: ModeValues

    def __init__(self, model: PreparedModel, recording: Recording, meter: Meter) -> None:
        self.model, self.recording, self.meter = model, recording, meter
        self.is_tuning, self.n_sampled = True, 0
        self.share, self.most = 1.0, np.inf  # As in `Pace`.

    def start(self, found: Survey, x: np.ndarray, rng: np.random.Generator) -> None:
        """Start from an initial point or, if that has no density, from the best mode."""
        model, meter = self.model, self.meter
        if not np.isfinite(model.raveled.problem.target(meter).value(x)):
            if not found.peaks:
                raise ValueError(
                    "The log density is not finite at the initial point, nor at any point that the "
                    "search tried. Pass `initvals` inside the model's support; `model.debug()` "
                    "shows which term is at fault."
                )
            x = found.peaks[0].position
        if not found.peaks:  # The support is so small that only `initvals` lie in it.
            found = survey(model.raveled.problem, model.options, [x], rng, meter, exact=False)
        kind, tuner = SCHEDULES[model.options.schedule]
        self.first, n_kept = x, self.recording.n_kept
        self.chain = kind(
            model.raveled.problem, found, model.options, model.local_step, rng, n_kept, meter
        )
        self.chain.pace.share, self.chain.pace.most = self.share, self.most
        self.tuner: Any = tuner(self.chain)
        with self.surviving_asymmetry():
            self.chain.start(x)

    @contextmanager
    def surviving_asymmetry(self) -> Iterator[None]:
        """Start afresh if a symmetry fails, with all of them as mere proposals."""
        try:
            yield
        except AsymmetryError:
            model, old = self.model, self.chain
            starts = [*model.starts, *(peak.position for peak in old.domains.peaks)]
            found = survey(old.problem, old.options, starts, old.rng, self.meter, exact=False)
            self.start(found, self.first, old.rng)

    @property
    def n_tuned(self) -> int:
        """The tuning draws so far."""
        return self.chain.n_draws

    @property
    def survey(self) -> Survey:
        """The survey as this chain has brought it up to date."""
        chain = self.chain
        peaks, target = list(chain.domains.peaks), chain.target
        return replace(chain.survey, peaks=peaks, lower=target.lower, upper=target.upper)

    def tune(self) -> None:
        """Make one tuning draw."""
        with self.surviving_asymmetry():
            self.tuner.tune()

    def end_tuning(self) -> Facts:
        """Fix the modes and the moves, and let go of what only tuning needs."""
        with suppress(LimitError), self.surviving_asymmetry():
            self.tuner.settle_candidate()
        facts = self.tuner.end_tuning(self.recording.n_rows)
        self.modes, self.is_tuning = self.recording.at_modes(self.chain), False
        if not self.tuner.goes_on:
            self.tuner = None
            self.chain.forget_tuning()
        return facts

    def sample(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Return one draw as a completed row, and its statistics."""
        if self.tuner:
            self.tuner.refit_if_due()
        stats, slots = self.chain.sample()
        row, values = self.recording.draw(self.chain, slots, self.modes)
        self.n_sampled += 1
        return row, self.recording.constants | stats | values | self.chain.progress()
