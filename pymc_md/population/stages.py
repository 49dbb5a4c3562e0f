"""Fit a mixture to the posterior: temper from the prior, search by ascents, and refine.

Each stage is a method of ``PopulationTuner`` that makes one step, and names the next stage.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from pymc_md.native.linalg import wrap
from pymc_md.population.counted_likelihood import Likelihood
from pymc_md.population.density import Points
from pymc_md.population.fitting import fit_mixture, fit_one, least_size
from pymc_md.population.student_mixture import StudentMixture
from pymc_md.population.top_search import Posterior, TopSearch, shortfall
from pymc_md.population.tops import Tops
from pymc_md.population.walkers import MoveMix, Sweep, Weighed

# The population: a base, so many more for each coordinate, and the most.
BASE_SIZE, SIZE_PER_COORDINATE, MAX_SIZE = 400, 160, 4000
MAX_PRIOR_ROUNDS = 20  # Of prior draws, while too few have any density.
KEPT_SHARE = 0.35  # The effective share of the population that one rise in temperature leaves.
# At each temperature the walkers move until they keep this much of where they were, or so often.
MEMORY, MAX_SWEEPS = 0.45, 6
N_ARCHIVED = 400  # Points that each temperature leaves for the search.
N_REPEATED = 16  # Calls that test whether the function repeats its values.
MAX_POOL = 12_000  # The latest posterior draws, which a mixture is fitted to.
# A fit counts each point by a power of its importance weight, up to a bound on the weight's log.
# Without that, the mixture and the walkers keep each other out of the far end of a ridge.
TILT, MAX_TILTED = 0.6, 3.0
LACKING = 2.0  # A top gets a component if its log importance weight is this far above the usual.
# The proposal's shares for light components, the last temperature's, the whole spread, the prior.
LIGHT_SHARE, HOTTER_SHARE, WHOLE_SHARE, PRIOR_SHARE = 0.15, 0.05, 0.03, 0.01
# The search and the refining each get at least this share of the tempering's calls, since a
# population that was slow to temper has lost modes and lags behind the posterior.
SIDE_SHARE = 0.4
# After a find the search goes on to three times as many rounds, unless those have cost half as much
# as the tempering.
PATIENCE, FUTILE_SHARE = 3, 0.5
MIN_ROUNDS, MAX_ROUNDS = 2, 60  # The second judges the screened draws by the first one's tops.
# Refining goes on while it has cost less than so many effective draws would, for as many rounds as
# the autocorrelation time, and for twice as long as the log evidence kept rising by this much. It
# makes at most so many sweeps.
WANTED_DRAWS, RISE, MAX_REFINING = 1600, 0.05, 50


def population_size(dim: int) -> int:
    """Return how many walkers temper."""
    return min(BASE_SIZE + SIZE_PER_COORDINATE * dim, MAX_SIZE)


def next_beta(log_likelihood: np.ndarray, beta: float) -> float:
    """Return the highest power of the likelihood for which the points keep enough weight."""
    centred = log_likelihood - log_likelihood.max()

    def surplus(log_rise: float) -> float:
        weights = softmax(np.exp(log_rise) * centred)
        return 1 / (weights @ weights) / weights.size - KEPT_SHARE

    if surplus(np.log1p(-beta)) >= 0:
        return 1.0
    return min(beta + np.exp(brentq(surplus, -200, np.log1p(-beta), xtol=0.01)), 1.0)


def resample(rng: np.random.Generator, weights: np.ndarray, n: int) -> np.ndarray:
    """Return rows in proportion to their weights, systematically, in a random order."""
    rows = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(n)) / n * weights.sum())
    return rng.permutation(np.minimum(rows, weights.size - 1))


def log_evidence_of(sweep: Sweep) -> float:
    """Bridge from the mixture's draws to the walkers, by the roots of their weights."""
    drawn, walkers = sweep.proposals.log_weights[sweep.jumped], sweep.walkers.log_weights
    if not np.isfinite(drawn).any():
        return float(np.median(walkers))
    return logsumexp(drawn / 2, b=1 / drawn.size) - logsumexp(-walkers / 2, b=1 / walkers.size)


class PopulationTuner:
    """A population on its way to the posterior, and the mixture that is fitted to it.

    Attributes
    ----------
    pool : Points
        The walkers' latest places, at the power ``beta`` of the likelihood.
    fitted, hotter, whole, wide : StudentMixture
        Fits to the pool, to that of the temperature before, to its whole spread, and to the prior.
    usual_weight : float
        The walkers' median log importance weight against the fitted mixture.
    evidences : list of float
        The log evidence after each refinement since the search's last find.
    time : float
        A guess at the autocorrelation time, in sweeps.
    """

    def __init__(
        self, density: Likelihood, rng: np.random.Generator, starts: np.ndarray, size: int
    ) -> None:
        self.density, self.rng, self.starts, self.size = density, rng, starts, size
        root = np.diag(density.scale)[None]
        self.wide = StudentMixture(np.ones(1), density.centre[None], root, density.period)
        self.fitted = self.hotter = self.whole = self.wide
        self.pool, self.moves = density(np.zeros((0, density.dim))), MoveMix()
        self.search = TopSearch(density, rng, self.pool)
        self.beta, self.time, self.noise = 0.0, 1.0, 0.0
        self.log_evidence, self.usual_weight, self.evidences = 0.0, 0.0, list[float]()
        self.calls = dict.fromkeys(("draw_prior", "temper", "look", "refine"), 0)
        self.calls_at_find = 0
        self.stage: str | None = "draw_prior"

    def advance(self) -> None:
        """Make the next step of tuning, if there is one."""
        if stage := self.stage:
            before = self.density.meter.n_calls
            self.stage = getattr(self, stage)()
            self.calls[stage] += self.density.meter.n_calls - before
            if stage == "look" and self.search.last_find == self.search.n_rounds:
                self.calls_at_find = self.calls[stage]

    def lacking(self) -> Tops:
        """Return the tops that the fitted components do not cover."""
        tops = self.search.tops
        return tops[shortfall(self.fitted, tops, self.usual_weight) > LACKING]

    @property
    def total_log_evidence(self) -> float:
        """The log evidence, with that of the tops which the population has not reached."""
        return float(logsumexp([self.log_evidence, *self.lacking().log_masses]))

    def components(self) -> StudentMixture:
        """Return the fitted components and those of the tops that they lack, weighted by mass."""
        tops = self.lacking()
        shares = np.maximum(softmax([self.log_evidence, *tops.log_masses]), 1e-100)
        added = tops.mixture(shares[1:], self.density.period)
        return StudentMixture.joined([self.fitted.scaled(shares[0]), added])

    def proposal(self) -> StudentMixture:
        """Return the mixture to move by. Light components get extra draws, and so do the gaps."""
        components = self.components()
        evener = replace(components, weights=np.sqrt(components.weights)).scaled(LIGHT_SHARE)
        weights = (1 - LIGHT_SHARE) * components.weights + evener.weights
        guards = [self.hotter.scaled(HOTTER_SHARE), self.whole.scaled(WHOLE_SHARE)]
        return StudentMixture.joined(
            [replace(components, weights=weights), *guards, self.wide.scaled(PRIOR_SHARE)]
        )

    def latest(self, n: int) -> Points:
        """Return so many of the walkers, as draws from the posterior."""
        points = self.pool[-self.size :]
        return points[resample(self.rng, softmax((1 - self.beta) * points.log_likelihood), n)]

    def _move(self, points: Points, beta: float, least: int = 1) -> tuple[Points, float]:
        """Sweep until the walkers have moved on. Return all their places, and the log evidence."""
        mixture, memory = self.proposal(), np.ones(len(points))
        walkers, places, gain = Weighed.of(points, mixture, beta), list[Points](), 0.0
        while len(places) < MAX_SWEEPS and (len(places) < least or memory.mean() > MEMORY):
            sweep = self.moves.sweep(self.rng, self.density, mixture, walkers, beta)
            walkers, self.moves = sweep.walkers, self.moves.tuned(sweep)
            places.append(walkers.points)
            memory, gain = memory * sweep.memory, gain + 1 - sweep.memory.mean()
        # Rare, high weights hold a walker for long, and do not show in how many moves are accepted.
        log_evidence = log_evidence_of(sweep)
        unevenness = logsumexp(walkers.log_weights, b=1 / len(points)) - log_evidence
        self.time = max(2 * len(places) / max(gain, 1e-3) - 1, np.exp(min(unevenness, 20)))
        return Points.joined(places), log_evidence

    def _scrambled(self, x: np.ndarray) -> np.ndarray:
        """Spread points over their symmetric copies, so that every copy gets components."""
        x = x.copy()
        for symmetry in self.search.symmetries * 3:
            rows = self.rng.random(len(x)) < 0.5
            x[rows] = wrap(symmetry(x[rows]), self.density.period)
        return x

    def _fit(self, weights: np.ndarray | float = 1.0) -> None:
        density, pool, x = self.density, self.pool, self._scrambled(self.pool.x)
        if self.beta == 1:
            logs = Weighed.of(pool, self.proposal(), self.beta).log_weights
            weights = weights * np.exp(TILT * (logs - np.median(logs)).clip(0, MAX_TILTED))
        weights = np.broadcast_to(weights, len(pool))
        self.fitted = fit_mixture(x, weights, self.components(), density.scale)
        self.whole = fit_one(x, weights, density.period, density.scale)
        self.usual_weight = np.median(
            Weighed.of(pool[-self.size :], self.fitted).log_weights
        ).item()

    def _measure_noise(self) -> None:
        points = self.latest(N_REPEATED)
        gaps = np.abs(self.density(points.x).logp - points.logp) - 1e-9 * np.abs(points.logp)
        self.noise = self.density.noise = max(float(np.median(gaps)), 0.0)

    def draw_prior(self) -> str:
        """Draw from the prior until enough points have a density."""
        density, pool = self.density, self.pool
        for _ in range(MAX_PRIOR_ROUNDS):
            points = density(density.prior.draw(self.rng, self.size))
            pool = Points.joined([pool, points[points.logp > -np.inf]])
            if len(pool) >= self.size / 4 or (len(self.starts) and not len(pool)):
                break
        if len(pool) >= least_size(density.dim):
            self.pool = self.search.archive = pool
            return "temper"
        points = density(self.starts)  # There are too few to temper, so ascents must find the way.
        pool = Points.joined([pool, points[points.logp > -np.inf]])
        if not len(pool):
            raise ValueError(
                f"The likelihood is zero or has no value at all of {density.meter.n_calls:,} draws "
                f"from the prior. Pass `starts` where it has one, or narrow the prior."
            )
        self.pool, self.search.archive, self.beta = pool, pool, 1.0
        # The prior's component stands for next to none of the mass.
        self.log_evidence = self.usual_weight = pool.log_likelihood.max() - 10 * density.dim
        return "look"

    def temper(self) -> str:
        """Raise the likelihood's power, fit the reweighted points, and move a resample of them."""
        beta = next_beta(self.pool.log_likelihood, self.beta)
        weights, self.hotter = softmax((beta - self.beta) * self.pool.log_likelihood), self.fitted
        self._fit(weights)
        walkers = self.pool[resample(self.rng, weights, self.size)]
        (self.pool, self.log_evidence), self.beta = self._move(walkers, beta), beta
        self.search.archive = Points.joined([self.search.archive, self.pool[-N_ARCHIVED:]])
        if beta < 1:
            return "temper"
        self._fit()
        return "look"

    def look(self) -> str:
        """Make a round of the search for modes."""
        search = self.search
        if not search.n_rounds:
            self._measure_noise()
            sds = np.linalg.norm(self.fitted.roots[self.fitted.weights.argmax()], axis=1)
            search.climb_from(self.starts, sds, self.log_evidence)
        known = Posterior(self.latest(self.size), self.proposal(), self.total_log_evidence)
        if search.run_round(known) or self.total_log_evidence > self.log_evidence + 1:
            self._send_walkers()
            return "refine"
        return "look" if self._search_is_due() else "refine"

    def _search_is_due(self) -> bool:
        search, spent, tempering = self.search, self.calls["look"], self.calls["temper"]
        is_patient = search.n_rounds < PATIENCE * search.last_find
        is_futile = spent - self.calls_at_find > FUTILE_SHARE * tempering
        is_due = (is_patient and not is_futile) or spent < SIDE_SHARE * tempering
        return (is_due or search.n_rounds < MIN_ROUNDS) and search.n_rounds < MAX_ROUNDS

    def _send_walkers(self) -> None:
        """Move the population's share of each new top there, and forget where else it has been."""
        tops, walkers = self.lacking(), self.latest(self.size)
        each = np.full(self.size, self.log_evidence - np.log(self.size))
        points = Points.joined([walkers, self.density(tops.x)])
        points = points[resample(self.rng, softmax([*each, *tops.log_masses]), self.size)]
        self.pool, self.evidences = self._move(points, 1.0)[0][-self.size :], []

    def refine(self) -> str | None:
        """Move the population on at the posterior, and fit the mixture to more of its draws."""
        # A fit costs as much as several sweeps of a quick likelihood, so late ones are rarer.
        places, evidence = self._move(self.latest(self.size), 1.0, 1 + len(self.evidences) // 4)
        self.pool, self.log_evidence = Points.joined([self.pool, places])[-MAX_POOL:], evidence
        self.evidences = [*self.evidences, evidence]
        self._fit()
        if self._search_is_due():
            return "look"
        n_rounds, spent = len(self.evidences), self.calls["refine"] + len(places)
        has_risen = np.array(self.evidences) >= np.mean(self.evidences[n_rounds // 2 :]) - RISE
        least_calls = max(WANTED_DRAWS * self.time, SIDE_SHARE * self.calls["temper"])
        least_rounds = max(2 * (1 + int(has_risen.argmax())), self.time)
        is_due = spent < least_calls or n_rounds < least_rounds
        return "refine" if is_due and spent < MAX_REFINING * self.size else None
