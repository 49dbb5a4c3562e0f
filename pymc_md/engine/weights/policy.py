"""What a chain asks of a weight policy, between runs of the inner loop."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_softmax, softmax

from pymc_md.engine.cells import BURN_IN, Cells
from pymc_md.engine.options import Options
from pymc_md.engine.registry import Mode, Registry

NEGLIGIBLE_LOG_MASS = -22.0  # Below one part in a billion, by a margin for a poor guess.


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """What a space expects of its domains.

    Attributes
    ----------
    paper_width, width : float
        The depth of a level in the paper's examples, and one that suits this posterior.
    first_depth : float
        How far below its mode a domain's top level ends.
    leeway : float
        How far a guess at a domain's log mass may be from the truth.
    profile : ndarray
        A guess at the log share of a domain's mass in each level.
    has_remainder : bool
        Whether the flat-histogram chain must be kept visiting domain 0. Among DAGs it commonly
        holds most of the mass, and the listed domains are weighed against it.
    """

    paper_width: float
    width: float
    first_depth: float
    leeway: float
    profile: np.ndarray = field(default_factory=lambda: np.zeros(1))
    has_remainder: bool = False


class Policy(ABC):
    """The registry of modes, and the cells built on it.

    Attributes
    ----------
    guess : ndarray
        A guess at each slot's unnormalised log mass, from its mode.
    """

    def __init__(self, options: Options, geometry: Geometry) -> None:
        self.options, self.geometry = options, geometry
        self.registry = Registry(options.max_modes)
        self.guess = np.full(options.max_modes + 1, -np.inf)
        self.cells = self._make_cells(options.max_modes + 1, options.n_levels)
        self.cells.by_domain = options.partition == "domains"
        self.cells.required[0] = not self.cells.by_domain

    @abstractmethod
    def _make_cells(self, n_slots: int, n_levels: int) -> Cells: ...

    @abstractmethod
    def _admit(self, slot: int, height: float) -> None:
        """Give a mode that has just been registered its ladder and weights."""

    @abstractmethod
    def jump_prob(self, default: float) -> float:
        """Return the probability of a jump now, given the space's own default."""

    @property
    def burning_in(self) -> bool:
        """Whether gamma is still held at one."""
        return self.cells.phase == BURN_IN

    @property
    def n_rows(self) -> int:
        """The number of rows of weights in use."""
        return len(self.registry) + 1 if self.cells.by_domain else 1

    def put(self, slot: int, mode: Mode, log_mass: float, height: float, headroom: float) -> None:
        """Register a mode, with a guess at its unnormalised log mass.

        Its levels count down from ``height``, and no point of its domain lies more than
        ``headroom`` above that.
        """
        cells = self.cells
        self.registry.put(slot, mode)
        self.guess[slot] = log_mass
        cells.n_modes = len(self.registry)
        cells.highest = 1 + int(np.argmax(self.registry.heights))
        cells.ceiling[slot] = height + headroom
        cells.saddles[slot] = cells.saddles[:, slot] = -np.inf
        self._admit(slot, height)
        cells.n_known = cells.known.sum()

    def _raise_ladder(self, n_rungs: int) -> None:
        """Move a ladder that all domains share upwards, with its weights."""
        cells = self.cells
        cells.top[:] += n_rungs * cells.width
        for _ in range(min(n_rungs, self.options.n_levels)):
            for table, merge in ((cells.log_weight, np.sum), (cells.known, np.any)):
                table[:, -1] = merge(table[:, -2:], axis=1)
                table[:, 1:-1] = table[:, :-2].copy()
                table[:, :-1][:, :1] = 0

    def worth_visiting(self, least: float = NEGLIGIBLE_LOG_MASS) -> np.ndarray:
        """Flag the slots whose guessed mass is above ``exp(least)``."""
        if not len(self.registry):
            return np.ones(1, bool)
        return log_softmax(self.guess[: len(self.registry) + 1]) > least

    def masses(self) -> np.ndarray:
        """Return the current estimate of each slot's mass, on the generous side."""
        n = len(self.registry) + 1
        return softmax(self.guess[:n]) if n > 1 else np.ones(1)

    def domain_shares(self) -> np.ndarray:
        """Return the part of its jumps that the flat-histogram chain aims at each slot."""
        n = len(self.registry)
        return np.array([n == 0, *[1] * n]) / max(n, 1)

    def end_burn_in(self) -> None:
        """Start to lower gamma."""
        self.cells.restart(self.options.initial_gamma)

    def begin_draw(self) -> None:
        """Clear the sums of weight that a draw reports."""
        self.cells.log_sum[:] = -np.inf

    def begin_sampling(self) -> None:
        """Forget the visits made while tuning."""
        self.cells.visits[:] = 0
        self.cells.entries[:] = 0

    def rebalance(self, focus: float, negligible_share: float) -> None:  # noqa: B027
        """Change the shares of the visits, if the policy does so."""
