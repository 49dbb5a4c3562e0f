"""How much work each stage of the search for modes gets.

Work is in nominal microseconds, which are counted from the calls made and never read from a clock.
"""

from dataclasses import dataclass, replace

# A costly model cannot make its least starts within a stage's work. It may spend the first of these
# on them, and the second for each further mode, as a planet's many possible orbits need.
OVERDRAFT, OVERDRAFT_PER_MODE = 2e6, 8e6
MAX_EARNING_MODES = 5  # So that no stage takes much over half a minute.


@dataclass(frozen=True)
class Effort:
    """The least and the most starts of a stage, and the work that decides between them.

    ``overtime`` multiplies them while the stage is still finding modes.
    """

    least: int
    most: int
    work: float
    overtime: int = 1

    def extended(self, finds_modes: bool, finds_mass: bool) -> "Effort":
        """Return the effort, given what the second half of the stage so far has found."""
        factor, least = self.overtime**finds_modes, self.least * self.overtime**finds_mass
        return replace(self, least=least, most=factor * self.most, work=factor * self.work)

    def is_spent(self, n_starts: int, work: float, n_modes: int) -> bool:
        """Tell whether a stage should end."""
        if n_starts >= self.least:
            return n_starts >= self.most or work > self.work
        n_further = max(min(n_modes, MAX_EARNING_MODES) - 1, 0)
        return work > self.work + OVERDRAFT + n_further * OVERDRAFT_PER_MODE


# A first look finds the symmetries and the rounding noise, which make the main stage cheaper.
FIRST_ASCENTS = Effort(20, 100, 1e5, overtime=5)
FIRST_CHAINS = Effort(3, 3, 0.0)
# The main stage takes about a second, which is little beside compiling the model.
ASCENTS = Effort(100, 6000, 1.2e6, overtime=5)
SCREENED_ASCENTS = Effort(50, 6000, 8e5, overtime=5)  # A black box's starts are the best of many.
CHAINS = Effort(16, 100, 1.5e6)
ENOUGH_STARTS = 1000  # If cost allowed fewer, a further stage seeks only higher modes.


def for_higher_modes(n_starts: int, work: float) -> Effort:
    """Return the effort for that stage, given the starts and the work so far."""
    return Effort(0, ENOUGH_STARTS - n_starts, work / 3)


def for_scouts(chain_work: float) -> Effort:
    """Return the effort for a chain's scouts so far: a head start, and a share of its tuning."""
    return Effort(4, 200, 5e4 + 0.15 * chain_work)
