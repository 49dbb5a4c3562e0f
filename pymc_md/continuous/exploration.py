"""What a chain does, while it tunes, to check the shared search and to add to it."""

from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from pymc_md.continuous.search.scouts import Discovery, Scouts
from pymc_md.continuous.symmetry.orbits import AsymmetryError, check_copy
from pymc_md.continuous.vector_chain import VectorChain

# Each tuning draw tries the symmetries again at a few copies of a point, unless that lies so far
# down that it holds no mass, and may be rounding noise.
N_CHECKS, CHECK_DEPTH = 3, 10.0


class Explorer:
    """Sends out scouts, retries the symmetries, and hears from other chains.

    Attributes
    ----------
    crowded : bool
        Whether mass lies where no Gaussian may reach.
    reaches_ridges : bool or None
        Whether the jumps reach all the known parts of any ridge, if that has been looked at.
    """

    def __init__(self, chain: VectorChain) -> None:
        self.chain, self._unbounded = chain, chain.problem.target(chain.target.meter)
        self.scouts = Scouts(chain.domains.search, chain.posterior.known, chain.survey.peaks)
        self.crowded = chain.survey.unfinished
        self.reaches_ridges: bool | None = None

    def check_ridges(self) -> None:
        """See whether the jumps reach every place where an ascent has met a ridge."""
        self.reaches_ridges = self.chain.posterior.reaches(self.chain.domains.ridge_ends())
        self.crowded |= not self.reaches_ridges

    def take_in(self, discovery: Discovery) -> None:
        """Give a Gaussian that the mixture lacks a domain, or else a place in the mixture."""
        chain = self.chain
        with chain.pace.uncounted():
            adopted = chain.domains.examine(discovery.peak, discovery.log_share)
        if adopted:
            chain.last_change = chain.n_draws
        elif not chain.posterior.context.by_units:  # No few Gaussians could cover a product.
            peak = chain.survey.orbits.aligned(discovery.peak, chain.problem.period)
            self.crowded |= not chain.posterior.add_component(replace(discovery, peak=peak))
        chain.restart_strays()
        chain.aim()

    def discoveries(self) -> list[Discovery]:
        """Return what this chain can tell the others of."""
        chain = self.chain
        log_shares = log_softmax([peak.log_mass for peak in chain.domains.peaks])
        listed = [
            Discovery(peak, log_share, True)
            for peak, log_share in zip(chain.domains.peaks, log_shares, strict=True)
        ]
        return [*listed, *chain.posterior.extra.values()]

    def learn_of(self, discoveries: list[Discovery]) -> None:
        """Take in what other chains have found, if it is new to this one."""
        chain = self.chain
        for discovery in discoveries:
            if discovery.listed and chain.domains.share(discovery.peak):
                chain.last_change = chain.n_draws
                chain.restart_strays()
                chain.aim()
            elif not discovery.listed and self.scouts.is_new(discovery):
                self.take_in(discovery)

    def scout(self) -> None:
        """Send out scouts until they have had their share."""
        chain = self.chain
        past = np.array(chain.posterior.past)
        while self.scouts.are_due():
            if discovery := self.scouts.send(past, chain.survey.centred):
                self.take_in(discovery)
            chain.restart_strays()

    def check_symmetries(self) -> None:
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
        for _ in every[:N_CHECKS]:
            x = check_copy(self._unbounded, every[chain.rng.integers(len(every))], x, floor)
