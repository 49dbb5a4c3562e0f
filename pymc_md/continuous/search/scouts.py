"""Scouts: short chains that each chain starts from its own seed, to check the shared search.

An ascent finds tops, and a short chain finds mass, so a scout also sees a broad region that has no
top. If it settles where the fitted Gaussians do not reach, and there may be mass there, it is
summed up by a new Gaussian.
"""

from dataclasses import dataclass

import numpy as np

from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.search import effort
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.pipeline import Search
from pymc_md.continuous.search.short_chain import ShortChains, is_far_lighter
from pymc_md.continuous.search.starts import SCOUTS_CYCLE, Scatter, above_the_heaviest
from pymc_md.engine.thresholds import MATTERS

# A Gaussian explains a point better than the mixture if its log density there is this much higher.
MIN_GAIN = 4.0
MAX_MISFIT = 4.0  # Log ratios with this spread leave a jump one chance in two hundred.
N_CHECKED, N_PAST = 9, 64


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

    def __init__(self, search: Search, mixture: Mixture, known: list[Peak]) -> None:
        self.search, self.problem, self.target = search, search.problem, search.target
        self.chains = ShortChains(self.problem, self.target, search.rng, known)
        self.mixture = mixture
        self.n_sent = self.n_stuck = self.n_calls = 0
        self.work = 0.0

    def are_due(self) -> bool:
        """Tell whether to send another, given all the work that the chain has done."""
        meter = self.target.meter
        is_spent = effort.for_scouts(meter.work).is_spent(self.n_sent, self.work, 1)
        return not (is_spent or meter.is_spent())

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

    def is_new(self, discovery: Discovery) -> bool:
        """Tell whether the mixture lacks a Gaussian that another chain found."""
        walker, gains = self.chains.fine.walker, []
        walker.adaptation.put(1, discovery.peak.gaussian)
        for _ in range(N_CHECKED):
            walker.mixture.draw(walker.rng, walker.work)
            gains.append(walker.mixture.logpdf(walker.work) - self.mixture.logpdf(walker.work))
        # Its own draws flatter a Gaussian by about the noise in its fit.
        flattery = self.mixture.group.log_order + self.problem.dim / 4
        return bool(np.median(gains) + discovery.log_share > MIN_GAIN + flattery)

    def _examine(self, x: np.ndarray, past: np.ndarray) -> Discovery | None:
        """Run a short chain from a point, and return what it found that is new and may matter."""
        chains = self.chains
        rough = chains.burn_in(x, far=self.n_sent % 2 == 0)
        if rough is None or chains.rough.gain_over(self.mixture, 1) < MIN_GAIN:
            return None
        ratios = [self._log_ratio(draw) for draw in past[-N_PAST:]]
        level = self._known_log_mass(ratios)
        heaviest = self.mixture.gaussians.members[self.mixture.active[0]]
        if is_far_lighter(rough, level - heaviest.correlated_log_det):
            self.n_stuck += 1
            return None
        # Where the mixture fits badly, the chain's own draws look as new as the scout's.
        if self._log_ratio(chains.rough.walker.point.x) < max(ratios):
            return None
        peak = chains.measure(rough)
        if self._log_ratio(chains.fine.walker.point.x) < max(ratios):
            return None
        log_share = min(peak.log_mass - level, 0.0)
        gain = chains.fine.gain_over(self.mixture, N_CHECKED)
        if log_share < np.log(MATTERS) - np.sqrt(x.size) / 2:
            self.n_stuck += gain > MIN_GAIN
            return None
        if gain + log_share > MIN_GAIN and chains.fine.laplace_moves:
            # A funnel's neck flatters the guess, but these moves soon leave one that is light.
            chains.fine.move_hyperparameters()
            gain = chains.fine.gain_over(self.mixture, N_CHECKED)
        if gain + log_share <= MIN_GAIN:
            return None
        # A Gaussian that fits badly also understates the mass, by about its misfit.
        if (misfit := chains.fine.misfit(N_CHECKED)) > MAX_MISFIT:
            return Discovery(peak, min(log_share + misfit, 0.0), fits=False)
        return Discovery(peak, log_share)

    def send(self, past: np.ndarray, centred: bool) -> Discovery | None:
        """Send the next scout, given the chain's past draws and whether its domains lack tops."""
        meter, kind = self.target.meter, SCOUTS_CYCLE[self.n_sent % len(SCOUTS_CYCLE)]
        work, n_calls = meter.work, meter.n_calls
        self.n_sent += 1
        if self.n_sent == len(SCOUTS_CYCLE) and centred and self.problem.has_gradient:
            kind = above_the_heaviest
        start = Scatter(self.problem, self.target, self.search.peaks, self.search.rng, [kind])
        discovery = self._examine(start.draw(), past)
        self.work += meter.work - work
        self.n_calls += meter.n_calls - n_calls
        return discovery
