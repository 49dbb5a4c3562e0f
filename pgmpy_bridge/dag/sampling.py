"""The main algorithm: sample with a fixed set of modes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_bridge.dag import effort
from pgmpy_bridge.dag.burn_in import Survey
from pgmpy_bridge.dag.chain import PAPER_WIDTH, Chain, DagMode, Job
from pgmpy_bridge.dag.kernel import start_times
from pymc_md.engine.estimators import HEAVY
from pymc_md.engine.record import Facts, Recorder

JUMP_PROB = 0.2
FOCUS = 0.2  # The part of the flat chain's time that follows the domains' masses.
NEGLIGIBLE_SHARE = 1.0  # The companion sees to the heavy domains, so the others can have more.
N_WINDOWS = 12
FLAT_SHARE = 0.4  # Of the work.
MIN_TURNS = 1000  # From this many in a domain, the companion gives its edge probabilities.


@dataclass(frozen=True)
class Lengths:
    """The stored draws and the tuning draws before them. ``None`` steps are set by the work."""

    n_draws: int
    n_tuning: int
    n_steps: int | None

    @classmethod
    def of(cls, job: Job, n_iter: int | None) -> "Lengths":
        """Divide a chain's iterations into draws."""
        n_draws, n_steps = effort.n_draws(job.problem.n_nodes), job.options.steps_per_draw
        share = 0.0 if job.options.paper else effort.TUNING_SHARE
        if n_iter is None:
            return cls(n_draws, round(n_draws * share / (1 - share)), n_steps)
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


class Sampler(Chain):
    """A chain whose registry is fixed."""

    best_unregistered: DagMode | None = None

    def start(self, modes: list[DagMode], survey: Survey) -> None:
        """Take the modes that all chains found, and go on from this chain's own burn-in."""
        for slot, mode in enumerate(modes, 1):
            self.register(slot, mode)
        if self.partition.registry.full:
            self.state.climber.floor = modes[-1].height + 1e-6
        self.place(survey.graph)
        start_times(self.state)
        self.relabel()
        self.partition.end_burn_in()
        self.draw.learning = True
        self.draw.plan.jump_prob = self.job.options.jump_prob_or(JUMP_PROB)
        self._aim_jumps()

    def handle_candidate(self) -> None:
        """Remember the highest mode that burn-in missed."""
        self.best_unregistered = self.take_candidate()
        self.state.climber.floor = self.best_unregistered.height + 1e-6

    def _aim_jumps(self) -> None:
        shares = self.partition.domain_shares()
        shares[0] = 0
        self.state.destinations.set(shares / shares.sum())

    def adapt(self) -> None:
        """Refit the shares and the jump to the draws since the last call."""
        sums = self.draw.change_sums
        seen = sums[:, 3] >= 20
        self.state.changes[seen] = sums[seen, :3] / sums[seen, 3:]
        sums[seen] /= 2
        self.partition.rebalance(FOCUS, NEGLIGIBLE_SHARE)
        self._aim_jumps()

    def run_window(self, n_draws: int, lengths: Lengths, tick: Callable[[], None]) -> None:
        """Make tuning draws, then divide the work of later ones between the two chains."""
        plan, scorer = self.draw.plan, self.state.scorer
        scorer.work = self.draw.companion_work = 0.0
        for _ in range(n_draws):
            self.run_draw()
            tick()
        turn = self.draw.companion_work / (n_draws * plan.n_turns)
        step = (scorer.work - self.draw.companion_work) / (n_draws * plan.n_steps)
        budget = effort.chain_microseconds(self.job.problem.n_nodes) / lengths.n_draws * FLAT_SHARE
        plan.n_steps = lengths.n_steps or max(int(budget / step), len(plan.kept))
        plan.n_turns = max(int(plan.n_steps * step * (1 / FLAT_SHARE - 1) / turn), 1)
        self.adapt()

    def record_draw(self, recorder: Recorder) -> dict[str, Any]:
        """Make a draw, and return its statistics and graphs."""
        self.draw.turns[:] = 0
        self.run_draw()
        state, plan = self.state, self.draw.plan
        weighted = self.job.options.output == "weighted"
        graph = state.flat if weighted else state.companion
        return recorder.stats(recorder.next_rows(), plan.kept) | {
            "domain": recorder.domain_of[state.domain if weighted else state.companion_domain],
            "log_weight": plan.kept[-1, 1] if weighted else 0.0,
            "lp": graph.logp,
            "jump_accept": state.n_jumps_accepted / max(state.n_jumps, 1),
            "n_iterations": plan.n_steps,
            "md_turns": self.draw.turns[recorder.slots],
            "graph": graph.parents.astype(np.int16),
            "weighted_graphs": self.draw.graphs.astype(np.int16),
        }

    def tune(self, lengths: Lengths, tick: Callable[[], None]) -> None:
        """Make the tuning draws, in windows that grow."""
        plan = self.draw.plan
        plan.n_steps, plan.n_turns = lengths.n_steps or (2000 if self.job.options.paper else 200), 1
        ends = np.unique((np.linspace(0, 1, N_WINDOWS + 1) ** 2 * lengths.n_tuning).astype(int))
        for n_draws in np.diff(ends):
            self.run_window(n_draws, lengths, tick)

    def record(self, n_draws: int, tick: Callable[[], None]) -> ChainResult:
        """Make the draws that count. The paper's schedule goes on adapting the jump."""
        paper = self.job.options.paper
        self.draw.learning, self.draw.plan.recording = paper, True
        self.partition.begin_sampling()
        n_rows = int(np.ceil(3 * max(len(self.partition.registry) + 1, 11) / n_draws))
        recorder = Recorder(self.partition, Facts(network=self.job.problem.n_nodes), n_rows, 2)
        rows = []
        for draw in range(1, n_draws + 1):
            rows.append(self.record_draw(recorder))
            if paper and draw.bit_count() == 1:
                self.adapt()
            tick()
        stats = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        sums, totals = self.draw.edge_sums[recorder.slots], self.draw.totals[recorder.slots]
        turns = stats["md_turns"].sum(0)
        direct = (turns >= MIN_TURNS) | (turns > HEAVY * turns.sum()) | (totals == 0)
        sums[direct], totals[direct] = (
            self.draw.companion_edges[recorder.slots[direct]],
            turns[direct],
        )
        edges = np.minimum(sums / np.where(totals > 0, totals, np.nan)[:, None, None], 1.0)
        graphs, weighted_graphs = stats.pop("graph"), stats.pop("weighted_graphs")
        return ChainResult(stats, graphs, weighted_graphs, edges, self.best_unregistered)


def sample(
    job: Job,
    modes: list[DagMode],
    survey: Survey,
    lengths: Lengths,
    seed: np.random.SeedSequence,
    tick: Callable[[], None],
) -> ChainResult:
    """Tune and run one chain. ``tick`` is called after every draw, and may raise to stop it."""
    depth = modes[0].height - survey.typical_logp
    width = PAPER_WIDTH if job.options.paper else max(2.0, round(depth / 6))
    n_kept = min(effort.kept_per_draw(job.problem.n_nodes), lengths.n_steps or 8)
    sampler = Sampler(job, np.random.default_rng(seed), width, n_kept)
    with sampler.state.scorer.python_score.reraising():
        sampler.start(modes, survey)
        sampler.tune(lengths, tick)
        return sampler.record(lengths.n_draws, tick)
