"""SciPy's distributions as priors over an unconstrained space, which is the one that PyMC uses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from pymc_md.native.linalg import wrap


@dataclass(frozen=True)
class Marginal:
    """One parameter's prior, whichever of SciPy's kinds it came as.

    A discrete one is over whole numbers, which ``values`` maps to the parameter.

    Attributes
    ----------
    family, arguments
        The distribution in ``scipy.stats`` and its arguments by name, if it is one of those.
    table, offset
        A discrete parameter's values, or else what they have over whole numbers.
    """

    low: float
    high: float
    median: float
    log_density: Callable[[np.ndarray], np.ndarray]
    draw: Callable[[np.random.Generator, Any], np.ndarray]
    is_discrete: bool = False
    family: Any = None
    arguments: dict[str, float] = field(default_factory=dict)
    table: np.ndarray | None = None
    offset: float = 0.0

    def values(self, numbers: np.ndarray) -> np.ndarray:
        """Return the parameter."""
        if self.table is None:
            return numbers + self.offset
        return self.table[np.clip(np.nan_to_num(numbers), self.low, self.high).astype(int)]


def _by_quantiles(quantile: Callable, rng: np.random.Generator, size: Any) -> np.ndarray:
    return quantile(rng.random(size))


def _standard_draws(dist: Any, arguments: dict, rng: np.random.Generator, size: Any) -> np.ndarray:
    """Shift and scale by hand, since SciPy wraps a von Mises draw after doing so."""
    shapes = {name: value for name, value in arguments.items() if name not in ("loc", "scale")}
    draws = dist.rvs(**shapes, size=size, random_state=rng)
    return arguments["loc"] + arguments.get("scale", 1) * draws


def _from_table(table: np.ndarray, probabilities: np.ndarray) -> Marginal:
    index = _from_frozen(stats.rv_discrete(values=(np.arange(table.size), probabilities))())
    return replace(index, table=table)


def _from_frozen(prior: Any) -> Marginal:
    dist, is_discrete = prior.dist, isinstance(prior.dist, stats.rv_discrete)
    names = [*(dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    arguments = {"loc": 0} if is_discrete else {"loc": 0.0, "scale": 1.0}
    arguments |= dict(zip(names, prior.args, strict=False)) | prior.kwds
    if hasattr(dist, "xk") and not np.array_equal(
        dist.xk, int(dist.xk[0]) + np.arange(dist.xk.size)
    ):
        return _from_table(dist.xk + float(arguments["loc"]), dist.pk)
    offset = float(arguments["loc"] % 1) if is_discrete else 0.0
    arguments["loc"] = round(arguments["loc"] - offset) if is_discrete else arguments["loc"]
    low, high = dist.support(**arguments)
    if dist.name == "vonmises":  # SciPy gives it the whole line, where its density repeats.
        low, high = arguments["loc"] + arguments["scale"] * np.array([-np.pi, np.pi])
    is_plain = type(getattr(stats, str(dist.name), None)) is type(dist)
    return Marginal(
        *(float(low), float(high), float(dist.median(**arguments))),
        partial(dist.logpmf if is_discrete else dist.logpdf, **arguments),
        partial(_standard_draws, dist, arguments),
        is_discrete,
        dist.name if is_plain and not any(map(np.ndim, arguments.values())) else None,
        arguments,
        offset=offset,
    )


def _from_random_variable(prior: Any) -> Marginal:
    """Take one of SciPy's newer distributions, such as ``stats.Normal``."""
    is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(prior).__mro__)
    low, high = map(float, prior.support())
    log_density = prior.logpmf if is_discrete else prior.logpdf
    draw = partial(_by_quantiles, prior.icdf)
    return Marginal(low, high, float(prior.median()), log_density, draw, is_discrete)


def marginal_of(name: str, prior: Any) -> Marginal:
    """Return a prior in one form, or raise an error that names its parameter."""
    if isinstance(prior, stats.rv_continuous | stats.rv_discrete) and not prior.shapes:
        prior = prior()
    is_frozen = isinstance(getattr(prior, "dist", None), stats.rv_continuous | stats.rv_discrete)
    if not (is_frozen or (hasattr(prior, "icdf") and not isinstance(prior, type))):
        raise TypeError(
            f"The prior of {name!r} must be a frozen SciPy distribution of one number, such as "
            f"`scipy.stats.uniform(0, 1)` or `scipy.stats.Normal()`, got {prior!r}."
        )
    if np.ndim(median := prior.median()) or not np.isfinite(median):
        raise ValueError(f"The prior of {name!r} must be a valid distribution of one number.")
    return _from_frozen(prior) if is_frozen else _from_random_variable(prior)


class Prior:
    """Independent priors. A bounded parameter has a log or a logit scale, and an angle its own."""

    def __init__(self, marginals: Sequence[Marginal], periodic: np.ndarray) -> None:
        self.marginals, self.period = list(marginals), 2 * np.pi * periodic
        self.integer = np.array([marginal.is_discrete for marginal in marginals])
        self.low, self.high = np.array([(m.low, m.high) for m in marginals]).T
        has_low, has_high = np.isfinite([self.low, self.high]) & ~self.integer & ~periodic
        self._between, self._beyond = has_low & has_high, has_low ^ has_high
        self._end = np.where(has_low, self.low, self.high)[self._beyond]
        self._side = np.where(has_low, 1.0, -1.0)[self._beyond]
        self._terms = list(self._grouped())

    def _grouped(self) -> Iterator[tuple[list[int], Callable]]:
        """Yield columns with their log density. A call of SciPy costs much, whatever its size."""
        families: dict[str, list[int]] = {}
        for k, marginal in enumerate(self.marginals):
            if marginal.family:
                families.setdefault(marginal.family, []).append(k)
            else:
                yield [k], marginal.log_density
        for family, columns in families.items():
            members, dist = [self.marginals[k] for k in columns], getattr(stats, family)
            arguments = {
                k: np.array([m.arguments[k] for m in members]) for k in members[0].arguments
            }
            yield (
                columns,
                partial(dist.logpmf if members[0].is_discrete else dist.logpdf, **arguments),
            )

    def _constrained(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the marginals' numbers, and the log Jacobian."""
        numbers, span = np.where(self.integer, np.rint(x), x), self.high - self.low
        between, beyond, angles = self._between, self._beyond, self.period > 0
        logits, turns = x[:, between], np.mod(x[:, angles] / (2 * np.pi) + 0.5, 1)
        numbers[:, between] = self.low[between] + span[between] * special.expit(logits)
        numbers[:, beyond] = self._end + self._side * np.exp(x[:, beyond])
        numbers[:, angles] = self.low[angles] + span[angles] * turns
        slopes = np.log(span[between]) - np.abs(logits) - 2 * np.log1p(np.exp(-np.abs(logits)))
        constant = np.log(span[angles] / (2 * np.pi)).sum()
        return numbers, slopes.sum(1) + x[:, beyond].sum(1) + constant

    def _unconstrained(self, numbers: np.ndarray) -> np.ndarray:
        x, shares = numbers.astype(float), (numbers - self.low) / (self.high - self.low)
        x[:, self._between] = special.logit(shares[:, self._between])
        x[:, self._beyond] = np.log(self._side * (numbers[:, self._beyond] - self._end))
        return np.where(self.period > 0, 2 * np.pi * (shares - 0.5), x)

    def _values(self, numbers: np.ndarray) -> np.ndarray:
        for k in np.flatnonzero(self.integer):
            numbers[:, k] = self.marginals[k].values(numbers[:, k])
        return numbers

    @np.errstate(all="ignore")
    def parameters(self, x: np.ndarray) -> np.ndarray:
        """Return rows of the unconstrained space in the parameters' own units."""
        return self._values(self._constrained(x)[0])

    @np.errstate(all="ignore")
    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters, and the log density in the unconstrained space."""
        numbers, total = self._constrained(x)
        for columns, log_density in self._terms:
            total += log_density(numbers[:, columns]).sum(1)
        return self._values(numbers), np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def towards(self, x: np.ndarray, goals: np.ndarray, share: float) -> np.ndarray:
        """Move rows a share of the way to others, straight in the parameters' own units."""
        here, there = self._constrained(x)[0], self._constrained(goals)[0]
        moved = self._unconstrained(here + share * (there - here))
        return np.where(self.period > 0, x + share * wrap(goals - x, self.period), moved)

    @np.errstate(all="ignore")
    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Return draws in the unconstrained space. An integer lies anywhere in its cell."""
        x = self._unconstrained(np.column_stack([m.draw(rng, n) for m in self.marginals]))
        x = np.nan_to_num(x, posinf=30.0, neginf=-30.0)  # A draw may be rounded to its bound.
        return x + self.integer * rng.uniform(-0.5, 0.5, x.shape)
