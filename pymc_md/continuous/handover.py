"""What a chain settles, and records of itself, when its tuning ends."""

import numpy as np

from pymc_md.continuous.labels.saddles import saddles_between, straight_calls
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.symmetry.copies import orbit_of_each
from pymc_md.continuous.vector_chain import VectorChain
from pymc_md.engine.cells import note_saddle
from pymc_md.engine.record import MAX_LOCATION, Facts, Recorder


def fix_moves(chain: VectorChain) -> None:
    """Fix the modes and the moves, and begin to record."""
    chain.domains.search.close()
    if chain.options.output == "weighted":  # The evidence needs a mixture that has been fitted.
        for slot, gaussian in chain.flat.adaptation.gaussians.members.items():
            fitted = chain.survey.orbits.aligned(Peak.of(gaussian, 0.0, 1.0), chain.problem.period)
            chain.posterior.put(slot, fitted.gaussian)
    chain.posterior.end_tuning(chain.domains.peaks)
    chain.loop.observer.recording = True
    chain.replan()
    chain.begin_sampling()


def seek_saddles(chain: VectorChain) -> None:
    """Record the saddles between modes, unless a limit leaves no room for that."""
    meter, peaks = chain.target.meter, chain.domains.peaks
    if meter.is_spent() or meter.max_calls < 2 * meter.n_calls + straight_calls(len(peaks)):
        return
    if chain.flat.group.n:
        peaks = [chain.domains.aligned(slot) for slot in range(1, len(peaks) + 1)]
    n_failures = chain.target.n_failures
    for (a, b), height in saddles_between(chain.problem, chain.target, peaks).items():
        note_saddle(chain.flat.cells, a + 1, b + 1, height)
    chain.target.n_failures = n_failures  # Errors in the valleys cut off no mass.


def facts_of(chain: VectorChain, short_tuning: bool, reaches_ridges: bool) -> Facts:
    """Return what the chain knows about itself."""
    survey, ends = chain.survey, chain.domains.ridge_ends()
    jumps = chain.posterior.jumps and chain.loop.n_labels > 0
    return Facts(
        dropped_mass=chain.domains.dropped_mass,
        short_tuning=short_tuning,
        late_modes=survey.unfinished or chain.last_important > 0.6 * chain.n_draws,
        unbounded=survey.unbounded or chain.domains.search.unbounded,
        by_gaussian=not chain.climbs,
        centred=chain.survey.centred,
        equal_orbits=all(symmetry.exact for symmetry in survey.orbits.visible),
        ridges_reached=bool(ends and jumps and reaches_ridges),
    )


def _distortions(chain: VectorChain) -> np.ndarray:
    """Return the largest factor by which each fitted width differs from the mode's."""
    fitted, first = chain.flat.adaptation.gaussians, chain.domains.gaussians
    slots = slice(1, len(chain.domains.peaks) + 1)
    if chain.survey.centred:
        return np.ones(slots.stop)
    widths = np.linalg.svdvals(first.inverse[slots] @ fitted.factor[slots])
    return np.array([1.0, *np.maximum(widths, 1 / widths).max(1)])


def recorder_for(chain: VectorChain, facts: Facts, n_rows: int) -> Recorder:
    """Return the writer of the chain's table of domains, which sends ``n_rows`` with a draw."""
    domains, orbits, period = chain.domains, chain.survey.orbits, chain.problem.period
    recorder = Recorder(chain.policy, facts, n_rows, min(chain.problem.dim, MAX_LOCATION))
    orbit = orbit_of_each(chain.flat, domains.gaussians, orbits)
    copies = [1.0 if orbits.listed else orbits.n_copies(peak, period) for peak in domains.peaks]
    recorder.set_columns(
        distortion=_distortions(chain), orbit=recorder.domain_of[orbit], copies=[1, *copies]
    )
    return recorder
