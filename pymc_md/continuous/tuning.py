"""Tuning a chain over real vectors: burn-in, then windows of growing length."""

from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from pymc_md.continuous.chain import MAX_LOCATION, VectorChain
from pymc_md.continuous.labels.saddles import MOST_CALLS, note_straight_ways
from pymc_md.continuous.plan import Symptoms
from pymc_md.continuous.problem import Vector
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.scouts import Discovery, Scouts
from pymc_md.continuous.symmetry.copies import orbit_of_each
from pymc_md.continuous.symmetry.orbits import AsymmetryError, check_copy
from pymc_md.engine.record import Facts, Recorder
from pymc_md.engine.thresholds import MATTERS, MAX_LEFT_OUT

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


class Tuner:
    """Call ``tune`` any number of times, and then ``end_tuning``."""

    goes_on = False  # Whether it also refits the moves while the chain samples.

    def __init__(self, chain: VectorChain) -> None:
        problem, target = chain.problem, chain.target
        self.chain, self._unbounded = chain, problem.target(target.meter)
        self.scouts = Scouts(problem, target, chain.domains.centres, chain.posterior.known)
        self._burn_in_end, self._next_window = 0, 2
        self._crowded = chain.survey.unfinished  # Whether mass lies where no Gaussian may reach.

    def refit_if_due(self) -> None:
        """End the window if it is over, and tell the fits which half of it the chain is in."""
        chain = self.chain
        if chain.n_draws >= self._next_window:
            self._end_window()
        half = 2 * chain.n_draws >= chain.pace.first_draw + self._next_window
        chain.flat.fit.half = chain.posterior.fit.half = half

    def _recall_strays(self) -> None:
        """Start a component afresh if it has followed another domain's draws out of its own.

        No category is far from any component, so that can happen. No jump would lead back.
        """
        chain = self.chain
        domains, centre = chain.domains, Vector(chain.problem.dim)
        firsts = domains.representatives()
        for slot in np.unique(firsts[1:]):
            centre.x[:] = chain.posterior.fit.gaussians.members[slot].centre
            left = firsts[domains.likeliest.classify(centre)] != slot
            if left and chain.counts[slot] < 1 and chain.policy.masses()[slot] > MATTERS:
                chain.posterior.put(slot, domains.aligned(slot).gaussian)

    def _refit_domains(self) -> None:
        """Refit each domain's Gaussian. A centred one's is its component of the mixture."""
        chain = self.chain
        fit, period = chain.flat.fit, chain.problem.period
        for slot, first in enumerate(chain.domains.representatives()):
            if chain.loop.observer.learning or not chain.plan.centred:
                if fit.is_ripe(slot):
                    fit.refit(slot, move_centre=chain.fits_the_posterior)
            else:
                shared = Peak.of(chain.posterior.fit.gaussians.members[first], 0.0, 1.0)
                own = chain.domains.gaussians.members[slot]
                fit.put(slot, chain.survey.orbits.aligned(shared, period, own).gaussian)
        for move in chain.loop.flat_moves.members:
            move.tune()

    def take_in(self, discovery: Discovery) -> None:
        """Give a Gaussian that the mixture lacks a domain, or else a place in the mixture."""
        chain = self.chain
        with chain.pace.uncounted():
            adopted = chain.domains.adopt(discovery.peak, discovery.log_share)
        if adopted:
            chain.last_change = chain.n_draws
        elif chain.plan.unit_jumps != "mainly":  # No few Gaussians could cover such a product.
            peak = chain.survey.orbits.aligned(discovery.peak, chain.problem.period)
            self._crowded |= not chain.posterior.add_component(replace(discovery, peak=peak))
        chain.keep_inside()
        chain.aim()

    def discoveries(self) -> list[Discovery]:
        """Return what this chain can tell the others of."""
        chain = self.chain
        log_shares = log_softmax([peak.log_mass for peak in chain.domains.peaks])
        listed = [
            Discovery(peak, own, True)
            for peak, own in zip(chain.domains.peaks, log_shares, strict=True)
        ]
        return [*listed, *chain.posterior.extra.values()]

    def learn_of(self, discoveries: list[Discovery]) -> None:
        """Take in what other chains have found, if it is new to this one."""
        chain = self.chain
        for discovery in discoveries:
            if discovery.listed and chain.domains.share(discovery.peak):
                chain.last_change = chain.n_draws
                chain.aim()
            elif not discovery.listed and self.scouts.is_new(discovery):
                self.take_in(discovery)

    def is_settled(self) -> bool:
        """Tell whether the second half of the tuning so far has brought no new domain."""
        chain = self.chain
        return not self._tuning_was_short() and 2 * chain.last_change <= chain.n_draws

    def _scout(self) -> None:
        """Send out scouts until they have had their share."""
        chain = self.chain
        scouts, meter, past = self.scouts, chain.target.meter, np.array(chain.posterior.past)
        climbs = chain.plan.centred and chain.problem.has_gradient
        while not meter.is_spent() and scouts.are_due(meter.work):
            best = chain.domains.peaks[int(chain.policy.masses()[1:].argmax())]
            start = scouts.next_start(best, climbs)
            if discovery := scouts.examine(start, past, far=scouts.n_sent % 2 == 0):
                self.take_in(discovery)
            chain.keep_inside()

    def _tune_posterior(self) -> None:
        chain = self.chain
        domains, counts, settled = chain.domains, chain.counts, not chain.policy.burning_in
        # A chain that has not left the listed modes cannot tell of the others, but the search can.
        unlisted = max(counts[0] / max(counts.sum(), 50), domains.dropped_mass)
        if settled and not self._crowded and chain.n_draws > self._burn_in_end + MIN_TUNING:
            self._crowded = not chain.posterior.reaches(domains.ridge_ends())
        crowded = self._crowded or unlisted > MAX_LEFT_OUT or chain.last_important > 0
        counts /= 2
        masses = np.bincount(domains.representatives(), chain.policy.masses())
        several = bool(crowded or 1 - masses.max() > MATTERS or chain.posterior.extra)
        signs = Symptoms(bool(crowded), several, self.scouts.n_stuck > 0)
        chain.posterior.end_window(domains.peaks, signs, settled)
        if chain.plan.centred and chain.problem.n_states.any():
            self._recall_strays()
        if settled and chain.posterior.jumps:
            chain.aim()
            self._scout()

    def _end_window(self) -> None:
        """Refit the Gaussians, the shares and the work per draw."""
        chain = self.chain
        chain.pace.measure(chain.n_draws)
        if not chain.loop.observer.recording and chain.loop.n_labels:
            self._tune_posterior()
        self._refit_domains()
        if not chain.policy.burning_in:
            chain.policy.rebalance(FOCUS, NEGLIGIBLE_SHARE)
        age = chain.n_draws - self._burn_in_end
        self._open_window(max(6, int((WINDOW_GROWTH - 1) * age)))

    def _open_window(self, n_draws: int) -> None:
        chain = self.chain
        self._next_window = chain.n_draws + n_draws
        chain.replan()

    def _burn_in_is_over(self) -> bool:
        chain = self.chain
        if chain.options.n_burn_in is not None:
            return chain.n_steps >= chain.options.n_burn_in
        return chain.n_draws >= np.clip(2 * chain.last_change, MIN_BURN_IN, MAX_BURN_IN)

    def _end_burn_in(self) -> None:
        chain = self.chain
        chain.policy.end_burn_in()
        chain.flat.exploring = False
        self._burn_in_end = chain.n_draws
        self._open_window(6)
        self.refit_if_due()

    def _check_symmetries(self) -> None:
        """Raise ``AsymmetryError`` if some copies of the latest proposal differ in density.

        A proposal also shows what the chain's own copy lacks, as beyond a wall.
        """
        chain = self.chain
        if chain.survey.closed:  # Its stored draws are labelled under these symmetries.
            return
        if chain.target.n_asymmetries:
            raise AsymmetryError
        every, walker = chain.survey.orbits.every, chain.posterior.walker
        x, floor = walker.proposal.x, walker.point.logp - CHECK_DEPTH
        for index in (
            chain.rng.integers(len(every), size=min(len(every), N_CHECKS)) if every else ()
        ):
            x = check_copy(self._unbounded, every[index], x, floor)

    def tune(self) -> None:
        """Make one draw that adapts everything."""
        chain = self.chain
        if chain.policy.burning_in and self._burn_in_is_over():
            self._end_burn_in()
        chain.advance()
        chain.counts += chain.loop.counts
        chain.posterior.past.append(chain.posterior.walker.point.x.copy())
        self._check_symmetries()
        search = chain.domains.search
        if (
            search
            and chain.flat.labeller is not search.climber
            and chain.n_draws % CLIMB_EVERY == 0
        ):
            search.climber.classify(chain.output.point)
            if search.climber.found:
                chain.handle_candidate()
        self.refit_if_due()

    def _distortions(self) -> np.ndarray:
        """Return the largest factor by which each fitted width differs from the mode's."""
        chain = self.chain
        fitted, first = chain.flat.fit.gaussians, chain.domains.gaussians
        slots = slice(1, len(chain.domains.peaks) + 1)
        if chain.plan.centred:
            return np.ones(slots.stop)
        widths = np.linalg.svdvals(first.inverse[slots] @ fitted.factor[slots])
        return np.array([1.0, *np.maximum(widths, 1 / widths).max(1)])

    def _record(self, facts: Facts, n_rows: int) -> None:
        chain = self.chain
        domains, orbits, period = chain.domains, chain.survey.orbits, chain.problem.period
        chain.recorder = Recorder(chain.policy, facts, n_rows, min(chain.problem.dim, MAX_LOCATION))
        orbit = orbit_of_each(chain.flat, domains.gaussians, orbits)
        copies = [1.0 if orbits.listed else orbits.n_copies(p, period) for p in domains.peaks]
        chain.recorder.set_columns(
            distortion=self._distortions(),
            orbit=chain.recorder.domain_of[orbit],
            copies=[1, *copies],
        )

    def settle_candidate(self) -> None:
        """Examine a mode that the last tuning draw left waiting."""
        chain = self.chain
        if chain.flat.labeller.found:
            chain.handle_candidate()

    def _tuning_was_short(self) -> bool:
        chain = self.chain
        return chain.policy.burning_in or chain.n_draws < self._burn_in_end + MIN_TUNING

    def end_tuning(self, n_rows: int = 1) -> Facts:
        """Fix the modes and the moves, and return what the chain knows about itself."""
        chain = self.chain
        policy, survey, search = chain.policy, chain.survey, chain.domains.search
        short = self._tuning_was_short()
        if policy.burning_in:
            self._end_burn_in()
        if search:
            search.close()
        if chain.options.output == "weighted":  # The evidence needs a mixture that has been fitted.
            for slot, gaussian in chain.flat.fit.gaussians.members.items():
                fitted = survey.orbits.aligned(Peak.of(gaussian, 0.0, 1.0), chain.problem.period)
                chain.posterior.put(slot, fitted.gaussian)
        chain.posterior.end_tuning(chain.domains.peaks)
        chain.loop.observer.recording = True
        chain.replan()
        chain.begin_sampling()
        by_gaussian = chain.flat.labeller is chain.domains.likeliest
        chain.flat.finds_saddles = not by_gaussian and chain.flat.group.n == 0
        meter = chain.target.meter
        can_afford = not meter.is_spent() and meter.max_calls > 2 * meter.n_calls + MOST_CALLS
        if can_afford and not (chain.plan.centred or chain.flat.group.n):
            note_straight_ways(chain.flat, chain.domains.peaks, chain.problem.metric)
        ends, jumps = chain.domains.ridge_ends(), chain.posterior.jumps and chain.loop.n_labels > 0
        facts = Facts(
            dropped_mass=chain.domains.dropped_mass,
            short_tuning=short,
            late_modes=survey.unfinished or chain.last_important > 0.6 * chain.n_draws,
            unbounded=survey.unbounded or bool(search and search.unbounded),
            by_gaussian=by_gaussian,
            centred=chain.plan.centred,
            equal_orbits=all(symmetry.exact for symmetry in survey.orbits.visible),
            ridges_reached=bool(ends and jumps and chain.posterior.reaches(ends)),
        )
        self._record(facts, n_rows)
        chain.explored[:] = self.scouts.n_sent, self.scouts.n_calls, len(chain.posterior.extra)
        return facts
