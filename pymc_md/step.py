"""The PyMC step method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import Competence, StepMethodState
from rich.progress import TextColumn
from rich.table import Column

from pymc_md._arviz_compat import InferenceData
from pymc_md._pymc_compat import PerChainStep
from pymc_md.analysis.findings.base import Finding
from pymc_md.analysis.findings.mixing import few_jumps
from pymc_md.analysis.findings.model import ridge
from pymc_md.analysis.findings.modes import from_facts
from pymc_md.analysis.findings.table import with_remedy
from pymc_md.arguments import options_in, prepare
from pymc_md.engine.meter import Meter
from pymc_md.engine.snapshot import Snapshot, capture, rebuild
from pymc_md.model.checks import model_in_context
from pymc_md.run.model_chain import ModelChain
from pymc_md.run.recording import Recording, kept_per_draw, rows_per_draw

CHECK_AT = 400  # The draw at which a chain looks at its own jumps.


@dataclass(eq=False)
class MultiDomainState(StepMethodState):
    """PyMC's ``sampling_state``: all that the chain has learnt, or None before its first draw."""

    tune: bool
    snapshot: Snapshot | None


class MultiDomain(PerChainStep):
    """Multi-domain sampler (Zhou 2011) for posteriors with several modes.

    It splits the space into the modes' domains of attraction, and samples them all. The
    ``posterior`` group holds ordinary posterior draws; ``pymc_md.summary`` and the other
    analysis functions read the domains and their weights from ``sample_stats``.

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
        Points to search for modes from, each as ``initvals`` takes it, or the result of any
        sampler. A result of this package gives its modes, and any other gives draws from each
        of its chains.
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
        By default the model in context. A step that is made outside any model takes the one that
        is in context when sampling starts, so tools such as Bambi and CausalPy can be given it.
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
    _state_class = MultiDomainState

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
        self._options = {name: value for name, value in locals().items() if name != "self"}
        self._follows_context = model is None and pm.Model.get_context(False) is None
        options_in(self._options)
        if not self._follows_context:
            self._take(model_in_context(model))
        self.start_chain(np.random.default_rng(rng))

    def _take(self, model: pm.Model) -> None:
        self._model = prepare(model, self._options)
        self._search()
        self.snapshot = None

    def _follow_context(self) -> None:
        """Take the model in context, if the step was made outside any and this one is new."""
        if self._follows_context:
            in_context = pm.Model.get_context(False)
            if not hasattr(self, "_model") or in_context not in (None, self._model.raveled.model):
                self._take(model_in_context(in_context))

    @property
    def vars(self) -> list[Any]:  # type: ignore[override]
        """The model's variables, which are the first thing that ``pm.sample`` asks a step for.

        :meta private:
        """
        self._follow_context()
        return self._model.raveled.model.value_vars

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_chain": None, "_saved": self.snapshot}

    def _search(self) -> None:
        raveled, options = self._model.raveled, self._model.options
        self._survey = survey = self._model.search(0, Meter())
        n_kept, n_rows = kept_per_draw(raveled, survey, options), rows_per_draw(raveled)
        self._recording = Recording(raveled, survey, options, n_kept, n_rows)
        shapes = self._recording.shapes(options).items()
        self._blank: dict[str, Any] = {
            name: np.zeros(shape, kind)[()] for name, (kind, shape) in shapes
        }

    def declare_stats(self) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Return each statistic's type and shape, for the model's data as they are now.

        ``pm.sample`` asks before it starts its workers, so they inherit what is compiled here.
        """
        self._follow_context()
        if self._model.raveled.stale:
            self._model.compile(self._model.raveled.model)
            self._search()
            self.snapshot = None
        return {**self._recording.shapes(self._model.options), "warning": (SamplerWarning, ())}

    @property
    def snapshot(self) -> Snapshot | None:
        """The chain as a value, for ``sampling_state``.

        :meta private:
        """
        return capture(self._chain, self._model.given()) if self._chain else self._saved

    @snapshot.setter
    def snapshot(self, saved: Snapshot | None) -> None:
        self._chain: ModelChain | None = None
        self._saved = saved

    def start_chain(self, rng: np.random.Generator) -> None:
        """Forget the last chain."""
        self.rng, self.tune, self.snapshot = rng, True, None

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        """Make one draw, out of many compiled iterations."""
        if self._chain is None:
            self.declare_stats()
        model = self._model
        with model.running():
            if self._chain is None and self._saved:
                self._chain, self._saved = rebuild(self._saved, model.given), None
                self.rng = self._chain.chain.rng
            elif self._chain is None:
                chain = ModelChain(model, self._recording, Meter())
                chain.start(self._survey, model.raveled.sampled.ravel(point), self.rng)
                self._chain = chain
            new, stats = self._tune(self._chain) if self.tune else self._sample(self._chain)
        return {**point, **new}, [stats]

    def _tune(self, chain: ModelChain) -> tuple[dict, dict[str, Any]]:
        if chain.is_tuning:
            chain.tune()
        stats = self._blank | {"domain": chain.chain.output.domain, "warning": None}
        return self._recording.point(chain.chain), stats | chain.chain.progress()

    def _chain_findings(self, model_chain: ModelChain) -> list[Finding]:
        """Return what a chain can tell by itself: when tuning ends, and once the run is young."""
        if model_chain.is_tuning:
            facts, chain = model_chain.end_tuning(), model_chain.chain
            reached = bool(facts.ridges_reached) or "prior" in chain.posterior.paths
            on_ridge = ridge(chain.domains.peaks, chain.policy.masses()[1:], reached)
            return [*from_facts(facts, chain.posterior.reaches_unlisted), *on_ridge]
        if model_chain.n_sampled == CHECK_AT and not model_chain.chain.posterior.reaches_unlisted:
            slots, policy = model_chain.chain.recorder.slots, model_chain.chain.policy
            masses = policy.masses()[slots]
            masses[masses < 0.1] = 0  # Only large domains can be judged so soon.
            return list(few_jumps(policy.cells.entries[slots], masses))
        return []

    def _sample(self, chain: ModelChain) -> tuple[dict, dict[str, Any]]:
        message = "\n".join(
            with_remedy(f, "step") for f in self._chain_findings(chain) if f.serious
        )
        warning = SamplerWarning(WarningType.CONVERGENCE, message, "warn") if message else None
        row, stats = chain.sample()
        return self._model.raveled.point(row), stats | {"warning": warning}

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
