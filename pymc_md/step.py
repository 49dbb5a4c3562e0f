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

from pymc_md._arviz_compat import InferenceData
from pymc_md._pymc_compat import PerChainStep
from pymc_md.continuous.chain import VectorChain
from pymc_md.continuous.search.survey import Survey, survey
from pymc_md.continuous.symmetry.orbits import AsymmetryError
from pymc_md.continuous.warm import load_kernels
from pymc_md.engine import findings
from pymc_md.engine.options import Options, check_number
from pymc_md.model.checks import check_variables
from pymc_md.model.flat import FlatModel
from pymc_md.model.starts import EarlierMode, read_starts, start_points
from pymc_md.native.jit import announcing
from pymc_md.recording import Recording

_log = logging.getLogger("pymc")

CHECK_AT = 400  # The draw at which a chain looks at its own jumps.


class MultiDomain(PerChainStep):
    """Multi-domain sampler (Zhou 2011) for posteriors with several modes.

    It splits the space into the modes' domains of attraction, and samples them all. The
    ``posterior`` group holds ordinary posterior draws; ``pymc_md.summary`` and its kin read
    the rest from ``sample_stats``.

    Parameters
    ----------
    vars : list, optional
        All free variables of the model, which is the default: continuous, discrete or both.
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
        The flat-histogram chain's iterations in one draw, and the most that the posterior chain
        makes. By default tuning finds how many are needed, up to a cap.
    starts : list of dict or InferenceData, optional
        Points to search for modes from, each as ``initvals`` takes it, or an earlier result, whose
        modes every chain then starts with.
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
        starts: Sequence[Mapping[Any, Any]] | InferenceData | None = None,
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
        self._starts = read_starts(starts)
        model = pm.modelcontext(model)
        check_variables(model, vars)
        self.vars = model.value_vars
        self._local_step = local_step
        self._flat = FlatModel(model)
        with announcing(_log.info):
            load_kernels()
        self._announce()
        self._prepare()
        self.start_chain(np.random.default_rng(rng))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_chain": None}

    def _start_vectors(self) -> list[np.ndarray]:
        flat, vectors = self._flat, []
        for start, point in zip(self._starts, start_points(flat.model, self._starts), strict=True):
            x = flat.sampled.ravel(point)
            if x.size == flat.problem.dim and np.isfinite(flat.problem.logp(x)):
                vectors.append(x)
            elif x.size != flat.problem.dim or not isinstance(start, EarlierMode):
                raise ValueError(f"`starts` holds a point outside the model's support: {start!r}.")
        return vectors

    def _prepare(self) -> None:
        """Make the search that all chains share, and declare the statistics."""
        flat, options = self._flat, self._options
        self._survey = survey(flat.problem, options, self._start_vectors())
        self._recording = Recording(flat, self._survey, options)
        flat.expand(flat.complete(flat.problem.start[None], np.zeros((1, flat.n_summed))))
        self._blank: dict[str, Any] = {
            name: np.zeros(shape, dtype)[()]
            for name, (dtype, shape) in self._recording.shapes.items()
        }

    def declare_stats(self) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Return each statistic's type and shape, for the model's data as they are now.

        ``pm.sample`` asks before it starts its workers, so they inherit what is compiled here.
        """
        if self._flat.stale:
            self._flat = FlatModel(self._flat.model)
            self._prepare()
        return {**self._recording.shapes, "warning": (SamplerWarning, ())}

    def _announce(self) -> None:
        # A likelihood with no gradient is meant to run in Python.
        if (reason := self._flat.problem.slow_reason) and self._flat.problem.has_gradient:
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
        self._chain: VectorChain | None = None
        self._n_sampled = 0

    def _start(self, point: dict[str, np.ndarray], found: Survey) -> VectorChain:
        problem = self._flat.problem
        x = self._flat.sampled.ravel(point)
        if not np.isfinite(problem.logp(x)):
            raise ValueError(
                "The log density is not finite at the initial point. Pass `initvals` inside the "
                "model's support; `model.debug()` shows which term is at fault."
            )
        if not found.peaks:  # The support is so small that only `initvals` lie in it.
            found = survey(problem, self._options, [x])
        n_kept = self._recording.n_kept
        chain = VectorChain(problem, found, self._options, self._local_step, self.rng, n_kept)
        chain.start(x)
        return chain

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        """Make one draw, out of many compiled iterations."""
        if self._chain is None:
            self.declare_stats()
        with self._flat.problem.density.reraising(), np.errstate(all="ignore"):
            try:
                return self._draw(point, self._chain or self._start(point, self._survey))
            except AsymmetryError:  # Only tuning checks, so no stored draw is lost.
                problem, n_modes = self._flat.problem, self._options.max_modes
                starts = [*self._start_vectors(), *(peak.position for peak in self._survey.peaks)]
                found = survey(problem, self._options, starts, exact=False)
                return self._draw(point, self._start(point, found))

    def _draw(self, point: dict[str, np.ndarray], chain: VectorChain) -> tuple[dict, list[dict]]:
        self._chain = chain
        new, stats = self._tune(chain) if self.tune else self._sample(chain)
        return {**point, **new}, [stats | chain.progress()]

    def _tune(self, chain: VectorChain) -> tuple[dict, dict[str, Any]]:
        chain.tune()
        stats = {**self._blank, "domain": chain.output.domain, "warning": None}
        return self._recording.point(chain), stats

    def _own_findings(self, chain: VectorChain) -> list[findings.Finding]:
        """Return what a chain can tell by itself: when tuning ends, and once the run is young."""
        tempered = "prior" in chain.posterior.legs
        if self._n_sampled == 0:
            facts = chain.end_tuning(self._recording.n_rows)
            self._recording.begin(chain)
            masses = chain.policy.masses()[1:]
            ridge = findings.ridge(chain.domains.peaks, masses, bool(facts.ridges_reached))
            return findings.from_facts(facts, tempered) + ridge
        if self._n_sampled == CHECK_AT and not tempered:
            slots = chain.recorder.slots
            masses = chain.policy.masses()[slots]
            masses[masses < 0.1] = 0  # Only large domains can be judged so soon.
            return findings.few_jumps(chain.policy.cells.entries[slots], masses)
        return []

    def _sample(self, chain: VectorChain) -> tuple[dict, dict[str, Any]]:
        message = "\n".join(finding for finding in self._own_findings(chain) if finding.serious)
        warning = SamplerWarning(WarningType.CONVERGENCE, message, "warn") if message else None
        stats, slots = chain.sample()
        self._n_sampled += 1
        point, values = self._recording.draw(chain, slots)
        return point, {**self._recording.constants, **stats, **values, "warning": warning}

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
