"""Look for the modes that the population has lost or never met, by ascents.

A kind of start is a function from a ``TopSearch`` and the ``Posterior`` so far to some rows and a
guess at the widths there. ``STARTS`` lists them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_md.engine.thresholds import MATTERS
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS
from pymc_md.population import permutations
from pymc_md.population.batch_ascent import climb
from pymc_md.population.counted_likelihood import Likelihood
from pymc_md.population.density import Points
from pymc_md.population.laplace import polished
from pymc_md.population.student_mixture import StudentMixture
from pymc_md.population.tops import Tops
from pymc_md.population.walkers import Weighed

N_STARTS = 4  # Of each kind in a round. The prior's grow while they find modes.
N_CANDIDATES = 100  # The points of highest importance weight, among which starts are chosen.
# The first step from a prior draw, and from the foot of a narrow mode, in the prior's scales.
PRIOR_STEP, NARROW_STEP = 0.3, 0.03
MAX_TOPS = 400
SCREENED = 5  # Times the population: the prior draws in which small basins are sought.
NUDGE = 0.01  # The share of the way to a top over which a slope is measured.
MAX_STEEPNESS = 4.0  # A slope over the whole rise to the top. In a Gaussian's bowl it is 2.
MISSED = 5.0  # No jump would find a top whose log importance weight is this far above the usual.
N_TESTS = 8  # Posterior draws at which a symmetry must hold, and as many from hotter stages.

Starts = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Posterior:
    """What is known of the posterior: draws, a mixture that covers them, and the log evidence."""

    draws: Points
    mixture: StudentMixture
    log_evidence: float


class TopSearch:
    """The tops and the symmetries that have been found.

    Attributes
    ----------
    archive : Points
        Points from the prior and from each temperature, from which no ascent has started yet.
    screen : Points
        Prior draws that seemed to lie in no known basin, the likeliest first.
    n_rounds, n_finds, last_find : int
        The rounds so far, those that found mass which the mixture had missed, and the last of them.
    """

    def __init__(self, density: Likelihood, rng: np.random.Generator, archive: Points) -> None:
        self.density, self.rng, self.archive = density, rng, archive
        self.tops, self.symmetries = Tops.none(density.dim), list[permutations.SignedPermutation]()
        self.screen = archive[:0]
        self.n_rounds = self.n_finds = self.last_find = 0

    def _add(self, ends: Tops, log_evidence: float) -> None:
        """Measure and keep the ends that are new, unless they hold next to no mass."""
        density, n_known = self.density, len(self.tops)
        ends = ends[np.argsort(-ends.heights)]
        # An ascent's axes only hint at a mass, and err by about a factor of e in each direction.
        least = ends.log_masses[:1].max(initial=log_evidence) + NEGLIGIBLE_LOG_MASS
        ends = ends[ends.log_masses > least - density.dim]
        for end in (ends[[k]] for k in range(len(ends))):
            if not self.tops.cover(end, density.period).all():
                self.tops = Tops.joined([self.tops, polished(density, end)])
        if len(self.tops) > n_known:
            self._prune(log_evidence)

    def _prune(self, log_evidence: float) -> None:
        tops = self.tops[np.argsort(-self.tops.log_masses, kind="stable")]
        is_first = tops.first_alike(self.density.period) == np.arange(len(tops))
        least = max(log_evidence, tops.log_masses[0]) + NEGLIGIBLE_LOG_MASS
        self.tops = tops[is_first & (tops.log_masses > least)][:MAX_TOPS]

    def climb_from(self, x: np.ndarray, sds: np.ndarray, log_evidence: float) -> None:
        """Climb from some rows, given the widths that are expected there."""
        density = self.density
        axes = np.broadcast_to(sds, x.shape)[:, None] * np.eye(density.dim)
        ends = climb(density, x, axes)
        roots = ends.axes * ~density.integer + np.diag(density.integer * 1.0)
        # One that ran out of steps is on a slope, and is of use only if no top is as high.
        is_high = ends.heights > self.tops.heights.max(initial=-np.inf)
        is_best = ends.heights == ends.heights.max(initial=-np.inf)
        kept = ends.has_ended | (is_high & is_best)
        self._add(Tops(ends.x, ends.heights, roots)[kept], log_evidence)

    def _add_copies(self, posterior: Posterior) -> None:
        """Look for symmetries, and list each top's images, where the density bears them out."""
        density, tops = self.density, self.tops
        chosen = [
            some[self.rng.choice(len(some), N_TESTS)]
            for some in (posterior.draws, self.archive)
            if len(some)
        ]
        candidates = [permutations.from_tops(tops.x, tops.heights, tops.sds, density)]
        if not self.n_rounds:
            candidates.append(permutations.from_priors(density.prior))
        for each in candidates:
            self.symmetries = permutations.with_verified(
                self.symmetries, each, density, Points.joined(chosen)
            )
        group = permutations.group_of(self.symmetries, density.dim)
        if len(group) > 1 and len(tops):
            some = tops[: max(MAX_TOPS // len(group), 1)]
            images = Tops.joined([some.mapped(member, density.period) for member in group[1:]])
            images = images[~tops.cover(images, density.period)]
            is_level = np.abs(density.logp(images.x) - images.heights) < 0.01 + 6 * density.noise
            self.tops = Tops.joined([tops, images[is_level]])
            self._prune(posterior.log_evidence)

    def run_round(self, posterior: Posterior) -> bool:
        """Climb from every kind of start, and tell whether that found mass that matters."""
        before = self.tops
        if not self.n_rounds:
            self.climb_from(*from_draws(self, posterior), posterior.log_evidence)
            self._add_copies(posterior)
        starts = [np.broadcast_arrays(*kind(self, posterior)) for kind in STARTS]
        x, sds = map(np.concatenate, zip(*starts, strict=True))
        self.climb_from(x, sds, posterior.log_evidence)
        self._add_copies(posterior)
        self.n_rounds += 1
        new = self.tops[~before.cover(self.tops, self.density.period)]
        is_heavy = new.log_masses > posterior.log_evidence + np.log(MATTERS)
        usual = np.quantile(Weighed.of(posterior.draws, posterior.mixture).log_weights, 0.9)
        is_missed = shortfall(posterior.mixture, new, max(usual, posterior.log_evidence)) > MISSED
        if found := bool((is_heavy & is_missed).any()):
            self.n_finds, self.last_find = self.n_finds + 1, self.n_rounds
        return found


def shortfall(mixture: StudentMixture, tops: Tops, usual: float) -> np.ndarray:
    """Return how far some tops' log importance weights lie above a usual one."""
    return tops.heights - usual - mixture.logpdf(tops.x)


def _spread_out(
    x: np.ndarray, known: np.ndarray, mixture: StudentMixture, scale: np.ndarray
) -> np.ndarray:
    """Choose the first row, and then each time the one furthest from those chosen or known."""

    def distances(others: np.ndarray) -> np.ndarray:
        gaps = mixture.gaps(x[:, None], others) / scale
        return np.linalg.norm(gaps, axis=2).min(1, initial=np.inf)

    chosen, apart = [0] * min(len(x), 1), distances(known)
    while len(chosen) < min(N_STARTS, len(x)):
        apart = np.minimum(apart, distances(x[chosen[-1:]]))
        chosen.append(int(apart.argmax()))
    return np.array(chosen, int)


def _least_explained(
    search: TopSearch, points: Points, posterior: Posterior
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of high importance weight, and the widths of the heaviest component.

    They are spread out, since the highest weights often crowd in the outskirts of one mode.
    """
    mixture = posterior.mixture
    rows = np.argsort(-Weighed.of(points, mixture).log_weights)[:N_CANDIDATES]
    known = np.concatenate([posterior.draws.x[:N_CANDIDATES], search.tops.x])
    rows = rows[_spread_out(points.x[rows], known, mixture, search.density.scale)]
    return rows, np.linalg.norm(mixture.roots[mixture.weights.argmax()], axis=1)


def from_archive(search: TopSearch, posterior: Posterior) -> Starts:
    """Go back to where the population was on its way, and the mixture now is not."""
    rows, sds = _least_explained(search, search.archive, posterior)
    x = search.archive.x[rows]
    search.archive = search.archive[np.delete(np.arange(len(search.archive)), rows)]
    return x, sds


def from_scans(search: TopSearch, posterior: Posterior) -> Starts:
    """Redraw a few coordinates of posterior draws from the prior, which finds a rival period."""
    density, rng, x = search.density, search.rng, posterior.draws.x
    ranks = rng.random(x.shape).argsort(1)
    redrawn = ranks < rng.integers(1, 4, (len(x), 1))
    points = density(np.where(redrawn, density.prior.draw(rng, len(x)), x))
    rows, sds = _least_explained(search, points, posterior)
    return points.x[rows], sds


def from_prior(search: TopSearch, posterior: Posterior) -> Starts:
    """Start anywhere, which finds the modes that have broad basins."""
    n_starts = N_STARTS * (1 + min(search.n_finds // 2, N_STARTS))
    return search.density.prior.draw(search.rng, n_starts), PRIOR_STEP * search.density.scale


def _leans_elsewhere(search: TopSearch, points: Points) -> np.ndarray:
    """Tell where the likelihood does not rise towards the nearest top as it would in a bowl."""
    density, tops = search.density, search.tops
    depths = tops.squares(points.x, density.period) / 2 - tops.heights
    nearest = depths.argmin(1)
    nudged = density.prior.towards(points.x, tops.x[nearest], NUDGE)
    highest = (tops.heights - density.prior.evaluate(tops.x)[1])[nearest]
    slopes = (density.log_likelihood(nudged) - points.log_likelihood) / NUDGE
    return (slopes < 0) | (slopes > MAX_STEEPNESS * (highest - points.log_likelihood))


def from_screen(search: TopSearch, posterior: Posterior) -> Starts:
    """Take the likeliest of many prior draws that seem to lie in no known basin.

    A narrow mode's basin is small, and low for most of its extent, so tempering passes it by.
    """
    density, points = search.density, search.screen
    if not search.n_rounds:
        points = density(density.prior.draw(search.rng, SCREENED * len(posterior.draws)))
        points = points[np.argsort(-points.log_likelihood)[: len(points) // 2]]
    points = points[points.logp > -np.inf]
    if len(search.tops):
        n_tested = N_CANDIDATES if search.n_rounds else len(points)
        explained = np.flatnonzero(~_leans_elsewhere(search, points[:n_tested]))
        points = points[np.delete(np.arange(len(points)), explained)]
    search.screen = points[N_STARTS:]
    return points.x[:N_STARTS], NARROW_STEP * density.scale


def from_draws(search: TopSearch, posterior: Posterior) -> Starts:
    """Take posterior draws that lie far apart, whose tops the other starts are judged by."""
    x, mixture = posterior.draws.x[: 4 * N_CANDIDATES], posterior.mixture
    x = x[_spread_out(x, x[:0], mixture, search.density.scale)]
    return x, np.linalg.norm(mixture.roots[mixture.scores(x).argmax(1)], axis=2)


def from_likeliest(search: TopSearch, posterior: Posterior) -> Starts:
    """Climb the likelihood alone at first, since the prior's slope can hide a peak's foot."""
    density, n_starts = search.density, 0 if search.n_rounds else N_STARTS // 2
    x = search.archive.x[np.argsort(-search.archive.log_likelihood)[:n_starts]]
    axes = np.tile(np.diag(PRIOR_STEP * density.scale), (len(x), 1, 1))
    ends = climb(density, x, axes, density.log_likelihood)
    sds = np.linalg.norm(ends.axes, axis=2)
    return ends.x, np.where(sds > 0, np.minimum(sds, density.scale), 1.0)


STARTS: tuple[Callable[[TopSearch, Posterior], Starts], ...] = (
    from_likeliest,
    from_screen,
    from_archive,
    from_scans,
    from_prior,
)
