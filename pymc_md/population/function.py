"""A user's log likelihood, with every way that it can answer turned into numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_md.engine.thresholds import LEAST_FLOOR

MISTAKES = (AttributeError, ImportError, KeyError, MemoryError, NameError, TypeError)


def is_floor(log_likelihood: np.ndarray) -> np.ndarray:
    """Tell which values are stand-ins for minus infinity: vast, or a large power of ten."""
    power = np.log10(np.clip(-log_likelihood, LEAST_FLOOR, 1e31))
    return (power > 30) | (np.abs(power - np.rint(power)) < 1e-10)


def _parts(result: Any) -> tuple[Any, Mapping[str, Any]]:
    has_derived = isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)
    return result if has_derived else (result, {})


@dataclass
class Function:
    """What a worker is sent. A row of its results is the log likelihood, and then derived values.

    Attributes
    ----------
    transform : callable or None
        The prior, if that is a function of a point in the unit cube.
    shapes : dict
        Of the derived values, at one point.
    """

    log_likelihood: Callable[[np.ndarray], Any]
    names: list[str]
    transform: Callable[[np.ndarray], Any] | None = None
    vectorized: bool = False
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def n_derived(self) -> int:
        """How many numbers are derived at one point."""
        return sum(int(np.prod(shape)) for shape in self.shapes.values())

    def by_name(self, derived: np.ndarray) -> dict[str, np.ndarray]:
        """Return the derived values, given them flattened along the last axis."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()], dtype=int)
        parts = zip(self.shapes.items(), np.split(derived, ends, axis=-1), strict=False)
        return {name: part.reshape((*derived.shape[:-1], *shape)) for (name, shape), part in parts}

    def from_cube(self, unit: np.ndarray) -> np.ndarray:
        """Return the parameters at a point of the unit cube."""
        assert self.transform
        unit = np.clip(unit, 1e-300, 1 - 1e-16)
        result = self.transform(unit)
        values = np.asarray(unit if result is None else result, float)  # It may work in place.
        if values.shape != (len(self.names),):
            raise TypeError(
                f"`prior` must return a number for each of {self.names}, got {result!r}."
            )
        return values

    def parameters(self, rows: np.ndarray) -> np.ndarray:
        """Return the parameters, given rows of what the sampler's priors are over."""
        if self.transform is None:
            return rows
        return np.reshape([self.from_cube(row) for row in rows], rows.shape)

    def _checked(self, result: Any, n: int) -> tuple[np.ndarray, Mapping[str, Any]]:
        value, derived = _parts(result)
        value = np.asarray(value)
        if value.size != n or value.dtype.kind not in "iuf":
            wanted = f"a number for each of the {n} rows" if self.vectorized else "one number"
            raise TypeError(f"`log_likelihood` must return {wanted}, but returned {result!r}.")
        return value.ravel(), derived

    def _flattened(self, derived: Mapping[str, Any], n: int) -> np.ndarray:
        leading = (n,) if self.vectorized else ()
        expected = {name: leading + shape for name, shape in self.shapes.items()}
        if (given := {name: np.shape(value) for name, value in derived.items()}) != expected:
            raise TypeError(
                f"`log_likelihood` must derive the same values wherever it is finite. It returned "
                f"the shapes {given}, where {expected} were expected."
            )
        return np.hstack([np.reshape(derived[name], (n, -1)) for name in self.shapes])

    def answer(self, x: np.ndarray) -> tuple[np.ndarray, Mapping[str, Any]]:
        """Call the function, at a point or if it is vectorized at a matrix.

        An error that is no mistake in the code means that there is no value at a point, and is
        raised as a ``FloatingPointError``. For a whole matrix it cannot mean that.
        """
        if self.vectorized:
            return self._checked(self.log_likelihood(x.copy()), len(x))
        try:
            result = self.log_likelihood(x.copy())
        except MISTAKES:
            raise
        except Exception as error:
            raise FloatingPointError(f"`log_likelihood` raised {error!r} at {x}.") from error
        return (np.array([result]), {}) if isinstance(result, float) else self._checked(result, 1)

    def fill(self, x: np.ndarray, results: np.ndarray) -> None:
        """Write the function's answer into some rows, with as much as they have room for."""
        results[:, 0], derived = self.answer(x)
        if results.shape[1] > 1 and ((results[:, 0] > -np.inf) & ~is_floor(results[:, 0])).any():
            results[:, 1:] = self._flattened(derived, len(results))

    def __call__(self, rows: np.ndarray, derives: bool) -> tuple[np.ndarray, int]:
        """Return the results for some rows, and how often the function raised an error."""
        x, n_errors = self.parameters(rows), 0
        results = np.full((len(x), 1 + derives * self.n_derived), np.nan)
        usable = np.flatnonzero(np.isfinite(x).all(1))
        if self.vectorized and usable.size:
            self.fill(x[usable], part := results[usable])
            results[usable] = part
        for k in () if self.vectorized else usable.tolist():
            try:
                self.fill(x[k], results[k : k + 1])
            except FloatingPointError:
                n_errors += 1
        return results, n_errors
