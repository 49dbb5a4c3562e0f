"""One chain from its first draw to its last: search, burn-in, tuning and sampling."""

from typing import Any

import numpy as np

from pymc_md.continuous import effort
from pymc_md.continuous.ascent import classify
from pymc_md.continuous.discovery import Discovery
from pymc_md.continuous.kernel import Batch, Draw, advance, apply_to_rows
from pymc_md.continuous.ladder import gaussian_partition
from pymc_md.continuous.passes import Bracket
from pymc_md.continuous.problem import Point, Problem, evaluate
from pymc_md.continuous.state import State, Walker
from pymc_md.engine.findings import MATTERS
from pymc_md.engine.options import Options
from pymc_md.engine.partition import NEGLIGIBLE_LOG_MASS
from pymc_md.engine.plan import Plan
from pymc_md.engine.random import Categorical, Random
from pymc_md.engine.record import Facts, Recorder

JUMP_PROB = 0.7
# The part of the flat chain's time that follows the domains' masses. It rises towards MAX_FOCUS
# if there are too few iterations for every domain, so that the heavy ones are still right.
FOCUS, MAX_FOCUS = 0.25, 0.9
NEGLIGIBLE_SHARE = 0.05

# In draws: burn-in lasts until no mode has appeared for half its length, within these bounds.
MIN_BURN_IN, MAX_BURN_IN = 40, 400
MIN_TUNING = 40  # After burn-in.
WINDOW_GROWTH = 1.3
MIN_JUMPS = 200  # To judge their success by.


class Chain:
    """A flat-histogram chain with its companion.

    Call ``start``, then ``tune`` any number of times, then ``end_tuning``, then ``sample``.
    """

    def __init__(
        self, problem: Problem, options: Options, local_step: float | None, rng: np.random.Generator
    ) -> None:
        dim, n_slots = problem.dim, options.max_modes + 1
        target = problem.target()
        self.problem, self.options, self.rng = problem, options, rng
        self.partition = gaussian_partition(options, dim)
        self.discovery = Discovery(problem, target, self.partition)
        self.state = State(
            rng=Random(rng),
            target=target,
            climber=self.discovery.climber,
            cells=self.partition.cells,
            shapes=self.discovery.shapes,
            flat=Walker(point=Point(dim), flat=True, destinations=Categorical(n_slots)),
            companion=Walker(point=Point(dim), destinations=Categorical(n_slots)),
            proposal=Point(dim),
            momentum=np.zeros(dim),
            work=np.zeros(dim),
            local_step=local_step or 0.0,
            exploring=True,
        )
        self.n_kept = effort.kept_per_draw(problem, options)
        n_points = self.n_kept + effort.rows_per_draw(problem)
        self.draw = Draw(
            plan=Plan(kept=np.zeros((self.n_kept, 3))),
            positions=np.zeros((n_points, dim)),
            mixture=Categorical(n_slots),
            log_ratios=np.zeros(2),
            bracket=Bracket(n_slots, dim),
            turns=np.zeros(n_slots),
        )
        self._batch = Batch(
            function=problem.expand,
            inputs=self.draw.positions,
            outputs=np.zeros((n_points, problem.n_values)),
        )
        self._n_draws = self._n_steps = self._n_calls_reported = 0
        self._burn_in_end = self._last_change = self._last_important = 0
        self._window_draw, self._next_window = 0, 2
        self._window_start = (0, 0)
        self._focus, self._jump_success = FOCUS, 1.0
        self._step_microseconds = 30 * effort.call_microseconds(problem, 1)

    @property
    def output(self) -> Walker:
        """The chain whose points are the draws."""
        return self.state.companion if self.options.output == "posterior" else self.state.flat

    def start(self, x: np.ndarray, starts: list[np.ndarray]) -> None:
        """Search for modes, and place the chains near the one above ``x``, if it has any mass."""
        discovery, fitted = self.discovery, self.state.shapes.fitted
        discovery.shapes.put(0, x, np.diag(self.problem.metric) / 10)
        if discovery.label(x) is None:
            raise ValueError(
                "The log density is not finite at the initial point. Pass `initvals` inside the "
                "model's support; `model.debug()` shows which term is at fault."
            )
        for start in starts:
            discovery.label(start)
        discovery.search(self.rng)
        slot = discovery.label(x)
        if not slot or not self.partition.worth_visiting()[slot]:
            slot = int(self.partition.masses().argmax())
        if not len(self.partition.registry):
            self.state.cells.top[0] = self.problem.logp(x)
        for walker in (self.state.flat, self.state.companion):
            step = fitted.factor[slot] @ self.rng.normal(size=x.size)
            for length in (0.7, 0.1, 1e-3, 0.0):
                walker.point.x[:] = fitted.centre[slot] + length * step
                evaluate(self.state.target, walker.point)
                if walker.point.logp > self.problem.logp(fitted.centre[slot]) - 10 - x.size:
                    break
        self._relabel()
        self._window_start = (self.state.target.n_calls, 0)
        self._plan()

    def _relabel(self) -> None:
        for walker in (self.state.flat, self.state.companion):
            walker.domain = classify(self.state.climber, walker.point)
        self.state.climber.found = False
        self._aim_jumps()

    def _aim_jumps(self) -> None:
        shares, masses = self.partition.domain_shares(), self.partition.generous_masses()
        n = len(shares)
        if not self.options.paper:
            shares = 0.99 * shares + 0.01 / n
            masses = 0.95 * masses + 0.05 * shares
        self.state.flat.destinations.set(shares)
        self.state.companion.destinations.set(masses)

    def _ration(self, n_modes: int) -> None:
        """Favour the domains that matter, if the final draws cannot afford to visit them all."""
        steps = effort.steps_per_draw(self._step_microseconds, n_modes, self._jump_success, False)
        shortfall = effort.shortfall(self.options.steps_per_draw or steps, n_modes)
        self._focus = FOCUS + (MAX_FOCUS - FOCUS) * shortfall
        self.partition.awaited = np.log(MATTERS) if shortfall else NEGLIGIBLE_LOG_MASS

    def _plan(self) -> None:
        """Choose the length of a draw and its mix of moves, from past draws alone."""
        draw, options, n_modes = self.draw, self.options, len(self.partition.registry)
        burning_in = self.partition.burning_in
        n_worth = int(self.partition.worth_visiting().sum()) if n_modes else 0
        steps = effort.steps_per_draw(
            self._step_microseconds, n_worth, self._jump_success, not draw.plan.recording
        )
        draw.plan.n_steps = options.steps_per_draw or max(steps, self.n_kept)
        self._ration(n_worth)
        if options.output == "posterior":
            draw.plan.n_turns = effort.turns_per_draw(draw.plan.n_steps, n_modes)
        draw.plan.jump_prob = options.jump_prob_or(JUMP_PROB if n_modes > 1 else 0.3)
        if burning_in:
            draw.plan.jump_prob = 0.0 if options.paper else min(draw.plan.jump_prob, 0.1)
        if options.paper:
            draw.plain_share = 1.0 if self.state.local_step else 0.5
        else:
            draw.plain_share = 0.5 if burning_in else 0.3
            draw.hamiltonian_share = (1 - draw.plain_share) * min(self.problem.dim / 12, 0.9)
        fitting = self.state.shapes.learning and (options.paper or not burning_in)
        draw.observe_every = fitting * (1 + self.problem.dim // 16)
        self._aim_jumps()

    def _handle_candidate(self) -> None:
        discovery, schedule = self.discovery, self.state.cells.schedule
        important = discovery.n_important
        slot = discovery.handle_candidate()
        if slot is None:
            return
        self._relabel()
        if not self.partition.worth_visiting(self.partition.awaited)[slot]:
            return
        self._last_change = self._n_draws
        if discovery.n_important > important:
            self._last_important = self._n_draws
        if not self.partition.burning_in and not self.options.paper:
            # The new mode's weight is a guess, so gamma must be able to correct it.
            schedule.restart(max(schedule.gamma, min(self.options.initial_gamma, 0.1)))

    def _run_draw(self) -> None:
        self.partition.begin_draw()
        self.draw.plan.step = 0
        self.draw.turns[:] = 0
        self.state.shapes.half = 2 * self._n_draws >= self._window_draw + self._next_window
        while not advance(self.state, self.draw):
            self._handle_candidate()
        self._n_draws += 1
        self._n_steps += self.draw.plan.n_steps

    def _measure_jumps(self) -> None:
        """Note the part of the jumps at another domain that succeeded since the last call."""
        walkers = self.state.flat, self.state.companion
        if (tried := sum(walker.n_crossings_tried for walker in walkers)) > MIN_JUMPS:
            self._jump_success = sum(walker.n_crossings for walker in walkers) / tried
            for walker in walkers:
                walker.n_crossings_tried = walker.n_crossings = 0

    def _end_window(self) -> None:
        """Refit the shapes, the shares and the work per draw."""
        calls, steps = self._window_start
        n_modes = len(self.partition.registry)
        calls_per_step = (self.state.target.n_calls - calls) / (self._n_steps - steps)
        call = effort.call_microseconds(self.problem, n_modes)
        self._step_microseconds = effort.STEP_OVERHEAD + calls_per_step * call
        self._window_start = (self.state.target.n_calls, self._n_steps)
        self.discovery.refit_shapes(move_centre=not self.options.paper)
        if not self.partition.burning_in:
            self._measure_jumps()
            self.partition.rebalance(self._focus, NEGLIGIBLE_SHARE)
        age = self._n_draws - self._burn_in_end
        self._open_window(max(6, int((WINDOW_GROWTH - 1) * age)))

    def _open_window(self, n_draws: int) -> None:
        self._window_draw, self._next_window = self._n_draws, self._n_draws + n_draws
        self._plan()

    def _burn_in_is_over(self) -> bool:
        if self.options.n_burn_in is not None:
            return self._n_steps >= self.options.n_burn_in
        return self._n_draws >= np.clip(2 * self._last_change, MIN_BURN_IN, MAX_BURN_IN)

    def _end_burn_in(self) -> None:
        self.partition.end_burn_in()
        self.state.exploring = False
        self._burn_in_end = self._n_draws
        self._open_window(6)

    def tune(self) -> None:
        """Make one draw that adapts everything."""
        if self.partition.burning_in and self._burn_in_is_over():
            self._end_burn_in()
        self._run_draw()
        if self._n_draws >= self._next_window:
            self._end_window()

    def _distortions(self) -> np.ndarray:
        """Return the largest factor by which each fitted width differs from the Laplace one."""
        fitted, laplace = self.state.shapes.fitted, self.state.climber.atlas.laplace
        slots = slice(1, len(self.partition.registry) + 1)
        widths = np.linalg.svdvals(laplace.inverse[slots] @ fitted.factor[slots])
        return np.array([1.0, *np.maximum(widths, 1 / widths).max(1)])

    def end_tuning(self) -> Facts:
        """Fix the modes and the moves, and return what the chain knows about itself."""
        state, discovery = self.state, self.discovery
        if self.options.paper:
            short = self.partition.burning_in and not self._burn_in_is_over()
        else:
            short = self.partition.burning_in or self._n_draws < self._burn_in_end + MIN_TUNING
        if state.climber.found:
            self._handle_candidate()
        facts = Facts(
            improper_prior=self.problem.improper_prior,
            dropped_mass=discovery.dropped_mass,
            short_tuning=short,
            late_modes=discovery.unfinished or self._last_important > 0.6 * self._n_draws,
            unbounded=discovery.unbounded,
        )
        if self.partition.burning_in:
            self._end_burn_in()
        discovery.close()
        state.shapes.learning = self.options.paper
        self.draw.plan.recording = True
        self._plan()
        self.draw.mixture.set(state.companion.destinations.probability)
        self.partition.begin_sampling()
        state.flat.n_jumps = state.flat.n_jumps_accepted = 0
        n_rows = effort.rows_per_draw(self.problem)
        self.recorder = Recorder(
            self.partition, facts, n_rows, self.problem.dim, self._distortions()
        )
        return facts

    def sample(self) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        """Make one draw.

        Returns the engine's statistics, and the model's variables at the weighted draws and at
        the modes in this draw's rows of the table.
        """
        if self.options.paper and self._n_draws >= self._next_window:
            self._end_window()
        self._run_draw()
        draw, rows = self.draw, self.recorder.next_rows()
        draw.positions[self.n_kept :] = self.state.climber.atlas.laplace.centre[rows]
        draw.positions[self.n_kept :][rows == 0] = self.output.point.x
        with self.problem.expand.reraising():
            apply_to_rows(self._batch)
        stats = self.recorder.stats(rows, draw.plan.kept)
        stats["domain"] = self.recorder.domain_of[self.output.domain]
        stats["log_weight"] = draw.plan.kept[-1, 1] if self.output.flat else 0.0
        stats["md_turns"] = self.recorder.by_rank(draw.turns)
        stats["md_log_ratios"] = draw.log_ratios.copy()
        values = self._batch.outputs.copy()
        return stats, values[: self.n_kept], values[self.n_kept :]

    def progress(self) -> dict[str, Any]:
        """Return the statistics that every draw has, with counts since the last call."""
        state, walker = self.state, self.state.flat
        stats = {
            "lp": self.output.point.logp,
            "n_modes": state.cells.n_modes,
            "gamma": state.cells.schedule.gamma,
            "jump_accept": walker.n_jumps_accepted / max(walker.n_jumps, 1),
            "n_iterations": self.draw.plan.step,
            "n_gradients": state.target.n_calls - self._n_calls_reported,
            "n_failures": state.target.n_failures,
            "n_divergences": self.output.n_divergences,
        }
        self._n_calls_reported = state.target.n_calls
        state.target.n_failures = self.output.n_divergences = 0
        return stats
