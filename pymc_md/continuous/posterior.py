"""The chain that makes the posterior draws: its mixture, its moves, and how long it needs."""

import numpy as np
from scipy import stats

from pymc_md.continuous.fit.categories import CELL_VARIANCE
from pymc_md.continuous.fit.covariance import Fit
from pymc_md.continuous.fit.gaussians import Gaussian, LowRankGaussians
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.mixing import MIN_TRACE, TRACE_LENGTH, Mixing
from pymc_md.continuous.moves import POSTERIOR_MOVES
from pymc_md.continuous.moves.aimed_jump import AimedJump
from pymc_md.continuous.moves.base import Situation
from pymc_md.continuous.moves.learner import Learner
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.symmetry.group import Group
from pymc_md.continuous.tempering import Tempering
from pymc_md.continuous.walker import VectorWalker
from pymc_md.engine.move import Moves
from pymc_md.engine.tempering import MAX_TEMPERATURES

LEGS = ("prior", "mixture")
MIN_JUMPS = 60  # To judge the mixture by.
N_PROBES = 200  # To judge its reach by. A chain makes many times as many jumps.
# Draws that are two autocorrelation times apart have a correlation of about 0.02, and those that
# are one apart 0.14. For one domain that a Gaussian fits, the second is as good as NUTS. Others
# have long tails, whose rare visits the time does not show. Funnels and discrete variables hide
# the rarest, and get the third.
TIMES_APART = 2.0, 1.0, 4.0
EASY_OVERLAP = 0.25
# If fewer draws from the mixture are accepted, jumps are rare and the bridge's error is over 0.04.
MIN_OVERLAP = 0.1
# With several domains, the legs together cost this many times the other moves, and should make
# this many round trips in a draw. With one they serve the evidence alone, and get the second.
LEG_COST = 4.0, 1.0
ROUND_TRIPS = 0.5, 0.05
MIN_LEG_SHARE = 0.15
MIN_WEIGHT = 5e-3  # Lighter components are left out of the mixture, to save its cost.


def prior_gaussian(problem: Problem, peaks: list[Peak]) -> Gaussian:
    """Return a Gaussian as wide as the prior, and wide enough to reach the peaks."""
    low, centre, high = np.quantile(problem.pool, [0.025, 0.5, 0.975], axis=0)
    reach = np.max([np.abs(peak.position - centre) / 2 for peak in peaks], axis=0)
    sd = np.maximum.reduce([problem.metric, (high - low) / 4, reach])
    # Angles and bounded integers must nearly all fall within their range at once.
    span = np.where(problem.period, problem.period, problem.upper - problem.lower)
    bounded = np.isfinite(span)
    middle = np.where(problem.period, 0.0, np.nan_to_num(problem.lower) + np.nan_to_num(span) / 2)
    categorical = problem.n_states > 0
    inside = span / 2 / stats.norm.isf(0.1 / max(int((bounded & ~categorical).sum()), 1))
    uniform = bounded & (inside < 2 * sd)
    centre, sd = np.where(uniform, middle, centre), np.where(uniform, inside, sd)
    drawn = problem.pool[:, categorical]
    centre[categorical], sd[categorical] = drawn.mean(0), np.sqrt(drawn.var(0) + CELL_VARIANCE)
    return Gaussian(centre, sd)


class PosteriorChain:
    """Tuning switches on the moves that the posterior needs, so an easy one pays for no others.

    Attributes
    ----------
    wanted : float
        The iterations that would make draws nearly independent.
    legs : dict
        The tempering that is in use, by the name of its reference.
    """

    def __init__(
        self, like: VectorWalker, fit: Fit, group: Group, situation: Situation, jumps: bool
    ) -> None:
        self.situation, self.fit, self.jumps = situation, fit, jumps
        self.mixture = Mixture(fit.gaussians, group, like.meter)
        self._bridge = Mixture(fit.gaussians, group, like.meter, wide_prob=0.0)
        self.walker = like.sibling(self.mixture, fit=fit, by_component=True)
        self.learner = Learner(self.walker, situation)
        self.learner.start_trace(TRACE_LENGTH)
        self._plain = [kind(self.walker, situation) for kind in POSTERIOR_MOVES]
        self.legs: dict[str, Tempering] = {}
        self.moves = Moves([*self._plain, self.learner])
        self.mixing = Mixing()
        self.wanted = self.mixing.time
        self._overlap, self._trip_cost, self._seen = 1.0, 0.0, 0
        self._shares = np.zeros(self.learner.counts.size)

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Start a component afresh."""
        self.fit.put(slot, gaussian)
        self._shares[slot] = 0
        for move in self.moves.members:
            move.forget(slot)

    def set_weights(self, masses: np.ndarray) -> None:
        """Weight the components by their domains' masses, and by their own past draws."""
        weights = masses + self._shares[: masses.size]
        self.mixture.set_weights(weights * (weights >= min(MIN_WEIGHT, weights.max())))
        self._bridge.set_weights(weights if self.legs else masses)
        for move in self._plain:
            move.rate = move.weight() * (self.jumps or not move.is_jump)

    def reaches(self, points: list[np.ndarray]) -> bool:
        """Tell whether jumps reach some points: whether the mixture draws any that are as rare."""
        if not points:
            return True
        mixture, x, rarest = self._bridge, self.walker.work, np.inf
        for _ in range(N_PROBES):
            mixture.draw(self.walker.rng, x)
            rarest = min(rarest, mixture.logpdf(x))
        return all(mixture.logpdf(point) >= rarest for point in points)

    def _judge_overlap(self) -> None:
        jump = next(move for move in self._plain if isinstance(move, AimedJump))
        if jump.n_tried >= MIN_JUMPS:
            self._overlap = jump.n_accepted / jump.n_tried
            jump.n_tried = jump.n_accepted = 0

    def _choose_legs(self, peaks: list[Peak], settled: bool) -> None:
        problem, before = self.situation.problem, list(self.legs)
        if self.situation.crowded and "prior" not in self.legs:
            gaussians = LowRankGaussians(1, problem.period, 0, problem.n_states)
            gaussians.put(0, prior_gaussian(problem, peaks))
            reference = Mixture(gaussians, Group([], problem.dim), self.walker.meter)
            self.legs["prior"] = Tempering(self.walker, self.situation, reference)
        if settled and self._overlap < MIN_OVERLAP and "mixture" not in self.legs:
            self.legs["mixture"] = Tempering(self.walker, self.situation)
        if self._overlap > 2 * MIN_OVERLAP:
            self.legs.pop("mixture", None)
        if list(self.legs) != before:
            self.moves = Moves([*self._plain, *self.legs.values(), self.learner])

    def _divide_legs(self, several: bool) -> None:
        """Give each leg a share of the work that follows its round trips for their cost."""
        legs = [leg for leg in self.legs.values() if leg.n_tried]
        if not legs:
            return
        plain = sum(move.work for move in self._plain) / max(self.learner.n_tried - self._seen, 1)
        gains = np.array([(leg.temperatures.n_round_trips + 0.5) / leg.work for leg in legs])
        shares = np.maximum(gains / gains.sum(), MIN_LEG_SHARE)
        spent = LEG_COST[not several] * plain * shares / shares.sum()
        for leg, own in zip(legs, spent, strict=True):
            leg.rate = own / (leg.work / leg.n_tried)
            leg.n_tried, leg.work, leg.temperatures.n_round_trips = 0, 0.0, 0
        self._trip_cost = 1 / (gains @ spent)

    def end_window(self, peaks: list[Peak], several: bool, settled: bool) -> None:
        """Refit the components and the moves, and judge the mixing.

        ``several`` tells whether more than one domain holds mass, and ``settled`` whether the
        components have had time to fit.
        """
        learner = self.learner
        for slot in self.mixture.active:
            self.fit.refit(slot)
        if learner.n_traced >= MIN_TRACE:
            trace = learner.trace[: learner.n_traced]
            self.mixing.add(trace, learner.stride)
            self.situation.draws = trace[:, :-1]
            self._shares = learner.counts / learner.counts.sum()
            learner.counts[:] = 0
            learner.start_trace(TRACE_LENGTH, self.mixing.stride)
        self._judge_overlap()
        self._divide_legs(several)
        self._seen = learner.n_tried
        for move in self._plain:
            move.work = 0.0
        if self.jumps:
            self._choose_legs(peaks, settled)
        for move in self.moves.members:
            move.tune()
        trips = ROUND_TRIPS[not several] * self._trip_cost * bool(self.legs)
        easy = not several and self._overlap > EASY_OVERLAP
        hides = self.situation.funnel or self.situation.problem.has_discrete
        self.wanted = max(TIMES_APART[2 if hides else easy] * self.mixing.time, trips)

    def evidence_stats(self, x: np.ndarray, logp: float) -> dict[str, np.ndarray]:
        """Return what the evidence is worked out from, given the draw."""
        walker, mixture = self.walker, self._bridge
        ratios = np.array([logp - mixture.logpdf(x), -np.inf])
        if (
            mixture.draw(walker.rng, walker.work)
            and (value := walker.target.value(walker.work)) > -np.inf
        ):
            ratios[1] = value - mixture.logpdf(walker.work)
        stats = {"md_log_ratios": ratios}
        if self.legs:
            stones, trips = no_tempering()
            for name, leg in self.legs.items():
                stones[LEGS.index(name)], trips[LEGS.index(name)] = leg.take_stones()
            stats |= {"md_stones": stones, "md_round_trips": trips}
        return stats


def no_tempering() -> tuple[np.ndarray, np.ndarray]:
    """Return the stepping stones and the round trips of a draw that had no legs."""
    return np.full((len(LEGS), MAX_TEMPERATURES - 1, 2), np.nan), np.full(len(LEGS), np.nan)
