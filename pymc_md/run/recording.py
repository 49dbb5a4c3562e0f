"""What the step stores with each draw, in the model's own variables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_md.continuous.budget import flat_work
from pymc_md.continuous.paths import take_stats
from pymc_md.continuous.search.peak import shares
from pymc_md.continuous.search.rounding import near_bound, share_cut_off
from pymc_md.continuous.search.survey import Survey
from pymc_md.continuous.vector_chain import VectorChain
from pymc_md.engine import record
from pymc_md.engine.options import Options
from pymc_md.engine.reasons import REASONS
from pymc_md.engine.record import MAX_LOCATION
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS
from pymc_md.model.raveled import RaveledModel

MAX_KEPT, KEPT_NUMBERS = 32, 1024  # A draw's weighted draws, and the numbers in them: 8 kB.


def kept_per_draw(raveled: RaveledModel, survey: Survey, options: Options) -> int:
    """Return how many of the flat-histogram chain's points each draw stores."""
    problem, n_steps = raveled.problem, 2
    if len(survey.peaks) > 1 and np.sort(shares(survey.peaks))[-2] > np.exp(NEGLIGIBLE_LOG_MASS):
        n_steps = int(flat_work(problem) / (survey.label_microseconds + problem.call_microseconds))
    most = min(MAX_KEPT, KEPT_NUMBERS // raveled.n_values)
    return max(min(options.steps_per_draw or n_steps, most), 1)


def rows_per_draw(raveled: RaveledModel) -> int:
    """Return how many rows of the table of domains each draw stores."""
    return min(max(256 // (2 * raveled.problem.dim + raveled.n_values + 40), 1), 4)


@dataclass(frozen=True)
class ModeValues:
    """The recorded variables at a chain's modes, by slot, and the same in the common labelling."""

    plain: np.ndarray
    relabelled: np.ndarray


class Recording:
    """Declares the statistics, and fills in those that need the model."""

    def __init__(
        self, raveled: RaveledModel, survey: Survey, options: Options, n_kept: int, n_rows: int
    ) -> None:
        problem = raveled.problem
        self.raveled, self.relabels = raveled, bool(survey.orbits.every)
        self.n_kept, self.n_rows = n_kept, n_rows
        self.constants = {
            "md_fingerprint": np.append(problem.fingerprint, problem.epsilon),
            "md_period": problem.period if problem.dim <= MAX_LOCATION else np.zeros(MAX_LOCATION),
            **take_stats({}),
            "md_near_noise": np.bool_(False),
            "md_cut_off": np.float64(0),
            **{record.UNNORMALISED_PREFIX + k: np.int8(v) for k, v in raveled.unnormalised.items()},
            **{record.CIRCLE_PREFIX + k: np.array(v, float) for k, v in raveled.circles.items()},
        }

    def shapes(self, options: Options) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Return each statistic's type and shape."""
        n_coordinates, n_kept = self.constants["md_period"].size, self.n_kept
        shapes = record.stat_shapes(
            options.max_modes + 1, options.n_levels, n_coordinates, self.n_rows, n_kept
        )
        shapes |= dict.fromkeys(
            ("n_gradients", "n_trajectories", "n_divergences", "n_failures", "md_asymmetries"),
            (np.int64, ()),
        )
        shapes |= dict.fromkeys(("md_log_ratios", "md_scouted"), (np.float64, (2,)))
        shapes |= {"md_explored": (np.int64, (3,)), "md_plan": (np.int64, (len(REASONS),))}
        shapes |= {name: (value.dtype.type, value.shape) for name, value in self.constants.items()}
        for name, shape in self.raveled.recorded.items():
            shapes[record.WEIGHTED_PREFIX + name] = (np.float64, (n_kept, *shape))
            shapes[record.MODE_PREFIX + name] = (np.float64, (self.n_rows, *shape))
            shapes[record.DRAW_PREFIX + name] = (
                np.float64,
                (min(math.prod(shape), record.MAX_FOLDED),),
            )
            if self.relabels:
                n_points = 1 + n_kept + self.n_rows
                shapes[record.RELABELLED_PREFIX + name] = (np.float64, (n_points, *shape))
        return shapes

    def at_modes(self, chain: VectorChain) -> ModeValues:
        """Return the variables at the modes, which tuning has fixed."""
        raveled, slots = self.raveled, np.arange(len(chain.domains.peaks) + 1)
        rows = chain.domains.gaussians.centre[slots]
        likeliest = np.zeros((slots.size, raveled.n_summed))
        rows[0] = rows[1]
        plain = raveled.expand(raveled.complete(rows, likeliest))
        if not self.relabels:
            return ModeValues(plain, plain)
        chain.copies.relabel(rows, slots)
        return ModeValues(plain, raveled.expand(raveled.complete(rows, likeliest)))

    def point(self, chain: VectorChain) -> dict[str, np.ndarray]:
        """Return the chain's point while it tunes."""
        uniforms = chain.rng.random((1, self.raveled.n_summed))
        return self.raveled.point(self.raveled.complete(chain.output.point.x[None], uniforms)[0])

    def draw(
        self, chain: VectorChain, slots: np.ndarray, modes: ModeValues
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Return the draw as a completed row, and the statistics that go with it."""
        raveled, output = self.raveled, chain.output
        rows = np.concatenate([output.point.x[None], chain.loop.observer.positions])
        uniforms = chain.rng.random((len(rows), raveled.n_summed))
        chain.copies.scramble(rows)
        if output.flat:  # The draw is the last of the weighted draws.
            rows[0], uniforms[0] = rows[-1], uniforms[-1]
        if chain.copies.hidden.n and not chain.target.agrees(
            chain.target.value(rows[0]), output.point.logp
        ):
            rows[0] = output.point.x
        completed, target, problem = raveled.complete(rows, uniforms), chain.target, raveled.problem
        expanded = raveled.expand(completed)
        stats: dict[str, Any] = raveled.split(expanded[1:], record.WEIGHTED_PREFIX)
        stats |= raveled.split(modes.plain[slots], record.MODE_PREFIX)
        for name, value in raveled.split(expanded[0], record.DRAW_PREFIX).items():
            stats[name] = record.folded(value.ravel())
        if (target.lower > problem.lower).any() or (target.upper < problem.upper).any():
            sd = chain.flat.adaptation.gaussians.members[output.domain].sd
            stats["md_near_noise"] = near_bound(raveled.problem, chain.target, rows[0], sd)
            stats["md_cut_off"] = share_cut_off(problem, target)
        if self.relabels:
            kept = chain.loop.kept[:, record.KEPT_COLUMNS.index("domain")]
            chain.copies.relabel(rows, np.append(output.domain, kept).astype(np.int64))
            values = [raveled.expand(raveled.complete(rows, uniforms)), modes.relabelled[slots]]
            stats |= raveled.split(np.concatenate(values), record.RELABELLED_PREFIX)
        return completed[0], stats
