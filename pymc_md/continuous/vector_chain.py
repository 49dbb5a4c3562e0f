"""A flat-histogram chain with its posterior chain, over real vectors."""

from typing import Any

import numpy as np

from pymc_md.continuous.fit.adaptation import adaptation_for
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.labels.domains import Domains
from pymc_md.continuous.levels import gaussian_geometry
from pymc_md.continuous.mixing import traced_coordinates
from pymc_md.continuous.moves import FLAT_MOVES
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.observer import VectorObserver
from pymc_md.continuous.pace import Pace
from pymc_md.continuous.paths import prior_gaussian
from pymc_md.continuous.plan import plan_of
from pymc_md.continuous.posterior import N_EXTRA, PosteriorChain
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.search.peak import Peak, heaviest_first, log_total
from pymc_md.continuous.search.short_chain import guess_error
from pymc_md.continuous.search.survey import Survey
from pymc_md.continuous.symmetry.copies import Copies
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.chain import Chain
from pymc_md.engine.meter import Meter
from pymc_md.engine.move import Moves
from pymc_md.engine.options import Options
from pymc_md.engine.random import Categorical, Random
from pymc_md.engine.thresholds import MATTERS
from pymc_md.engine.walker import Walker
from pymc_md.engine.weights import POLICIES

JUMP_PROB, JUMP_PROB_IN_ONE_DOMAIN = 0.7, 0.3


class VectorChain(Chain):
    """The two chains, their domains and their moves. A ``Tuner`` adapts them.

    Attributes
    ----------
    last_change, last_important : int
        The last draw that brought a mode that is not negligible, and one that matters.
    plan : ndarray
        What the chain does at present, as a result stores it.
    counts : ndarray
        The posterior chain's labels while it tunes, with the old ones fading.
    """

    fits_the_posterior = True  # If not, the moves are fitted to the flat-histogram chain itself.

    def __init__(
        self,
        problem: Problem,
        survey: Survey,
        options: Options,
        local_step: float | None,
        rng: np.random.Generator,
        n_kept: int = 1,
        meter: Meter | None = None,
    ) -> None:
        dim, n_slots, orbits = problem.dim, options.max_modes + 1, survey.orbits
        policy = POLICIES[options.schedule](options, gaussian_geometry(options, dim))
        self.problem, self.survey, self.rng = problem, survey, rng
        self.target = survey.target(problem, meter)
        self.domains = Domains(problem, survey, self.target, policy, rng, self._start_slot)
        adaptation = adaptation_for(problem, n_slots)
        self.flat = flat = VectorWalker(
            self.target,
            Mixture(adaptation.gaussians, orbits.domain_group(dim), self.target.meter),
            rng=Random(rng),
            cells=policy.cells,
            labeller=self.domains.likeliest,
            adaptation=adaptation,
            flat=True,
            exploring=True,
            destinations=Categorical(n_slots),
        )
        self.context = MoveContext(problem, local_step=local_step or 0.0)
        moves = Moves([kind(flat, self.context) for kind in FLAT_MOVES[options.schedule]])
        posterior_context = MoveContext(problem, orbits.others, overlap=1.0)
        posterior_context.traced = traced_coordinates(problem)
        self.posterior = PosteriorChain(
            flat,
            adaptation_for(problem, n_slots + N_EXTRA),
            survey,
            posterior_context,
            options.jump_prob != 0,
        )
        mover = self.posterior.walker
        shared = ("rng", "meter", "cells", "labeller", "point", "proposal", "destinations")
        labelled = Walker(**{name: getattr(mover, name) for name in shared})
        observer = VectorObserver(
            flat=flat,
            mover=mover,
            posterior=labelled,
            weighted=self.fits_the_posterior,
            every=1 + dim // 16,
            positions=np.zeros((n_kept, dim)),
        )
        super().__init__(policy, moves, labelled, self.posterior.moves, observer, n_kept)
        self.copies = Copies(flat, self.domains.gaussians, orbits)
        self.pace = Pace(problem, options, self.loop, survey.label_microseconds)
        self.n_draws = self.n_steps = self.last_change = self.last_important = 0
        self.counts, self.explored = np.zeros(n_slots), np.zeros(3, np.int64)
        self._n_calls_reported = self.target.meter.n_calls

    @property
    def climbs(self) -> bool:
        """Whether points are labelled by ascent, and not by the likeliest Gaussian."""
        return self.flat.labeller is not self.domains.likeliest

    def _start_slot(self, slot: int, gaussian: Gaussian) -> None:
        self.flat.adaptation.put(slot, gaussian)
        self.posterior.put(slot, self.domains.aligned(slot).gaussian if slot else gaussian)
        self.counts[slot] = 0
        for move in self.loop.flat_moves.members:
            move.forget(slot)

    def start(self, x: np.ndarray) -> None:
        """Search on from ``x``, and put the chains near a mode: the one above it, if heavy."""
        domains = self.domains
        slot = domains.start(x)
        # Domain 0 is whatever is not listed, so its Gaussian starts from the prior.
        remainder = prior_gaussian(self.problem, domains.peaks)
        domains.gaussians.put(0, remainder)
        self._start_slot(0, remainder)
        masses, self._log_mass_at_start = self.policy.masses(), log_total(domains.peaks)
        if not slot or masses[slot] < MATTERS:
            slot = int(self.rng.choice(masses.size, p=masses))
        for walker in (self.flat, self.posterior.walker):
            self._place(walker, domains.peaks[slot - 1])
        self.replan()

    def _place(self, walker: VectorWalker, peak: Peak) -> None:
        factor, noise = peak.gaussian.factor, self.rng.normal(size=self.problem.dim)
        for length in (0.7, 0.1, 1e-3, 0.0):
            step = factor @ noise if factor.ndim == 2 else factor * noise
            walker.point.x[:] = peak.position + length * step
            self.target.evaluate(walker.point)
            if walker.point.logp > peak.top - 10 - noise.size:
                return

    def _needs_ascents(self) -> bool:
        return self.domains.n_counting > 1

    def aim(self) -> None:
        """Bring the labels, the aims and the rates of the moves up to date."""
        loop, domains = self.loop, self.domains
        loop.flat.labeller = loop.posterior.labeller = domains.labeller(self._needs_ascents())
        self.relabel()
        loop.flat.labeller.found = False
        self.aim_jumps()
        masses = self.policy.masses()
        masses[0] = max(masses[0], domains.dropped_mass)
        self.posterior.set_weights(np.bincount(domains.representatives(), masses, masses.size))
        several = len(domains.peaks) > 1
        self.share_moves(self.policy.jump_prob(JUMP_PROB if several else JUMP_PROB_IN_ONE_DOMAIN))

    def _learns_now(self) -> bool:
        return not (self.policy.burning_in or self.loop.observer.recording)

    def replan(self) -> None:
        """Choose the length of a draw and its mix of moves, from past draws alone."""
        loop, posterior = self.loop, self.posterior
        alone = self.policy.masses().max() > 1 - MATTERS and not posterior.reaches_unlisted
        self.pace.set(posterior.mixing.time, posterior.wanted, self.domains.n_counting, alone)
        loop.posterior_moves = self.posterior.moves
        fits_itself = not self.survey.centred or self.options.output == "weighted"
        loop.observer.learning = fits_itself and self._learns_now()
        self.aim()
        self.pace.open_window(self.n_draws)
        self.plan = plan_of(self.survey, posterior, self.climbs)

    def handle_candidate(self) -> None:
        """Examine a mode that an ascent reported."""
        search = self.domains.ascents
        assert search
        important = search.n_important
        with self.pace.uncounted():
            slot = search.handle_candidate()
        self.restart_strays()
        if slot is None:
            return
        self.aim()
        if search.n_important > important:
            self.last_important = self.last_change = self.n_draws
        elif self.policy.worth_visiting()[slot] and not self.policy.registry.full:
            self.last_change = self.n_draws

    def _is_superseded(self) -> bool:
        """Tell whether all the mass that was known when the chains last started is now slight."""
        margin = guess_error(self.problem.dim) * self.survey.centred - np.log(MATTERS)
        return bool(log_total(self.domains.peaks) > self._log_mass_at_start + margin)

    def restart_strays(self) -> None:
        """Restart any chain that a new bound leaves outside, or all if a new mode dwarfs the rest.

        Tempering would go on handing its replicas' old states down, as if they were draws.
        """
        if is_superseded := self._is_superseded():
            self._log_mass_at_start = log_total(self.domains.peaks)
        replicas = [r for path in self.posterior.paths.values() for r in path.replicas.members]
        for walker in (self.flat, self.posterior.walker, *(r.walker for r in replicas)):
            x = walker.point.x
            if is_superseded or not ((self.target.lower < x) & (x < self.target.upper)).all():
                self._place(walker, heaviest_first(self.domains.peaks)[0])
                self.relabel()

    def advance(self) -> None:
        """Make the iterations of one draw."""
        self.run_draw()
        self.n_draws += 1
        self.n_steps += self.loop.n_steps

    def forget_tuning(self) -> None:
        """Let go of the past draws, which would fill a checkpoint."""
        self.posterior.past.clear()
        self.posterior.context.draws = self.posterior.context.past = np.zeros((0, 0))
        for adaptation in (self.flat.adaptation, self.posterior.adaptation):
            adaptation.forget_draws()

    def sample(self) -> tuple[dict[str, Any], np.ndarray]:
        """Make one draw. Return its statistics, and the slots in its rows of the table."""
        self.advance()
        rows, point = self.recorder.next_rows(), self.output.point
        stats = self.posterior.evidence_stats(point.x, point.logp) | {"md_explored": self.explored}
        return self.draw_stats(rows) | stats | {"md_plan": self.plan}, rows

    def progress(self) -> dict[str, Any]:
        """Return the statistics that every draw has, with counts since the last call."""
        target, cells = self.target, self.policy.cells
        mover = self.flat if self.output.flat else self.posterior.walker
        stats = {
            "lp": mover.point.logp,
            "n_modes": cells.n_modes,
            "gamma": cells.gamma,
            "jump_accept": self.jump_rate,
            "n_iterations": self.loop.step,
            "n_gradients": target.meter.n_calls - self._n_calls_reported,
            "n_failures": target.n_failures,
            "md_asymmetries": target.n_asymmetries,
            "n_trajectories": mover.n_trajectories,
            "n_divergences": mover.n_divergences,
        }
        self._n_calls_reported = target.meter.n_calls
        target.n_failures = mover.n_trajectories = mover.n_divergences = 0
        target.n_asymmetries *= not self.loop.observer.recording
        return stats
