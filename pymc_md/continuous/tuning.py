"""Tuning a chain over real vectors: burn-in, then windows of growing length."""

import numpy as np

from pymc_md.continuous import handover
from pymc_md.continuous.exploration import Explorer
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.vector_chain import VectorChain
from pymc_md.engine.record import Facts
from pymc_md.engine.thresholds import MATTERS, MAX_LEFT_OUT

FOCUS = 0.25  # The part of the flat chain's time that follows the domains' masses.
NEGLIGIBLE_SHARE = 0.05
# In draws: burn-in lasts until no mode has appeared for half its length, within these bounds.
MIN_BURN_IN, MAX_BURN_IN = 40, 200
MIN_TUNING = 40  # After burn-in.
MIN_WINDOW, WINDOW_GROWTH = 6, 1.3


class Tuner:
    """Adapts a chain in windows. Call ``tune`` any number of times, and then ``end_tuning``."""

    goes_on = False  # Whether it also refits the moves while the chain samples.

    def __init__(self, chain: VectorChain) -> None:
        self.chain, self.explorer = chain, Explorer(chain)
        self._burn_in_end, self._next_window = 0, 2

    def refit_if_due(self) -> None:
        """End the window if it is over, and tell the fits which half of it the chain is in."""
        chain = self.chain
        if chain.n_draws >= self._next_window:
            self._end_window()
        half = 2 * chain.n_draws >= chain.pace.first_draw + self._next_window
        chain.flat.adaptation.half = chain.posterior.adaptation.half = half

    def _refit_domains(self) -> None:
        """Refit each domain's Gaussian. A centred one's is its component of the mixture."""
        chain = self.chain
        adaptation, period = chain.flat.adaptation, chain.problem.period
        for slot, first in enumerate(chain.domains.representatives()):
            if chain.loop.observer.learning or not chain.survey.centred:
                if adaptation.is_ripe(slot):
                    adaptation.refit(slot, move_centre=chain.fits_the_posterior)
            else:
                shared = Peak.of(chain.posterior.adaptation.gaussians.members[first], 0.0, 1.0)
                at_mode = chain.domains.gaussians.members[slot]
                adaptation.put(slot, chain.survey.orbits.aligned(shared, period, at_mode).gaussian)
        for move in chain.loop.flat_moves.members:
            move.tune()

    def is_settled(self) -> bool:
        """Tell whether the second half of the tuning so far has brought no new domain."""
        chain = self.chain
        return not self._tuning_was_short() and 2 * chain.last_change <= chain.n_draws

    def _tune_posterior(self) -> None:
        """Tell the posterior chain what the search has seen, and let it revise its moves."""
        chain, explorer = self.chain, self.explorer
        domains, counts, settled = chain.domains, chain.counts, not chain.policy.burning_in
        # A chain that has not left the listed modes cannot tell of the others, but the search can.
        unlisted = max(counts[0] / max(counts.sum(), 50), domains.dropped_mass)
        if settled and not explorer.crowded and chain.n_draws > self._burn_in_end + MIN_TUNING:
            explorer.check_ridges()
        crowded = explorer.crowded or unlisted > MAX_LEFT_OUT or chain.last_important > 0
        counts /= 2
        masses = np.bincount(domains.representatives(), chain.policy.masses())
        context, jumps = chain.posterior.context, chain.posterior.jumps
        context.several = bool(crowded or 1 - masses.max() > MATTERS or chain.posterior.extra)
        context.crowded |= bool(crowded and jumps)
        context.scouts_stuck = explorer.scouts.n_stuck > 0
        chain.posterior.end_window(domains.peaks, settled)
        if settled and jumps:
            chain.aim()
            explorer.scout()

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
        self._next_window = chain.n_draws + max(MIN_WINDOW, int((WINDOW_GROWTH - 1) * age))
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
        self._burn_in_end, self._next_window = chain.n_draws, chain.n_draws + MIN_WINDOW
        chain.replan()
        self.refit_if_due()

    def tune(self) -> None:
        """Make one draw that adapts everything."""
        chain = self.chain
        if chain.policy.burning_in and self._burn_in_is_over():
            self._end_burn_in()
        chain.advance()
        chain.counts += chain.loop.counts
        chain.posterior.past.append(chain.posterior.walker.point.x.copy())
        self.explorer.check_symmetries()
        self.refit_if_due()

    def settle_candidate(self) -> None:
        """Examine a mode that the last tuning draw left waiting."""
        if self.chain.flat.labeller.found:
            self.chain.handle_candidate()

    def _tuning_was_short(self) -> bool:
        chain = self.chain
        return chain.policy.burning_in or chain.n_draws < self._burn_in_end + MIN_TUNING

    def end_tuning(self, n_rows: int = 1) -> Facts:
        """Fix the modes and the moves, and return what the chain knows about itself."""
        chain, scouts, was_short = self.chain, self.explorer.scouts, self._tuning_was_short()
        if chain.policy.burning_in:
            self._end_burn_in()
        handover.fix_moves(chain)
        handover.seek_saddles(chain)
        if self.explorer.reaches_ridges is None:
            self.explorer.check_ridges()
        facts = handover.facts_of(chain, was_short, bool(self.explorer.reaches_ridges))
        chain.recorder = handover.recorder_for(chain, facts, n_rows)
        chain.explored[:] = scouts.n_sent, scouts.n_calls, len(chain.posterior.extra)
        return facts
