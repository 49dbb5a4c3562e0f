"""Scouts: short chains that each chain starts from its own seed, to check the shared search.

An ascent finds tops, and a short chain finds mass, so a scout also sees a broad region that has no
top. If it settles where the fitted Gaussians do not reach, and there may be mass there, it is
summed up by a new Gaussian.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.centres import Centres
from pymc_md.continuous.search.effort import SCOUTS, SCOUTS_HEAD_START, SCOUTS_SHARE
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.starts import around, from_prior
from pymc_md.engine.thresholds import MATTERS

# A Gaussian explains a point better than the mixture if its log density there is this much higher.
MIN_GAIN = 4.0
MAX_MISFIT = 4.0  # Log ratios with this spread leave a jump one chance in two hundred.
N_CHECKED, N_PAST = 9, 64
MAX_CLIMB = 100


@dataclass(frozen=True)
class Discovery:
    """A Gaussian that the mixture lacks, and a guess at its mass relative to the mixture's."""

    peak: Peak
    log_share: float
    listed: bool = False  # Whether it is the mode of a domain, in the chain that found it.
    fits: bool = True  # Whether it is close enough to the density for jumps to be accepted.


class Scouts:
    """Explores, and counts what it has done.

    Attributes
    ----------
    n_stuck : int
        How many scouts came to rest where the mixture does not reach, and there is no mass.
    """

    def __init__(
        self, problem: Problem, target: Target, centres: Centres, mixture: Mixture
    ) -> None:
        self.problem, self.target, self.centres, self.mixture = problem, target, centres, mixture
        self.n_sent = self.n_stuck = self.n_calls = 0
        self.work = 0.0

    def are_due(self, work: float) -> bool:
        """Tell whether to send another, given all the work that the chain has done."""
        if self.n_sent < SCOUTS.least and self.work < SCOUTS.work:
            return True
        return self.n_sent < SCOUTS.most and self.work < SCOUTS_HEAD_START + SCOUTS_SHARE * work

    def _log_ratio(self, x: np.ndarray) -> float:
        return self.target.value(x) - self.mixture.logpdf(x)

    def _known_log_mass(self, ratios: list[float]) -> float:
        """Guess the log mass that the mixture stands for, on the scale of the peaks' own.

        At the chain's draws, the log ratio of the density to the mixture overstates it by half the
        ratio's variance. That is taken from the lower side, since the upper has outliers.
        """
        low, middle = np.quantile(ratios, [0.16, 0.5])
        # Peaks' masses leave out a Gaussian's constant, and the copies that they stand for.
        left_out = self.problem.dim / 2 * np.log(2 * np.pi) + self.mixture.group.log_order
        return middle - (middle - low) ** 2 / 2 - left_out

    def _top(self, peak: Peak) -> np.ndarray:
        """Climb from a Gaussian's centre. A narrow phase may lie at the top of a broad one."""
        point, scale = Vector(self.problem.dim), peak.gaussian.sd * ~self.problem.integer

        def fall(z: np.ndarray) -> tuple[float, np.ndarray]:
            point.x[:] = peak.position + scale * z
            self.target.evaluate(point)
            return min(-point.logp, 1e300), -point.grad * scale

        options = {"maxfun": MAX_CLIMB}
        return (
            peak.position
            + scale * minimize(fall, 0 * scale, (), "L-BFGS-B", True, options=options).x
        )

    def next_start(self, best: Peak, climbs: bool) -> np.ndarray:
        """Return two starts from the prior, then one on the way out to it from the best mode."""
        rng, self.n_sent = self.centres.rng, self.n_sent + 1
        if self.n_sent == 3 and climbs:
            return self._top(best)
        return from_prior(self.problem, rng) if self.n_sent % 3 else around(self.problem, best, rng)

    def is_new(self, discovery: Discovery) -> bool:
        """Tell whether the mixture lacks a Gaussian that another chain found."""
        walker, gains = self.centres.fine.walker, []
        walker.adaptation.put(1, discovery.peak.gaussian)
        for _ in range(N_CHECKED):
            walker.mixture.draw(walker.rng, walker.work)
            gains.append(walker.mixture.logpdf(walker.work) - self.mixture.logpdf(walker.work))
        # Its own draws flatter a Gaussian by about the noise in its fit.
        flattery = self.mixture.group.log_order + self.problem.dim / 4
        return bool(np.median(gains) + discovery.log_share > MIN_GAIN + flattery)

    def examine(self, x: np.ndarray, past: np.ndarray, far: bool) -> Discovery | None:
        """Run a short chain from a point, and return what it found that is new and may matter."""
        meter, centres, dim = self.target.meter, self.centres, self.problem.dim
        work, n_calls = meter.work, meter.n_calls
        try:
            rough = centres.burn_in(x, far=far)
            if rough is None or centres.rough.gain_over(self.mixture, 1) < MIN_GAIN:
                return None
            ratios = [self._log_ratio(draw) for draw in past[-N_PAST:]]
            level = self._known_log_mass(ratios)
            heaviest = self.mixture.gaussians.members[self.mixture.active[0]]
            if centres.is_negligible(rough, level - heaviest.correlated_log_det):
                self.n_stuck += 1
                return None
            # Where the mixture fits badly, the chain's own draws look as new as the scout's.
            if self._log_ratio(centres.rough.walker.point.x) < max(ratios):
                return None
            peak = centres.measure(rough)
            if self._log_ratio(centres.fine.walker.point.x) < max(ratios):
                return None
            log_share = min(peak.log_mass - level, 0.0)
            gain = centres.fine.gain_over(self.mixture, N_CHECKED)
            if log_share < np.log(MATTERS) - np.sqrt(dim) / 2:
                self.n_stuck += gain > MIN_GAIN
                return None
            if gain + log_share <= MIN_GAIN:
                return None
            # A Gaussian that fits badly also understates the mass, by about its misfit.
            misfit = centres.fine.misfit(N_CHECKED)
            if misfit > MAX_MISFIT:
                return Discovery(peak, min(log_share + misfit, 0.0), fits=False)
            return Discovery(peak, log_share)
        finally:
            self.work += meter.work - work
            self.n_calls += meter.n_calls - n_calls
