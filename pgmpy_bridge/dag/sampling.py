"""The main algorithm: sample with a fixed set of modes, in rounds."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.chain import JUMP_PROB, DagChain, DagMode
from pgmpy_bridge.dag.modes.search import PAPER_BURN_IN, Survey
from pgmpy_bridge.dag.rounds import Draws, joined, merged
from pgmpy_bridge.dag.walker import Job
from pymc_md.engine.estimators import HEAVY
from pymc_md.engine.record import Facts, Recorder
from pymc_md.engine.weights import POLICIES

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
PAPER_STEPS = 2000


@dataclass(frozen=True)
class Lengths:
    """The stored draws and the tuning draws before them. ``None`` steps are set by the work."""

    n_draws: int
    n_tuning: int
    n_steps: int | None
    open_ended: bool = False  # Whether rounds follow until the errors are small.

    @classmethod
    def of(cls, job: Job, n_iter: int | None) -> "Lengths":
        """Divide a chain's iterations into draws."""
        n_draws, n_steps = budget.n_draws(job.problem.n_nodes), job.options.steps_per_draw
        if not POLICIES[job.options.schedule].tunes:
            n_steps = n_steps or (max(round(n_iter / n_draws), 1) if n_iter else PAPER_STEPS)
            n_burn_in = PAPER_BURN_IN if job.options.n_burn_in is None else job.options.n_burn_in
            n_draws = max(n_iter // n_steps, 1) if n_iter else n_draws
            return cls(n_draws, math.ceil(n_burn_in / n_steps), n_steps)
        share = budget.TUNING_SHARE
        if n_iter is None:
            return cls(n_draws, round(n_draws * share), n_steps, n_steps is None)
        n_steps = n_steps or max(round(n_iter * (1 - share) / n_draws), 1)
        total = max(n_iter // n_steps, 1)
        return cls(total - int(total * share), int(total * share), n_steps)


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

    def __init__(
        self, job: Job, modes: list[DagMode], survey: Survey, lengths: Lengths, seed: Any
    ) -> None:
        width = max(2.0, round((modes[0].height - survey.typical_logp) / 6))
        n_kept = min(budget.kept_per_draw(job.problem.n_nodes), lengths.n_steps or 8)
        super().__init__(job, np.random.default_rng(seed), width, n_kept)
        self.lengths = lengths
        self.boost = survey.boost
        self.best_unregistered: DagMode | None = None
        self.draws: Draws = {}
        self.batches: list[np.ndarray] = []
        for slot, mode in enumerate(modes, 1):
            self.register(slot, mode)
        if self.policy.registry.full:
            self.climber.floor = modes[-1].height + 1e-6
        self.place(survey.graph)
        for tempering, state in zip(self.tempering, survey.tempered, strict=False):
            tempering.resume(*state)
        self.relabel()

    def __reduce__(self) -> tuple[Callable, tuple]:
        # As plain bytes, so that no cluster splits off arrays that compiled code writes to.
        return _unpickled, (pickle.dumps(vars(self)),)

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

    def _tune_window(self, n_draws: int, tick: Callable[[], None]) -> None:
        """Make tuning draws, then divide the work of later ones between the two chains."""
        loop, meter = self.loop, self.scorer.meter
        start, loop.posterior_work, loop.label_work = meter.work, 0.0, 0.0
        for _ in range(n_draws):
            self.run_draw()
            tick()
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

    def _balance_moves(self) -> None:
        """Give each of the posterior chain's other moves half as much work as its first."""
        first, *others = self.loop.posterior_moves.members
        for move in others:
            if move.n_tried:
                move.rate = first.work / first.n_tried / 2 * move.n_tried / move.work
                move.rate *= self.boost if move in self.tempering else 1
            move.tune()

    def _find_cells(self, n_draws: int, tick: Callable[[], None]) -> None:
        """Repeat the paper's burn-in with the final modes, to learn which cells are not empty.

        Visits to the first cell or two would otherwise pass for flat, and gamma fall at once.
        """
        self.share_moves(0.0)
        for _ in range(n_draws):
            self.run_draw()
            tick()

    def tune(self, tick: Callable[[], None]) -> None:
        """Make the tuning draws, in windows that grow, and get ready to record."""
        self.loop.n_steps, self.loop.n_labels = self.lengths.n_steps or 50, 1
        n_windowed = self.lengths.n_tuning * self.policy.tunes
        self._find_cells(self.lengths.n_tuning - n_windowed, tick)
        self.policy.end_burn_in()
        self.loop.observer.learning = True
        self.aim_jumps()
        self.share_moves(self.policy.jump_prob(JUMP_PROB))
        ends = np.unique((np.linspace(0, 1, N_WINDOWS + 1) ** 2 * n_windowed).astype(int))
        for n_draws in np.diff(ends):
            self._tune_window(n_draws, tick)
        self._first_ratio = self.loop.n_steps / self.loop.n_labels
        self.begin_sampling()
        n_rows = int(np.ceil(3 * max(len(self.policy.registry) + 1, 11) / self.lengths.n_draws))
        self.recorder = Recorder(self.policy, Facts(network=self.job.problem.n_nodes), n_rows, 2)

    def _draw(self) -> dict[str, Any]:
        self.run_draw()
        stats = self.draw_stats(self.recorder.next_rows())
        if not self.tempering:  # Edge moves alone mix too slowly for their counts to give a mass.
            stats["md_turns"][:] = 0
        stats["md_turns"] = stats["md_turns"][: len(self.recorder.slots)]
        stats["graph"] = self.output.point.parents.astype(np.int16)
        return stats | {"weighted_graphs": self.loop.observer.graphs.astype(np.int16)}

    def record(self, n_draws: int, tick: Callable[[], None]) -> None:
        """Make more draws. At twice as many as get stored, they become twice as long."""
        counted, rows = self.loop.observer.counted_edges, []
        size, before = max(self.lengths.n_draws // N_BATCHES, 1), counted.sum(0)
        for draw in range(1, n_draws + 1):
            rows.append(self._draw())
            if not self.policy.tunes and draw.bit_count() == 1:
                self.adapt()
            if draw % size == 0:
                self.batches.append((counted.sum(0) - before) / (size * self.loop.n_labels))
                before = counted.sum(0)
            tick()
        self.draws = joined(self.draws, {k: np.array([row[k] for row in rows]) for k in rows[0]})
        if len(self.draws["lp"]) == 2 * self.lengths.n_draws:
            self.draws = merged(self.draws, self.lengths.n_draws)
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

    def result(self) -> ChainResult:
        """Return the draws so far, as many as get stored, and the edge probabilities."""
        stats, observer, slots = (
            merged(self.draws, self.lengths.n_draws),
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


def _unpickled(state: bytes) -> Sampler:
    sampler = object.__new__(Sampler)
    vars(sampler).update(pickle.loads(state))
    return sampler


def first_round(
    job: Job, modes: list[DagMode], survey: Survey, lengths: Lengths, seed: Any, tick: Callable
) -> Sampler:
    """Tune and run one chain. ``tick`` is called after every draw, and may raise to stop it."""
    sampler = Sampler(job, modes, survey, lengths, seed)
    with sampler.scorer.score.reraising():
        sampler.tune(tick)
    return next_round(sampler, lengths.n_draws, tick)


def next_round(sampler: Sampler, n_draws: int, tick: Callable[[], None]) -> Sampler:
    """Run a chain on."""
    with sampler.scorer.score.reraising():
        sampler.record(n_draws, tick)
    return sampler
