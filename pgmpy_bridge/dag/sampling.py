"""The main algorithm: a chain that samples with a fixed set of modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.dag_chain import JUMP_PROB, DagChain, DagMode
from pgmpy_bridge.dag.dag_walker import Job
from pymc_md.engine.record import Facts, Recorder
from pymc_md.engine.state import MAX_TUNING, Found, Task

FOCUS = 0.2  # The part of the flat chain's time that follows the domains' masses.
NEGLIGIBLE_SHARE = 1.0  # The posterior chain sees to the heavy domains, so the others get more.
N_WINDOWS = 10
# The flat-histogram chain's part of the work, and its part once only the light domains need more.
FLAT_SHARE, LIGHT_SHARE = 0.15, 0.8
FIXED_SHARE = 0.4  # Its part when the user gives the length, which counts its iterations.
LABEL_SHARE = 0.4  # The most of the posterior chain's work that goes on labelling its graphs.
# As a fit grows, those shares shrink with the mass that the listed domains hold, to this part.
LEAST_LISTED = 1 / 16
NEW_IN_ROW = 0.25  # About this part of the families that an ascent looks at have yet to be scored.
N_BATCHES = 20  # In the stored draws, for the edges' standard errors.
SUMS = ("log_unit", "totals", "weighted_edges", "counted_edges")  # Over all draws, by slot.


def all_edges(found: Found, n_labels: float) -> tuple[np.ndarray, float]:
    """Return a chain's counts of edges, and their total. Earlier releases counted the labelled."""
    if "all_edges" in found:
        return found["all_edges"], found["n_counted"]
    return found["counted_edges"].sum(0), n_labels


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


class Sampler(DagChain):
    """A chain whose registry is fixed.

    Attributes
    ----------
    batches : list of ndarray
        The posterior chain's edge frequencies in runs of draws of equal work.
    """

    def __init__(
        self, job: Job, modes: list[DagMode], start: Found, lengths: Lengths, rng: Any
    ) -> None:
        width = max(2.0, round((modes[0].height - start["typical_logp"]) / 6))
        n_kept = min(budget.kept_per_draw(job.problem.n_nodes), lengths.n_steps or 8)
        super().__init__(job, rng, width, n_kept)
        self.lengths, problem = lengths, job.problem
        n_new = NEW_IN_ROW * problem.n_nodes
        self.climber.neighbours.row_microseconds = n_new * problem.score_microseconds
        self.best_unregistered: DagMode | None = None
        self.n_tuned = self.n_windowed = self.n_drawn = self._in_batch = 0
        self.length, self.batch_size = 1, max(lengths.n_draws // N_BATCHES, 1)
        self.is_tuning, self.work, self._costs = True, 0.0, (0.0, 0.0, 0.0)
        self._most_between = 1.0  # Iterations of the posterior chain for each label.
        self._n_listed = self._n_labelled = 0.0  # The posterior chain's labels while it tunes.
        self.batches: list[np.ndarray] = []
        for slot, mode in enumerate(modes, 1):
            self.register(slot, mode)
        if self.policy.registry.full:
            self.climber.floor = modes[-1].height + self.height_tolerance
        self.place(start["graph"])
        for tempering, state in zip(self.tempering, start.get("tempered", ()), strict=False):
            tempering.resume(**state)
        self.relabel()
        self.loop.n_steps, self.loop.n_labels = lengths.n_steps or 8, 1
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
        self.climber.floor = self.best_unregistered.height + self.height_tolerance

    def adapt(self) -> None:
        """Refit the shares and the jump to the draws since the last call."""
        sums = self.loop.observer.change_sums
        seen = sums[:, 3] >= 20
        self.modes.changes[seen] = sums[seen, :3] / sums[seen, 3:]
        sums[seen] /= 2
        self.policy.rebalance(FOCUS, NEGLIGIBLE_SHARE)
        self.aim_jumps()

    def _end_window(self) -> None:
        """Divide the work of later draws between the two chains and the labels."""
        loop, meter = self.loop, self.scorer.meter
        n_draws, start = self.n_windowed - self._window[0], self._window[1]
        theirs = loop.posterior_work + loop.label_work
        step = (meter.work - start - theirs) / (n_draws * loop.n_steps)
        label = loop.label_work / (n_draws * loop.n_labels)
        iteration = loop.posterior_work / (n_draws * loop.n_labels * loop.n_between)
        share = FIXED_SHARE
        if self.lengths.open_ended:
            share = FLAT_SHARE
            loop.n_between = max(round(label / iteration * (1 / LABEL_SHARE - 1)), 1)
            listed = max(self._n_listed / self._n_labelled, LEAST_LISTED)
            self._most_between = loop.n_between / listed
        turn = label + loop.n_between * iteration
        self._costs = step, label, iteration
        work = budget.first_round_microseconds(self.job.problem.n_nodes) / self.lengths.n_draws
        work = max(work, turn / (1 - share))
        loop.n_steps = self.lengths.n_steps or max(int(work * share / step), len(loop.kept))
        if self.lengths.open_ended:
            loop.n_labels = max(round(work * (1 - share) / turn), 1)
        else:
            loop.n_labels = max(round(loop.n_steps * step * (1 / share - 1) / turn), 1)
        self.adapt()
        self._balance_moves()
        self._window, loop.posterior_work, loop.label_work = (self.n_windowed, meter.work), 0.0, 0.0

    def _balance_moves(self) -> None:
        """Give the posterior chain's moves equal work. Each mixes some kind of link best."""
        first, *others = self.loop.posterior_moves.members
        for move in others:
            if move.n_tried:
                work = first.rate * first.work / first.n_tried
                move.rate = work * move.n_tried / move.work
        for move in self.loop.posterior_moves.members:
            move.tune()

    def _end_burn_in(self) -> None:
        self.policy.end_burn_in()
        self.loop.observer.learning = True
        self.aim_jumps()
        self.share_moves(self.policy.jump_prob(JUMP_PROB))

    def tuning_draw(self) -> None:
        """Make one tuning draw. The windows between two refits grow."""
        if self.policy.burning_in:
            self._end_burn_in()
        self.run_draw()
        self.n_windowed += 1
        self._n_listed += self.loop.counts[1:].sum()
        self._n_labelled += self.loop.counts.sum()
        ends = np.linspace(0, 1, N_WINDOWS + 1) ** 2 * self.lengths.n_tuning
        if self.n_windowed in ends.astype(int):
            self._end_window()

    def tune(self) -> None:
        """Do all the tuning at once. The work that it measures depends on unsaved caches."""
        with self.scorer.score.reraising():
            while self.n_windowed < self.lengths.n_tuning and not self.meter.is_spent():
                self.tuning_draw()
        self.n_tuned, self.work = MAX_TUNING, self.meter.work

    def end_tuning(self) -> None:
        """Get ready to record."""
        if self.policy.burning_in:
            self._end_burn_in()
        self._first_ratio, self.is_tuning = self.loop.n_steps / self.loop.n_labels, False
        self.begin_sampling()
        self._counted = self._counts()  # Before this batch.
        n_rows = self.lengths.n_rows(len(self.policy.registry))
        self.recorder = Recorder(self.policy, Facts(network=self.job.problem.n_nodes), n_rows, 2)

    def begin_round(self, task: Task) -> None:
        """Work where the errors are: on some nodes' edges, or on the light domains."""
        advice = {} if self.is_tuning else task.advice or {}
        if "attention" in advice:
            for move in self.loop.posterior_moves.members:
                move.attend_to(np.array(advice["attention"]))
        if advice.get("favour_light"):
            odds = LIGHT_SHARE / (1 - LIGHT_SHARE) * (1 - FLAT_SHARE) / FLAT_SHARE
            wanted = int(self._first_ratio * odds * self.loop.n_labels)
            self.loop.n_steps = max(self.loop.n_steps, wanted)

    def lengthen(self, length: int) -> None:
        """Make each draw so many times as long. Where no domain is heavy, only edges gain."""
        loop, factor, self.length = self.loop, length // self.length, length
        if factor * loop.n_between <= self._most_between:
            loop.n_between *= factor
        else:
            loop.n_steps, loop.n_labels = factor * loop.n_steps, factor * loop.n_labels

    def _counts(self) -> tuple[np.ndarray, float]:
        return self.loop.observer.all_edges.copy(), self.loop.observer.n_counted

    def _count_batch(self) -> None:
        """End a batch if it is full, and join them in pairs once there are twice as many."""
        self._in_batch += self.length
        if self._in_batch >= self.batch_size:
            (before, n_before), self._counted = self._counted, self._counts()
            edges, n_counted = self._counted
            self.batches.append(((edges - before) / (n_counted - n_before)).astype(np.float32))
            self._in_batch = 0
        if len(self.batches) >= 2 * N_BATCHES:
            pairs = zip(self.batches[::2], self.batches[1::2], strict=False)
            self.batches, self.batch_size = [(a + b) / 2 for a, b in pairs], 2 * self.batch_size

    def draw(self) -> dict[str, Any]:
        """Make one draw, and return its statistics."""
        with self.scorer.score.reraising():
            self.run_draw()
        self.n_drawn += 1
        loop, (step, label, iteration) = self.loop, self._costs
        self.work += step * loop.n_steps + (label + iteration * loop.n_between) * loop.n_labels
        self._count_batch()
        stats = self.draw_stats(self.recorder.next_rows())
        if self.options.schedule == "paper":  # Its moves mix too slowly for counts to give a mass.
            stats["md_turns"][:] = 0
        stats["md_turns"] = stats["md_turns"][: len(self.recorder.slots)]
        stats["graph"] = self.output.point.parents.astype(np.int16)
        return stats | {"weighted_graphs": self.loop.observer.graphs.astype(np.int16)}

    def report(self) -> dict[str, Any]:
        """Return the work done, and where the chain is."""
        place = {"graph": self.posterior.point.parents.copy(), "tempered": self.tempered()}
        settled = self.n_windowed >= self.lengths.n_tuning
        return {"settled": settled, "work": self.work, "place": place}

    def found(self) -> Found:
        """Return the sums behind the edge probabilities, and any mode that should be listed."""
        n, late = len(self.policy.registry) + 1, self.best_unregistered
        sums = {name: getattr(self.loop.observer, name)[:n].copy() for name in SUMS}
        sums["all_edges"], sums["n_counted"] = self._counts()
        return sums | {"batches": np.array(self.batches), "late": late and late.as_found()}

    def take_over(self, found: Found, work: int, n_labels: float) -> None:
        """Go on with the sums of a chain that had done so much work, in first draws."""
        for name in SUMS:
            getattr(self.loop.observer, name)[: len(found[name])] = found[name]
        self.loop.observer.all_edges[:], self.loop.observer.n_counted = all_edges(found, n_labels)
        self.batches = list(found["batches"])
        self.batch_size = max(work // max(len(self.batches), 1), self.batch_size)
        self.best_unregistered = found["late"] and DagMode.of(**found["late"])
