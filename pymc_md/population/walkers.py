"""Many Markov chains that advance together, by jumps and local steps that a mixture proposes.

Both proposals are reversible under the mixture. So each is accepted by the ratio of importance
weights: the density over the mixture's, at the new point and at the old.
"""

from dataclasses import dataclass

import numpy as np

from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.student_mixture import StudentMixture, log_total

AIM = 0.3  # The share of the local steps to accept, as for any random walk.
LOCAL_WORTH = (
    0.25  # A step that forgets its start is worth less than a jump: it keeps to one component.
)
LEAST_SHARE = 0.15  # Of the calls, for each of the two moves. Jumps link modes, and steps unstick.


@dataclass(frozen=True)
class Weighed:
    """Points with each component's score and their log importance weights."""

    points: Points
    scores: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def of(cls, points: Points, mixture: StudentMixture, beta: float = 1.0) -> "Weighed":
        """Weigh points against a mixture."""
        scores, logp = mixture.scores(points.x), points.tempered(beta)
        with np.errstate(invalid="ignore"):
            return cls(points, scores, np.where(logp > -np.inf, logp - log_total(scores), -np.inf))

    def taking(self, where: np.ndarray, others: "Weighed") -> "Weighed":
        """Return these with some rows taken from as many others."""
        rows = np.arange(where.size) + where.size * where
        return Weighed(
            Points.joined([self.points, others.points])[rows],
            np.where(where[:, None], others.scores, self.scores),
            np.where(where, others.log_weights, self.log_weights),
        )


@dataclass(frozen=True)
class Sweep:
    """One move of every walker.

    Attributes
    ----------
    jumped, accepted : ndarray
        Whether the move was a jump, and whether it was made.
    memory : ndarray
        The correlation that the move left between the walker's old point and its new one.
    """

    walkers: Weighed
    proposals: Weighed
    jumped: np.ndarray
    accepted: np.ndarray
    memory: np.ndarray


@dataclass(frozen=True)
class MoveMix:
    """The share of the moves that are jumps, and the size of the others."""

    jump_share: float = 0.7
    size: float = 0.5

    def sweep(
        self,
        rng: np.random.Generator,
        density: BatchDensity,
        mixture: StudentMixture,
        walkers: Weighed,
        beta: float = 1.0,
        only_jumps: bool = False,
    ) -> Sweep:
        """Move every walker once, with one batch of calls."""
        n, x = len(walkers.points), walkers.points.x.copy()
        jumped = (rng.random(n) < self.jump_share) | only_jumps
        # The mixture fits better in some places than in others, so the sizes are spread.
        sizes = np.where(jumped, 1.0, np.minimum(self.size * np.exp(rng.uniform(-2, 1, n)), 1))
        x[jumped] = mixture.draw(rng, int(jumped.sum()))
        x[~jumped] = mixture.step(rng, x[~jumped], walkers.scores[~jumped], sizes[~jumped])
        proposals = Weighed.of(density(x), mixture, beta)
        accepted = proposals.log_weights > walkers.log_weights - rng.exponential(size=n)
        memory = np.where(accepted, np.sqrt(1 - sizes**2), 1.0)
        return Sweep(walkers.taking(accepted, proposals), proposals, jumped, accepted, memory)

    def tuned(self, sweep: Sweep) -> "MoveMix":
        """Return the kernel with its calls shared by what each move gained for one."""
        jumps, steps = (1 - sweep.memory[rows] for rows in (sweep.jumped, ~sweep.jumped))
        gains = np.array([(gain.sum() + 0.1) / (gain.size + 1) for gain in (jumps, steps)])
        gains[1] *= LOCAL_WORTH
        share = np.clip(gains[0] / gains.sum(), LEAST_SHARE, 1 - LEAST_SHARE)
        accepted = (sweep.accepted[~sweep.jumped].sum() + AIM) / (steps.size + 1)
        return MoveMix(
            float(share), float(np.clip(self.size * np.exp(2 * (accepted - AIM)), 1e-4, 1))
        )
