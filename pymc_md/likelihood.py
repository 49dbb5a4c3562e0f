"""A PyMC model from a plain log likelihood and a prior."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op
from scipy import stats

from pymc_md.model.angles import Wrapped

N_TRIES = 1000  # Prior draws at which the function may raise before its error is passed on.
_MISTAKES = (AttributeError, ImportError, KeyError, MemoryError, NameError, TypeError)


class _Function(Op):
    """Applies a user's function, which gives ``ndim`` dimensions, to a copy of a vector."""

    def __init__(self, function: Callable[[np.ndarray], Any], ndim: int) -> None:
        self.function = function
        self.itypes, self.otypes = [pt.dvector], [pt.dvector if ndim else pt.dscalar]

    def perform(self, node: Any, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.array(self.function(np.array(inputs[0])), float)


def _as_number(log_likelihood: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], float]:
    """Return the function with one kind of result, and one kind of error for "no value here"."""

    def number(x: np.ndarray) -> float:
        if not np.isfinite(x).all():
            return -np.inf
        try:
            result = log_likelihood(x)
        except _MISTAKES:
            raise
        except Exception as error:
            raise FloatingPointError(f"`log_likelihood` raised {error!r} at {x}.") from error
        value = np.asarray(result)
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise TypeError(f"`log_likelihood` must return one number, but returned {result!r}.")
        return -np.inf if np.isnan(value) else float(value.item())

    return number


def _range_of(name: str, prior: Any, is_periodic: bool) -> tuple[float, float]:
    if not all(hasattr(prior, attribute) for attribute in ("dist", "support", "ppf")):
        raise TypeError(
            f"The prior of {name!r} must be a frozen SciPy distribution of one number, such as "
            f"`scipy.stats.uniform(0, 1)`, got {prior!r}."
        )
    if np.ndim(prior.median()) or not np.isfinite(prior.median()):
        raise ValueError(f"The prior of {name!r} must be a valid distribution of one number.")
    is_von_mises = prior.dist.name == "vonmises"  # SciPy gives it the whole line.
    low, high = prior.median() + np.array([-np.pi, np.pi]) if is_von_mises else prior.support()
    if is_periodic and not (np.isfinite(high - low) and hasattr(prior, "logpdf")):
        raise ValueError(f"{name!r} is periodic, so it needs a continuous prior of finite range.")
    return float(low), float(high)


def _variable(name: str, prior: Any, is_periodic: bool) -> Any:
    """Return a free variable. The commonest priors are PyMC's own, which cost nothing to call."""
    (low, high), is_real = _range_of(name, prior, is_periodic), hasattr(prior, "logpdf")
    options: dict[str, Any] = {"default_transform": Wrapped(low, high)} if is_periodic else {}
    match prior.dist.name:
        case "uniform":
            return pm.Uniform(name, low, high, **options)
        case "norm":
            return pm.Normal(name, prior.mean(), prior.std())
        case "randint":
            return pm.DiscreteUniform(name, int(low), int(high))
    ends = [end if np.isfinite(end) else None for end in (low, high)]
    if is_real and not is_periodic and ends != [None, None]:
        options["default_transform"] = pm.distributions.transforms.Interval(*ends)
    density = _Function(prior.logpdf if is_real else prior.logpmf, 1)
    dtype, median = "float64" if is_real else "int64", prior.median()
    return pm.CustomDist(
        name,
        logp=lambda value: density(value.astype("float64").ravel()).reshape(value.shape),
        random=lambda rng=None, size=None: np.asarray(prior.rvs(size, rng), dtype),
        support_point=lambda rv, size: pt.full_like(rv, median),
        dtype=dtype,
        **options,
    )


def _through_cube(prior: Callable, names: list[str], periodic: set[str]) -> tuple[Any, Callable]:
    """Return the parameters, and the function. PyMC hides the names that end in ``__``."""

    def transform(unit: np.ndarray) -> np.ndarray:
        unit = np.clip(unit, 1e-300, 1 - 1e-16)
        result = prior(unit)
        values = np.asarray(unit if result is None else result, float)  # It may work in place.
        if values.shape != (len(names),):
            raise TypeError(f"`prior` must return a number for each of {names}, got {result!r}.")
        return values

    middle = np.full(len(names), 0.5)
    transform(middle)
    cube = [_variable(f"{name}_unit__", stats.uniform(), name in periodic) for name in names]
    vector = _Function(transform, 1)(pt.stack(cube).astype("float64"))
    for k, name in enumerate(names):
        variable = pm.Deterministic(name, vector[k])
        if name in periodic:
            ends = [transform(np.where(np.arange(len(names)) == k, u, middle))[k] for u in (0, 1)]
            variable.tag.circle = min(ends), max(ends)
    return vector, transform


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


def _try_out(function: Callable, transform: Callable, dim: int) -> None:
    """Raise the function's error, if that is all that it ever does."""
    for k, unit in enumerate(stats.uniform.rvs(size=(N_TRIES, dim), random_state=0), 1):
        try:
            function(transform(unit))
            return
        except FloatingPointError as error:
            if k == N_TRIES:
                raise ValueError(f"At all of {N_TRIES} draws from the prior, {error}") from error


def as_model(
    log_likelihood: Callable[[np.ndarray], Any],
    prior: Mapping[str, Any] | Callable[[np.ndarray], Any],
    names: Iterable[str] | None = None,
    periodic: Iterable[str] = (),
) -> pm.Model:
    """Turn a log likelihood and a prior, as nested samplers take them, into a PyMC model.

    Parameters
    ----------
    log_likelihood : callable
        A function of a vector, in the order of the names. NaN, minus infinity and a stand-in such
        as ``-1e100`` mean zero. So does an error, which ``diagnose`` then reports, unless it is a
        mistake in the code, such as a ``TypeError`` or a ``NameError``.
    prior : dict or callable
        A frozen SciPy distribution for each name, or a function that maps a point in the unit cube
        to the parameters.
    names : list of str, optional
        Needed if the prior is a function.
    periodic : list of str, optional
        The parameters for which the two ends of the prior's range are the same point.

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
    listed, function = _checked_names(prior, names, wrapping), _as_number(log_likelihood)
    with pm.Model(model=None) as model:
        if isinstance(prior, Mapping):
            variables = [_variable(name, prior[name], name in wrapping) for name in listed]
            vector, priors = pt.stack(variables).astype("float64"), [prior[k] for k in listed]

            def transform(unit: np.ndarray) -> np.ndarray:
                return np.array([prior.ppf(u) for prior, u in zip(priors, unit, strict=True)])
        else:
            vector, transform = _through_cube(prior, listed, wrapping)
        pm.Potential("log_likelihood", _Function(function, 0)(vector))
    _try_out(function, transform, len(listed))
    return model
