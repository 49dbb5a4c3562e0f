"""A population from its first prior draw to its last stored one, as the driver of rounds sees it.

To the driver it is one chain, and each of its draws is a block: a draw of every walker.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from typing import Any

import numpy as np

from pymc_md.engine.meter import LimitError, Meter
from pymc_md.engine.state import Found, Task, shaped
from pymc_md.population.blocks import Tally
from pymc_md.population.counted_likelihood import Likelihood
from pymc_md.population.density import Points
from pymc_md.population.fixed_domains import FixedDomains, domains_of
from pymc_md.population.stages import PopulationTuner
from pymc_md.population.walkers import MoveMix, Weighed

BLOCK_LENGTH, MAX_SWEEPS = 0.6, 50  # In autocorrelation times, which a short run may overstate.
# Of `max_calls`, the most for tuning, and of the rest the most for finding the basins.
TUNING_SHARE, BASINS_SHARE = 0.6, 0.35
LEAST_BLOCKS = 40  # That must fit in the rest, so that little is left over at the end.


class Population:
    """Call ``tune`` repeatedly, then ``end_tuning``, and then ``draw``.

    Attributes
    ----------
    settings : dict
        What else tuning has fixed or learnt, as a checkpoint stores it.
    """

    domains: FixedDomains
    points: Points

    def __init__(
        self,
        density: Likelihood,
        rng: np.random.Generator,
        meter: Meter,
        n_walkers: int,
        max_modes: int,
    ) -> None:
        self.density, self.rng, self.meter = density, rng, meter
        self.n_walkers, self.max_modes = n_walkers, max_modes
        self.n_tuned, self.length, self.is_cut_short = 0, 1, False
        self.tuner: PopulationTuner | None = None
        self.settings: dict[str, Any] = {}

    @property
    def is_tuning(self) -> bool:
        """Whether the mixture and the domains may still change."""
        return self.tuner is not None

    def _claim_density(self) -> None:
        """Tell the density, which is given anew with each slice of work, what this run knows."""
        density = self.density
        density.meter, density.derives = self.meter, not self.is_tuning
        density.noise = self.tuner.noise if self.tuner else self.settings.get("noise", 0.0)

    def start(self, starts: np.ndarray, size: int) -> None:
        """Begin at the prior, with a population of some size."""
        self._claim_density()
        self.density.derives = False
        self.tuner = PopulationTuner(self.density, self.rng, starts, size)

    def resume(self, found: Found, rows: np.ndarray) -> None:
        """Go on from what another version of the code had fixed, and from its walkers' points."""
        self.domains, self.settings = (
            FixedDomains.read(found, self.density.period),
            dict(found["settings"]),
        )
        self._claim_density()
        self.points = self.density(shaped(rows, (self.n_walkers, self.density.dim)))

    def begin_round(self, task: Task) -> None:
        """Do nothing, since there are no other chains to hear from."""

    @contextmanager
    def _within(self, n_calls: float) -> Iterator[None]:
        """Lower the limit on calls for a while."""
        most, self.meter.max_calls = self.meter.max_calls, n_calls
        try:
            yield
        finally:
            self.meter.max_calls = most

    def tune(self) -> None:
        """Make one step of tuning, unless a limit has ended it."""
        assert self.tuner
        self._claim_density()
        self.n_tuned += 1
        try:
            with self._within(TUNING_SHARE * self.meter.max_calls):
                if not self.is_cut_short:
                    self.tuner.advance()
        except LimitError:
            self.is_cut_short = True

    def _fix_domains(self, tuner: PopulationTuner) -> bool:
        """Find the basins, within a share of any limit. Tell whether that was enough."""
        meter = self.meter
        most = meter.n_calls + BASINS_SHARE * (meter.max_calls - meter.n_calls)
        with self._within(most), meter.expiring(self.density.last_moment):
            self.domains, is_whole = domains_of(tuner, self.max_modes)
        return is_whole

    def end_tuning(self) -> None:
        """Fix the domains and the moves, and choose the walkers."""
        tuner, density, meter = self.tuner, self.density, self.meter
        assert tuner
        self._claim_density()
        if not len(tuner.pool):
            tuner.size = self.n_walkers
            tuner.advance()
        is_whole, search = self._fix_domains(tuner), tuner.search
        density.derives, points = True, tuner.latest(self.n_walkers)
        tops = self.domains.basins.tops.x[: self.domains.n_listed]
        derives = density.function.n_derived > 0
        affordable = (meter.max_calls - meter.n_calls) / self.n_walkers / LEAST_BLOCKS
        self.settings = {
            "moves": astuple(tuner.moves),
            "n_sweeps": int(
                np.clip(BLOCK_LENGTH * tuner.time + 0.5, 2, np.clip(affordable, 1, MAX_SWEEPS))
            ),
            "noise": tuner.noise,
            "short_tuning": not (is_whole and search.n_rounds),
            "late_modes": search.last_find > 0.75 * search.n_rounds,
            "derived_at_modes": density(tops).derived if derives else np.zeros((len(tops), 0)),
        }
        self.points, self.tuner = density(points.x) if derives else points, None
        density.n_errors = 0  # Tuning ranges far beyond the mass, where errors cut none off.

    def lengthen(self, length: int) -> None:
        """Make each block so many times as long as the first ones."""
        self.length = length

    def draw(self) -> dict[str, Any]:
        """Make one block.

        It starts with a jump, which gives each walker a weighted draw.
        """
        self._claim_density()
        density, proposal, before = self.density, self.domains.proposal, self.meter.n_calls
        moves, walkers = MoveMix(*self.settings["moves"]), Weighed.of(self.points, proposal)
        tally = Tally(self.domains, self.points, self.rng)
        for count in range(self.length * int(self.settings["n_sweeps"])):
            sweep = moves.sweep(self.rng, density, proposal, walkers, only_jumps=not count)
            tally.add(sweep)
            walkers = sweep.walkers
        self.points = walkers.points
        return tally.block() | {"n_gradients": self.meter.n_calls - before} | self._take_counts()

    def _take_counts(self) -> dict[str, int]:
        density = self.density
        counts = {"n_failures": density.n_errors, "n_infinite": density.n_infinite}
        density.n_errors = density.n_infinite = 0
        return counts

    def report(self) -> dict[str, Any]:
        """Return whether tuning may end."""
        return {"settled": not (self.tuner and self.tuner.stage)}

    def found(self) -> Found:
        """Return the tops so far or, once they are fixed, the domains."""
        if self.tuner:
            return {"modes": dict(vars(self.tuner.search.tops))}
        return self.domains.as_found() | {"settings": self.settings}
