"""A PyMC model from a plain log likelihood and a prior."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op
from scipy import stats

from pymc_md.engine.record import MAX_DETERMINISTIC_SIZE
from pymc_md.model.angles import Wrapped, circles
from pymc_md.population.function import Function, is_floor
from pymc_md.population.priors import Marginal, Prior, marginal_of

N_TRIES = 1000  # Prior draws at which the function may raise before its error is passed on.


class LikelihoodModel(pm.Model):
    """A model that also holds its function and prior, so that they can be called in batches."""

    function: Function
    prior: Prior
    as_built: tuple = ()

    def _form(self) -> tuple:
        transforms = (self.rvs_to_transforms.get(rv) for rv in self.free_RVs)
        initial = (value is None for value in self.rvs_to_initial_values.values())
        return (*self.named_vars, *map(type, transforms), *initial)

    @property
    def is_as_built(self) -> bool:
        """Whether the function and the prior are still the whole model."""
        return self.as_built == self._form()

    @property
    def circles(self) -> dict[str, tuple[float, float]]:
        """The range of each parameter that wraps around."""
        return circles(self)

    @property
    def recorded(self) -> list[str]:
        """The parameters, and the derived values that are small enough to store many times."""
        sizes = {name: math.prod(shape) for name, shape in self.function.shapes.items()}
        names = sorted(sizes, key=sizes.__getitem__)
        n_small = (np.cumsum([sizes[name] for name in names]) <= MAX_DETERMINISTIC_SIZE).sum()
        return [*self.function.names, *names[:n_small]]

    def values(self, x: np.ndarray, derived: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Return the variables by name, at points of the unconstrained space."""
        function = self.function
        columns = function.parameters(self.prior.parameters(x.reshape(-1, x.shape[-1]))).T
        pairs = zip(function.names, columns, strict=True)
        values = {k: column.reshape(x.shape[:-1]).astype(self[k].dtype) for k, column in pairs}
        return values if derived is None else values | function.by_name(derived)


class _Function(Op):
    """Applies a user's function, which gives ``ndim`` dimensions, to a copy of a vector."""

    def __init__(self, function: Callable[[np.ndarray], Any], ndim: int) -> None:
        self.function = function
        self.itypes, self.otypes = [pt.dvector], [pt.dvector if ndim else pt.dscalar]

    def perform(self, node: Any, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.array(self.function(np.array(inputs[0])), float)


def _at_point(function: Function, n_derived: int, x: np.ndarray) -> np.ndarray:
    """Return the log likelihood at some parameters, and then so many derived values."""
    results = np.full((1, 1 + n_derived), np.nan)
    if np.isfinite(x).all():
        function.fill(x[None] if function.vectorized else x, results)
    return results[0]


def _log_likelihood(function: Function, x: np.ndarray) -> float:
    value = _at_point(function, 0, x)[0]
    return -np.inf if np.isnan(value) else value


def _free_variable(name: str, prior: Marginal, is_periodic: bool) -> Any:
    """Return a free variable. The commonest priors are PyMC's own, which cost nothing to call."""
    low, high = prior.low, prior.high
    options: dict[str, Any] = {"default_transform": Wrapped(low, high)} if is_periodic else {}
    match prior.family:
        case "uniform":
            return pm.Uniform(name, low, high, **options)
        case "norm":
            return pm.Normal(name, *(float(prior.arguments[k]) for k in ("loc", "scale")))
        case "randint":
            return pm.DiscreteUniform(name, int(low), int(high))
    ends = [end if np.isfinite(end) else None for end in (low, high)]
    if not prior.is_discrete and not is_periodic and ends != [None, None]:
        options["default_transform"] = pm.distributions.transforms.Interval(*ends)
    density, dtype = _Function(prior.log_density, 1), "int64" if prior.is_discrete else "float64"
    return pm.CustomDist(
        name,
        logp=lambda value: density(value.astype("float64").ravel()).reshape(value.shape),
        random=lambda rng=None, size=None: np.asarray(prior.draw(rng, size), dtype),
        support_point=lambda rv, size: pt.full_like(rv, prior.median),
        dtype=dtype,
        **options,
    )


def _variable(name: str, prior: Marginal, is_periodic: bool) -> Any:
    """Return a parameter. PyMC hides the names that end in ``__``."""
    if is_periodic and (prior.is_discrete or not np.isfinite(prior.high - prior.low)):
        raise ValueError(f"{name!r} is periodic, so it needs a continuous prior of finite range.")
    if prior.table is None and not prior.offset:
        return _free_variable(name, prior, is_periodic)
    index = _free_variable(f"{name}_index__", prior, False)
    value = _Function(prior.values, 1)(index.astype("float64")[None])[0]
    is_whole = prior.table is not None and not (prior.table % 1).any()
    return pm.Deterministic(name, value.astype("int64") if is_whole else value)


def _through_cube(function: Function, uniform: Marginal, periodic: set[str]) -> Any:
    """Return the parameters as a vector, given a prior that is a function."""
    names, middle = function.names, np.full(len(function.names), 0.5)
    function.from_cube(middle)
    cube = [_variable(f"{name}_unit__", uniform, name in periodic) for name in names]
    vector = _Function(function.from_cube, 1)(pt.stack(cube).astype("float64"))
    for k, name in enumerate(names):
        variable = pm.Deterministic(name, vector[k])
        if name in periodic:
            edges = (np.where(np.arange(len(names)) == k, unit, middle) for unit in (0, 1))
            variable.tag.circle = tuple(sorted(function.from_cube(edge)[k] for edge in edges))
    return vector


def _checked_names(prior: Any, names: Iterable[str] | None, periodic: set[str]) -> list[str]:
    if not (isinstance(prior, Mapping) or callable(prior)):
        raise TypeError(
            f"`prior` must be a dict of SciPy distributions, or a function of a point in the unit "
            f"cube, got {prior!r}."
        )
    if names is None and not isinstance(prior, Mapping):
        raise ValueError("A prior that is a function needs `names`, one for each parameter.")
    listed = list(prior if names is None else [names] if isinstance(names, str) else names)
    if not listed or len(set(listed)) < len(listed) or not all(isinstance(k, str) for k in listed):
        raise ValueError(f"The parameters need distinct names that are text, got {listed}.")
    if isinstance(prior, Mapping) and set(listed) != set(prior):
        raise ValueError(f"`names` has {listed}, but `prior` has {list(prior)}.")
    if unknown := periodic - set(listed):
        raise ValueError(f"`periodic` has {sorted(unknown)}, which are not among {listed}.")
    return listed


def _try_out(function: Function, prior: Prior) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the derived values. Raise if the function never has a value."""
    rng, faults = np.random.default_rng(0), []
    for size in (1, 30, N_TRIES - 31):
        for row in prior.parameters(prior.draw(rng, size)):
            x = function.parameters(row[None])
            try:
                (value,), derived = function.answer(x if function.vectorized else x[0])
            except FloatingPointError as error:
                faults.append(str(error))
                continue
            if value == np.inf:
                faults.append("`log_likelihood` returned +inf. For zero, return -inf.")
            elif derived or (np.isfinite(value) and not is_floor(value)):
                return {k: np.shape(array)[function.vectorized :] for k, array in derived.items()}
    if len(faults) == N_TRIES:
        raise ValueError(f"At all of {N_TRIES} draws from the prior, {faults[-1]}")
    return {}


def _add_likelihood(function: Function, vector: Any) -> None:
    if taken := [k for k in function.shapes if k in function.names or not isinstance(k, str)]:
        raise ValueError(f"The derived values {taken} need names of their own, that are text.")
    derived, start = _Function(partial(_at_point, function, function.n_derived), 1)(vector), 1
    for name, shape in function.shapes.items():
        pm.Deterministic(name, derived[start : start + math.prod(shape)].reshape(shape))
        start += math.prod(shape)
    name = "total_log_likelihood" if "log_likelihood" in function.shapes else "log_likelihood"
    pm.Potential(name, _Function(partial(_log_likelihood, function), 0)(vector))


def as_model(
    log_likelihood: Callable[[np.ndarray], Any],
    prior: Mapping[str, Any] | Callable[[np.ndarray], Any],
    names: Iterable[str] | None = None,
    periodic: Iterable[str] = (),
    vectorized: bool = False,
) -> pm.Model:
    """Turn a log likelihood and a prior, as nested samplers take them, into a PyMC model.

    Parameters
    ----------
    log_likelihood : callable
        A function of a vector, in the order of the names. It returns a number, or a number and a
        dict of derived values, which are stored with the draws. NaN, minus infinity and a stand-in
        such as ``-1e100`` mean zero. So does an error, which ``diagnose`` then reports, unless it
        is a mistake in the code, such as a ``TypeError`` or a ``NameError``.
    prior : dict or callable
        A SciPy distribution for each name, or a function that maps a point in the unit cube to
        the parameters.
    names : list of str, optional
        Needed if the prior is a function.
    periodic : list of str, optional
        The parameters for which the two ends of the prior's range are the same point.
    vectorized : bool, default False
        Whether ``log_likelihood`` takes a matrix with a row for each point, and returns a vector.
        Each derived value then has a first axis for the points. Any error that it raises ends the
        run. A prior that is a function still takes one point.

    Returns
    -------
    pymc.Model
        For ``sample``. Its results hold each parameter under its name, in its own units.

    Examples
    --------
    >>> model = md.as_model(lambda x: -((x[0] ** 2 - 4) ** 2), {"x": scipy.stats.norm(0, 3)})
    """
    if not callable(log_likelihood):
        raise TypeError(f"`log_likelihood` must be a function, got {log_likelihood!r}.")
    wrapping = {periodic} if isinstance(periodic, str) else set(periodic)
    listed = _checked_names(prior, names, wrapping)
    function = Function(log_likelihood, listed, vectorized=bool(vectorized))
    with LikelihoodModel(model=None) as model:
        if isinstance(prior, Mapping):
            marginals = {name: marginal_of(name, prior[name]) for name in listed}
            variables = [_variable(name, marginals[name], name in wrapping) for name in listed]
            vector = pt.stack([variable.astype("float64") for variable in variables])
        else:
            marginals, function.transform = (
                dict.fromkeys(listed, marginal_of("", stats.uniform())),
                prior,
            )
            vector = _through_cube(function, marginals[listed[0]], wrapping)
        model.function = function
        model.prior = Prior(list(marginals.values()), np.isin(listed, list(wrapping)))
        with np.errstate(all="ignore"):
            function.shapes = _try_out(function, model.prior)
        _add_likelihood(function, vector)
    model.as_built = model._form()
    return model
