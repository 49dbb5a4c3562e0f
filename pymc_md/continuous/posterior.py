"""The chain that makes the posterior draws: its Gaussians, and how well they are linked."""

from collections import deque

import numpy as np

from pymc_md.continuous import budget
from pymc_md.continuous.fit.adaptation import Adaptation
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.fit.product import Product
from pymc_md.continuous.mixing import MIN_TRACE, TRACE_LENGTH, Mixing
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.learner import Learner
from pymc_md.continuous.paths import Paths, needed, prior_gaussian, take_stats
from pymc_md.continuous.scheduler import Scheduler, TalliedMoves
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.scouts import Discovery
from pymc_md.continuous.search.survey import Survey
from pymc_md.continuous.vector_walker import VectorWalker

# If fewer draws from the mixture are accepted, jumps are rare and the bridge's error is over 0.04.
MIN_OVERLAP = 0.1
N_PROBES = 200  # To judge the mixture's reach by. A chain makes many times as many jumps.
# Other moves link the components if they enter each so often, and more often than tempering could.
MIN_LINKS, LINKS_PER_TRIP = 5, 3
N_EXTRA = 8  # Components that belong to no mode of their own.
N_PAST, PAST_NUMBERS = 384, 500_000
MIN_WEIGHT = 5e-3  # Lighter components are left out of the mixture, to save its cost.


class PosteriorChain:
    """The chain's mixture of Gaussians, and what tuning has shown of it.

    Tuning switches on only the moves that the posterior needs, so an easy one pays for no others.

    Attributes
    ----------
    wanted : float
        The iterations that would make draws nearly independent.
    paths : dict
        The tempering that is in use, by the name of its reference.
    extra : dict
        What the scouts found, by its slot in the mixture.
    known : Mixture
        The mixture with its lightest components too.
    """

    def __init__(
        self,
        like: VectorWalker,
        adaptation: Adaptation,
        survey: Survey,
        context: MoveContext,
        jumps: bool,
    ) -> None:
        self.context, self.adaptation, self.jumps = context, adaptation, jumps
        self.survey, group = survey, survey.orbits.free_group(context.problem.dim)
        self.mixture = Mixture(adaptation.gaussians, group, like.meter)
        self._bridge = Mixture(adaptation.gaussians, group, like.meter, wide_prob=0.0)
        self.known = Mixture(adaptation.gaussians, group, like.meter)
        self.walker = like.sibling(self.mixture, adaptation=adaptation, by_component=True)
        self.learner = Learner(self.walker, context)
        self.learner.start_trace(TRACE_LENGTH)
        self.scheduler = Scheduler(self.learner, context)
        self.paths: Paths = {}
        n_past = int(np.clip(PAST_NUMBERS // context.problem.dim, 16, N_PAST))
        self.past: deque[np.ndarray] = deque(maxlen=n_past)
        self._product: Product | None = None
        self.extra: dict[int, Discovery] = {}
        self.mixing = Mixing()
        self.wanted = self.mixing.time
        self._shares, self._n_trips = np.zeros((2, self.learner.counts.size))
        self._doubt = 1.0

    @property
    def moves(self) -> TalliedMoves:
        """All that an iteration makes."""
        return self.scheduler.moves

    @property
    def reaches_unlisted(self) -> bool:
        """Whether the moves reach modes that are not listed."""
        return "prior" in self.paths or self.context.by_units

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Start a component afresh."""
        self.adaptation.put(slot, gaussian)
        self._shares[slot] = self._n_trips[slot] = 0
        self._doubt = 1.0
        for move in self.moves.members:
            move.forget(slot)

    def add_component(self, discovery: Discovery) -> bool:
        """Take in a Gaussian, if need be in place of a lighter one. Tell whether there was room."""
        slots = np.arange(self._shares.size - N_EXTRA, self._shares.size)
        slot = int(slots[(self._shares + self._guesses())[slots].argmin()])
        if slot not in self.extra or self.extra[slot].log_share < discovery.log_share:
            room, self.extra[slot] = slot not in self.extra, discovery
            self.put(slot, discovery.peak.gaussian)
            return room
        return False

    def _guesses(self) -> np.ndarray:
        guesses = np.zeros(self._shares.size)
        for slot, discovery in self.extra.items():  # Even one that looks light gets some jumps.
            guesses[slot] = max(np.exp(discovery.log_share) / 2, 2 * MIN_WEIGHT)
        return guesses

    def set_weights(self, masses: np.ndarray) -> None:
        """Weight the components by their guessed masses, and by their own past draws."""
        guesses = self._guesses()
        guesses[: masses.size] = masses
        weights = guesses + self._shares
        self.known.set_weights(weights)
        self.mixture.set_weights(weights * (weights >= min(MIN_WEIGHT, weights.max())))
        self._bridge.set_weights(weights if self.paths or self.extra else guesses)
        self.scheduler.ask_moves(self.jumps)

    def reaches(self, points: list[np.ndarray]) -> bool:
        """Tell whether jumps reach some points: whether the mixture draws any that are as rare."""
        if not points:
            return True
        mixture, x, rarest = self._bridge, self.walker.work, np.inf
        for _ in range(N_PROBES):
            mixture.draw(self.walker.rng, x)
            rarest = min(rarest, mixture.logpdf(x))
        return all(mixture.logpdf(point) >= rarest for point in points)

    def _use(self, paths: Paths) -> None:
        if list(paths) != list(self.paths):
            self.paths = paths
            self.scheduler.use(list(paths.values()))

    def _judge_links(self) -> None:
        """Estimate the mass that no move but tempering has reached from the heaviest component.

        If n round trips never found a component, its mass is taken to be at most 3 / n. That does
        not hold of one that fits badly, whose draws are seldom those that make the trips. So it
        stays in doubt, unless domains are basins, which the flat-histogram chain weighs too.
        """
        trips = sum(path.n_accepted for path in self.paths.values())
        for path in self.paths.values():
            path.n_accepted = 0
        self._n_trips += trips
        if self.survey.centred:
            self._n_trips[[slot for slot, found in self.extra.items() if not found.fits]] = 0
        guesses = np.minimum(self.known.weights.probability, 3 / (3 + self._n_trips))
        unlinked = self.learner.entries < MIN_LINKS + LINKS_PER_TRIP * trips
        unlinked[self.mixture.active[0]] = False
        self._doubt = float(np.maximum(self._shares, guesses) @ unlinked)

    def _read_trace(self) -> None:
        learner = self.learner
        trace = learner.trace[: learner.n_traced]
        self.mixing.add(trace, learner.stride)
        self.context.draws = trace[:, :-1]
        self._shares = learner.counts / learner.counts.sum()
        self._judge_links()
        learner.counts[:] = learner.entries[:] = learner.stamps[:] = 0
        learner.start_trace(TRACE_LENGTH, self.mixing.stride)

    def end_window(self, peaks: list[Peak], settled: bool) -> None:
        """Refit the components, revise the moves, and judge the mixing.

        ``settled`` tells whether the components have had time to fit.
        """
        context = self.context
        for slot in self.mixture.active:
            self.adaptation.refit(slot)
        if self.learner.n_traced >= MIN_TRACE:
            self._read_trace()
        context.past = np.array(self.past)
        context.widths = self.adaptation.gaussians.members[self.mixture.active[0]].sd
        doubt = 1.0 if context.crowded else self._doubt * context.several
        context.doubt = 0.0 if context.by_units else doubt
        context.n_iterations = budget.times_apart(self.survey, context) * self.mixing.time
        self.wanted = max(context.n_iterations, self.scheduler.revise())
        for move in self.moves.members:
            move.tune()
        # The jumps' record tells nothing of a component that the chain cannot stay in.
        overlap = context.overlap * all(discovery.fits for discovery in self.extra.values())
        limit = MIN_OVERLAP * (1 + context.misfit)  # So that tempering does not flicker.
        context.misfit = self.jumps and settled and overlap < limit and not context.by_units
        self._use(needed(self.paths, self.walker, context, peaks))

    def _scrambled(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        self.walker.group.scramble(self.walker.rng, x)
        return x

    def end_tuning(self, peaks: list[Peak]) -> None:
        """Decide which estimates of the evidence the chain will store.

        Tempering with few round trips gives no estimate, and its hotter chains have not converged.
        So it is dropped, unless nothing else links the components.
        """
        if self._n_trips.max() < MIN_LINKS and not self.context.parted:
            self._use({name: path for name, path in self.paths.items() if name == "prior"})
        if self.context.by_units:
            problem = self.context.problem
            past = np.array([self._scrambled(x) for x in self.past])
            self._product = Product(problem, past, prior_gaussian(problem, peaks))

    def evidence_stats(self, x: np.ndarray, logp: float) -> dict[str, np.ndarray]:
        """Return what the evidence is worked out from, given the draw."""
        return self._bridge_stats(x, logp) | (take_stats(self.paths) if self.paths else {})

    def _bridge_stats(self, x: np.ndarray, logp: float) -> dict[str, np.ndarray]:
        walker, mixture = self.walker, self._bridge
        if self._product:
            ratios = self._product.log_ratios(
                walker.target, self._scrambled(x), walker.rng.generator
            )
            return {"md_log_ratios": ratios, "md_scouted": np.zeros(2)}
        ratios, scouted = np.full(2, -np.inf), np.zeros(2)
        is_drawn = mixture.draw(walker.rng, walker.work)
        drawn = walker.target.value(walker.work) if is_drawn else -np.inf
        for k, (point, value) in enumerate([(x, logp), (walker.work, drawn)]):
            if value > -np.inf:
                total = mixture.logpdf(point)
                ratios[k] = value - total
                scouted[k] = sum(np.exp(mixture.scores[slot] - total) for slot in self.extra)
        return {"md_log_ratios": ratios, "md_scouted": scouted}
