"""A PyMC model as functions of one flat, unconstrained vector."""

import math
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.type import RandomType

from pymc_md.continuous.problem import Problem
from pymc_md.engine.checkpoint import digest
from pymc_md.engine.record import MAX_DETERMINISTIC_SIZE
from pymc_md.model import checks
from pymc_md.model.angles import circles
from pymc_md.model.compiler import compile_foreign, compiled_once
from pymc_md.model.cost import gradient_microseconds
from pymc_md.model.discrete import Summed, summable, support_of
from pymc_md.model.graphs import as_tensor, interpret
from pymc_md.model.guards import with_safe_indices
from pymc_md.model.initial_points import initial_point
from pymc_md.model.layout import Layout
from pymc_md.model.normalisation import unnormalised
from pymc_md.model.prior import prior_pool, prior_scales
from pymc_md.model.terms import rewritten, small_terms
from pymc_md.model.units import find_units
from pymc_md.native.foreign import Foreign

# Every draw stores three numbers for each parameter, so 4,000 draws of this many take 5 GB.
MAX_DIMENSIONS = 50_000
# Microseconds for a call through Python. A likelihood with no gradient is taken to be slow.
PYTHON_CALL, BLACK_BOX_CALL = 20.0, 100.0


def _shared_inputs(graphs: list[Any]) -> list[Any]:
    return [
        variable
        for variable in graph_inputs(graphs)
        if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType)
    ]


def _frozen(shared: Any) -> Any:
    """Return a shared variable's twin, which ``pm.set_data`` does not reach."""
    return type(shared)(type=shared.type, value=shared.get_value(), strict=False, name=shared.name)


def _recorded_variables(model: pm.Model, shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """Return the free variables, and as many Deterministics as fit, smallest first."""
    deterministics = {variable.name for variable in model.deterministics}
    left_out, room = [], MAX_DETERMINISTIC_SIZE
    for name in sorted(deterministics, key=lambda name: (np.prod(shapes[name]), name)):
        room -= np.prod(shapes[name], dtype=int)
        if room < 0:
            left_out.append(name)
    return [name for name in shapes if name not in left_out]


class RaveledModel:
    """A model's compiled log density, with its data as they were when this was built.

    Attributes
    ----------
    problem : Problem
        What the sampler needs.
    sampled : Layout
        The variables in the sampler's vector. The others are in ``summed``.
    recorded : dict
        The shape of each variable that ``expand`` returns, in order.
    unnormalised : dict
        As ``normalisation.unnormalised`` gives it.
    circles : dict
        The range of each variable that wraps around.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        example = initial_point(model)
        whole = Layout(model.value_vars, example)
        if not 0 < whole.size <= MAX_DIMENSIONS:
            raise ValueError(
                f"MultiDomain takes 1 to {MAX_DIMENSIONS:,} parameters, since it stores a mode and "
                f"a weighted draw with every draw. This model has {whole.size:,}; use NUTS."
            )
        factors = [*model.free_RVs, *model.observed_RVs, *model.potentials]
        terms = [as_tensor(term) for term in model.logp(factors, sum=False)]
        checks.check_deterministic(terms)
        named = [*model.free_RVs, *model.deterministics]
        variables = [as_tensor(variable) for variable in model.replace_rvs_by_values(named)]
        self._shared = _shared_inputs(terms + variables)
        self._digest = self._data_digest()
        self._data = {v: _frozen(v) for v in self._shared}

        self.unnormalised, self.circles = unnormalised(model, example), circles(model)
        small = small_terms(terms)
        self._lay_out(whole, example, small, prior_pool(model, whole.sizes, whole.ravel(example)))
        self._x = pt.tensor("x", shape=(self.sampled.size,), dtype="float64")
        self._build_density(terms, small)
        self._build_values([variable.name for variable in named], variables, example)

    def __getstate__(self) -> dict[str, Any]:
        compiled = ("problem", "_expand", "_weigh", "_unit_density")
        return {name: value for name, value in vars(self).items() if name not in compiled}

    def _data_digest(self) -> str:
        return digest(*(variable.get_value(borrow=True) for variable in self._shared))

    @property
    def data_digest(self) -> str:
        """A name for the observations, and the values of ``pm.Data``."""
        observed = (self.model.rvs_to_values[rv] for rv in self.model.observed_RVs)
        constants = [v.data for v in observed if hasattr(v, "data")]
        shared = sorted(self._shared, key=lambda variable: str(variable.name))
        return digest(*constants, *(variable.get_value(borrow=True) for variable in shared))

    @property
    def stale(self) -> bool:
        """Whether ``pm.set_data`` has changed the model since."""
        return self._data_digest() != self._digest

    def _lay_out(self, whole: Layout, example: dict, terms: list[Any], pool: np.ndarray) -> None:
        """Choose the variables to sum out. If all are discrete, an ascent is of more use."""
        model = self.model
        discrete = [value for value in whole.values if not value.dtype.startswith("float")]
        supports = {value.name: support_of(model, model.values_to_rvs[value]) for value in discrete}
        self.summed: list[Summed] = []
        if 0 < len(discrete) < len(whole.values):
            point = {value: whole.example[value.name] for value in whole.values}
            self.summed = summable(point, terms, supports)
        gone = [summed.value for summed in self.summed]
        self.sampled = Layout([value for value in whole.values if value not in gone], example)
        self._complete = Layout([*self.sampled.values, *gone], example)
        self._kinds = self.sampled.describe(model, supports)
        self._start = self.sampled.ravel(example)
        kept = np.repeat([value not in gone for value in whole.values], whole.sizes)
        self._pool = np.ascontiguousarray(pool[:, kept])

    def _on_vector(self, graphs: list[Any], layout: Layout, x: Any, integers: Any) -> list[Any]:
        """Rewrite graphs in terms of a flat vector, with a copy of the data as they are now."""
        return clone_replace(graphs, self._data | layout.replacements(x, integers))

    def _build_density(self, terms: list[Any], small: list[Any]) -> None:
        x, integers = self._x, self._x.type("integers")
        tables = [summed.log_weights() for summed in self.summed]
        if self.summed:
            small = [t for t in small if not any(t in summed.terms for summed in self.summed)]
            small += [t for table, rest in tables for t in (pt.logsumexp(table, axis=0), rest)]
        gone, zero = [summed.value for summed in self.summed], pt.constant(np.float64(0))
        priors = [
            t
            for t in terms[: len(self.model.free_RVs)]
            if not any(v in gone for v in ancestors([t]))
        ]
        logp, prior = (
            sum((t.sum() for t in group), zero) for group in (small if gone else terms, priors)
        )
        logp, prior = rewritten(self._on_vector([logp, prior], self.sampled, x, integers))
        self._units = find_units(self.sampled, small_terms(small) if gone else small)
        self._density = [logp, prior]
        try:
            if not self._kinds["integer"].all():
                self._density.append(pytensor.grad(logp, x, disconnected_inputs="ignore"))
        except (NotImplementedError, NullTypeGradError):
            pass
        self._density, inside = with_safe_indices(x, clone_replace(self._density, {integers: x}))
        if inside:  # An index beyond its array is an error, unless the prior rules it out.
            beyond = pt.switch(pt.isinf(self._density[1]), -np.inf, np.inf)
            self._density[0] = pt.switch(pt.all(pt.stack(inside)), self._density[0], beyond)
        self._microseconds = gradient_microseconds(x, self._density[0], self._start)
        self._tables = self._on_vector([table for table, _ in tables], self.sampled, x, x)

    def _build_values(self, names: list[str], variables: list[Any], example: dict) -> None:
        self._full = full = pt.tensor("x", shape=(self._complete.size,), dtype="float64")
        variables = self._on_vector(variables, self._complete, full, full)
        values = interpret([full], variables)(self._complete.ravel(example))
        shapes = {name: np.shape(value) for name, value in zip(names, values, strict=True)}
        self.shapes, self._graphs = shapes, dict(zip(names, variables, strict=True))
        self.recorded = {name: shapes[name] for name in _recorded_variables(self.model, shapes)}
        self.left_out = [name for name in names if name not in self.recorded]
        self.n_values = sum(math.prod(shape) for shape in self.recorded.values())

    @compiled_once
    def problem(self) -> Problem:
        """The compiled density, built once in each process."""
        start, has_gradient = self._start, len(self._density) > 2
        n_outputs = 2 + start.size * has_gradient
        density, slow_reason = compile_foreign(self._x, self._density, start, n_outputs, False)
        through_python = PYTHON_CALL if has_gradient else BLACK_BOX_CALL
        dtypes = [like.dtype for like in self.sampled.example.values() if like.dtype.kind == "f"]
        return Problem(
            density=density,
            start=start,
            pool=self._pool,
            metric=prior_scales(self._pool),
            epsilon=float(np.finfo(min(dtypes, default=np.dtype(float))).eps),
            microseconds=self._microseconds + (through_python if slow_reason else 0.0),
            has_gradient=has_gradient,
            has_discrete=bool(self.summed or self._kinds["integer"].any()),
            slow_reason=slow_reason,
            units=[units.indices for units in self._units],
            unit_density=cache(lambda: self._unit_density),
            **self._kinds,
        )

    @compiled_once
    def _unit_density(self) -> Foreign:
        units, x = self._units[0], self._x
        graphs = self._on_vector([units.terms], self.sampled, x, x)
        return compile_foreign(x, graphs, self._start, len(units.indices))[0]

    @compiled_once
    def _expand(self) -> Foreign:
        example = self._complete.ravel(self._complete.example)
        variables = [self._graphs[name] for name in self.recorded]
        return compile_foreign(self._full, variables, example, self.n_values)[0]

    @compiled_once
    def _weigh(self) -> Foreign:
        return compile_foreign(self._x, self._tables, self._start, self._n_weights)[0]

    @property
    def _n_weights(self) -> int:
        return sum(summed.size * summed.states.size for summed in self.summed)

    @property
    def n_summed(self) -> int:
        """The number of entries that are summed out."""
        return self._complete.size - self.sampled.size

    def complete(self, rows: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Round the integers in rows of the sampler's vector, and append the summed-out values."""
        parts = [np.where(self._kinds["integer"], np.rint(rows), rows)]
        weights = self._weigh.on_rows(parts[0], self._n_weights) if self.summed else rows
        for summed in self.summed:
            part, weights = np.split(weights, [summed.size * summed.states.size], axis=1)
            used, uniforms = np.split(uniforms, [summed.size], axis=1)
            parts.append(summed.draw(part.reshape(len(rows), -1, summed.size), used))
        return np.concatenate(parts, axis=1)

    def point(self, row: np.ndarray) -> dict[str, np.ndarray]:
        """Return a completed row as a PyMC point."""
        return self._complete.unravel(row)

    def expand(self, rows: np.ndarray) -> np.ndarray:
        """Return the recorded variables at completed rows, flattened and joined."""
        return self._expand.on_rows(rows, self.n_values)

    def variables_at(self, rows: np.ndarray, whole: bool) -> dict[str, np.ndarray]:
        """Return the recorded variables at completed rows, or if ``whole`` all, in their types."""
        values = self.split(self.expand(rows), "")
        if whole and self.left_out:
            function = interpret([self._full], [self._graphs[name] for name in self.left_out])
            columns = zip(*(function(row) for row in rows), strict=True)
            values.update(zip(self.left_out, map(np.array, columns), strict=True))
        return {
            name: values[name].astype(g.dtype) for name, g in self._graphs.items() if name in values
        }

    def split(self, values: np.ndarray, prefix: str) -> dict[str, np.ndarray]:
        """Return the output of ``expand`` by variable, under prefixed names."""
        parts, offset = {}, 0
        for name, shape in self.recorded.items():
            size = math.prod(shape)
            part = values[..., offset : offset + size]
            parts[prefix + name] = part.reshape((*values.shape[:-1], *shape))
            offset += size
        return parts
