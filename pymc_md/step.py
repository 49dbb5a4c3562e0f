"""The PyMC step method."""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import Competence, StepMethodState
from rich.progress import TextColumn
from rich.table import Column

from pymc_md._pymc_compat import PerChainStep
from pymc_md.continuous import effort
from pymc_md.continuous.chain import Chain
from pymc_md.continuous.warm import load_kernels
from pymc_md.engine import findings
from pymc_md.engine.options import Options, check_number
from pymc_md.engine.record import MODE_PREFIX, WEIGHTED_PREFIX, stat_shapes
from pymc_md.model.checks import check_variables
from pymc_md.model.flat import FlatModel

_log = logging.getLogger("pymc")

CHECK_JUMPS_AT = 400  # The draw at which a chain looks at its own jumps.


class MultiDomain(PerChainStep):
    """Multi-domain sampler (Zhou 2011) for posteriors with several modes.

    It splits the space into the modes' domains of attraction, and samples them all. The
    ``posterior`` group holds ordinary posterior draws; ``pymc_md.summary`` and its kin read
    the rest from ``sample_stats``.

    Parameters
    ----------
    vars : list, optional
        All free variables of the model, which is the default. They must be continuous.
    max_modes : int, default 100
        How many of the highest modes get a domain (the paper's K*). The rest is domain 0.
    n_levels : int, default 10
        The density levels in each domain (L).
    level_width : float, optional
        The depth of a level in log units (delta H). By default 2, or more in many dimensions.
    jump_prob : float, optional
        The probability of a jump between domains (p_mx). By default 0.7, or 0.3 if there is
        one mode, or 0.1 under the paper's schedule.
    steps_per_draw : int, optional
        The iterations in one draw. By default as many as take a few milliseconds, judged from
        the size of the model's graph.
    starts : list of dict, optional
        Points to search for modes from, each as ``initvals`` takes it.
    output : {"posterior", "weighted"}
        With ``"weighted"``, ``posterior`` holds the flat-histogram chain, whose draws are
        right only with the weights in ``sample_stats["log_weight"]``.
    partition : {"domains", "levels"}
        ``"levels"`` weights by density alone: with ``jump_prob=0``, the paper's WL baseline.
    schedule : {"auto", "paper"}
        ``"paper"`` uses the paper's step sizes, ladder and moves, which need millions of
        iterations.
    n_burn_in : int, optional
        The iterations at the start of tuning with gamma held at 1 (B). By default burn-in goes
        on while modes keep appearing.
    local_step : float, optional
        The standard deviation of the plain local move, in the unconstrained space. By default
        it follows the domains' covariances.
    initial_gamma : float, default 1
        The step size of the weight update when burn-in ends.
    model : pymc.Model, optional
        By default the model in context.
    rng : int or numpy.random.Generator, optional
        Used only when the step is driven by hand; ``pm.sample`` seeds each chain itself.

    Examples
    --------
    >>> with model:  # doctest: +SKIP
    ...     idata = pm.sample(step=MultiDomain())
    >>> pymc_md.summary(idata)  # doctest: +SKIP
    """

    name = "multi_domain"
    default_blocked = True
    _state_class = StepMethodState

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        max_modes: int = 100,
        n_levels: int = 10,
        level_width: float | None = None,
        jump_prob: float | None = None,
        steps_per_draw: int | None = None,
        starts: Sequence[Mapping[Any, Any]] | None = None,
        output: Literal["posterior", "weighted"] = "posterior",
        partition: Literal["domains", "levels"] = "domains",
        schedule: Literal["auto", "paper"] = "auto",
        n_burn_in: int | None = None,
        local_step: float | None = None,
        initial_gamma: float = 1.0,
        model: pm.Model | None = None,
        rng: int | np.random.Generator | None = None,
    ) -> None:
        self._options = Options(
            max_modes=max_modes,
            n_levels=n_levels,
            level_width=level_width,
            jump_prob=jump_prob,
            steps_per_draw=steps_per_draw,
            n_burn_in=n_burn_in,
            initial_gamma=initial_gamma,
            output=output,
            partition=partition,
            schedule=schedule,
        )
        if local_step is not None:
            check_number("local_step", local_step)
        if starts is not None and not isinstance(starts, list | tuple):
            raise TypeError(f"`starts` must be a list of points, got {type(starts).__name__}.")
        model = pm.modelcontext(model)
        check_variables(model, vars)
        self.vars = model.value_vars
        self._local_step = local_step
        self._starts = list(starts or [])
        self._use(FlatModel(model))
        self._announce()
        load_kernels()
        self.start_chain(np.random.default_rng(rng))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_chain": None}

    def _use(self, flat: FlatModel) -> None:
        """Take a compiled model, and declare the statistics that it gives."""
        problem, options = flat.problem, self._options
        self._start_vectors = [flat.start_vector(start) for start in self._starts]
        self._flat = flat
        n_kept, n_rows = effort.kept_per_draw(problem, options), effort.rows_per_draw(problem)
        shapes = stat_shapes(options.max_modes + 1, options.n_levels, problem.dim, n_rows, n_kept)
        shapes |= dict.fromkeys(("n_gradients", "n_divergences", "n_failures"), (np.int64, ()))
        shapes["md_log_ratios"] = (np.float64, (2,))
        shapes["md_fingerprint"] = (np.float64, (problem.fingerprint.size + 1,))
        shapes["md_period"] = (np.float64, (problem.dim,))
        for name, shape in flat.recorded.items():
            shapes[WEIGHTED_PREFIX + name] = (np.float64, (n_kept, *shape))
            shapes[MODE_PREFIX + name] = (np.float64, (n_rows, *shape))
        self._shapes = shapes
        self._blank: dict[str, Any] = {
            name: np.zeros(shape, dtype)[()] for name, (dtype, shape) in shapes.items()
        }

    def declare_stats(self) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Return each statistic's type and shape, for the model's data as they are now.

        ``pm.sample`` asks before it starts its workers, so they inherit what is compiled here.
        """
        if self._flat.stale:
            self._use(FlatModel(self._flat.model))
        return {**self._shapes, "warning": (SamplerWarning, ())}

    def _announce(self) -> None:
        if reason := self._flat.problem.slow_reason:
            warnings.warn(
                f"Numba cannot compile all of this model ({reason}), so MultiDomain calls it "
                f"through Python. Sampling is slower, with fewer iterations in a draw.",
                stacklevel=3,
            )
        if self._options.output == "weighted":
            warnings.warn(
                'With output="weighted", `posterior` holds the flat-histogram draws, which are not '
                'posterior draws. ArviZ and PyMC ignore their weights, sample_stats["log_weight"].',
                stacklevel=3,
            )
        if self._flat.left_out:
            _log.info(
                f"MultiDomain does not store {self._flat.left_out} with its modes and weighted "
                f"draws, for their size. `pm.compute_deterministics` restores them."
            )

    def start_chain(self, rng: np.random.Generator) -> None:
        """Forget the last chain."""
        self.rng = rng
        self.tune = True
        self._chain: Chain | None = None
        self._n_sampled = 0

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        """Make one draw, out of many compiled iterations."""
        if self._chain is None:
            self.declare_stats()
        flat = self._flat
        with flat.problem.density.reraising():
            if self._chain is None:
                self._chain = Chain(flat.problem, self._options, self._local_step, self.rng)
                self._chain.start(flat.ravel(point), self._start_vectors)
            chain = self._chain
            stats = self._tune(chain) if self.tune else self._sample(chain)
        return {**point, **flat.unravel(chain.output.point.x)}, [stats | chain.progress()]

    def _tune(self, chain: Chain) -> dict[str, Any]:
        chain.tune()
        return {**self._blank, "domain": chain.output.domain, "warning": None}

    def _sample(self, chain: Chain) -> dict[str, Any]:
        flat, cells, found = self._flat, chain.partition.cells, []
        if self._n_sampled == 0:
            facts = chain.end_tuning()
            pairs = zip(chain.partition.registry.modes, chain.partition.masses()[1:], strict=True)
            found = findings.from_facts(facts, [m for m, mass in pairs if mass > findings.MATTERS])
        stats, weighted, modes = chain.sample()
        self._n_sampled += 1
        if self._n_sampled == CHECK_JUMPS_AT:
            n = cells.n_modes + 1
            masses = chain.partition.masses()[chain.recorder.slots]
            # The run is young, so only large domains are judged.
            masses[masses < findings.MAX_LEFT_OUT] = 0
            found = findings.few_jumps(cells.entries[:n][chain.recorder.slots], masses)
        message = "\n".join(finding for finding in found if finding.serious)
        return {
            **stats,
            **flat.split(weighted, WEIGHTED_PREFIX),
            **flat.split(modes, MODE_PREFIX),
            "md_fingerprint": np.append(flat.problem.fingerprint, flat.problem.epsilon),
            "md_period": flat.problem.period,
            "warning": SamplerWarning(WarningType.CONVERGENCE, message, "warn")
            if message
            else None,
        }

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        """Never be assigned to a variable automatically."""
        return Competence.INCOMPATIBLE

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[TextColumn], dict[str, list]]:
        columns = [
            TextColumn("{task.fields[n_modes]}", table_column=Column("Modes", ratio=1)),
            TextColumn(
                "{task.fields[jump_accept]:.2f}", table_column=Column("Jump accept", ratio=1)
            ),
        ]
        return columns, {"n_modes": [0] * n_chains, "jump_accept": [0.0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[[dict], dict], ...]:
        return (lambda stats: {name: stats[name] for name in ("n_modes", "jump_accept")},)
