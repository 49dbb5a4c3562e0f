"""The first search for modes, which all chains share.

It settles what the chains must agree on: the kind of domain, the symmetries, and where the density
is noise. A step is built before its seed is known, so there its random numbers are fixed. Each
chain checks it with its own, in ``scouts``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import logsumexp

from pymc_md.continuous.labels.saddles import saddles_between
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search import effort, rounding
from pymc_md.continuous.search.ascents import Ascents
from pymc_md.continuous.search.centres import Centres
from pymc_md.continuous.search.peak import Peak, heaviest_first, shares
from pymc_md.continuous.search.pipeline import Search
from pymc_md.continuous.search.polish import FAR
from pymc_md.continuous.search.short_chain import guess_error
from pymc_md.continuous.search.valleys import Valleys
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
CHEAP_CALL = 10.0  # Nominal microseconds. Timing a cheaper call would add over a tenth to its cost.

AnySearch = TypeVar("AnySearch", bound=Search)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What the first search found.

    Attributes
    ----------
    peaks, dropped : list of Peak
        The modes with a slot, in rank order, and those without.
    lower, upper : ndarray
        Bounds that keep the chains out of rounding noise.
    domains : str
        What the domains are centred on and why, as a key of ``REASONS``.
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
    domains: str
    unbounded: bool
    unfinished: bool
    ridge_ends: list[Mode]
    lost: list[int]
    label_microseconds: float
    closed: bool = False

    @property
    def centred(self) -> bool:
        """Whether domains are centred on their draws."""
        return self.domains != "modes"

    def target(self, problem: Problem, meter: Meter | None) -> Target:
        """Return the density within the bounds."""
        target = problem.target(meter)
        target.lower[:], target.upper[:] = self.lower, self.upper
        return target


def kind_of_domains(problem: Problem) -> str:
    """Return what domains are centred on, as far as the model's form tells."""
    if not problem.dense:
        return "large"
    return "mixed" if 0 < problem.integer.sum() < problem.dim else "modes"


class Surveyor:
    """Climbs to the modes if it can and if they are of use, and runs short chains if not."""

    def __init__(
        self, problem: Problem, capacity: int, rng: np.random.Generator, meter: Meter, exact: bool
    ) -> None:
        self.problem, self.capacity, self.exact = problem, capacity, exact
        self.target, self.rng = problem.target(meter), rng
        self.centres = Centres(problem, self.target, Orbits(), Registry(capacity), rng)
        self.ascents: Ascents | None = None
        self.target.times_calls = problem.call_microseconds > CHEAP_CALL

    def _with_symmetries(self, search: AnySearch, peaks: Sequence[Peak]) -> AnySearch:
        found = find_symmetries(self.problem, self.problem.target(self.target.meter), peaks)
        found = [replace(symmetry, exact=symmetry.exact and self.exact) for symmetry in found]
        return search.relisted(Orbits.of(found, peaks[:MAX_FROM_MODES], self.problem))

    def _after_first_look(self, search: AnySearch) -> AnySearch:
        """Bound the noise around the heaviest of the first peaks, and find the symmetries."""
        if not search.peaks or search.unbounded:
            return search
        # The mass of a ridge is a poor guess, as where a mixture's components coincide.
        peaks = sorted(heaviest_first(search.peaks), key=lambda peak: peak.is_ridge)
        problem, best = self.problem, peaks[0].position
        # Code from outside the graph may not bear such far points. Ascents find its noise.
        if not (problem.slow_reason or rounding.is_noisy(self.target, problem.metric, best)):
            rounding.bound_axes(problem, self.target, best)
        return self._with_symmetries(search, peaks)

    def _with_late_symmetries(self, search: Ascents) -> Ascents:
        """Look again if two modes are equally high. The first look may have had only one."""
        peaks = heaviest_first(search.peaks)
        gaps = np.diff(sorted(peak.height for peak in peaks))
        if search.orbits.every or peaks[0].is_ridge or gaps.min() > 1e-4:
            return search
        return self._with_symmetries(search, peaks)

    def _with_copies(self, search: AnySearch) -> AnySearch:
        """List every copy, if those of the modes that matter fit."""
        orbits, pairs = search.orbits, zip(search.peaks, shares(search.peaks), strict=True)
        n_copies = sum(orbits.n_copies(p, self.problem.period) for p, x in pairs if x > MATTERS)
        if orbits.listed or n_copies > self.capacity:
            return search
        return search.relisted(replace(orbits, listed=True))

    def climb(self, starts: Sequence[np.ndarray]) -> Ascents:
        """Search by ascents, with differences if there is no gradient."""
        problem, target = self.problem, self.target
        target.differences = not problem.has_ascent
        search = Ascents(problem, target, Orbits(), Registry(self.capacity), self.rng)
        self.ascents = search  # It always holds the modes so far, should a limit end the search.
        for start in starts:
            search.visit(start)
        search.run(effort.FIRST_ASCENTS)
        if search.peaks and not search.unbounded:
            self.ascents = search = self._after_first_look(search)
            search.run(effort.SCREENED_ASCENTS if problem.is_black_box else effort.ASCENTS)
        if len(search.peaks) > 1 and not search.unbounded:
            if not problem.is_black_box and search.n_starts < effort.ENOUGH_STARTS:
                search.seek_higher(effort.for_higher_modes(search.n_starts, target.meter.work))
            self.ascents = search = self._with_late_symmetries(search)
        if search.peaks and not search.unbounded:
            self.ascents = search = self._with_copies(search)
        target.differences = False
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
        mostly_rough = len(rough) > max(MAX_ROUGH, len(heavy) - len(rough))
        return (not mostly_rough or self._are_apart(rough)) and not self._is_far_from_mass(search)

    def _are_apart(self, peaks: Sequence[Peak]) -> bool:
        """Tell whether some tops are ridges with deep valleys between them, and so are no steps."""
        if not all(peak.is_ridge for peak in peaks):
            return False
        found = saddles_between(self.problem, self.target, list(peaks)).items()
        return all(peaks[lower].height - saddle > STEP_DEPTH for (lower, _), saddle in found)

    def _log_total(self, search: Search) -> float:
        """Return the guessed log mass of the modes, with the copies that they stand for."""
        orbits, peaks, period = search.orbits, search.peaks, self.problem.period
        copies = [1.0 if orbits.listed else orbits.n_copies(peak, period) for peak in peaks]
        return logsumexp([peak.log_mass for peak in peaks], b=copies)

    def _is_far_from_mass(self, search: Search) -> bool:
        """Tell whether short chains settle far below the top, or find far more mass than all modes.

        One chain starts elsewhere, since the top may be in a neck that no chain gets out of.
        """
        problem, best = self.problem, heaviest_first(search.peaks)[0]
        if (best.gaussian.sd > FAR**0.5 * problem.metric).any():  # A chain would drift for ever.
            return False
        chains = self.centres.short_chains
        near = chains.burn_in(best.position, best.gaussian) or best
        other = chains.burn_in(rounding.mildest_start(problem, self.target)) or best
        # Draws lie dim / 2 below a Gaussian's top, and dim below a Laplace distribution's.
        margin = guess_error(problem.dim)
        below = near.top < best.top - problem.dim / 2 - margin
        return below or max(near.log_mass, other.log_mass) > self._log_total(search) + margin

    def centre(self, starts: Sequence[np.ndarray], modes: Sequence[Peak]) -> Centres:
        """Search by short chains, from any modes too."""
        for start in starts:
            self.centres.visit(start)
        self.centres.run(effort.FIRST_CHAINS)
        self.centres = search = self._after_first_look(self.centres)
        for peak in heaviest_first(modes)[: 0 if self.target.meter.is_spent() else MAX_FROM_MODES]:
            search.visit(peak.position, peak.gaussian)
        search.run(effort.CHAINS)
        if search.peaks:  # Those that later ones made negligible or redundant are left out.
            self.centres = self._with_copies(search.relisted(search.orbits))
        self.centres.unfinished |= self.centres.registry.full
        return self.centres

    def is_lost(self, x: np.ndarray) -> bool:
        """Tell whether a point lies in rounding noise, or beyond a bound against it."""
        target = self.target
        return target.value(x) == -np.inf or rounding.is_noisy(target, self.problem.metric, x)

    def label_cost(self, search: Search) -> float:
        """Return the nominal microseconds that a typical point takes to label."""
        if not (isinstance(search, Ascents) and self.problem.has_ascent):
            return self.problem.call_microseconds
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

    def _with_symmetries(self, search: AnySearch, peaks: Sequence[Peak]) -> AnySearch:
        return search.relisted(search.orbits)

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


def _explore(surveyor: Surveyor, starts: list[np.ndarray]) -> Search:
    ascents = surveyor.climb(starts) if kind_of_domains(surveyor.problem) == "modes" else None
    if ascents and surveyor.tops_are_useful(ascents):
        return ascents
    return surveyor.centre(starts, ascents.peaks if ascents else [])


def _within_limits(surveyor: Surveyor, starts: list[np.ndarray]) -> Search:
    """Explore until the last moment. If there is no domain by then, take the first that comes."""
    target = surveyor.target
    try:
        with target.meter.expiring(target.meter.last_moment):
            return _explore(surveyor, starts)
    except LimitError:
        target.differences, ascents, centres = False, surveyor.ascents, surveyor.centres
        if ascents and ascents.peaks and not centres.peaks and not ascents.unbounded:
            return ascents
        if not centres.peaks:
            best = target.summit if target.highest > -np.inf else starts[0]
            centres.peaks += filter(None, [centres.short_chains.burn_in(best.copy())])
        return centres


def _survey(surveyor: Surveyor, given: list[np.ndarray]) -> Survey:
    problem, target, kind = surveyor.problem, surveyor.target, kind_of_domains(surveyor.problem)
    search = _within_limits(surveyor, [problem.start, *given])
    ascents, peaks = surveyor.ascents, search.peaks
    heaviest = heaviest_first(peaks)[:MAX_FROM_MODES]
    rounding.share_bounds(target, search.orbits.every)
    return Survey(
        peaks=[peaks[index] for index in ranking(peaks)],
        dropped=search.dropped,
        orbits=search.orbits.moving(heaviest, Valleys(problem, target)),
        lower=target.lower,
        upper=target.upper,
        domains="funnel" if kind == "modes" and search is not ascents else kind,
        unbounded=bool(ascents and ascents.unbounded),
        unfinished=search.unfinished,
        ridge_ends=search.ridge_ends,
        lost=[k for k, x in enumerate(given) if surveyor.is_lost(x)],
        label_microseconds=surveyor.label_cost(search),
    )
