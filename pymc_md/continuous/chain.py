"""One chain from its first draw to its last: search, burn-in, tuning and sampling."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_softmax

from pymc_md.continuous import budget
from pymc_md.continuous.fit.covariance import fit_for
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.labels.domains import Domains
from pymc_md.continuous.levels import gaussian_geometry
from pymc_md.continuous.mixing import traced_coordinates
from pymc_md.continuous.moves import FLAT_MOVES
from pymc_md.continuous.moves.base import Situation
from pymc_md.continuous.observer import VectorObserver
from pymc_md.continuous.plan import Plan, Signs
from pymc_md.continuous.posterior import N_EXTRA, PosteriorChain, prior_gaussian
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.scouts import Find, Scouts
from pymc_md.continuous.search.survey import Survey
from pymc_md.continuous.symmetry.copies import Copies, orbit_of_each
from pymc_md.continuous.symmetry.orbits import AsymmetryError, check_copy
from pymc_md.continuous.walker import VectorWalker
from pymc_md.engine.chain import Chain
from pymc_md.engine.findings import MATTERS, MAX_LEFT_OUT
from pymc_md.engine.move import Moves
from pymc_md.engine.options import Options
from pymc_md.engine.random import Categorical, Random
from pymc_md.engine.record import Facts, Recorder
from pymc_md.engine.walker import Meter, Walker
from pymc_md.engine.weights import POLICIES

JUMP_PROB, JUMP_PROB_IN_ONE_DOMAIN = 0.7, 0.3
FOCUS = 0.25  # The part of the flat chain's time that follows the domains' masses.
NEGLIGIBLE_SHARE = 0.05

# In draws: burn-in lasts until no mode has appeared for half its length, within these bounds.
MIN_BURN_IN, MAX_BURN_IN = 40, 200
MIN_TUNING = 40  # After burn-in.
WINDOW_GROWTH = 1.3
CLIMB_EVERY = 8  # While labels need no ascent, tuning still climbs from some draws.
# Each tuning draw tries the symmetries again at a few copies of a point, unless that lies so far
# down that it holds no mass, and may be rounding noise.
N_CHECKS, CHECK_DEPTH = 3, 10.0
MAX_LOCATION = 256  # The coordinates by which a stored mode is known.


class VectorChain(Chain):
    """A flat-histogram chain with its posterior chain, over real vectors.

    Call ``start``, then ``tune`` any number of times, then ``end_tuning``, then ``sample``.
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
        self._unbounded = problem.target(self.target.meter)
        self.domains = Domains(problem, survey, self.target, policy, rng, self._start_slot)
        fit = fit_for(problem, n_slots)
        self.flat = flat = VectorWalker(
            self.target,
            Mixture(fit.gaussians, orbits.domain_group(dim), self.target.meter),
            rng=Random(rng),
            cells=policy.cells,
            labeller=self.domains.likeliest,
            fit=fit,
            flat=True,
            exploring=True,
            destinations=Categorical(n_slots),
        )
        self.situation = Situation(problem, local_step=local_step or 0.0)
        moves = Moves([kind(flat, self.situation) for kind in FLAT_MOVES[options.schedule]])
        own = Situation(problem, orbits.others, plan=survey.plan)
        own.traced = traced_coordinates(problem)
        self.posterior = PosteriorChain(
            flat,
            fit_for(problem, n_slots + N_EXTRA),
            orbits.free_group(dim),
            own,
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
        self.scouts = Scouts(problem, self.target, self.domains.centres, self.posterior.known)
        self.effort = budget.Effort()
        call = problem.call_microseconds
        self._costs = budget.Costs(
            survey.label_microseconds + 5 * call, 15 * call, survey.label_microseconds
        )
        self.n_draws = self._n_steps = self._n_calls_reported = 0
        self._burn_in_end = self._last_change = self._last_important = 0
        self._window_draw, self._next_window = 0, 2
        self._spent = 0.0
        self._counts = np.zeros(n_slots)  # The posterior chain's labels, with the old ones fading.
        self._crowded = survey.unfinished  # Whether there is mass that no Gaussian may reach.

    @property
    def plan(self) -> Plan:
        """What the chain does at present."""
        return self.posterior.situation.plan

    def _start_slot(self, slot: int, gaussian: Gaussian) -> None:
        self.flat.fit.put(slot, gaussian)
        self.posterior.put(slot, self.domains.aligned(slot).gaussian if slot else gaussian)
        self._counts[slot] = 0
        for move in self.loop.flat_moves.members:
            move.forget(slot)

    def start(self, x: np.ndarray) -> None:
        """Search on from ``x``, and put the chains near a mode: the one above it, if heavy."""
        domains = self.domains
        domains.start(x)
        # Domain 0 is whatever is not listed, so its Gaussian starts from the prior.
        remainder = prior_gaussian(self.problem, domains.peaks)
        domains.gaussians.put(0, remainder)
        self._start_slot(0, remainder)
        slot, masses = domains.search and domains.search.label(x), self.policy.masses()
        if not slot or masses[slot] < MATTERS:
            slot = int(self.rng.choice(masses.size, p=masses))
        for walker in (self.flat, self.posterior.walker):
            self._place(walker, domains.peaks[slot - 1])
        self._spent = self.target.meter.work
        self._plan()

    def _place(self, walker: VectorWalker, peak: Peak) -> None:
        factor, noise = peak.gaussian.factor, self.rng.normal(size=self.problem.dim)
        for length in (0.7, 0.1, 1e-3, 0.0):
            step = factor @ noise if factor.ndim == 2 else factor * noise
            walker.point.x[:] = peak.position + length * step
            self.target.evaluate(walker.point)
            if walker.point.logp > peak.height - 10 - noise.size:
                return

    def _labelling(self) -> Plan:
        return self.plan.labelling(self.domains.n_counting)

    def _aim(self) -> None:
        """Bring the labels, the aims and the rates of the moves up to date."""
        loop, domains = self.loop, self.domains
        self.posterior.situation.plan = self._labelling()
        loop.flat.labeller = loop.posterior.labeller = domains.labeller(self.plan)
        self.relabel()
        loop.flat.labeller.found = False
        self.aim_jumps()
        masses = self.policy.masses()
        masses[0] = max(masses[0], domains.dropped_mass)
        self.posterior.set_weights(np.bincount(domains.representatives(), masses, masses.size))
        several = len(domains.peaks) > 1
        self.share_moves(self.policy.jump_prob(JUMP_PROB if several else JUMP_PROB_IN_ONE_DOMAIN))

    def _lengths(self, share: float) -> budget.Lengths:
        posterior, costs, n_modes = self.posterior, self._costs, self.domains.n_counting
        alone = self.policy.masses().max() > 1 - MATTERS and not self.plan.crowded
        most = budget.affordable(
            self.problem, costs, posterior.mixing.time, posterior.wanted, alone
        )
        full = budget.divide(self.options, costs, most, n_modes, 1.0).work(costs)
        return budget.divide(
            self.options, costs, most, n_modes, min(share, self.effort.most / full)
        )

    def _learns_now(self) -> bool:
        return not (self.policy.burning_in or self.loop.observer.recording)

    def _plan(self) -> None:
        """Choose the length of a draw and its mix of moves, from past draws alone."""
        loop, share = self.loop, self.effort.share
        recording = loop.observer.recording
        lengths = self._lengths(share if recording else budget.TUNING_SHARE * share**0.5)
        loop.n_steps = self.effort.length * max(lengths.n_steps, len(loop.kept) if recording else 1)
        loop.n_labels, loop.n_between = self.effort.length * lengths.n_labels, lengths.n_between
        loop.posterior_moves = self.posterior.moves
        fits_itself = not self.plan.centred or self.options.output == "weighted"
        loop.observer.learning = fits_itself and self._learns_now()
        self._aim()

    def handle_candidate(self) -> None:
        """Examine a mode that an ascent reported."""
        search = self.domains.search
        assert search is not None
        important, before = search.n_important, self.target.meter.work
        slot = search.handle_candidate()
        self._spent += self.target.meter.work - before
        self._keep_inside()
        if slot is None:
            return
        self._aim()
        if search.n_important > important:
            self._last_important = self._last_change = self.n_draws
        elif self.policy.worth_visiting()[slot] and not self.policy.registry.full:
            self._last_change = self.n_draws

    def _keep_inside(self) -> None:
        """Bring back any chain that a new bound against rounding noise has left outside."""
        replicas = [r for leg in self.posterior.legs.values() for r in leg.replicas.members]
        for walker in (self.flat, self.posterior.walker, *(r.walker for r in replicas)):
            x = walker.point.x
            if not ((self.target.lower < x) & (x < self.target.upper)).all():
                self._place(walker, self.domains.peaks[self.policy.cells.highest - 1])
                self.relabel()

    def _run_draw(self) -> None:
        loop = self.loop
        half = 2 * self.n_draws >= self._window_draw + self._next_window
        self.flat.fit.half = self.posterior.fit.half = half
        self.run_draw()
        self.n_draws += 1
        self._n_steps += loop.n_steps

    def _measure_costs(self) -> None:
        loop, work = self.loop, self.target.meter.work
        n_draws = self.n_draws - self._window_draw
        flat = work - self._spent - loop.posterior_work - loop.label_work
        self._costs.step = budget.MOVE_OVERHEAD + max(flat, 0) / (n_draws * loop.n_steps)
        if n_labels := n_draws * loop.n_labels:
            self._costs.label = budget.MOVE_OVERHEAD + loop.label_work / n_labels
            iteration = loop.posterior_work / (n_labels * loop.n_between)
            self._costs.iteration = 4 * budget.MOVE_OVERHEAD + iteration
        loop.posterior_work = loop.label_work = 0.0

    def _refit_domains(self) -> None:
        """Refit each domain's Gaussian. A centred one's is its component of the mixture."""
        fit, period = self.flat.fit, self.problem.period
        for slot, first in enumerate(self.domains.representatives()):
            if self.loop.observer.learning or not self.plan.centred:
                if fit.is_ripe(slot):
                    fit.refit(slot, move_centre=self.fits_the_posterior)
            else:
                shared = Peak.of(self.posterior.fit.gaussians.members[first], 0.0, 1.0)
                own = self.domains.gaussians.members[slot]
                fit.put(slot, self.survey.orbits.aligned(shared, period, own).gaussian)
        for move in self.loop.flat_moves.members:
            move.tune()

    def take_in(self, find: Find) -> None:
        """Give a Gaussian that the mixture lacks a domain, or else a place in the mixture."""
        before = self.target.meter.work
        if self.domains.adopt(find.peak, find.log_share):
            self._last_change = self.n_draws
        elif self.plan.unit_jumps != "mainly":  # No few Gaussians could cover such a product.
            peak = self.survey.orbits.aligned(find.peak, self.problem.period)
            self._crowded |= not self.posterior.add_component(replace(find, peak=peak))
        self._spent += self.target.meter.work - before
        self._keep_inside()
        self._aim()

    def finds(self) -> list[Find]:
        """Return what this chain can tell the others of."""
        log_shares = log_softmax([peak.log_mass for peak in self.domains.peaks])
        listed = [
            Find(peak, own, True) for peak, own in zip(self.domains.peaks, log_shares, strict=True)
        ]
        return [*listed, *self.posterior.extra.values()]

    def learn_of(self, finds: list[Find]) -> None:
        """Take in what other chains have found, if it is new to this one."""
        for find in finds:
            if find.listed and self.domains.share(find.peak):
                self._last_change = self.n_draws
                self._aim()
            elif not find.listed and self.scouts.is_news(find):
                self.take_in(find)

    def is_settled(self) -> bool:
        """Tell whether the second half of the tuning so far has brought no new domain."""
        return not self._tuning_was_short() and 2 * self._last_change <= self.n_draws

    def lengthen(self, length: int) -> None:
        """Make each draw so many times as long as the first ones."""
        factor, self.effort = length // self.effort.length, replace(self.effort, length=length)
        self.loop.n_steps, self.loop.n_labels = (
            factor * self.loop.n_steps,
            factor * self.loop.n_labels,
        )

    def _scout(self) -> None:
        """Send out scouts until they have had their share."""
        scouts, meter, past = self.scouts, self.target.meter, np.array(self.posterior.past)
        climbs = self.plan.centred and self.problem.has_gradient
        while not meter.is_spent() and scouts.are_due(meter.work):
            best = self.domains.peaks[int(self.policy.masses()[1:].argmax())]
            start = scouts.next_start(best, climbs)
            if find := scouts.examine(start, past, leaps=scouts.n_sent % 2 == 0):
                self.take_in(find)

    def _tune_posterior(self) -> None:
        domains, counts, settled = self.domains, self._counts, not self.policy.burning_in
        # A chain that has not left the listed modes cannot tell of the others, but the search can.
        unlisted = max(counts[0] / max(counts.sum(), 50), domains.dropped_mass)
        if settled and not self._crowded and self.n_draws > self._burn_in_end + MIN_TUNING:
            self._crowded = not self.posterior.reaches(domains.ridge_ends())
        crowded = self._crowded or unlisted > MAX_LEFT_OUT or self._last_important > 0
        counts /= 2
        masses = np.bincount(domains.representatives(), self.policy.masses())
        several = bool(crowded or 1 - masses.max() > MATTERS or self.posterior.extra)
        signs = Signs(bool(crowded), several, self.scouts.n_stuck > 0)
        self.posterior.end_window(domains.peaks, signs, settled)
        if settled and self.posterior.jumps:
            self._aim()
            self._scout()

    def _end_window(self) -> None:
        """Refit the Gaussians, the shares and the work per draw."""
        self._measure_costs()
        if not self.loop.observer.recording and self.loop.n_labels:
            self._tune_posterior()
        self._refit_domains()
        if not self.policy.burning_in:
            self.policy.rebalance(FOCUS, NEGLIGIBLE_SHARE)
        age = self.n_draws - self._burn_in_end
        self._open_window(max(6, int((WINDOW_GROWTH - 1) * age)))

    def _open_window(self, n_draws: int) -> None:
        self._window_draw, self._next_window = self.n_draws, self.n_draws + n_draws
        self._plan()
        self._spent = self.target.meter.work
        self.loop.posterior_work = self.loop.label_work = 0.0

    def _burn_in_is_over(self) -> bool:
        if self.options.n_burn_in is not None:
            return self._n_steps >= self.options.n_burn_in
        return self.n_draws >= np.clip(2 * self._last_change, MIN_BURN_IN, MAX_BURN_IN)

    def _end_burn_in(self) -> None:
        self.policy.end_burn_in()
        self.flat.exploring = False
        self._burn_in_end = self.n_draws
        self._open_window(6)

    def _check_symmetries(self) -> None:
        """Raise ``AsymmetryError`` if some copies of the latest proposal differ in density.

        A proposal also shows what the chain's own copy lacks, as beyond a wall.
        """
        if self.target.n_asymmetries:
            raise AsymmetryError
        every, walker = self.survey.orbits.every, self.posterior.walker
        x, floor = walker.proposal.x, walker.point.logp - CHECK_DEPTH
        for index in self.rng.integers(len(every), size=min(len(every), N_CHECKS)) if every else ():
            x = check_copy(self._unbounded, every[index], x, floor)

    def tune(self) -> None:
        """Make one draw that adapts everything."""
        if self.policy.burning_in and self._burn_in_is_over():
            self._end_burn_in()
        self._run_draw()
        self._counts += self.loop.counts
        self.posterior.past.append(self.posterior.walker.point.x.copy())
        self._check_symmetries()
        search = self.domains.search
        if search and self.flat.labeller is not search.climber and self.n_draws % CLIMB_EVERY == 0:
            search.climber.classify(self.output.point)
            if search.climber.found:
                self.handle_candidate()
        if self.n_draws >= self._next_window:
            self._end_window()

    def _distortions(self) -> np.ndarray:
        """Return the largest factor by which each fitted width differs from the mode's."""
        fitted, first = self.flat.fit.gaussians, self.domains.gaussians
        slots = slice(1, len(self.domains.peaks) + 1)
        if self.plan.centred:
            return np.ones(slots.stop)
        widths = np.linalg.svdvals(first.inverse[slots] @ fitted.factor[slots])
        return np.array([1.0, *np.maximum(widths, 1 / widths).max(1)])

    def _record(self, facts: Facts, n_rows: int) -> None:
        domains, orbits, period = self.domains, self.survey.orbits, self.problem.period
        self.recorder = Recorder(self.policy, facts, n_rows, min(self.problem.dim, MAX_LOCATION))
        orbit = orbit_of_each(self.flat, domains.gaussians, orbits)
        copies = [1.0 if orbits.listed else orbits.n_copies(p, period) for p in domains.peaks]
        self.recorder.set_columns(
            distortion=self._distortions(),
            orbit=self.recorder.domain_of[orbit],
            copies=[1, *copies],
        )

    def settle_candidate(self) -> None:
        """Examine a mode that the last tuning draw left waiting."""
        if self.flat.labeller.found:
            self.handle_candidate()

    def _tuning_was_short(self) -> bool:
        return self.policy.burning_in or self.n_draws < self._burn_in_end + MIN_TUNING

    def end_tuning(self, n_rows: int = 1) -> Facts:
        """Fix the modes and the moves, and return what the chain knows about itself."""
        policy, survey, search = self.policy, self.survey, self.domains.search
        short = self._tuning_was_short()
        if policy.burning_in:
            self._end_burn_in()
        if search:
            search.close()
        if self.options.output == "weighted":  # The evidence needs a mixture that has been fitted.
            for slot, gaussian in self.flat.fit.gaussians.members.items():
                fitted = survey.orbits.aligned(Peak.of(gaussian, 0.0, 1.0), self.problem.period)
                self.posterior.put(slot, fitted.gaussian)
        self.posterior.end_tuning(self.domains.peaks)
        self.loop.observer.recording = True
        self._plan()
        self.begin_sampling()
        by_gaussian = self.flat.labeller is self.domains.likeliest
        self.flat.finds_saddles = not by_gaussian and self.flat.group.n == 0
        ends, jumps = self.domains.ridge_ends(), self.posterior.jumps and self.loop.n_labels > 0
        facts = Facts(
            dropped_mass=self.domains.dropped_mass,
            short_tuning=short,
            late_modes=survey.unfinished or self._last_important > 0.6 * self.n_draws,
            unbounded=survey.unbounded or bool(search and search.unbounded),
            by_gaussian=by_gaussian,
            centred=self.plan.centred,
            equal_orbits=all(symmetry.exact for symmetry in survey.orbits.visible),
            ridges_reached=bool(ends and jumps and self.posterior.reaches(ends)),
        )
        self._record(facts, n_rows)
        return facts

    def sample(self) -> tuple[dict[str, Any], np.ndarray]:
        """Make one draw. Return its statistics, and the slots in its rows of the table."""
        self._run_draw()
        rows, point = self.recorder.next_rows(), self.output.point
        scouts, stats = self.scouts, self.posterior.evidence_stats(point.x, point.logp)
        stats["md_explored"] = np.array([scouts.n_sent, scouts.n_calls, len(self.posterior.extra)])
        return self.draw_stats(rows) | stats | {"md_plan": self.plan.codes()}, rows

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
            "n_divergences": mover.n_divergences,
        }
        self._n_calls_reported = target.meter.n_calls
        target.n_failures = mover.n_divergences = 0
        target.n_asymmetries *= not self.loop.observer.recording
        return stats
