"""The first search for modes, which all chains share.

It settles what the chains must agree on: the kind of domain, the symmetries, and where the density
is noise. A step is built before its seed is known, so there its random numbers are fixed. Each
chain checks it with its own, in ``scouts``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_md.continuous.labels.ways import saddles_between
from pymc_md.continuous.plan import Plan
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search import effort, rounding
from pymc_md.continuous.search.ascents import Search
from pymc_md.continuous.search.centres import Centres, guess_error
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.polish import FAR
from pymc_md.continuous.symmetry.candidates import find_symmetries
from pymc_md.continuous.symmetry.orbits import AsymmetryError, Orbits
from pymc_md.engine.meter import LimitError, Meter
from pymc_md.engine.options import Options
from pymc_md.engine.registry import Mode, Registry, ranking
from pymc_md.engine.thresholds import MATTERS

# More stalled ascents than this, and than smooth tops, mark a density with steps.
MAX_ROUGH = 3
STEP_DEPTH = 5.0  # Steps go up and down by chance, but seldom by more than this.
MAX_FROM_MODES = 12
# In nominal microseconds. Polishing a mode takes some hundred calls for each coordinate, and below
# the second, timing a call would cost a tenth as much as making it.
EXPENSIVE_MODE, CHEAP_CALL = 2000.0, 10.0


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What the first search found.

    Attributes
    ----------
    peaks, dropped : list of Peak
        The modes with a slot, in rank order, and those without.
    lower, upper : ndarray
        Bounds that keep the chains out of rounding noise.
    plan : Plan
    unbounded, unfinished, ridge_ends
        As in ``Search``.
    lost : list of int
        The user's starts that lie in rounding noise.
    label_microseconds : float
        The cost of a label.
    closed : bool
        Whether a chain must list just these modes, since stored draws are labelled by them.
    """

    peaks: list[Peak]
    dropped: list[Peak]
    orbits: Orbits
    lower: np.ndarray
    upper: np.ndarray
    plan: Plan
    unbounded: bool
    unfinished: bool
    ridge_ends: list[Mode]
    lost: list[int]
    label_microseconds: float
    closed: bool = False

    def target(self, problem: Problem, meter: Meter | None) -> Target:
        """Return the density within the bounds."""
        target = problem.target(meter)
        target.lower[:], target.upper[:] = self.lower, self.upper
        return target


def shares(peaks: Sequence[Peak]) -> np.ndarray:
    """Return the peaks' guessed shares of their mass."""
    return softmax([peak.log_mass for peak in peaks])


def _heaviest_first(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.log_mass)


class Surveyor:
    """Climbs to the modes if it can and if they are of use, and runs short chains if not."""

    def __init__(
        self, problem: Problem, capacity: int, rng: np.random.Generator, meter: Meter, exact: bool
    ) -> None:
        self.problem, self.capacity = problem, capacity
        self.target, self.rng = problem.target(meter), rng
        self.orbits, self.exact = Orbits(), exact
        self.centres = Centres(problem, self.target, capacity, self.rng)
        self.search: Search | None = None  # The latest that holds all the modes so far.
        self.target.times_calls = problem.call_microseconds > CHEAP_CALL

    def _learn_from(self, peaks: Sequence[Peak]) -> None:
        """Bound the noise around the heaviest of the first peaks, and find the symmetries."""
        # The mass of a ridge is a poor guess, as where a mixture's components coincide.
        problem = self.problem
        peaks = sorted(_heaviest_first(peaks), key=lambda peak: peak.is_ridge)
        # Code from outside the graph may not bear such far points. Ascents find its noise.
        if not (
            problem.slow_reason or rounding.is_noisy(self.target, problem.metric, peaks[0].position)
        ):
            rounding.bound_axes(problem, self.target, peaks[0].position)
        self._find_symmetries(peaks)

    def _find_symmetries(self, peaks: Sequence[Peak]) -> None:
        found = find_symmetries(self.problem, self.problem.target(self.target.meter), peaks)
        found = [replace(symmetry, exact=symmetry.exact and self.exact) for symmetry in found]
        self.orbits = Orbits.of(found, peaks[:MAX_FROM_MODES], self.problem)

    def _settle_listing(self, peaks: Sequence[Peak]) -> bool:
        """List every copy if those of the modes that matter fit. Tell whether that is a change."""
        pairs = zip(peaks, shares(peaks), strict=True)
        heavy = [peak for peak, share in pairs if share > MATTERS]
        n_copies = sum(self.orbits.n_copies(peak, self.problem.period) for peak in heavy)
        changed = not self.orbits.listed and n_copies <= self.capacity
        self.orbits = replace(self.orbits, listed=self.orbits.listed or changed)
        return changed

    def _search_with(self, peaks: Sequence[Peak]) -> Search:
        search = Search(self.problem, self.target, self.orbits, Registry(self.capacity))
        for index in ranking(peaks):
            if self.target.value(peaks[index].position) > -np.inf:
                search.add(peaks[index])
        self.search = search
        return search

    def _relisted(self, old: Search) -> Search:
        search = self._search_with(old.peaks + old.dropped)
        search.unfinished, search.ridge_ends = old.unfinished, old.ridge_ends
        return search

    def _with_late_symmetries(self, search: Search) -> Search:
        """Look again if the best two modes are equally high. The first look may have had one."""
        best, second, *_ = peaks = _heaviest_first(search.peaks)
        if self.orbits.every or best.is_ridge or abs(best.height - second.height) > 1e-4:
            return search
        self._find_symmetries(peaks)
        return self._relisted(search) if self.orbits.every else search

    def is_funnel(self) -> bool:
        """Tell by one short chain and one ascent that the tops are far from the mass.

        Where polishing a mode is dear, that saves finding it out from many of them.
        """
        problem = self.problem
        if problem.dim * problem.call_microseconds < EXPENSIVE_MODE or not problem.has_gradient:
            return False
        typical = self.centres.burn_in(rounding.mildest_start(problem, self.target))
        if typical is None or problem.integer.any():
            return False
        climber = Search(problem, self.target, self.orbits, Registry(1)).climber
        climber.known.laplace.put(0, typical.gaussian)
        climber.known.clearance = np.inf
        climber.ceiling = typical.top + problem.dim / 2 + guess_error(problem.dim)
        climber.here.copy_from(self.centres.rough.walker.point)
        climber.quasi_newton()
        return climber.here.logp > climber.ceiling

    def climb(self, starts: Sequence[np.ndarray]) -> Search:
        """Search by ascents, with differences if there is no gradient."""
        problem = self.problem
        self.target.differences = not (problem.has_gradient or problem.integer.all())
        search = self._search_with([])
        for start in starts:
            search.label(start)
        search.run(self.rng, effort.FIRST_ASCENTS)
        if search.peaks and not search.unbounded:
            self._learn_from(search.peaks)
            search = self._search_with(search.peaks + search.dropped)
            search.run(
                self.rng, effort.SCREENED_ASCENTS if problem.is_black_box else effort.ASCENTS
            )
            if len(search.peaks) > 1 and not (search.unbounded or problem.is_black_box):
                work = effort.SEEKING_SHARE * self.target.meter.work
                search.seek_higher(self.rng, effort.ENOUGH_STARTS - search.n_starts, work)
        if len(search.peaks) > 1 and not search.unbounded:
            search = self._with_late_symmetries(search)
        if search.peaks and not search.unbounded and self._settle_listing(search.peaks):
            search = self._relisted(search)
        self.target.differences = False
        return search

    def tops_are_useful(self, search: Search) -> bool:
        """Tell whether the modes are few enough to be real, and near their mass."""
        if search.unbounded or not search.peaks:
            return False
        if self.problem.integer.all():
            return True
        pairs = zip(search.peaks, shares(search.peaks), strict=True)
        heavy = {round(p.height, 4): p for p, share in pairs if share > MATTERS}
        rough = [peak for peak in heavy.values() if not peak.smooth]
        has_steps = len(rough) > max(MAX_ROUGH, len(heavy) - len(rough)) and not self._are_apart(
            rough
        )
        return not has_steps and not self._is_far_from_mass(search.peaks)

    def _are_apart(self, peaks: Sequence[Peak]) -> bool:
        """Tell whether some tops are ridges with deep valleys between them, and so are no steps."""
        if not all(peak.is_ridge for peak in peaks):
            return False
        found = saddles_between(self.problem, self.target, list(peaks)).items()
        return all(peaks[lower].height - saddle > STEP_DEPTH for (lower, _), saddle in found)

    def _log_total(self, peaks: Sequence[Peak]) -> float:
        """Return the guessed log mass of the modes, with the copies that they stand for."""
        orbits, period = self.orbits, self.problem.period
        copies = [1.0 if orbits.listed else orbits.n_copies(peak, period) for peak in peaks]
        return logsumexp([peak.log_mass for peak in peaks], b=copies)

    def _is_far_from_mass(self, peaks: Sequence[Peak]) -> bool:
        """Tell whether short chains settle far below the top, or find far more mass than all modes.

        One chain starts elsewhere, since the top may be in a neck that no chain gets out of.
        """
        problem, centres, best = self.problem, self.centres, _heaviest_first(peaks)[0]
        if (best.gaussian.sd > FAR**0.5 * problem.metric).any():  # A chain would drift for ever.
            return False
        near = centres.burn_in(best.position, best.gaussian) or best
        other = centres.burn_in(rounding.mildest_start(problem, self.target)) or best
        # Draws lie dim / 2 below a Gaussian's top, and dim below a Laplace distribution's.
        margin = guess_error(problem.dim)
        below = near.top < best.top - problem.dim / 2 - margin
        return below or max(near.log_mass, other.log_mass) > self._log_total(peaks) + margin

    def centre(self, starts: Sequence[np.ndarray], modes: Sequence[Peak]) -> bool:
        """Search by short chains, and tell whether centres were still appearing."""
        centres = self.centres
        for start in starts:
            centres.explore(start)
        centres.run(effort.FIRST_CHAINS)
        if centres.peaks:
            self._learn_from(centres.peaks)
            centres.use(self.orbits)
        for peak in _heaviest_first(modes)[: 0 if self.target.meter.is_spent() else MAX_FROM_MODES]:
            centres.explore(peak.position, peak.gaussian)
        unfinished = centres.run(effort.CHAINS)
        if centres.peaks and self._settle_listing(centres.peaks):
            centres.use(self.orbits)
        return unfinished

    def is_lost(self, x: np.ndarray) -> bool:
        """Tell whether a point lies in rounding noise, or beyond a bound against it."""
        return self.target.value(x) == -np.inf or rounding.is_noisy(
            self.target, self.problem.metric, x
        )

    def label_cost(self, search: Search) -> float:
        """Return the nominal microseconds that a typical point takes to label."""
        meter, point = self.target.meter, Vector(self.problem.dim)
        before = meter.work
        for index in self.rng.choice(len(search.peaks), 8, p=shares(search.peaks)):
            gaussian = search.peaks[index].gaussian
            x = gaussian.centre + gaussian.lower @ self.rng.normal(size=point.x.size)
            inside = (self.target.lower < x) & (x < self.target.upper)
            point.x[:] = np.where(inside, x, gaussian.centre)
            self.target.evaluate(point)
            if point.logp > -np.inf:
                search.climber.classify(point)
        return (meter.work - before) / 8


class PaperSurveyor(Surveyor):
    """The paper knows no symmetries, and its domains are those of the modes, however they look."""

    def _find_symmetries(self, peaks: Sequence[Peak]) -> None:
        pass

    def is_funnel(self) -> bool:
        """Never skip the ascents."""
        return False

    def tops_are_useful(self, search: Search) -> bool:
        """Tell whether there are tops at all."""
        return bool(search.peaks) and not search.unbounded


def survey(
    problem: Problem,
    options: Options,
    starts: list[np.ndarray],
    seed: Any = 0,
    meter: Meter | None = None,
    exact: bool = True,
) -> Survey:
    """Search for modes from the user's starts, the initial point and the prior.

    Without ``exact``, or once a symmetry has failed, symmetries serve only as proposals.
    """
    kind, meter = {"auto": Surveyor, "paper": PaperSurveyor}[options.schedule], meter or Meter()
    surveyor = kind(problem, options.max_modes, np.random.default_rng(seed), meter, exact)
    try:
        with problem.density.reraising(), np.errstate(all="ignore"):
            return _survey(surveyor, starts)
    except AsymmetryError:
        return survey(problem, options, starts, seed, meter, exact=False)


def _explore(surveyor: Surveyor, starts: list[np.ndarray]) -> tuple[bool, bool]:
    """Search, and tell whether domains are centred on draws, and whether more kept appearing."""
    climbs = not Plan.for_model(surveyor.problem).centred and not surveyor.is_funnel()
    search = surveyor.climb(starts) if climbs else None
    if search and surveyor.tops_are_useful(search):
        return False, search.unfinished
    unfinished = surveyor.centre(starts, search.peaks if search else [])
    return True, unfinished or len(surveyor.centres.peaks) == surveyor.capacity


def _within_limits(surveyor: Surveyor, starts: list[np.ndarray]) -> tuple[bool, bool]:
    """Explore until the last moment. If there is no domain by then, take the first that comes."""
    meter = surveyor.target.meter
    try:
        with meter.expiring(meter.last_moment):
            return _explore(surveyor, starts)
    except LimitError:
        surveyor.target.differences, search = False, surveyor.search
        if search and search.peaks and not surveyor.centres.peaks and not search.unbounded:
            return False, search.unfinished
        if not surveyor.centres.peaks:
            best = surveyor.target.summit if surveyor.target.highest > -np.inf else starts[0]
            surveyor.centres.peaks += filter(None, [surveyor.centres.burn_in(best.copy())])
        return True, False


def _survey(surveyor: Surveyor, given: list[np.ndarray]) -> Survey:
    problem, target, plan = surveyor.problem, surveyor.target, Plan.for_model(surveyor.problem)
    centred, unfinished = _within_limits(surveyor, [problem.start, *given])
    search, skipped = surveyor.search, not plan.centred and not surveyor.search
    if search and not centred:
        peaks, dropped, ends = search.peaks, search.dropped, search.ridge_ends
    else:
        peaks, dropped, ends = surveyor.centres.peaks, [], []
        plan = plan if plan.centred else plan.without_tops()
    climbs = search and plan.labels == "ascent"
    rounding.share_bounds(target, surveyor.orbits.every)
    return Survey(
        peaks=[peaks[index] for index in ranking(peaks)],
        dropped=dropped,
        orbits=surveyor.orbits.moving(_heaviest_first(peaks)[:MAX_FROM_MODES], target),
        lower=target.lower,
        upper=target.upper,
        plan=plan,
        unbounded=bool(search.unbounded if search else skipped),
        unfinished=unfinished,
        ridge_ends=ends,
        lost=[k for k, x in enumerate(given) if surveyor.is_lost(x)],
        label_microseconds=surveyor.label_cost(search)
        if search and climbs
        else problem.call_microseconds,
    )
