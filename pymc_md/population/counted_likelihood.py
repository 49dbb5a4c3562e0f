"""A plain likelihood and its prior, as a density that takes batches."""

from collections.abc import Callable

import numpy as np

from pymc_md.engine.meter import LimitError, Meter
from pymc_md.engine.record import fingerprint_points
from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.function import Function, is_floor
from pymc_md.population.priors import Prior

N_SCALE_DRAWS = 512


class Likelihood(BatchDensity):
    """Counts its calls on a meter, and makes none that would pass the meter's limit.

    Attributes
    ----------
    evaluate : callable
        The function, or the workers that call it.
    last_moment : float
        When all work but drawing must end.
    derives : bool
        Whether points carry their derived values.
    n_errors, n_infinite : int
        How often the function has raised an error, and returned plus infinity.
    """

    def __init__(self, prior: Prior, function: Function) -> None:
        self.prior, self.function = prior, function
        self.period, self.integer = prior.period, prior.integer
        draws = prior.draw(np.random.default_rng(0), N_SCALE_DRAWS)
        low, self.centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        self.scale = np.where(high > low, (high - low) / 2, 1.0)
        self.evaluate: Callable[[np.ndarray, bool], tuple[np.ndarray, int]] = function
        self.meter, self.derives, self.last_moment = Meter(), False, np.inf
        self.n_errors = self.n_infinite = 0
        self.on_batch: Callable[[], None] = lambda: None

    def fingerprint(self) -> np.ndarray:
        """Return the log density at fixed points, which tells whether two runs are of one model."""
        points = np.where(self.integer, np.rint(self.centre), fingerprint_points(self.dim))
        values, self.n_infinite = self.logp(points), 0  # A pole at the origin holds no mass.
        return values

    def __call__(self, x: np.ndarray) -> Points:
        """Evaluate some rows. The function is not called where the prior has no density."""
        meter, (parameters, log_prior) = self.meter, self.prior.evaluate(x)
        rows = np.flatnonzero(log_prior > -np.inf)
        if meter.expired or meter.n_calls + rows.size > meter.max_calls:
            raise LimitError
        meter.n_calls += rows.size
        results = np.full((len(x), 1 + self.derives * self.function.n_derived), np.nan)
        results[rows], n_errors = self.evaluate(parameters[rows], self.derives)
        values = results[:, 0]
        self.n_errors += n_errors
        self.n_infinite += int(np.isposinf(values).sum())
        self.on_batch()
        values = np.where(np.isfinite(values) & ~is_floor(values), values, -np.inf)
        return Points(x, log_prior, values, results[:, 1:])
