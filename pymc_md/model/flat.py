"""A PyMC model as functions of one flat, unconstrained vector."""

import hashlib
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import convert_str_to_rv_dict, make_initial_point_expression
from pymc.logprob.transforms import CircularTransform
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType

from pymc_md.continuous.problem import Problem
from pymc_md.model import checks
from pymc_md.model.cost import gradient_microseconds, shapes_at
from pymc_md.model.native import compile_foreign
from pymc_md.model.prior import prior_pool, prior_scales

MAX_DIMENSIONS = 2000
# Deterministics are stored with the weighted draws and the modes up to this many numbers.
MAX_DETERMINISTIC_SIZE = 2048
PYTHON_CALL = 20.0  # Microseconds.


def _as_dense(value: Any) -> np.ndarray:
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)


def _shared_inputs(graphs: list[Any]) -> list[Any]:
    return [
        variable
        for variable in graph_inputs(graphs)
        if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType)
    ]


def initial_point(model: pm.Model, overrides: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """Return the model's unconstrained initial point, with overrides as ``initvals`` takes them.

    This is ``model.initial_point`` without the cost of compiling it.
    """
    strategies = {**model.rvs_to_initial_values, **convert_str_to_rv_dict(model, overrides)}
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=strategies,
        return_transformed=True,
    )
    mode = Mode(linker="py", optimizer="fast_compile")
    with np.errstate(all="ignore"):
        point = compile_graph([], values, random_seed=0, mode=mode)()
    names = [model.rvs_to_values[rv].name for rv in model.free_RVs]
    return dict(zip(names, map(np.asarray, point), strict=True))


def _recorded_variables(model: pm.Model, shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """Return the free variables, and as many Deterministics as fit, smallest first."""
    deterministics = {variable.name for variable in model.deterministics}
    left_out, room = [], MAX_DETERMINISTIC_SIZE
    for name in sorted(deterministics, key=lambda name: (np.prod(shapes[name]), name)):
        room -= np.prod(shapes[name], dtype=int)
        if room < 0:
            left_out.append(name)
    return [name for name in shapes if name not in left_out]


class FlatModel:
    """A model's compiled log density, with its data as they were when this was built.

    Attributes
    ----------
    problem : Problem
        What the sampler needs.
    recorded : dict
        The shape of each variable that ``problem.expand`` returns, in order.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self._template = initial_point(model, {})
        self._start = self.ravel(self._template)
        if not 0 < self._start.size <= MAX_DIMENSIONS:
            raise ValueError(
                f"MultiDomain keeps a full covariance for each domain, and takes 1 to "
                f"{MAX_DIMENSIONS} parameters. This model has {self._start.size}; use NUTS."
            )
        logp = model.logp()
        checks.check_deterministic(logp)
        named = [*model.free_RVs, *model.deterministics]
        graphs = [logp, *model.replace_rvs_by_values(named)]
        self._shared = _shared_inputs(graphs)
        self._digest = self._data_digest()
        self._x = pt.tensor("x", shape=self._start.shape, dtype="float64")
        logp, *variables = self._on_flat_vector(graphs)
        self._density = self._with_gradient(logp)

        names = [variable.name for variable in named]
        shapes = dict(zip(names, shapes_at(self._x, variables, self._start), strict=True))
        self.recorded = {name: shapes[name] for name in _recorded_variables(model, shapes)}
        self.left_out = [name for name in names if name not in self.recorded]
        self._variables = [variables[names.index(name)] for name in self.recorded]
        self._microseconds = gradient_microseconds(self._x, logp, self._start)
        sizes = [value.size for value in self._template.values()]
        self._pool = prior_pool(model, sizes, self._start)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "problem"}

    def _data_digest(self) -> bytes:
        values = [variable.get_value(borrow=True) for variable in self._shared]
        parts = [v.tobytes() + str(v.shape).encode() for v in map(_as_dense, values)]
        return hashlib.sha256(b"".join(parts)).digest()

    @property
    def stale(self) -> bool:
        """Whether ``pm.set_data`` has changed the model since."""
        return self._data_digest() != self._digest

    def _on_flat_vector(self, graphs: list[Any]) -> list[Any]:
        """Rewrite graphs in terms of the flat vector, with the data as constants."""
        replace = {v: v.type.constant_type(v.type, v.get_value()) for v in self._shared}
        offset = 0
        for value in self.model.value_vars:
            example = self._template[value.name]
            part = self._x[offset : offset + example.size].reshape(example.shape)
            replace[value] = value.type.filter_variable(part.astype(value.dtype))
            offset += example.size
        return clone_replace(graphs, replace)

    def _with_gradient(self, logp: Any) -> list[Any]:
        logp = rewrite_pregrad(clone_replace(logp))
        try:
            return [logp, pytensor.grad(logp, self._x, disconnected_inputs="ignore")]
        except (NotImplementedError, NullTypeGradError) as error:
            raise checks.gradient_error(self.model) from error

    def _periods(self) -> np.ndarray:
        periods = []
        for value in self.model.value_vars:
            transforms = checks.transforms_of(self.model, self.model.values_to_rvs[value])
            circular = bool(transforms) and isinstance(transforms[-1], CircularTransform)
            periods.append(np.full(self._template[value.name].size, 2 * np.pi * circular))
        return np.concatenate(periods)

    @cached_property
    def problem(self) -> Problem:
        """The compiled functions, built once in each process."""
        x, start = self._x, self._start
        n_values = sum(np.prod(shape, dtype=int) for shape in self.recorded.values())
        density, slow_reason = compile_foreign(x, self._density, start, 1 + start.size)
        expand, _ = compile_foreign(x, self._variables, start, int(n_values))
        dtypes = [value.dtype for value in self.model.value_vars]
        return Problem(
            density=density,
            expand=expand,
            n_values=int(n_values),
            pool=self._pool,
            metric=prior_scales(self._pool),
            period=self._periods(),
            epsilon=max(float(np.finfo(dtype).eps) for dtype in dtypes),
            microseconds=self._microseconds + (PYTHON_CALL if slow_reason else 0.0),
            improper_prior=checks.has_improper_prior(self.model),
            slow_reason=slow_reason,
        )

    def ravel(self, point: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a PyMC point as a flat vector."""
        return np.concatenate([np.ravel(point[name]) for name in self._template], dtype=float)

    def unravel(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return a flat vector as a PyMC point."""
        point, offset = {}, 0
        for name, like in self._template.items():
            point[name] = x[offset : offset + like.size].reshape(like.shape).astype(like.dtype)
            offset += like.size
        return point

    def split(self, values: np.ndarray, prefix: str) -> dict[str, np.ndarray]:
        """Return rows of ``problem.expand`` output by variable, under prefixed names."""
        parts, offset = {}, 0
        for name, shape in self.recorded.items():
            size = math.prod(shape)
            parts[prefix + name] = values[:, offset : offset + size].reshape(len(values), *shape)
            offset += size
        return parts

    def start_vector(self, start: Any) -> np.ndarray:
        """Return one of the user's ``starts`` as a flat vector."""
        if not isinstance(start, Mapping):
            raise TypeError(
                f"`starts` must be a list of dicts, as `initvals` takes; got {start!r}."
            )
        free = {variable.name for variable in (*self.model.free_RVs, *self.model.value_vars)}
        unknown = [key for key in start if getattr(key, "name", key) not in free]
        if unknown:
            raise ValueError(
                f"`starts` names {unknown}, which are not free variables of the model."
            )
        try:
            x = self.ravel(initial_point(self.model, start))
        except (TypeError, ValueError, AssertionError) as error:
            raise ValueError(f"`starts` holds a point that does not fit: {start!r}.") from error
        if x.shape != self._start.shape or not np.isfinite(self.problem.logp(x)):
            raise ValueError(f"`starts` holds a point outside the model's support: {start!r}.")
        return x
