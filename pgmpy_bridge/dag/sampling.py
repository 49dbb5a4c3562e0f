"""The main algorithm: sample with a fixed set of modes, in rounds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.chain import JUMP_PROB, DagChain, DagMode
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.walker import Job
from pymc_md.engine.draws import Draws, merged
from pymc_md.engine.estimators import HEAVY
from pymc_md.engine.record import Facts, Recorder

FOCUS = 0.2  # The part of the flat chain's time that follows the domains' masses.
NEGLIGIBLE_SHARE = 1.0  # The posterior chain sees to the heavy domains, so the others get more.
N_WINDOWS = 10
# The flat-histogram chain's part of the work, and its part once only the light domains need more.
FLAT_SHARE, LIGHT_SHARE = 0.15, 0.8
FIXED_SHARE = 0.4  # Its part when the user gives the length, which counts its iterations.
# For chains that disagree, tempering's work is raised by between these factors: by the second
# if at least GOOD_TRADES of its trades are accepted.
TEMPERING_BOOST, GOOD_TRADES = (4.0, 16.0), 0.25
MIN_TURNS = 1000  # From this many labels in a domain, the posterior chain gives its edges.
N_BATCHES = 20  # In the stored draws, for the edges' standard errors.
CYCLING = ("md_table", "md_cells", "md_location")  # Their rows come round with the draws.


@dataclass(frozen=True)
class Lengths:
    """The stored draws and the tuning draws before them. ``None`` steps are set by the work."""

    n_draws: int
    n_tuning: int
    n_steps: int | None
    open_ended: bool = False  # Whether rounds follow until the errors are small.

    def n_rows(self, n_modes: int) -> int:
        """Return how many rows of the table of domains go with each draw."""
        return int(np.ceil(3 * max(n_modes + 1, 11) / self.n_draws))


@dataclass(frozen=True)
class ChainResult:
    """One chain's statistics by draw, its DAGs as parent lists, and its edge probabilities.

    ``best_unregistered`` is the highest mode that should have been in the registry, if any.
    """

    stats: dict[str, np.ndarray]
    graphs: np.ndarray
    weighted_graphs: np.ndarray
    edges: np.ndarray  # By domain, child and parent; NaN for a domain that was never visited.
    best_unregistered: DagMode | None


class Sampler(DagChain):
    """A chain whose registry is fixed.

    Attributes
    ----------
    batches : list of ndarray
        The posterior chain's edge frequencies in runs of draws of equal work.
    """

    _counted: np.ndarray  # The edges counted before this batch.

    def __init__(
        self, job: Job, modes: list[DagMode], survey: Survey, lengths: Lengths, seed: Any
    ) -> None:
        width = max(2.0, round((modes[0].height - survey.typical_logp) / 6))
        n_kept = min(budget.kept_per_draw(job.problem.n_nodes), lengths.n_steps or 8)
        super().__init__(job, np.random.default_rng(seed), width, n_kept)
        self.lengths = lengths
        self.boost = survey.boost
        self.best_unregistered: DagMode | None = None
        self.n_tuned = self.n_in_round = 0
        self.batches: list[np.ndarray] = []
        for slot, mode in enumerate(modes, 1):
            self.register(slot, mode)
        if self.policy.registry.full:
            self.climber.floor = modes[-1].height + 1e-6
        self.place(survey.graph)
        for tempering, state in zip(self.tempering, survey.tempered, strict=False):
            tempering.resume(*state)
        self.relabel()
        self.loop.n_steps, self.loop.n_labels = lengths.n_steps or 50, 1
        self._window = 0, self.scorer.meter.work  # The draw and the work at its start.

    @staticmethod
    def lengths_of(job: Job, n_iter: int | None) -> Lengths:
        """Divide a chain's iterations into draws."""
        n_draws, n_steps = budget.n_draws(job.problem.n_nodes), job.options.steps_per_draw
        share = budget.TUNING_SHARE
        if n_iter is None:
            return Lengths(n_draws, round(n_draws * share), n_steps, n_steps is None)
        n_steps = n_steps or max(round(n_iter * (1 - share) / n_draws), 1)
        total = max(n_iter // n_steps, 1)
        return Lengths(total - int(total * share), int(total * share), n_steps)

    def handle_candidate(self) -> None:
        """Remember the highest mode that burn-in missed."""
        self.best_unregistered = self.take_candidate()
        self.climber.floor = self.best_unregistered.height + 1e-6

    def adapt(self) -> None:
        """Refit the shares and the jump to the draws since the last call."""
        sums = self.loop.observer.change_sums
        seen = sums[:, 3] >= 20
        self.modes.changes[seen] = sums[seen, :3] / sums[seen, 3:]
        sums[seen] /= 2
        self.policy.rebalance(FOCUS, NEGLIGIBLE_SHARE)
        self.aim_jumps()

    def _end_window(self) -> None:
        """Divide the work of later draws between the two chains."""
        loop, meter = self.loop, self.scorer.meter
        n_draws, start = self.n_tuned - self._window[0], self._window[1]
        theirs = loop.posterior_work + loop.label_work
        step = (meter.work - start - theirs) / (n_draws * loop.n_steps)
        iteration = theirs / (n_draws * loop.n_labels)
        share = FLAT_SHARE if self.lengths.open_ended else FIXED_SHARE
        work = budget.first_round_microseconds(self.job.problem.n_nodes) / self.lengths.n_draws
        work = max(work, iteration / (1 - share))
        loop.n_steps = self.lengths.n_steps or max(int(work * share / step), len(loop.kept))
        loop.n_labels = max(round(loop.n_steps * step * (1 / share - 1) / iteration), 1)
        self.adapt()
        self._balance_moves()
        self._window, loop.posterior_work, loop.label_work = (self.n_tuned, meter.work), 0.0, 0.0

    def _balance_moves(self) -> None:
        """Give each of the posterior chain's other moves half as much work as its first."""
        first, *others = self.loop.posterior_moves.members
        for move in others:
            if move.n_tried:
                move.rate = first.work / first.n_tried / 2 * move.n_tried / move.work
                move.rate *= self.boost if move in self.tempering else 1
            move.tune()

    def _end_burn_in(self) -> None:
        self.policy.end_burn_in()
        self.loop.observer.learning = True
        self.aim_jumps()
        self.share_moves(self.policy.jump_prob(JUMP_PROB))

    def tune(self) -> None:
        """Make one tuning draw. The windows between two refits grow."""
        if self.policy.burning_in:
            self._end_burn_in()
        self.run_draw()
        self.n_tuned += 1
        if self.n_tuned in (np.linspace(0, 1, N_WINDOWS + 1) ** 2 * self.lengths.n_tuning).astype(
            int
        ):
            self._end_window()

    def end_tuning(self) -> None:
        """Get ready to record."""
        if self.policy.burning_in:
            self._end_burn_in()
        self._first_ratio = self.loop.n_steps / self.loop.n_labels
        self.begin_sampling()
        n_rows = self.lengths.n_rows(len(self.policy.registry))
        self.recorder = Recorder(self.policy, Facts(network=self.job.problem.n_nodes), n_rows, 2)

    def _count_batch(self) -> None:
        counted, size = self.loop.observer.counted_edges, max(self.lengths.n_draws // N_BATCHES, 1)
        if self.n_in_round % size == 0:
            self.batches.append((counted.sum(0) - self._counted) / (size * self.loop.n_labels))
            self._counted = counted.sum(0)

    def begin_round(self) -> None:
        """Start a batch afresh."""
        self.n_in_round = 0
        self._counted = self.loop.observer.counted_edges.sum(0)

    def draw(self) -> dict[str, Any]:
        """Make one draw, and return its statistics."""
        self.run_draw()
        self.n_in_round += 1
        self._count_batch()
        stats = self.draw_stats(self.recorder.next_rows())
        if not self.tempering:  # Edge moves alone mix too slowly for their counts to give a mass.
            stats["md_turns"][:] = 0
        stats["md_turns"] = stats["md_turns"][: len(self.recorder.slots)]
        stats["graph"] = self.output.point.parents.astype(np.int16)
        return stats | {"weighted_graphs": self.loop.observer.graphs.astype(np.int16)}

    def lengthen(self) -> None:
        """Make the draws twice as long, as those that are stored have become."""
        pairs = zip(self.batches[::2], self.batches[1::2], strict=False)
        self.batches = [(a + b) / 2 for a, b in pairs]
        self.loop.n_steps, self.loop.n_labels = 2 * self.loop.n_steps, 2 * self.loop.n_labels

    def stop_tempering(self) -> None:
        """Spend no more on tempering."""
        for move in self.tempering:
            move.rate = 0.0

    def favour_light_domains(self) -> None:
        """Give the flat-histogram chain most of the work from now on."""
        odds = LIGHT_SHARE / (1 - LIGHT_SHARE) * (1 - FLAT_SHARE) / FLAT_SHARE
        self.loop.n_steps = max(
            self.loop.n_steps, int(self._first_ratio * odds * self.loop.n_labels)
        )

    def as_survey(self, old: Survey, stuck: bool) -> Survey:
        """Return the survey with this chain's place, for another to go on from."""
        tempered = [(own.temperatures.beta, own.orders) for own in self.tempering]
        trades = sum(own.n_accepted / max(own.n_tried, 1) for own in self.tempering)
        boost = np.clip(TEMPERING_BOOST[1] * trades / GOOD_TRADES, *TEMPERING_BOOST)
        graph = self.posterior.point.parents
        return replace(old, graph=graph, tempered=tempered, boost=boost if stuck else old.boost)

    def result(self, draws: Draws, n_draws: int) -> ChainResult:
        """Return the draws, joined into so many, and the edge probabilities."""
        stats, observer, slots = (
            merged(draws, n_draws, CYCLING),
            self.loop.observer,
            self.recorder.slots,
        )
        sums, totals = observer.weighted_edges[slots], observer.totals[slots]
        turns = stats["md_turns"].sum(0)
        direct = (turns >= MIN_TURNS) | (turns > HEAVY * turns.sum()) | (totals == 0)
        sums[direct], totals[direct] = observer.counted_edges[slots[direct]], turns[direct]
        edges = np.minimum(sums / np.where(totals > 0, totals, np.nan)[:, None, None], 1.0)
        graphs, weighted_graphs = stats.pop("graph"), stats.pop("weighted_graphs")
        return ChainResult(stats, graphs, weighted_graphs, edges, self.best_unregistered)
